import json

import numpy as np
import pytest
from support import (
    DATA,
    DAY,
    PLACE,
    QUICK,
    SITE,
    START,
    changed,
    cli,
    needs_data,
    saved,
    scale_power,
    simulate,
    without,
)

from edge_pv import Station, replay, train
from edge_pv.evaluation.audit import audit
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
    assert reference == "envelope" or abs(event.onset - ONSET) < DAY


@pytest.mark.parametrize(("factor", "days"), [(0.5, 30), (0.85, 20), (0.0, 8)])
def test_a_repair_or_a_thaw_is_a_recovery(factor, days):
    result = found(changed(OWN, power_kw=POWER * np.where((AGE >= 0) & (days > AGE), factor, 1)))
    assert [event.kind for event in result.events] == ["loss", "recovery"]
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
    # Against a sensor alone, the lightest of these is taken for an expansion: see docs/capacity.md.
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
    assert kinds(changed(OWN, power_kw=soiled), neighbours) == ["recovery"]


def test_slow_drift_is_a_trend():
    result = found(changed(OWN, power_kw=POWER * (1 - 0.001 * (AGE + 60))))
    assert not result.events
    assert -4 < result.standing.trend_pct_per_month < -1


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("factor", [0.0, 0.6, 1.4])
def test_a_neighbour_s_change_is_not_the_site_s(factor, count):
    others = dict(list(NEIGHBOURS.items())[:count]) | {
        "n1": scale_power(NEIGHBOURS["n1"], ONSET, factor)
    }
    assert kinds(OWN, others) == []
    assert kinds(scale_power(OWN, ONSET + 30 * DAY, 1.2), others) == ["expansion"]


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
            peaks.append(station.timeline.envelope("power_kw").peak)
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
    assert "expansion" not in [event["kind"] for event in events]
    for kind, day in (("loss", "2017-10-06"), ("recovery", "2019-04-01")):
        expected = parse_time(f"{day}T08:00Z")
        assert any(
            e["kind"] == kind and abs(parse_time(e["onset"]) - expected) < 2 * DAY for e in events
        )
