import numpy as np
import pytest
from support import DAY, NOON, SITE, START, STEP, simulate

from edge_pv.history.days import checked_tables
from edge_pv.history.playback import play
from edge_pv.series.timeline import Timeline


def lived(history, site=SITE):
    timeline = Timeline(site, 15)
    for time in play(history, timeline):
        timeline.advance(time)
    return timeline


def last_power(timeline, count=1):
    return timeline.values("power_kw")[timeline.now - count : timeline.now] * SITE.capacity_kw


def test_missing_is_not_zero_and_a_late_reading_fills_it():
    timeline = Timeline(SITE, 15)
    timeline.advance(NOON + STEP)
    assert np.isnan(last_power(timeline))
    timeline.observe(NOON, {"power_kw": 4.0})
    assert last_power(timeline) == pytest.approx(4.0)


@pytest.mark.parametrize(
    ("time", "values", "reason"),
    [
        (NOON, {"power_kw": 9800.0}, "impossible"),
        (NOON, {"power_kw": -999.0}, "impossible"),
        (START, {"power_kw": 5.0}, "night"),
    ],
)
def test_values_that_cannot_be_are_set_aside(time, values, reason):
    timeline = Timeline(SITE, 15)
    timeline.observe(time, values)
    timeline.advance(time + STEP)
    assert timeline.set_aside == {reason: 1}
    assert np.isnan(last_power(timeline))


def test_standby_draw_is_zero():
    timeline = Timeline(SITE, 15)
    timeline.observe(START, {"power_kw": -0.02})
    timeline.advance(START + STEP)
    assert last_power(timeline) == 0


@pytest.mark.parametrize(("power", "stuck"), [(2.0, True), (9.5, False)])
def test_a_frozen_value_is_stuck_unless_it_is_clipping(power, stuck):
    timeline = lived(simulate(8).before(NOON + 7 * DAY - 4 * STEP))
    for time in range(NOON + 7 * DAY - 4 * STEP, NOON + 7 * DAY + 4 * STEP, STEP):
        timeline.observe(time, {"power_kw": power})
        timeline.advance(time + STEP)
    assert np.isnan(last_power(timeline, 7)).all() == stuck


@pytest.mark.parametrize("seed", range(3))
def test_whole_days_are_checked_as_single_readings_are(seed):
    history, random = simulate(4, seed), np.random.default_rng(seed)
    for values in history.columns.values():
        for at in random.integers(len(values), size=15):
            values[at : at + random.integers(12)] = random.choice([values[at], np.nan, 0, 3, -999])
    one_by_one, by_day = lived(history), Timeline(SITE, 15)
    first = by_day.record.day_start(START // STEP) * STEP
    tables = checked_tables(history, SITE.capacity_kw, first, 5, STEP)
    for day in range(5):
        by_day.load_day(first + day * DAY, {name: table[day] for name, table in tables.items()})
    assert {"stuck", "night", "blind"} & set(by_day.set_aside)
    for name in history.columns:
        np.testing.assert_array_equal(by_day.values(name), one_by_one.values(name))


def test_a_steady_power_is_not_stuck_while_it_is_throttled():
    timeline = lived(simulate(3).before(NOON + 2 * DAY - 4 * STEP))
    for time in range(NOON + 2 * DAY - 4 * STEP, NOON + 2 * DAY + 4 * STEP, STEP):
        timeline.observe(time, {"power_kw": 0.8, "throttled": 1})
        timeline.advance(time + STEP)
    assert not timeline.set_aside
