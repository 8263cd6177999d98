import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from network import Gateway, needs_mosquitto
from support import (
    DAY,
    HOUR,
    NOON,
    SITE,
    START,
    STEP,
    cli,
    eventually,
    payloads,
    saved,
    scale_power,
    simulate,
)

from edge_pv import Station, read_history, replay
from edge_pv.gateway.state.rows import StoredRows
from edge_pv.gateway.state.store import Store
from edge_pv.series.times import parse_time

LATER = int(parse_time("2026-06-01T12:00+02:00"))
HISTORY = simulate(4).before(NOON + 3 * DAY)


def powers(message):
    return [point["power_kw"] for point in message["points"]]


def part(first, end=None):
    return HISTORY.select(np.isin(np.arange(len(HISTORY)), range(len(HISTORY))[first:end]))


def exported(gateway, *flags):
    cli("export", "--config", gateway.config, "--out", gateway.folder / "out.csv", *flags)
    return gateway.folder / "out.csv"


@needs_mosquitto
def test_after_kill_9_it_goes_on_as_if_it_had_not_stopped(gateway, peer):
    readings = payloads(HISTORY)
    for first in range(0, len(readings), 90):
        gateway.spawn()
        peer.send("telemetry", *readings[first : first + 60])
        gateway.kill()
        peer.send("telemetry", *readings[first + 60 : first + 90])
    gateway.spawn()
    expected = list(replay(Station(SITE), HISTORY))[-2]
    np.testing.assert_allclose(powers(peer.forecast(expected.issued)), expected.power_kw, atol=1e-5)
    gateway.stop()
    stored = read_history(exported(gateway))
    np.testing.assert_array_equal(stored.time, HISTORY.time[:-1])
    for name, values in HISTORY.columns.items():
        np.testing.assert_allclose(stored.columns[name], values[:-1], rtol=1e-6)
    assert len(exported(gateway, "--forecasts").read_text().splitlines()) == 1 + 16 * len(stored)


@needs_mosquitto
def test_an_event_raised_with_no_broker_arrives_later_and_old_forecasts_do_not(
    gateway, broker, peer
):
    history = scale_power(simulate(25, start=LATER - 25 * DAY), LATER - 5.5 * DAY, 1.4)
    cli(
        "backfill",
        saved(history.before(LATER - 2 * DAY), gateway.folder / "h.csv"),
        "--config",
        gateway.config,
    )
    gateway.configure(clock="wall").start(LATER - 2 * DAY)
    peer.forecast(LATER - 2 * DAY)
    broker.stop()
    durable = gateway.daemon.sites["roof"].durable
    with gateway.daemon.lock:
        for time, values in history.select(history.time >= LATER - 2 * DAY).rows():
            gateway.now = time
            durable.follow_clock(time)
            durable.read(time, values)
    assert durable.outbox
    gateway.stop()
    peer.heard.clear()
    broker.start()
    gateway.start(LATER)
    assert peer.wait("events")["kind"] == "expansion"
    assert {parse_time(m["issued"]) for m in peer.all("forecast")} <= {LATER - 2 * DAY, LATER}
    eventually(lambda: not gateway.daemon.sites["roof"].durable.outbox)


@pytest.mark.parametrize("damage", ["header", "snapshot"])
def test_a_damaged_database_is_kept_and_forecasts_go_on(gateway, peer, damage):
    gateway.start().peer.feed(part(0, 200))
    gateway.stop()
    file = gateway.state / "state.db"
    if damage == "header":
        file.write_bytes(b"\xff" * 4096 + file.read_bytes()[4096:])
    else:
        with closing(sqlite3.connect(file)) as db, db:
            db.execute("UPDATE snapshots SET data = substr(data, 1, 900)")
    message = gateway.start().peer.feed(part(200))
    assert max(powers(message)) > 1
    assert list(gateway.state.glob("damaged-*"))
    assert ("damaged" in str(message["problems"])) == (damage == "header")
    gateway.stop()
    # With the snapshot goes the interval that was open. The last one is still open.
    assert len(read_history(exported(gateway))) == len(HISTORY) - (201 if damage == "header" else 2)


def test_one_bad_page_costs_only_its_rows(tmp_path):
    with closing(Store(tmp_path, 730)) as store:
        for row in simulate(30).rows():
            StoredRows(store, "roof").put(*row)
    data = bytearray((tmp_path / "state.db").read_bytes())
    data[30 * 4096 : 31 * 4096] = b"\xff" * 4096
    (tmp_path / "state.db").write_bytes(data)
    with closing(Store(tmp_path, 730)) as store:
        assert 2700 < len(StoredRows(store, "roof").history()) < 2880
        assert "damaged" in store.problem


def test_a_full_disk_is_loud_and_loses_nothing_once_there_is_room(gateway, peer):
    gateway.spawn(stderr=subprocess.PIPE).peer.feed(part(0, 100))
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (1, unlimited))
    assert "state is not being saved" in peer.feed(part(100))["problems"][0]
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    gateway.stop()
    assert b"free some disk space" in gateway.process.communicate()[1]
    np.testing.assert_array_equal(read_history(exported(gateway)).time, HISTORY.time[:-1])


def test_retention_bounds_the_tables(tmp_path):
    with closing(Store(tmp_path, 30)) as store:
        for time in range(START, START + 45 * DAY, HOUR):
            StoredRows(store, "roof").put(time, {"power_kw": 1.0})
            store.add_forecast("roof", time, HOUR, b"")
        store.put_snapshot("roof", b"", HOUR)
        assert (
            StoredRows(store, "roof").history().time[0]
            == store.forecasts("roof", 0, 2e9)[0][0]
            == START + 15 * DAY
        )


def test_state_that_is_in_use_or_from_a_later_release_is_refused(gateway):
    file = saved(HISTORY, gateway.folder / "h.csv")
    gateway.start()
    assert "another edge-pv" in cli("backfill", file, "--config", gateway.config, fails=True)
    gateway.stop()
    with closing(sqlite3.connect(gateway.state / "state.db")) as db:
        db.execute("PRAGMA user_version = 99")
    assert "later release" in cli("backfill", file, "--config", gateway.config, fails=True)


def test_a_back_filled_site_needs_no_warming_up(gateway, peer):
    history = simulate(17).before(NOON + 16 * DAY)
    file = saved(history.before(START + 16 * DAY), gateway.folder / "h.csv")
    assert "Added 1536" in cli("backfill", file, "--config", gateway.config)
    assert "Added 0" in cli("backfill", file, "--config", gateway.config)
    assert not gateway.start().peer.feed(history.select(history.time >= START + 16 * DAY))[
        "warming_up"
    ]
    assert peer.wait("capacity")["state"] == "normal"


def test_a_new_step_or_capacity_keeps_the_history(gateway, peer):
    gateway.start().peer.feed(HISTORY)
    gateway.stop()
    gateway.config.write_text(gateway.config.read_text().replace("9.8", "12\nstep_min = 30"))
    gateway.start()
    after = peer.wait("forecast", lambda message: message["step_min"] == 30)
    *_, always_so, _ = replay(Station(replace(SITE, capacity_kw=12), step_min=30), HISTORY)
    np.testing.assert_allclose(powers(after), always_so.power_kw, atol=0.05)


@pytest.fixture(scope="module")
def twenty_days(tmp_path_factory):
    made = Gateway(folder := tmp_path_factory.mktemp("settled"), port=1, peer=None)
    history = saved(simulate(20, start=LATER - 20 * DAY), folder / "h.csv")
    cli("backfill", history, "--config", made.config)
    return made.folder


@pytest.fixture
def settled(gateway, twenty_days):
    """On the wall clock, with 20 days behind it."""
    shutil.copytree(twenty_days / "state", gateway.state)
    shutil.copy(twenty_days / "h.csv", gateway.folder)
    return gateway.configure(clock="wall")


def test_a_boot_in_1970_waits_for_the_clock_and_loses_no_dated_reading(settled, peer):
    settled.start(40)
    peer.send("telemetry", {"power_kw": 9.0}, {"time": LATER, "power_kw": 3.0})
    settled.barrier()
    assert not peer.heard["edge-pv/roof/forecast"]
    settled.set_clock(LATER + STEP)
    assert not peer.forecast(LATER + STEP)["warming_up"]
    settled.stop()
    assert read_history(exported(settled)).columns["power_kw"][-1] == 3.0


@pytest.mark.parametrize("jump", [-400 * DAY, -2 * HOUR, 3000 * DAY])
def test_a_clock_that_jumps_and_returns_costs_nothing(settled, peer, jump):
    before = settled.start(LATER).peer.forecast(LATER)
    for now in (LATER + jump, LATER):
        settled.set_clock(now)
        after = peer.wait("forecast", lambda message, now=now: parse_time(message["issued"]) == now)
    assert after["energy_kwh"]["tomorrow"] == pytest.approx(
        before["energy_kwh"]["tomorrow"], rel=0.02
    )
    settled.set_clock(LATER + DAY)
    settled.set_clock(LATER + DAY + STEP)
    assert (
        peer.wait("capacity", lambda message: message["date"] == "2026-06-01")["state"] == "normal"
    )


def test_after_a_month_s_outage_it_still_knows_the_array(settled, peer):
    message = settled.start(LATER + 35 * DAY).peer.forecast(LATER + 35 * DAY)
    assert (message["warming_up"], message["array_state"]) == (False, "normal")
    assert max(powers(message)) > 4
    assert len(peer.all("forecast")) == 1


def test_daylight_saving_changes_leave_the_grid_even(gateway, peer):
    now = int(parse_time("2026-10-24T23:00+02:00"))
    points = gateway.configure(clock="wall").start(now).peer.forecast(now)["points"]
    assert [parse_time(point["start"]) for point in points] == list(range(now, now + 2 * DAY, STEP))
    assert sum(point["start"].startswith("2026-10-25") for point in points) == 100


@pytest.mark.parametrize("boot", [LATER - 40 * 60, 40])
def test_a_boot_into_the_past_keeps_the_backlog_and_the_history(settled, peer, boot):
    settled.start(LATER).stop()
    backlog = simulate(1, start=LATER).before(LATER + 3 * HOUR)
    settled.start(boot)
    peer.send("telemetry", {"time": 2**32 - 1, "power_kw": 1}, *payloads(backlog), {"power_kw": 0})
    settled.barrier()
    settled.set_clock(LATER + 3 * HOUR)
    assert peer.forecast(LATER + 3 * HOUR)["inputs"]["power_kw"] == "ok"
    settled.stop()
    stored = read_history(exported(settled))
    np.testing.assert_allclose(
        stored.columns["power_kw"][-12:], backlog.columns["power_kw"], rtol=1e-6
    )
    assert stored.columns["power_kw"][-16:].all()


def test_a_longer_step_prunes_no_young_rows(tmp_path):
    with closing(Store(tmp_path, 30)) as store:
        for row in simulate(20).rows():
            StoredRows(store, "roof").put(*row)
        store.put_snapshot("roof", b"", HOUR)
        assert len(StoredRows(store, "roof").history()) == 20 * 96


@pytest.mark.parametrize("junk", [b"\xff", b"x"])
def test_a_damaged_schema_is_rebuilt(tmp_path, junk):
    Store(tmp_path, 30).close()
    file = tmp_path / "state.db"
    file.write_bytes(
        file.read_bytes().replace(
            b"means BLOB", junk + b"eans BLO(" if junk != b"x" else b"xeans BLOB"
        )
    )
    with closing(Store(tmp_path, 30)) as store:
        assert not len(StoredRows(store, "roof").history())
        assert "damaged" in store.problem


def test_the_watch_waits_for_an_outage_s_readings():
    station, history = Station(SITE, steps=16), simulate(20)
    list(replay(station, history.before(START + 16 * DAY)))
    station.advance(START + 19 * DAY + 3 * HOUR)
    for time, values in (
        history.select(history.time >= START + 16 * DAY).before(START + 19 * DAY).rows()
    ):
        station.observe(time, values)
    station.advance(START + 19 * DAY + 3 * HOUR + STEP)
    assert not np.isnan(station.monitor.watch.record.rows["log_k"][-3:]).any()


def test_the_array_is_learned_from_all_of_a_backfill_and_again_if_the_site_moves(gateway, peer):
    history = simulate(150, step_s=3600).only(["power_kw"])
    gateway.configure(site="step_min = 60")
    cli("backfill", saved(history, gateway.folder / "h.csv"), "--config", gateway.config)
    for latitude in ("47.4", "47.9"):
        gateway.config.write_text(gateway.config.read_text().replace("47.4", latitude))
        peer.heard.clear()
        gateway.start()
        (plane,) = peer.wait("array")["planes"]
        model = gateway.daemon.sites["roof"].durable.station.array.models["power_kw"]
        assert (model.days > 140, round(model.fits[-1].layout.latitude, 1)) == (
            True,
            float(latitude),
        )
        assert (plane["tilt"], plane["azimuth"]) == pytest.approx((25, 180), abs=12)
        gateway.stop()
