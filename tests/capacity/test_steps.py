"""The test for steps, and what is made of a step, on daily K with known answers."""

import json
import math
from importlib.resources import files

import numpy as np
import pytest

from edge_pv.capacity import report
from edge_pv.capacity.changes import Change, Changes, after_a_fall, after_a_rise, resized, review
from edge_pv.capacity.classifier import shipped_classifier
from edge_pv.capacity.clear_days import measure
from edge_pv.capacity.day import Weeks
from edge_pv.capacity.features import Features
from edge_pv.capacity.record import Record
from edge_pv.capacity.reference_step import changed_reference
from edge_pv.capacity.series import KEPT_DAYS, Series, Table, rows_of
from edge_pv.capacity.site_step import Evidence, find_steps
from edge_pv.capacity.soiling import dirt, is_cleaning, only_undoes_dirt
from edge_pv.capacity.state import dump_watch, load_watch
from edge_pv.capacity.steps import measure_steps, onset_column, step_scores, weekly_drift
from edge_pv.capacity.verdict import judge
from edge_pv.capacity.watch import Watch

TODAY = 20000
DAYS = np.arange(TODAY + 1 - KEPT_DAYS, TODAY + 1)


def step(size, age):
    return size * (TODAY - age < DAYS)


def table(*log_k, noise=0.01, seed=0):
    log_k = log_k + np.random.default_rng(seed).normal(0, noise, (len(log_k), KEPT_DAYS))
    return Table(DAYS, log_k, np.full(log_k.shape, max(noise, 0.01) ** 2))


def evidence(*log_k, rain_age=0):
    """The last series is the site's own clear days."""
    made, wetness = table(*log_k), 1.0 * (TODAY + 1 - rain_age == DAYS)
    return Evidence(made, made.log_k[-1], wetness, TODAY, 0)


def is_alarm(seen):
    return any(shipped_classifier().margin(seen, found) > 0 for found in find_steps(seen))


def test_a_dead_plant_s_meter_gives_no_k():
    clear = np.tile(np.sin(np.linspace(-np.pi / 2, 1.5 * np.pi, 96)).clip(0), (3, 1))
    power = clear * [[1], [0.5], [0.001]]
    weeks = Weeks(power, power, clear, 20.0, np.full(clear.shape, np.nan), clear < 0, clear[0] < 0)
    steady, _ = measure(weeks, np.inf, np.False_)
    assert np.exp(steady["log_k"]) == pytest.approx([1, 0.5, np.nan], nan_ok=True)


def test_series_with_gaps_are_laid_side_by_side():
    made = Table.of([Series(rows_of([(5, 0.5, 1), (9, 0.25, 2)])), Series(rows_of([(7, 1, 4)]))])
    assert made.days[-4:].tolist() == [0, 5, 7, 9]
    assert made.log_k[:, -3:].tolist() == [[0.5, 0, 0.25], [0, 1, 0]]
    assert made.variance[:, -3:].tolist() == [[1, np.inf, 2], [np.inf, 4, np.inf]]


@pytest.mark.parametrize("seed", range(20))
def test_a_step_is_dated_and_sized_through_gaps_and_outliers(seed):
    random = np.random.default_rng(seed)
    size, age = random.choice([-1, 1]) * random.uniform(0.1, 0.8), int(random.integers(6, 25))
    made = table(step(size, age), seed=seed)
    made.log_k[0, [-age - 5, -3]] -= 0.5
    made.variance[0, random.choice(np.arange(KEPT_DAYS - age - 6), 60, replace=False)] = np.inf
    column = onset_column(made, 0, step_scores(made, 0)[0])
    found = measure_steps(made, 0, column)
    assert column == KEPT_DAYS - age
    assert found.size[0] == pytest.approx(size, abs=0.02)
    assert 0.005 < found.error[0] < 0.04


def test_days_before_the_last_step_are_left_out():
    made = table(step(0.3, 12) + step(0.1, 6), noise=0)
    assert measure_steps(made, TODAY - 11, KEPT_DAYS - 6).size[0] == pytest.approx(0.1)
    assert measure_steps(made, TODAY - 7, KEPT_DAYS - 6).error[0] == np.inf


def test_the_weekly_drift_is_a_reference_s_own_and_a_step_hardly_raises_it():
    swinging = 0.05 * ((TODAY - DAYS) // 7 % 2)
    drifts = weekly_drift(table(swinging, swinging + step(1, 70), noise=0))
    assert drifts == pytest.approx([0.05, 0.055], abs=0.003)


def test_a_fresh_step_is_found_behind_a_larger_one():
    both = step(0.3, 20) + step(0.1, 6)
    first, second = find_steps(evidence(both, both, both))
    assert (TODAY + 1 - first.onset, TODAY + 1 - second.onset) == (20, 6)
    assert second.size == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize(
    ("log_k", "expected"),
    [
        pytest.param([step(0.1, 6)] * 4, True, id="against three"),
        pytest.param([step(-0.2, 6)] * 2, True, id="a fall against one"),
        pytest.param([step(0.3, 8)], True, id="alone"),
        pytest.param([step(0.3, 4)] * 4, False, id="too young"),
        pytest.param([step(-0.08, 9)] * 4, False, id="too small"),
        pytest.param([step(0.3, 9) - step(0.3, 3)] * 4, False, id="gone again"),
        pytest.param([step(0.3, 9), step(0, 9)], False, id="only against the reference"),
        pytest.param([step(0.4, 6) - step(0.4, 10)] * 2, False, id="the end of a dip"),
    ],
)
def test_the_shipped_classifier_on_plain_cases(log_k, expected):
    assert is_alarm(evidence(*log_k)) == expected


def test_the_shipped_classifier_was_fitted_to_today_s_features():
    stored = json.loads(files("edge_pv.capacity").joinpath("classifier.json").read_bytes())
    assert tuple(stored["features"]) == Features._fields


def test_a_reference_is_blamed_for_a_step_that_nothing_else_shows():
    series, onset, size = changed_reference(evidence(step(0, 1), step(-0.3, 12), step(0, 1)))
    assert (series, onset, size) == (1, TODAY - 11, pytest.approx(-0.3, abs=0.02))
    assert changed_reference(evidence(step(-0.3, 12), step(-0.3, 12))) is None


@pytest.mark.parametrize(("gain", "undoes"), [(0.18, True), (0.3, False)])
def test_a_rise_that_just_undoes_a_slow_decline_is_a_cleaning(gain, undoes):
    log_k = -0.18 * np.clip((DAYS - TODAY + 100) / 90, 0, 1) + step(gain, 10)
    seen = evidence(log_k, log_k)
    found = next(find_steps(seen))
    assert (only_undoes_dirt(seen, found), is_cleaning(seen, found)) == (undoes, True)


def test_dirt_is_a_decline_that_a_reference_and_the_clear_days_both_show():
    decline = -0.15 * np.clip((DAYS - TODAY + 90) / 80, 0, 1)
    assert dirt(evidence(decline, decline)) == pytest.approx(0.15, abs=0.015)
    assert dirt(evidence(decline, decline, rain_age=30)) == pytest.approx(0.135, abs=0.015)
    assert dirt(evidence(decline, 0 * decline)) < 0.02


@pytest.mark.parametrize(
    ("rise", "kind", "left"),
    [(0.65, "recovery", 0), (0.3, "recovery", -0.4), (1, "expansion", 0.3)],
)
def test_a_rise_first_makes_up_for_the_standing_losses(rise, kind, left):
    changes = Changes([Change(-0.7, 10, 15)])
    found = after_a_rise(changes, Change(rise, 50, 55), reached=rise)
    move = changes.move_to(found.standing, found.onset)
    assert (found.kind, changes.total()) == (kind, pytest.approx(left))
    assert move.size == move.installed == pytest.approx(left + 0.7)


def test_mending_the_last_of_two_losses_leaves_the_first():
    changes = Changes([Change(-0.22, 10, 15), Change(-1.2, 40, 41, "availability", False)])
    found = after_a_rise(changes, Change(1.22, 50, 52), reached=1.22)
    assert (found.cause, found.standing) == ("availability", changes.standing[:1])


def test_a_partial_outage_does_not_withdraw_a_young_expansion():
    found = after_a_fall(
        Changes([Change(0.7, 10, 15)]), Change(-0.7, 30, 31, "availability", False)
    )
    assert (found.kind, len(found.standing)) == ("loss", 2)


@pytest.mark.parametrize(("lately", "is_withdrawn"), [(0.03, False), (-0.13, True)])
def test_an_expansion_is_reviewed_against_the_days_before_it(lately, is_withdrawn):
    record, ceiling = Record(), Change(-0.2, 70, 72, "ceiling", False)
    for day in range(100):
        record.add(day, -0.15 if day < 50 else lately - 0.2 * (day > 72), 0.9, math.nan)
    assert bool(review(Changes([Change(0.18, 50, 55), ceiling]), record, 99)) == is_withdrawn


@pytest.mark.parametrize(("onset", "cause"), [(60, "withdrawn"), (200, None)])
def test_a_fall_withdraws_only_a_young_expansion(onset, cause):
    assert (
        after_a_fall(Changes([Change(0.2, 10, 15)]), Change(-0.2, onset, onset + 5)).cause == cause
    )


def test_accepting_takes_in_a_drift_that_was_never_a_step():
    watch = Watch(today=199)
    for day in range(200):
        watch.record.add(day, min(day / 300, 0.3), 0.9, math.nan)
    assert report.last_k(watch) == pytest.approx(1.35, abs=0.01)
    watch.accept()
    again = load_watch(dump_watch(watch))
    assert (report.last_k(again), again.standing_k) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("size", "onset", "total"), [(0.1, 17, 0.4), (0.1, 19, None), (0.4, 17, None), (-0.1, 17, None)]
)
def test_a_smaller_step_just_after_a_change_corrects_its_size(size, onset, total):
    standing = resized(Changes([Change(0.3, 10, 15)]), size, onset)
    assert standing == (total and [Change(pytest.approx(total), 10, 15)])


@pytest.mark.parametrize(
    ("age", "rain_age", "verdict"), [(6, 0, None), (12, 0, "capacity"), (12, 12, "cleaning")]
)
def test_a_rise_that_mends_only_a_part_of_a_loss_waits_to_be_told_from_rain(age, rain_age, verdict):
    seen = evidence(*[step(0.25, age)] * 4, rain_age=rain_age)
    halved = Changes([Change(-0.7, TODAY - 90, TODAY - 85)])
    assert judge(seen, next(find_steps(seen)), shipped_classifier(), halved) == verdict


def test_accepting_a_ceiling_on_the_day_of_its_alarm_leaves_k_at_one():
    watch = Watch(today=99, changes=Changes([Change(-0.2, 96, 99, "ceiling", False)]))
    watch.record.add(99, 0.0, 0.9, math.nan)
    watch.accept()
    watch.record.add(100, watch.changes.log_capacity, 0.9, math.nan)
    assert report.last_k(watch) == pytest.approx(1)
