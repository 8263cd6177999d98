"""From planned spans to the planned columns of the window and of the rows."""

import numpy as np
import pytest
from support import DAY, HOUR, NOON, SITE, STEP, RowCollector

from edge_pv import InputError, PlannedSpan
from edge_pv.series.recorder import Recorder
from edge_pv.series.schedule import plan_columns

AVAILABLE, LIMIT, LIMIT_TIME = "planned_available_pct", "planned_limit_kw", "planned_limit_time_pct"
NAN = np.nan


def test_the_lowest_span_wins_and_a_part_of_an_interval_counts_in_proportion():
    spans = [
        PlannedSpan(NOON + 300, NOON + 2 * STEP, available_pct=40),
        PlannedSpan(NOON + STEP, NOON + STEP + 450, available_pct=0, limit_kw=2),
        PlannedSpan(NOON + STEP, NOON + 2 * STEP + 90, limit_kw=6),
        PlannedSpan(NOON, NOON + DAY, limit_kw=3000),
    ]
    columns = plan_columns(spans, NOON, 4, STEP, capacity_kw=10)
    np.testing.assert_allclose(columns[AVAILABLE], [60, 20, NAN, NAN])
    np.testing.assert_allclose(columns[LIMIT], [NAN, 4, 6, NAN])
    np.testing.assert_allclose(columns[LIMIT_TIME], [NAN, NAN, 10, NAN])


def random_span(random, step_s):
    # Half of the times lie on the grid, and some lie outside the six intervals.
    grain = random.choice([1, step_s])
    start = NOON + grain * random.integers(-2 * step_s // grain, 8 * step_s // grain)
    end = start + grain * random.integers(1, 4 * step_s // grain)
    pct, kw = random.choice([0, 12.5, 50, 100]), random.choice([0, 1.5, 7, 29.9, 30])
    return PlannedSpan(start, end, *[(pct, None), (None, kw), (pct, kw)][random.integers(3)])


def second_by_second(spans, step_s):
    seconds, expected = NOON + np.arange(6 * step_s), []
    for interval in seconds.reshape(6, step_s):
        pct, kw = np.full((2, step_s), NAN)
        for span in spans:
            during = (span.start <= interval) & (interval < span.end)
            if span.available_pct is not None:
                pct[during] = np.fmin(pct[during], span.available_pct)
            if span.limit_kw is not None and span.limit_kw < 30:
                kw[during] = np.fmin(kw[during], span.limit_kw)
        limits = kw[~np.isnan(kw)]
        expected.append(
            (
                NAN if np.isnan(pct).all() else np.nan_to_num(pct, nan=100).mean(),
                limits.mean() if len(limits) else NAN,
                100 * len(limits) / step_s if 0 < len(limits) < step_s else NAN,
            )
        )
    return dict(zip((AVAILABLE, LIMIT, LIMIT_TIME), np.transpose(expected), strict=True))


def test_any_spans_give_what_a_count_of_the_seconds_does():
    for seed in range(300):
        random = np.random.default_rng(seed)
        step_s = int(random.choice([300, 900]))
        spans = [random_span(random, step_s) for _ in range(random.integers(7))]
        found = plan_columns(spans, NOON, 6, step_s, capacity_kw=10)
        for name, expected in second_by_second(spans, step_s).items():
            np.testing.assert_allclose(found[name], expected, err_msg=f"{name}, seed {seed}")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ((NOON, NOON, 0), "end is not after start"),
        ((NOON, NOON + 1), "nothing is planned"),
        ((NOON, NOON + 1, NAN), "available_pct is nan"),
        ((NOON, NOON + 1, None, -1), "limit_kw is -1; give 0 kW or more"),
        ((1000 * NOON, 1001 * NOON, 0), "give seconds since 1970"),
        (("2026-06-01", NOON, 0), "give seconds since 1970"),
    ],
)
def test_an_impossible_span_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        PlannedSpan(*fields)


@pytest.fixture
def recorder():
    recorder = Recorder(SITE, 60)
    recorder.listener = RowCollector()
    return recorder


def stored_limits(recorder):
    rows = recorder.listener.items()
    return {(start - NOON) // HOUR: round(row[LIMIT], 3) for start, row in rows if LIMIT in row}


def test_a_new_schedule_counts_from_the_open_interval_and_leaves_the_past(recorder):
    recorder.advance(NOON)
    for hours, kw in ((2, 3), (3, 5), (5, None)):
        recorder.plan([PlannedSpan(NOON - DAY, NOON + DAY, limit_kw=kw)] if kw else [])
        recorder.advance(NOON + hours * HOUR + 60)
    assert stored_limits(recorder) == {0: 3, 1: 3, 2: 5}


def test_a_span_beyond_the_window_comes_into_it(recorder):
    recorder.advance(NOON)
    recorder.plan([PlannedSpan(NOON + 10 * DAY, NOON + 10 * DAY + HOUR, limit_kw=3)])
    assert not recorder.window.has_plan
    for day in range(1, 12):
        recorder.advance(NOON + day * DAY)
    assert stored_limits(recorder) == {240: 3}


def test_the_very_first_reading_and_one_after_a_leap_have_their_plan(recorder):
    recorder.plan([PlannedSpan(NOON + d * DAY, NOON + d * DAY + HOUR, limit_kw=3) for d in (0, 9)])
    for time in (NOON, NOON + 9 * DAY):
        recorder.observe(time, {"power_kw": 3})
        recorder.advance(time + HOUR)
    assert stored_limits(recorder) == {0: 3, 216: 3}
