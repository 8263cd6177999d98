"""Single accidents, each with the value that is right afterwards."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from rig import FIRST, Rig, poison, weather
from support import (
    DAY,
    HOUR,
    NOON,
    QUICK,
    SITE,
    START,
    RowCollector,
    changed,
    restarted,
    scale_power,
    settled,
    simulate,
    stage,
    without,
)

from edge_pv import Plane, Station, replay, train
from edge_pv.engine import reports
from edge_pv.engine.rebuild import rebuild
from edge_pv.forecast.neighbours import NeighbourCorrection
from edge_pv.forecast.prediction import ToPower
from edge_pv.gateway.state.backfill import backfill

SOUND, NEAR = weather(115)
LOSS_AT, NOW = FIRST + 30 * DAY, FIRST + 46 * DAY + 12 * HOUR
HALVED = scale_power(SOUND, LOSS_AT, 0.5)
HOURLY = simulate(130, step_s=HOUR)


@pytest.fixture(scope="module")
def after_a_loss(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("loss") / "state", HALVED, NEAR)
    rig.live((NOW - FIRST) / HOUR)
    rig.look_at_clock()
    rig.stop()
    return rig.folder


@pytest.fixture
def rig(after_a_loss, tmp_path):
    """A site that lost half of its capacity 16 days ago, and knows it."""
    made = Rig(shutil.copytree(after_a_loss, tmp_path / "state"), HALVED, NEAR, NOW)
    assert made.station.capacity().standing_k == pytest.approx(0.5, abs=0.02)
    yield made
    made.stop()


def size_kw(station):
    """The array model's highest clear-sky power, which is about 0.85 of the nameplate here."""
    return station.array.window.yearly_peak * station.site.capacity_kw / 0.85


def kinds(station):
    return [event.kind for event in reports.open_events(station)]


def last(history, **options):
    return settled(history, **options)[1][-1]


# Junk.


def test_two_days_of_next_to_nothing_do_not_end_a_new_sites_forecasts():
    sound = simulate(9).before(NOON + 8 * DAY)
    junk = scale_power(scale_power(sound, 0, 1e-41), START + 2 * DAY, 1e41)
    station = Station(SITE, steps=16)
    *_, forecast = replay(station, junk)
    assert forecast.power_kw[:4] == pytest.approx(last(sound).power_kw[:4], rel=0.15)
    assert np.isfinite(restarted(station).skill().rmse_kw).all()


@pytest.mark.heals
def test_a_change_of_unit_restarts_the_watch_and_raises_no_alarm():
    history = HOURLY.before(START + 70 * DAY)
    in_gigawatts = scale_power(scale_power(history, 0, 1e-6), START + 30 * DAY, 1e6)
    station = Station(SITE, step_min=60, steps=16)
    said = {problem for _ in replay(station, in_gigawatts) for problem in reports.problems(station)}
    assert any(problem.startswith("the capacity watch had unusable state") for problem in said)
    standing = station.capacity()
    assert (station.take_events(), standing.state, standing.standing_k) == ([], "normal", 1)
    assert size_kw(station) == pytest.approx(SITE.capacity_kw, rel=0.2)


def test_days_of_a_clock_that_was_hours_off_are_not_learned_from():
    history = HOURLY.only(["power_kw"]).before(NOON + 30 * DAY)
    off = (history.time >= START + 24 * DAY) & (history.time < START + 28 * DAY)
    power = history.columns["power_kw"]
    early, missing = (
        settled(changed(history, power_kw=np.where(off, other, power)), last_days=8)[1][-1]
        for other in (np.roll(power, -7), np.nan)
    )
    assert early.power_kw == pytest.approx(missing.power_kw, abs=0.25)


def test_an_absurd_daily_k_is_still_reported(rig):
    rig.station.monitor.watch.record.rows["log_k"][-1] = 1e4
    assert rig.station.capacity().k == reports.daily_k(rig.station).k[-1].round(3) == 1e6


def test_a_neighbours_spike_changes_nothing_after_its_hour():
    own = HOURLY.only(["power_kw"]).before(NOON + 20 * DAY)
    near = simulate(21, step_s=HOUR, roof=1)

    def lived(spike_kw):
        station = Station(SITE, step_min=60, steps=16)
        for (time, values), (_, theirs) in zip(own.rows(), near.rows(), strict=False):
            station.observe(time, values)
            kw = spike_kw if time == NOON + 12 * DAY else theirs["power_kw"]
            station.observe_neighbour("barn", time, kw)
            forecast = station.advance(time + HOUR)
        return forecast.power_kw, station.array.window.neighbour_peak("barn").kw

    (ours, peak), (plain, plain_peak) = lived(0xFFFFFFFF / 1000), lived(np.nan)
    np.testing.assert_array_equal(ours, plain)
    assert peak == pytest.approx(plain_peak, rel=0.05)


def test_a_reading_that_comes_again_after_a_long_outage_is_only_counted():
    station, rows = Station(SITE), RowCollector()
    station.tell_rows_to(rows)
    for days in (30, 70):
        then = station.time or NOON
        station.observe(then, {"power_kw": 5.0})
        station.advance(then + 900)
        station.advance(then + days * DAY)
        station.observe(then, {"power_kw": 5.0})
        assert np.isnan(station.recorder.window.measured("power_kw")).all()
    assert [start for start, row in rows.items() if "power_kw" in row] == [NOON, NOON + 30 * DAY]
    assert reports.set_aside(station) == {"late": 2}


# Blame.


@pytest.mark.heals
def test_a_fault_of_the_engine_keeps_a_pushed_bundle_and_is_reported_through_the_night(
    rig, monkeypatch
):
    pushed = train(HALVED.before(FIRST + 20 * DAY), SITE, QUICK)
    rig.durable.slots.install(pushed, 1, rig.now)
    rig.durable.use(pushed)
    days_learned = rig.station.array.models["power_kw"].days
    with monkeypatch.context() as broken:
        broken.setattr(ToPower, "apply", lambda *_: 1 / 0)
        rig.live(3)
    assert rig.station.array.models["power_kw"].days == days_learned
    assert not (rig.durable.needs_upkeep or reports.problems(rig.station))
    rig.live(12)
    assert rig.durable.forecast.issued == rig.now - HOUR
    assert (rig.durable.forecast.bundle_id, rig.durable.slots.state.active) == (pushed.id,) * 2
    assert "the engine failed" in rig.durable.failure
    rig.live(14)
    assert rig.durable.failure is None
    running_kw = size_kw(rig.station) * rig.station.array.window.running_share
    assert running_kw == pytest.approx(SITE.capacity_kw / 2, rel=0.15)


@pytest.mark.heals
def test_a_correction_that_keeps_failing_is_left_out(rig, monkeypatch):
    monkeypatch.setattr(NeighbourCorrection, "terms", lambda *_: np.full((16, 29), np.nan))
    rig.live(4)
    assert (rig.durable.forecast.issued, rig.durable.failure) == (rig.now - HOUR, None)
    assert reports.problems(rig.station)[0].startswith("the correction from neighbours had")
    assert not rig.durable.needs_upkeep


@pytest.mark.heals
def test_an_array_model_that_breaks_a_stage_is_given_up_and_relearned_only_once(rig, monkeypatch):
    def fail_on_old_models(stage, draft, apply=ToPower.apply):
        assert draft.window.models["power_kw"].days < 35
        apply(stage, draft)

    monkeypatch.setattr(ToPower, "apply", fail_on_old_models)
    rig.live(4)
    assert (rig.durable.forecast.issued, rig.durable.failure) == (rig.now - HOUR, None)
    assert reports.problems(rig.station)[0].startswith("the array model had")
    assert not rig.durable.needs_upkeep


# Inputs that come and go.


def with_stray(history, name, time):
    return changed(history, **{name: np.where(history.time == time, 400.0, np.nan)})


def test_one_stray_reading_never_degrades_a_site():
    history = with_stray(simulate(3), "dhi_wm2", NOON + DAY)
    forecasts = list(replay(Station(SITE, steps=16), history))
    assert not any(forecast.degraded for forecast in forecasts)
    assert "dhi_wm2" not in forecasts[-1].inputs


def test_a_stray_reading_does_not_displace_a_working_light_sensor():
    history = HOURLY.before(NOON + 20 * DAY)
    flat = changed(history.only(["power_kw"]), ghi_wm2=history.columns["irradiance_wm2"])
    station, forecasts = settled(with_stray(flat, "irradiance_wm2", NOON + 19 * DAY))
    np.testing.assert_array_equal(forecasts[-1].power_kw, last(flat).power_kw)
    assert station.capacity().reference == "sensor"


def test_a_sensor_that_is_taken_away_is_reported_for_a_week_and_then_forgotten():
    history = without(HOURLY, "irradiance_wm2", START + 20 * DAY)
    assert last(history.before(NOON + 26 * DAY)).inputs["irradiance_wm2"] == "stale"
    assert not last(history.before(NOON + 28 * DAY)).degraded
    station, _ = settled(history)
    assert (list(station.array.models), station.monitor.watch.references) == (["power_kw"], {})


def test_a_flat_sensor_that_takes_over_is_no_change_of_capacity():
    both = changed(HOURLY, ghi_wm2=0.75 * HOURLY.columns["irradiance_wm2"])
    station, _ = settled(without(both, "irradiance_wm2", START + 30 * DAY).before(START + 60 * DAY))
    assert (station.recorder.window.light_sensor, kinds(station)) == ("ghi_wm2", [])
    assert (station.capacity().reference, station.capacity().standing_k) == ("sensor", 1)


def test_neighbours_that_have_gone_make_room_for_a_new_one():
    station = Station(SITE, step_min=60, steps=16)
    for time, values in HOURLY.before(START + 36 * DAY).rows():
        station.observe(time, values)
        for name in "abcdefgh" if time < START + 5 * DAY else ["new"]:
            station.observe_neighbour(name, time, values["power_kw"])
        station.advance(time + HOUR)
    assert "new" in stage(station, "neighbours").names
    assert station.recorder.window.neighbours == ["new"]


# Clocks.


def test_a_clock_that_was_a_year_ahead_does_not_stop_the_watch(rig):
    repaired = scale_power(HALVED, NOW + 30 * DAY, 2)
    rig.own, rig.offset = dict(repaired.rows()), 365 * DAY
    rig.live(20 * 24)
    rig.offset = 0
    rig.live(24)
    rig.restart(capacity_kw=11.0)
    assert rig.station.time == rig.now - HOUR
    rig.live(25 * 24)
    loss, recovery = reports.open_events(rig.station)
    assert (loss.kind, recovery.kind, rig.station.capacity().standing_k) == ("loss", "recovery", 1)
    assert abs(recovery.onset - (NOW + 30 * DAY)) <= DAY
    assert reports.daily_k(rig.station).day.max() <= reports.watched_day(rig.station)
    assert reports.watched_day(rig.station) == rig.now // DAY - 1


@pytest.mark.parametrize("days", [-10, -400, 365])
def test_a_clock_that_is_wrong_for_minutes_leaves_no_trace(rig, days):
    def stored():
        return {start: row["power_kw"] for start, row in rig.durable.rows.history().rows()}

    rows, models, before = stored(), rig.station.array.models, rig.station.forecast()
    for rig.offset in (days * DAY, 0):
        rig.look_at_clock()
        rig.durable.read(rig.now + rig.offset, {"power_kw": 0.1})
    assert stored().items() >= rows.items()
    assert len(rig.store.forecasts("roof", rig.now - 9 * DAY, rig.now)) == 9 * 24
    after = rig.station.forecast()
    assert after.sources == before.sources and "weather_forecast" in after.sources
    assert after.power_kw.sum() == pytest.approx(before.power_kw.sum(), rel=0.03)
    assert rig.station.array.models["power_kw"].days == models["power_kw"].days
    rig.live(15 * 24)
    assert kinds(rig.station) == ["loss"]
    assert rig.station.capacity().standing_k == pytest.approx(0.5, abs=0.02)
    assert not rig.station.monitor.shifts
    assert not rig.store.forecasts("roof", rig.now, np.inf)


def test_a_second_wrong_clock_does_not_bring_back_rows_that_had_only_weather(rig):
    rig.offset = 100 * DAY
    rig.live(2)
    rig.offset, since = 0, rig.now
    rig.live(30)
    for rig.offset in (0, 100 * DAY, 0):
        rig.look_at_clock()
    assert len(rig.durable.rows.history(since).before(rig.now)) == 30


@pytest.mark.heals
def test_a_lost_snapshot_does_not_start_the_station_in_the_year_of_a_wrong_clock(rig):
    for rig.offset in (365 * DAY, 0):
        rig.live(5)
    rig.store.write("UPDATE snapshots SET data = x'00'")
    rig.kill()
    rig.start()
    assert (rig.station.time, rig.station.skill().days > 30) == (rig.now - HOUR, True)


# Rebuilds.


@pytest.mark.heals
def test_a_stage_that_starts_again_is_taught_the_stored_rows_but_not_time_and_again(rig):
    def days_scored_after_a_fault():
        poison(stage(rig.station, "scores"))
        assert rig.station.heal()
        rig.live(3)
        return rig.station.skill().days

    assert days_scored_after_a_fault() > 20
    assert "had unusable state" in reports.problems(rig.station)[0]
    assert days_scored_after_a_fault() < 2


def test_so_are_the_stages_after_a_change_of_step(rig):
    rig.restart(step_min=30)
    assert rig.station.skill().days > 20
    assert not reports.problems(rig.station)


def test_a_backfill_keeps_neighbours_weather_and_the_gateways_downtime(rig):
    rig.kill()
    rig.now += 5 * DAY
    rig.start()
    rig.live(7)
    before, days = rig.station.forecast(), reports.scored_days(rig.station)
    weights = stage(rig.station, "neighbours").learned.ridge.weights.copy()
    (halved,) = reports.recent_losses(rig.station)
    old_day = simulate(1, start=FIRST - 3 * DAY, step_s=HOUR)
    assert backfill(rig.durable, old_day) == 24
    after = rig.station.forecast()
    np.testing.assert_array_equal(stage(rig.station, "neighbours").learned.ridge.weights, weights)
    assert (after.sources, after.inputs) == (before.sources, before.inputs)
    assert after.power_kw.sum() == pytest.approx(before.power_kw.sum(), rel=0.03)
    (loss,) = reports.recent_losses(rig.station)
    assert (loss.cause, loss.start, loss.end) == ("partial", halved.start, halved.end)
    assert reports.scored_days(rig.station) == days
    assert rig.station.recorder.window.neighbours == ["barn"]


def test_the_window_is_derived_from_the_rows_alone(rig):
    window = rig.station.recorder.window
    before = {name: window.measured(name).copy() for name in window.names}
    rig.durable.rebuild(rig.station.time)
    assert before.keys() == window.names >= {"listening", "neighbour_kw.barn", "nwp_ghi_wm2"}
    for name, values in before.items():
        np.testing.assert_allclose(window.measured(name), values, rtol=1e-6)


def test_a_rebuild_scales_the_past_only_up_to_the_clipping_level():
    history = scale_power(HOURLY, START + 80 * DAY, 1.5).before(NOON + 98 * DAY)
    history = changed(history, power_kw=np.minimum(history.columns["power_kw"], 7.0))
    station, _ = settled(history)
    assert station.capacity().standing_k > 1.3

    def rows(since, until):
        return history.select(history.time >= since).before(until).rows()

    rebuild(station, rows, station.time)
    assert np.nanmax(reports.measured_kw(station, 28 * 24)) == pytest.approx(7.0)


def test_a_day_with_a_wrong_capacity_does_not_teach_the_far_horizon_nonsense(rig):
    before = [one.weights.copy() for one in stage(rig.station, "far_horizon").regressions]
    for capacity_kw in (9800.0, SITE.capacity_kw):
        rig.restart(capacity_kw=capacity_kw)
        rig.live(48)
    after = [one.weights for one in stage(rig.station, "far_horizon").regressions]
    np.testing.assert_allclose(after, before, atol=0.06)


def test_new_planes_keep_the_size_that_a_confirmed_loss_has_left(rig):
    size = size_kw(rig.station)
    rig.restart(planes=(Plane(25, 170, 4.9), Plane(25, 190, 4.9)))
    assert len(reports.array(rig.station).planes) == 2
    assert size_kw(rig.station) == pytest.approx(size, rel=0.08)


def test_so_does_a_bundle_from_before_the_loss(rig):
    older = train(simulate(70, start=FIRST - 45 * DAY, step_s=HOUR), SITE, QUICK)
    size = size_kw(rig.station)
    rig.durable.use(older)
    assert rig.station.array.models["power_kw"].days >= 70
    assert size_kw(rig.station) == pytest.approx(size, rel=0.08)


def test_only_a_sites_own_bundle_gives_it_a_baseline():
    cut = FIRST + 20 * DAY
    made = train(
        SOUND.before(cut), SITE, QUICK, site_id="barn", references={"roof": NEAR.before(cut)}
    )

    def takes_it(site, site_id):
        station = Station(site, made, site_id=site_id)
        return station.capacity().state == "normal", station.array.models["power_kw"].days > 0

    assert takes_it(SITE, "barn") == takes_it(SITE, None) == (True, True)
    assert takes_it(SITE, "shed") == takes_it(replace(SITE, capacity_kw=7), None) == (False, False)


def test_a_restart_in_the_first_week_gives_the_same_forecast():
    # After two dull days, a sunny one raises the envelope hour by hour.
    dull = np.where(SOUND.time < FIRST + 3 * DAY, 0.15, 1)
    history = changed(SOUND, **{name: v * dull for name, v in SOUND.columns.items()})
    station = Station(SITE, step_min=60)
    *_, forecast = replay(station, history.before(FIRST + 3 * DAY + 12 * HOUR))
    np.testing.assert_array_equal(restarted(station).forecast().power_kw, forecast.power_kw)


def test_relearning_takes_the_rows_a_day_at_a_time_and_shows_progress():
    history, taken = HOURLY.before(START + 60 * DAY), [0]

    def rows(since, until):
        for row in history.select(history.time >= since).before(until).rows():
            taken[-1] += 1
            yield row

    station = Station(SITE, step_min=60)
    rebuild(station, rows, START + 60 * DAY, relearn=True, progress=lambda: taken.append(0))
    # The first row of a day is what shows that the day before has ended.
    assert max(taken) <= 24 + 1
    assert station.array.models["power_kw"].days >= 52
