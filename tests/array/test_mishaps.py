"""What goes wrong at a station: one simulated plant with a sensor, changed in one way at a time."""

from functools import cache

import numpy as np
import pytest
from support import DAY, HOUR, SITE, changed, restarted, settled, simulate

from edge_pv import PlannedSpan, Station, replay
from edge_pv.engine import reports
from edge_pv.engine.by_day import live_by_day
from edge_pv.engine.rebuild import rebuild
from edge_pv.series.irradiance import usual_sunlight
from edge_pv.series.sun import sun_direction
from edge_pv.series.times import parse_time

STEP = 1800
# Each mishap begins at this midnight. The days from three before it on are clear.
ONSET = int(parse_time("2025-06-01T00:00+01:00"))
_WEATHER = simulate(90, 5, start=ONSET - 50 * DAY, step_s=STEP).only(["power_kw"])
TIME = _WEATHER.time
_SUN = sun_direction(TIME + STEP / 2, SITE.latitude, SITE.longitude)
_CLEAR = 0.82 * SITE.capacity_kw * usual_sunlight(_SUN, SITE.latitude) * (_SUN.up > 0)
_SUNNY = (TIME >= ONSET - 3 * DAY) | ((TIME - ONSET) // DAY % 3 == 0)
POWER = np.where(_SUNNY, _CLEAR, _WEATHER.columns["power_kw"])
SOUND = changed(_WEATHER, power_kw=POWER, irradiance_wm2=POWER * 1000 / SITE.capacity_kw / 0.82)


@cache
def _before():
    return settled(SOUND.before(ONSET), last_days=1)[0]


def lived(power, days, plan=(), **columns):
    """The station after some days of this power, and its forecasts by hours since the onset."""
    station, history = restarted(_before()), changed(SOUND, power_kw=power, **columns)
    station.plan(plan)
    coming = history.select((TIME >= ONSET) & (ONSET + days * DAY > TIME))
    return station, {(f.issued - ONSET) / HOUR: f for f in replay(station, coming)}


def by_day(power, days):
    station, history = restarted(_before()), changed(SOUND, power_kw=power)
    since = station.recorder.window.days.start(ONSET - 1)
    coming = history.select((since <= TIME) & (ONSET + days * DAY > TIME))
    events = [e for _, new in live_by_day(station.array, station.monitor, coming) for e in new]
    return station, events


@cache
def usual():
    return lived(POWER, 6)[1]


def share(forecasts, hour, ahead_h=4):
    """The energy forecast at an hour, over what it would have been with no mishap."""
    span = ONSET + hour * HOUR, ONSET + (hour + ahead_h) * HOUR
    return forecasts[hour].energy_kwh(*span) / usual()[hour].energy_kwh(*span)


def between(start_h, end_h):
    return (ONSET + start_h * HOUR <= TIME) & (ONSET + end_h * HOUR > TIME)


def test_half_down_is_followed_within_hours_and_its_end_within_one():
    station, forecasts = lived(POWER * np.where(between(0, 72), 0.5, 1), 5)
    assert share(forecasts, 13) == pytest.approx(0.55, abs=0.07)
    assert "only about 50% of the array is running" in forecasts[13].array_reason
    assert forecasts[13].array_state == "normal"
    assert share(forecasts, 48, 24) == pytest.approx(0.55, abs=0.06)
    assert share(forecasts, 72 + 10) == pytest.approx(1, abs=0.05)
    assert share(forecasts, 96, 24) == pytest.approx(1, abs=0.03)
    (loss,) = reports.recent_losses(station)
    assert loss.cause == "partial"
    assert loss.kwh == pytest.approx(POWER[between(0, 72)].sum() / 4, rel=0.1)


def test_an_hour_of_fog_over_the_sensor_alone_does_not_end_a_partial_outage():
    # The array counts its hours from solar midnight, which is on the half hour here.
    light = SOUND.columns["irradiance_wm2"] * np.where(between(35.5, 36.5), 0.3, 1)
    _, forecasts = lived(POWER * np.where(between(0, 99), 0.5, 1), 2, irradiance_wm2=light)
    for hour in (36, 37, 38):
        assert "only about 50% of the array is running" in forecasts[hour].array_reason


@pytest.mark.parametrize(("forecast_share", "available_pct"), [(1, 40), (0.4, 100)])
def test_with_no_sensor_a_steady_dull_day_is_a_partial_outage_unless_it_was_forecast(
    forecast_share, available_pct
):
    light, dull = SOUND.columns["irradiance_wm2"], between(0, 24)
    history = changed(
        _WEATHER,
        power_kw=POWER * np.where(dull, 0.4, 1),
        nwp_ghi_wm2=light * np.where(dull, forecast_share, 1),
    )
    station = settled(history.before(ONSET + 20 * HOUR), last_days=1)[0]
    assert reports.array(station).available_pct == pytest.approx(available_pct, abs=3)


def test_the_array_topic_gives_the_share_that_runs_and_a_restart_keeps_it():
    station, _ = lived(POWER * np.where(between(0, 99), 0.5, 1), 1.9)
    for one in (station, restarted(station)):
        report = reports.array(one)
        assert (report.state, report.available_pct) == ("normal", 50)
        assert report.lost_today_kwh == pytest.approx(POWER[between(24, 48)].sum() / 4, rel=0.03)
        assert ONSET <= report.since < ONSET + 8 * HOUR


def test_a_day_at_a_time_finds_the_same_spans_as_each_step():
    power = np.minimum(POWER * np.where(between(0, 30), 0.5, 1), np.where(between(48, 999), 4, 99))
    stepped, whole_days = lived(power, 5.1)[0], by_day(power, 5.1)[0]
    assert stepped.array.reductions == whole_days.array.reductions
    assert len(stepped.array.reductions.partial_outages) == 1
    assert len(stepped.array.reductions.ceilings) == 1


def test_a_lasting_partial_outage_leaves_the_size_alone_until_it_is_accepted():
    def size_kw(station):
        return sum(plane.capacity_kw for plane in reports.array(station).planes)

    station, events = by_day(POWER * np.where(between(0, 999), 0.5, 1), 20)
    assert [(event.kind, round(event.k, 1)) for event in events] == [("loss", 0.5)]
    assert size_kw(station) == pytest.approx(size_kw(_before()), rel=0.03)
    station.accept_capacity()
    assert reports.array(station).available_pct == 100
    assert size_kw(station) == pytest.approx(size_kw(_before()) / 2, rel=0.05)


def test_a_partial_outage_that_is_older_than_the_window_is_learned_again_from_the_rows():
    history = changed(SOUND, power_kw=POWER * np.where(between(0, 999), 0.5, 1))
    station = Station(SITE, step_min=30)

    def rows(since, until):
        return history.select(since <= TIME).before(until).rows()

    rebuild(station, rows, ONSET + 35 * DAY, relearn=True)
    report = reports.array(station)
    assert (report.available_pct, report.since) == (50, pytest.approx(ONSET, abs=8 * HOUR))


def test_a_confirmed_loss_that_the_power_contradicts_does_not_lower_the_forecast():
    station, _ = lived(POWER, 1)
    station.array.begin_partial_outage(ONSET - 10 * DAY, 0.25)
    assert reports.array(station).available_pct == 100


def test_a_new_limit_is_followed_in_two_days_through_spikes_and_is_lifted_at_once():
    limit_kw = np.random.default_rng(0).normal(4, 0.005, len(POWER))
    power = np.where(between(0, 96), np.minimum(POWER, limit_kw), POWER)
    power[np.isin(TIME, ONSET + HOUR * np.array([12, 60]))] = 9
    station, forecasts = lived(power, 5)
    assert forecasts[50].p90_kw.max() <= 4.1 >= forecasts[74].p90_kw.max()
    assert "held under 4.0 kW" in forecasts[74].array_reason
    assert share(forecasts, 96 + 11) == pytest.approx(1, abs=0.07)
    (loss,) = reports.recent_losses(station)
    lost_kwh = np.maximum(POWER - 4, 0)[between(0, 96)].sum() / 2
    assert (loss.cause, loss.kwh) == ("limited", pytest.approx(lost_kwh, rel=0.05))


def test_new_shade_is_followed_within_a_week():
    mornings = between(0, 999) & ((TIME - ONSET) % DAY < 11 * HOUR)
    _, forecasts = lived(POWER * np.where(mornings, 0.3, 1), 6)
    evening, morning, afternoon = 4 * 24 + 22, ONSET + 5 * DAY, ONSET + 5 * DAY + 12 * HOUR
    for start, hours, expected in ((morning, 11, 0.3), (afternoon, 12, 1)):
        ours, theirs = (
            f[evening].energy_kwh(start, start + hours * HOUR) for f in (forecasts, usual())
        )
        assert ours / theirs == pytest.approx(expected, abs=0.1)


def test_a_clock_that_has_fallen_an_hour_behind_is_named_within_a_week():
    assert not reports.problems(by_day(POWER, 7)[0])
    (problem,) = reports.problems(
        by_day(np.where(between(0, 999), np.roll(POWER, -2), POWER), 7)[0]
    )
    assert "stamped about 60 minutes too early" in problem


def test_a_planned_outage_lowers_the_forecast_from_its_start_to_its_end():
    plan = [PlannedSpan(ONSET + 33 * HOUR, ONSET + 37 * HOUR, available_pct=40)]
    _, forecasts = lived(POWER * np.where(between(33, 37), 0.4, 1), 3, plan)
    ours, theirs = forecasts[20], usual()[20]
    planned = np.where((np.arange(96) >= 26) & (np.arange(96) < 34), 0.4, 1)
    for band in ("power_kw", "p10_kw", "p90_kw"):
        assert getattr(ours, band) == pytest.approx(planned * getattr(theirs, band), rel=1e-5)
    assert share(forecasts, 35, 2) == pytest.approx(0.4, abs=0.01)
    assert "40% of the array is running, as planned" in forecasts[35].array_reason
    assert share(forecasts, 37) == pytest.approx(1, abs=0.02)


def test_a_planned_stop_is_off_at_once_raises_no_event_and_ends_with_its_plan():
    plan = [PlannedSpan(ONSET + 10 * HOUR, ONSET + 96 * HOUR, available_pct=0)]
    station, forecasts = lived(POWER * ~between(10, 96), 5, plan)
    assert (forecasts[10.5].array_state, forecasts[10.5].p90_kw.max()) == ("off", 0)
    assert share(forecasts, 94, 24) == pytest.approx(1, abs=0.12)
    assert station.take_events() == []


def test_a_plant_that_stays_off_after_its_plan_is_found_to_be():
    plan = [PlannedSpan(ONSET, ONSET + 24 * HOUR, available_pct=0)]
    _, forecasts = lived(POWER * ~between(0, 999), 2, plan)
    assert (forecasts[25].array_state, forecasts[35].array_state) == ("normal", "off")
    assert share(forecasts, 35) < 0.15


def test_a_plan_that_is_not_carried_out_is_named_and_teaches_nothing():
    plan = [PlannedSpan(ONSET, ONSET + 72 * HOUR, available_pct=30)]
    station, _ = lived(POWER, 0.6, plan)
    (problem,) = reports.problems(station)
    assert "more than the schedule" in problem
    assert share(lived(POWER, 4, plan)[1], 72, 24) == pytest.approx(1, abs=0.12)
