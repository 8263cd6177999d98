"""A schedule on a gateway: through a broker, restarts and a changed clock."""

import csv

import numpy as np
import pytest
from rig import FIRST, Rig, weather
from support import DAY, FLAGS, HOUR, NOON, SITE, changed, cli, simulate

from edge_pv import PlannedSpan, Station, replay
from edge_pv.bundle.file import starter_bundle
from edge_pv.demo.stream import Installation
from edge_pv.engine import reports
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.web.site_page import site_page

LIMIT = {"start": NOON + DAY - HOUR, "end": NOON + DAY + 2 * HOUR, "limit_kw": 0.2}
SPAN = PlannedSpan(FIRST + DAY + 11 * HOUR, FIRST + DAY + 12 * HOUR, limit_kw=0.2)


def delivered(message):
    return [point["delivered_kw"] for point in message["points"]]


def test_a_schedule_is_taken_kept_through_junk_and_a_restart_and_cleared(gateway, peer):
    def after(*messages):
        peer.send("schedule", *messages)
        gateway.barrier()
        return peer.wait("forecast")

    gateway.configure(top='outputs = ["evcc", "emhass"]', site="step_min = 60").start()
    free = peer.feed(simulate(2, step_s=HOUR).before(NOON + DAY - HOUR))
    assert free["energy_delivered_kwh"] == free["energy_kwh"]

    limited = after({"spans": [LIMIT]})
    assert delivered(limited) == [delivered(free)[0], 0.2, 0.2, 0.2, *delivered(free)[4:]]
    assert [point["power_kw"] for point in limited["points"]] == delivered(free)
    lost = free["energy_kwh"]["rest_of_today"] - limited["energy_delivered_kwh"]["rest_of_today"]
    assert lost == pytest.approx(sum(delivered(free)[1:4]) - 0.6, abs=1e-3)
    assert peer.wait("evcc")[4]["value"] == 200
    assert list(peer.wait("emhass")["pv_power_forecast"].values())[1] == 200

    for junk, words in (({"spans": [LIMIT, {}]}, "span 2: it has no"), (b" " * 300_000, "256 kB")):
        refused = after(junk)
        assert refused["points"] == limited["points"] and words in refused["problems"][0]
    assert after({"spans": [LIMIT]})["problems"] == []

    gateway.stop()
    peer.heard["edge-pv/roof/forecast"].clear()
    gateway.start()
    assert peer.wait("forecast")["points"] == limited["points"]
    assert "200 kW can never bind" in after({"spans": [LIMIT | {"limit_kw": 200}]})["problems"][0]
    after({"spans": [LIMIT]})
    assert after(b"")["points"] == free["points"]


def test_live_equals_replay_and_so_does_an_export(gateway, peer, tmp_path):
    # It starts and ends within an interval.
    span = LIMIT | {"start": LIMIT["start"] - 600, "end": LIMIT["end"] + 900}
    history = simulate(2, step_s=HOUR).before(NOON + DAY + 6 * HOUR)
    held = (LIMIT["start"] <= history.time) & (history.time < LIMIT["end"])
    power_kw = np.where(held, 0.2, history.columns["power_kw"])
    history = changed(history, power_kw=power_kw, limit_kw=np.where(held, 0.2, 65535))
    peer.send("schedule", {"spans": [span]}, retain=True)
    gateway.configure(site="step_min = 60").start().barrier()
    peer.feed(history)
    gateway.stop()

    rows, live, again = (tmp_path / f"{name}.csv" for name in ("rows", "live", "again"))
    cli("export", "--config", gateway.config, "--out", rows)
    cli("export", "--config", gateway.config, "--forecasts", "--out", live)
    cli("replay", rows, *FLAGS, "--steps", 16, "--out", again)
    station = Station(SITE, step_min=60)
    station.plan([PlannedSpan(**span)])
    expected = [(one.power_kw[:16], one.delivered_kw[:16]) for one in replay(station, history)][:-1]
    assert expected[-10][1][3:6] == pytest.approx([0.2] * 3)
    for path in (live, again):
        points = list(csv.DictReader(path.read_text().splitlines()))
        found = np.array([(point["power_kw"], point["delivered_kw"]) for point in points], float)
        np.testing.assert_allclose(found.reshape(-1, 16, 2).transpose(0, 2, 1), expected, atol=1e-4)


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path, *weather(4))
    rig.live(DAY / HOUR + 9)
    rig.durable.plan([SPAN])
    rig.look_at_clock()
    yield rig
    rig.stop()


def limited_starts(rig):
    rig.look_at_clock()
    forecast = rig.station.forecast()
    steps = np.flatnonzero(forecast.delivered_kw < forecast.power_kw)
    return (forecast.issued + forecast.step_s * steps).tolist()


def test_it_outlasts_a_kill_changed_settings_and_a_wrong_clock(rig):
    rig.kill()
    rig.start()
    assert limited_starts(rig) == [SPAN.start]
    for rig.offset in (-5 * HOUR, 0, 400 * DAY, 0):
        assert limited_starts(rig) == ([] if rig.offset > 0 else [SPAN.start])
    rig.restart(step_min=30, capacity_kw=12)
    assert limited_starts(rig) == [SPAN.start, SPAN.start + 1800]
    assert rig.station.forecast().delivered_kw[4] == pytest.approx(0.2, abs=0.01)


def test_a_rebuild_stores_no_plan_that_may_yet_be_cancelled(rig):
    rig.durable.rebuild(rig.now)
    rig.durable.plan([])
    rig.live(4)
    assert "planned_limit_kw" not in rig.durable.rows.history().columns


def test_a_late_reading_at_the_planned_limit_is_not_given_to_followers(rig):
    settings = SiteSettings(id="barn", step_min=60, **vars(SITE))
    follower = DurableStation(settings, starter_bundle(), rig.store)
    rig.durable.followers.append(follower)
    for start in (SPAN.start - HOUR, SPAN.start):
        for site in (rig.durable, follower):
            site.follow_clock(start + HOUR)
        rig.durable.read(start, {"power_kw": 0.2})
    shared = [start for start, row in reports.rows(follower.station) if "neighbour_kw.roof" in row]
    assert shared == [SPAN.start - HOUR]


def test_the_page_shows_the_spans_that_are_not_over(rig):
    rig.durable.plan([PlannedSpan(FIRST, FIRST + HOUR, available_pct=37), SPAN])
    page = site_page(SiteView(rig.durable, True, [], 0, None), listed=False)
    for part in (
        "21\xa0Apr\xa02026 13:00",
        "0.20\xa0kW",
        "kWh delivered",
        'path class="delivered"',
    ):
        assert part in page
    assert "20\xa0Apr\xa02026 02:00" not in page


def test_the_demo_sends_the_nearest_spans_of_a_long_plan(monkeypatch):
    demo, sent = Installation(None, HOUR, "", "", None), []
    monkeypatch.setattr(demo, "_send", lambda _, message: sent.append(message["spans"]))
    demo.plan(PlannedSpan(NOON + h * HOUR, NOON + h * HOUR + 60, limit_kw=1) for h in range(1001))
    for since in (NOON - HOUR, NOON, NOON + HOUR):
        demo._send_schedule(since)
    assert [(len(spans), spans[0]["start"]) for spans in sent] == [
        (1000, NOON),
        (1000, NOON + HOUR),
    ]
