import json
import re

import numpy as np
import pytest
from support import (
    DATA,
    DAY,
    FLAGS,
    HOUR,
    PLACE,
    QUICK,
    SITE,
    START,
    changed,
    cli,
    needs_data,
    payloads,
    saved,
    scale_power,
    settled,
    simulate,
    without,
)

from edge_pv import History, Station, replay, train
from edge_pv.evaluation.audit import audit
from edge_pv.series.irradiance import plane_sunlight, usual_sunlight
from edge_pv.series.sun import sun_direction
from edge_pv.series.times import parse_time

DAYS, ONSET = 130, START + 60 * DAY
OWN = simulate(DAYS)
NEIGHBOURS = {f"n{roof}": simulate(DAYS, roof=roof) for roof in (1, 2, 3)}
POWER, AGE = OWN.columns["power_kw"], (OWN.time - ONSET) / DAY


def found(history, neighbours=NEIGHBOURS):
    return audit("roof", history, SITE, neighbours, START + 20 * DAY)


def kinds(history, neighbours=NEIGHBOURS):
    return [event.kind for event in found(history, neighbours).events]


@pytest.mark.parametrize(
    ("reference", "factor", "days", "kind"),
    [
        ("neighbours", 1.1, 7, "expansion"),
        ("neighbours", 0.75, 7, "loss"),
        ("sensor", 1.2, 10, "expansion"),
        ("envelope", 1.6, 40, "expansion"),
    ],
)
def test_one_change_gives_one_event(reference, factor, days, kind):
    history = scale_power(OWN.only(["power_kw"]) if reference == "envelope" else OWN, ONSET, factor)
    result = found(history, NEIGHBOURS if reference == "neighbours" else {})
    (event,) = result.events
    assert (event.kind, event.reference) == (kind, reference)
    assert (event.confidence == "low") == (reference == "envelope")
    assert ONSET < event.detected <= ONSET + days * DAY
    assert event.k_low < event.k < event.k_high
    assert event.k == pytest.approx(factor, rel=0.1 if reference == "envelope" else 0.02)
    assert result.standing.standing_k == pytest.approx(event.k, abs=0.002)
    if kind == "expansion":
        assert event.added_kw_low < (factor - 1) * SITE.capacity_kw < event.added_kw_high
        assert event.added_kw_high < 2.5 * event.added_kw_low
    assert reference == "envelope" or abs(event.onset - ONSET) < DAY


@pytest.mark.parametrize(
    ("factor", "days", "cause"), [(0.5, 30, "availability"), (0.85, 20, None), (0.0, 8, "off")]
)
def test_a_repair_or_a_thaw_is_a_recovery(factor, days, cause):
    result = found(changed(OWN, power_kw=POWER * np.where((AGE >= 0) & (days > AGE), factor, 1)))
    assert [event.kind for event in result.events] == ["loss", "recovery"]
    assert [event.cause for event in result.events] == [cause] * 2
    assert result.events[-1].summary == "back to normal"
    assert result.standing.state == "normal"


@pytest.mark.parametrize(
    "power",
    [
        pytest.param(POWER, id="seasons"),
        pytest.param(np.minimum(POWER, 5.5), id="clipping"),
        pytest.param(
            np.where((AGE >= 0) & (AGE < 20), np.minimum(POWER, 4.0), POWER), id="curtailment"
        ),
        pytest.param(np.where((AGE >= 0) & (AGE < 12), 3.3, POWER), id="stale"),
        pytest.param(np.where((AGE >= 0) & (AGE < 25), np.nan, POWER), id="silent"),
        pytest.param(POWER * np.where((AGE >= 0) & (AGE < 2), 0.5, 1), id="inverter missing"),
    ],
)
@pytest.mark.parametrize("neighbours", [NEIGHBOURS, {}], ids=["neighbours", "sensor"])
def test_these_are_no_expansion(power, neighbours):
    assert "expansion" not in kinds(changed(OWN, power_kw=power), neighbours)


@pytest.mark.parametrize(
    ("days", "dirt", "neighbours"),
    [
        (70, 0.14, NEIGHBOURS),
        (55, 0.165, NEIGHBOURS),
        (95, 0.19, NEIGHBOURS),
        (55, 0.165, {}),
        (95, 0.19, {}),
    ],
)
def test_a_cleaning_on_a_dry_day_is_a_recovery(days, dirt, neighbours):
    since = AGE + {70: 40, 55: 30, 95: 45}[days]
    soiled = POWER * np.where((since > 0) & (since < days), 1 - dirt * since / days, 1)
    (event,) = found(changed(OWN, power_kw=soiled), neighbours).events
    assert (event.kind, event.cause, event.standing_k) == ("recovery", "cleaning", 1)


def test_dirt_is_reported_as_what_a_cleaning_would_win_back():
    dirty = found(changed(OWN, power_kw=POWER * (1 - 0.0025 * (AGE - 10).clip(0))))
    assert not dirty.events
    assert 7 <= dirty.standing.dirt_pct <= 16
    assert found(OWN).standing.dirt_pct is None


@pytest.mark.parametrize("a_year", [1, 0.85])
def test_a_trend_is_real_or_absent(a_year):
    history = simulate(520, step_s=1800).only(["power_kw"])
    aging = a_year ** ((history.time - START) / (365 * DAY))
    trends = [
        found(
            changed(history, power_kw=history.columns["power_kw"] * aging).before(end), {}
        ).standing.trend_pct_per_month
        for end in (START + 240 * DAY, np.inf)
    ]
    assert trends == [None, None if a_year == 1 else pytest.approx(-1.35, abs=0.3)]


@pytest.mark.parametrize(("neighbours", "days"), [(NEIGHBOURS, 2), ({}, 7)], ids=["sun", "alone"])
@pytest.mark.parametrize("left", [0, np.nan], ids=["zeros", "silence"])
def test_a_dead_site_is_reported_once_and_keeps_its_baseline(neighbours, days, left):
    result = found(History(OWN.time, {"power_kw": np.where(AGE >= 0, left, POWER)}), neighbours)
    (event,) = result.events
    assert (event.kind, event.cause, event.standing_k) == ("loss", "off", 1)
    assert abs(event.onset - ONSET) < DAY
    assert event.detected <= ONSET + days * DAY + 3 * HOUR
    assert (result.standing.state, result.standing.cause) == ("reduced", "off")


@pytest.mark.parametrize("fading_days", [1e-9, 50], ids=["at once", "slowly"])
def test_an_expansion_that_does_not_last_is_withdrawn(fading_days):
    own, *others = (simulate(220, step_s=1800, roof=roof).only(["power_kw"]) for roof in range(3))
    age = (own.time - ONSET) / DAY
    extra = 0.15 * (age >= -25) * np.clip(1 - (age + 10) / fading_days, 0, 1)
    grown = changed(own, power_kw=own.columns["power_kw"] * (1 + extra))
    result = found(grown, dict(zip("ab", others, strict=True)))
    assert [(e.kind, e.cause) for e in result.events] == [
        ("expansion", None),
        ("recovery", "withdrawn"),
    ]
    assert (result.standing.state, result.standing.standing_k) == ("normal", 1)


def test_the_site_s_own_clear_days_deny_what_its_neighbours_weather_suggests():
    dimmed = {name: scale_power(other, ONSET, 0.8) for name, other in list(NEIGHBOURS.items())[:1]}
    result = found(OWN.only(["power_kw"]), dimmed)
    assert result.standing.standing_k == 1


@pytest.mark.parametrize(("azimuth", "limit"), [(270, np.inf), (180, 8.0)], ids=["west", "clipped"])
def test_additions_that_face_west_or_sit_behind_a_clipping_inverter_are_found(azimuth, limit):
    sun = sun_direction(OWN.time + 450, SITE.latitude, SITE.longitude)
    extra = (
        0.4 * POWER * plane_sunlight(sun, 25, azimuth) / np.maximum(usual_sunlight(sun, 47), 1e-3)
    )
    grown = np.minimum(POWER + extra * (AGE >= 0), limit)
    (event,) = found(History(OWN.time, {"power_kw": grown})).events
    assert (event.kind, event.detected <= ONSET + 14 * DAY) == ("expansion", True)
    assert event.added_kw == pytest.approx(0.4 * SITE.capacity_kw, rel=0.25)


def test_while_it_learns_it_says_what_it_waits_for():
    def waiting(history):
        return settled(history.before(START + 5 * DAY + 5 * HOUR))[0].capacity().waiting_for

    assert re.match(r"\d+ more days on which the power follows the light sensor", waiting(OWN))
    assert waiting(OWN.only(["power_kw"])).startswith("a clear day")


def test_the_daemon_replay_and_audit_give_the_same_events(gateway, peer, tmp_path):
    own, near = (simulate(42, step_s=3600, roof=roof).only(["power_kw"]) for roof in (0, 1))
    age = (own.time - START) / DAY
    factor = np.where(age < 20, 1, np.where((age >= 30) & (age < 35), 0, 1.4))
    own = changed(own, power_kw=(own.columns["power_kw"] * factor).round(3))
    files = saved(own, tmp_path / "roof.csv"), "--reference", saved(near, tmp_path / "barn.csv")
    common = *files, "--from", "2024-04-02", "--events"
    cli("replay", *common, tmp_path / "replayed", *FLAGS, "--out", tmp_path / "f.csv")
    cli("audit", *common, tmp_path / "audited", *PLACE)
    gateway.configure(site='step_min = 60\nneighbours = ["barn"]').start()
    for ours, theirs in zip(payloads(own), payloads(near), strict=True):
        peer.client.publish("edge-pv/barn/telemetry", theirs, 1)
        peer.client.publish("edge-pv/roof/telemetry", ours, 1)
    peer.forecast(own.time[-1])
    replayed, audited = (
        [json.loads(line) for line in (tmp_path / name).read_text().splitlines()]
        for name in ("replayed", "audited")
    )
    assert [(e["kind"], e["cause"]) for e in audited] == [
        ("expansion", None),
        ("loss", "off"),
        ("recovery", "off"),
    ]
    assert peer.all("events") == replayed == audited


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("factor", [0.0, 0.6, 1.4])
def test_a_neighbour_s_change_is_not_the_site_s(factor, count):
    others = dict(list(NEIGHBOURS.items())[:count]) | {
        "n1": scale_power(NEIGHBOURS["n1"], ONSET, factor)
    }
    assert kinds(OWN, others) == []
    assert kinds(scale_power(OWN, ONSET + 30 * DAY, 1.2), others) == ["expansion"]


@pytest.mark.parametrize("day", [25, 40])
@pytest.mark.parametrize(("factor", "kind"), [(0.8, "loss"), (1.2, "expansion")])
def test_a_change_in_a_site_s_first_weeks_is_found(day, factor, kind):
    own, *others = (simulate(70, step_s=3600, roof=roof).only(["power_kw"]) for roof in range(3))
    changed_early = scale_power(own, START + day * DAY, factor)
    assert kinds(changed_early, dict(zip("ab", others, strict=True))) == [kind]


def test_the_sensor_takes_over_from_silent_neighbours():
    gone = {
        name: without(other, "power_kw", ONSET - 20 * DAY) for name, other in NEIGHBOURS.items()
    }
    (event,) = found(scale_power(OWN, ONSET + 20 * DAY, 1.3), gone).events
    assert (event.kind, event.reference) == ("expansion", "sensor")


def test_the_forecast_follows_a_change_and_the_alarm_stands():
    station, states, peaks = Station(SITE, steps=16), [], []
    for forecast in replay(station, scale_power(simulate(45), START + 25 * DAY, 1.5)):
        if (forecast.issued - START) % DAY == DAY // 2:
            states.append(station.capacity().state)
            peaks.append(station.array.window.envelope().peak)
    told = states.index("expanded")
    assert set(states[:13]) == {"learning"}
    assert peaks[told] / peaks[24] == pytest.approx(1.5, abs=0.1)
    assert station.capacity().standing_k == pytest.approx(1.5, abs=0.04)
    assert station.capacity().k == pytest.approx(1.5, abs=0.06)


def test_a_bundle_carries_the_baseline():
    cut = START + 20 * DAY
    made = train(OWN.before(cut), SITE, QUICK, references={"n1": NEIGHBOURS["n1"].before(cut)})
    station = Station(SITE, made, steps=16)
    assert (made.manifest.references, station.capacity().state) == (["n1"], "normal")
    live = scale_power(OWN, cut, 1.25).select((OWN.time >= cut) & (OWN.time < cut + 9 * DAY))
    for time, values in NEIGHBOURS["n1"].select(np.isin(OWN.time, live.time)).rows():
        station.observe_neighbour("n1", time, values["power_kw"])
    list(replay(station, live))
    (event,) = station.take_events()
    assert (event.kind, event.reference) == ("expansion", "neighbours")


def test_audit_ranks_sites_and_goes_on_past_bad_ones(tmp_path):
    sites = {"<b>": scale_power(OWN, ONSET, 1.3), "short": simulate(5)} | NEIGHBOURS
    files = [
        saved(h.only(["power_kw"]).before(ONSET + 15 * DAY), tmp_path / f"{n}.csv")
        for n, h in sites.items()
    ]
    events, page = tmp_path / "e.jsonl", tmp_path / "r.html"
    text = cli(
        "audit",
        *reversed(files),
        *PLACE,
        "--from",
        "2024-05-01",
        "--events",
        events,
        "--report",
        page,
    )
    event = json.loads(events.read_text())
    assert (event["site"], event["kind"]) == ("<b>", "expansion")
    assert text.index("<b>") < text.index("n1") < text.index("short: its history ends before")
    assert "&lt;b&gt;" in page.read_text()
    assert page.read_text().count("data:image/png") == 4


@needs_data
def test_a_real_loss_and_repair(tmp_path):
    site, *others = (
        DATA / f"sites/ucsd-{n}.csv.gz" for n in ("leichtag", "hopkins", "csc", "sdsc")
    )
    place = "--timezone", "America/Los_Angeles", "--latitude", 32.88, "--longitude", -117.23
    references = [f"--reference={path}" for path in others]
    cli("audit", site, *references, *place, "--from", "2017-09-01", "--events", tmp_path / "e")
    events = [json.loads(line) for line in (tmp_path / "e").read_text().splitlines()]
    changes = [(e["kind"], parse_time(e["onset"])) for e in events if e["cause"] != "cleaning"]
    assert changes == [
        (kind, pytest.approx(parse_time(f"{day}T08:00Z"), abs=2 * DAY))
        for kind, day in (("loss", "2017-10-06"), ("recovery", "2019-04-01"))
    ]


@needs_data
def test_a_real_loss_against_a_sensor(tmp_path):
    place = "--timezone", "Asia/Bangkok", "--latitude", 13.737, "--longitude", 100.532
    file = DATA / "sites/bangkok-loss.csv.gz"
    cli("audit", file, *place, "--from", "2023-05-01", "--events", tmp_path / "e")
    event = json.loads((tmp_path / "e").read_text())
    assert (event["kind"], event["k"]) == ("loss", pytest.approx(0.5, abs=0.03))
    assert abs(parse_time(event["onset"]) - parse_time("2023-08-02T00:00+07:00")) < DAY


def test_a_neighbour_that_is_still_learning_does_not_undo_an_alarm():
    late = NEIGHBOURS["n1"].select(AGE > -2)
    result = found(scale_power(OWN.only(["power_kw"]), ONSET, 1.4), {"n1": late})
    assert [event.kind for event in result.events] == ["expansion"]
    assert np.nanmedian(result.days[-20:, 1]) == pytest.approx(1.4, abs=0.06)


def test_a_deep_loss_in_winter_is_reported_and_its_repair_is_no_expansion():
    start = START + 150 * DAY
    own, near = (simulate(260, start=start, step_s=3600, roof=n).only(["power_kw"]) for n in (0, 1))
    faulty = scale_power(scale_power(own, start + 90 * DAY, 0.25), start + 230 * DAY, 4)
    result = audit("roof", faulty, SITE, {"barn": near}, start)
    assert [event.kind for event in result.events if event.is_change_of_capacity] == [
        "loss",
        "recovery",
    ]
    assert result.standing.standing_k == 1


def test_a_repair_that_comes_with_new_panels_counts_only_those_as_added():
    history = scale_power(scale_power(OWN, ONSET - 20 * DAY, 0.7), ONSET + 20 * DAY, 1.3 / 0.7)
    _, event = found(history).events
    assert (event.kind, event.standing_k) == ("expansion", pytest.approx(1.3, abs=0.03))
    assert event.added_kw == pytest.approx(0.3 * SITE.capacity_kw, rel=0.15)
