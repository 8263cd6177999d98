"""Limits: when one binds, and what is delivered under it."""

import numpy as np
import pytest
from support import DAY, HOUR, NOON, SITE, changed, restarted, settled, simulate

from edge_pv import PlannedSpan
from edge_pv.engine import reports
from edge_pv.forecast.delivery import held_setpoint, under_limit
from edge_pv.series.limits import is_held_down
from edge_pv.series.recorder import Recorder

NOW = NOON + 11 * DAY - HOUR
HISTORY = simulate(12, seed=2, step_s=HOUR)
INF, NAN = np.inf, np.nan


@pytest.fixture(scope="module")
def _sunny():
    return settled(HISTORY.before(NOW), last_days=1)[0]


@pytest.fixture
def station(_sunny):
    return restarted(_sunny)


@pytest.mark.parametrize(
    ("limit_kw", "expected"),
    [(9, [5, 2, 8]), (6, [4.4, 2, 6]), (4, [3.4, 2, 4]), (1, [1, 1, 1]), (0, [0, 0, 0])],
)
def test_a_limit_takes_the_sunny_outcomes(limit_kw, expected):
    """The power is 2, 5 or 8 kW, with chances of 0.3, 0.4 and 0.3."""
    found = under_limit(np.array([[5.0], [2.0], [8.0]]), np.array([limit_kw]))
    assert found.ravel() == pytest.approx(expected, abs=1e-5)


def test_a_planned_limit_cuts_what_is_delivered_and_leaves_the_power(station):
    free = station.forecast()
    assert free.delivered() is free and free.p10_kw[:4].min() > 0.5
    station.plan([PlannedSpan(NOW + HOUR, NOW + 2.5 * HOUR, limit_kw=0.5)])
    limited = station.forecast()
    assert list(limited.points()) == list(free.points())
    expected = np.r_[free.power_kw[0], 0.5, (0.5 + free.power_kw[2]) / 2, free.power_kw[3:]]
    np.testing.assert_allclose(limited.delivered_kw, expected, atol=1e-5)
    assert limited.delivered().p90_kw[1] == pytest.approx(0.5)
    station.plan([])
    np.testing.assert_array_equal(station.forecast().delivered_kw, free.power_kw)


def next_hour(station, power_kw, planned_limit_kw=None, **values):
    now = station.time
    if planned_limit_kw:
        station.plan([PlannedSpan(now, now + HOUR, limit_kw=planned_limit_kw)])
    station.observe(now, dict(HISTORY.rows())[now] | {"power_kw": power_kw} | values)
    return station.advance(now + HOUR)


@pytest.mark.parametrize(
    ("columns", "state"),
    [
        ({}, "normal"),
        ({"limit_kw": 2}, "curtailed"),
        ({"limit_kw": 2.1}, "curtailed"),
        ({"planned_limit_kw": 2}, "curtailed"),
        ({"limit_kw": 3}, "normal"),
        ({"planned_limit_kw": 3}, "normal"),
        ({"limit_kw": 1}, "normal"),
        ({"throttled": 1}, "curtailed"),
        ({"throttled": 1, "limit_kw": 3}, "normal"),
        ({"throttled": 1, "limit_kw": 65535}, "curtailed"),
    ],
)
def test_a_cap_binds_only_where_the_power_is_at_it(station, columns, state):
    forecast = next_hour(station, 2.0, **columns)
    assert forecast.array_state == state
    assert "limit_kw" not in forecast.inputs


def test_a_setpoint_that_binds_is_not_taken_for_cloud(station, _sunny):
    free = next_hour(restarted(_sunny), HISTORY.columns["power_kw"][HISTORY.time == NOW][0])
    held = next_hour(station, 1.0, limit_kw=1)
    assert held.power_kw[0] == pytest.approx(free.power_kw[0], rel=0.1)
    assert held.delivered_kw[:2] == pytest.approx([1, held.power_kw[1]])


def test_a_setpoint_that_came_within_an_interval_is_seen_in_hindsight(station):
    # It falls from 10 kW to 1 in the middle of the second hour.
    for power_kw, limit_kw in ((4, 10), (2.5, 5.5), (1, 1)):
        next_hour(station, power_kw, limit_kw=limit_kw)
    assert reports.curtailed(station, 3).tolist() == [False, True, True]


def test_a_steady_power_at_its_setpoint_is_not_stuck(station):
    for _ in range(5):
        next_hour(station, 1.0, limit_kw=1)
    assert reports.curtailed(station, 5).all() and not reports.set_aside(station)


def test_a_setpoint_at_the_rating_is_clipping():
    power_kw = HISTORY.columns["power_kw"].clip(max=4.5)
    history = changed(HISTORY, power_kw=power_kw, limit_kw=np.full(len(HISTORY), 4.5))
    station, _ = settled(history, last_days=1)
    assert (power_kw[-48:] == 4.5).any() and not reports.curtailed(station, 48).any()


def held_kw(setpoints_kw, power_kw=1.0, spans=()):
    """The setpoint that is held in the next six quarter hours, after those of the last ones."""
    recorder, first = Recorder(SITE, 15), NOON - 900 * len(setpoints_kw)
    recorder.plan(spans)
    for time, kw in zip(range(first, NOON, 900), setpoints_kw, strict=True):
        recorder.observe(time, {"limit_kw": kw} | ({} if np.isnan(kw) else {"power_kw": power_kw}))
    recorder.advance(NOON)
    return (held_setpoint(recorder.window, 6) * SITE.capacity_kw).round(3).tolist()


@pytest.mark.parametrize(
    ("setpoints_kw", "steps"),
    [
        pytest.param([3], 4, id="an hour"),
        pytest.param([9, 9, 5, 3], 4, id="newly lowered"),
        pytest.param([3, NAN, NAN], 2, id="from when it was heard"),
        pytest.param([3, *[NAN] * 5], 0, id="stale"),
        pytest.param([2, 2, 3], 0, id="being lifted"),
        pytest.param([4, 2, 5, 3], 0, id="following a load"),
        pytest.param([3] * 95, 4, id="not yet a day"),
        pytest.param([3] * 96, 6, id="standing"),
        pytest.param([3] * 60 + [NAN] * 50, 6, id="standing, and asleep"),
        pytest.param([3] * 50 + [9] + [3] * 50, 4, id="lifted within the day"),
    ],
)
def test_how_long_a_setpoint_is_taken_to_hold(setpoints_kw, steps):
    assert held_kw(setpoints_kw) == [3] * steps + [INF] * (6 - steps)


def test_a_setpoint_that_is_not_obeyed_is_not_held():
    assert held_kw([0] * 100, power_kw=4) == [INF] * 6


def test_the_schedule_tells_when_its_own_setpoint_ends():
    spans = [PlannedSpan(NOON - 2 * DAY, NOON, limit_kw=3)]
    assert held_kw([3] * 100, spans=spans) == [INF] * 6
    assert held_kw([2] * 4, spans=spans) == [2] * 4 + [INF] * 2


@pytest.mark.parametrize(
    ("values", "is_held"),
    [
        ({}, False),
        ({"throttled": 1}, True),
        ({"limit_kw": 3.05}, True),
        ({"limit_kw": 4}, False),
        ({"limit_kw": -1}, False),
        ({"planned_limit_kw": 3}, True),
        ({"planned_available_pct": 50}, True),
        ({"planned_available_pct": 100}, False),
    ],
)
def test_when_a_neighbour_tells_nothing_of_the_sky(values, is_held):
    assert is_held_down({"power_kw": 3.0} | values) == is_held
