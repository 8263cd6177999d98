"""Partial outages, ceilings, new shade and slipped clocks: each rule, against known values."""

import numpy as np
import pytest

from edge_pv.array.availability import find_change
from edge_pv.array.clipping import daily_tops, find_clipping_level, find_plateaus
from edge_pv.array.clock_slip import find_clock_slip
from edge_pv.array.hourly_shares import HourlyShares
from edge_pv.array.new_shade import find_new_shade
from edge_pv.array.reductions import Reductions, Span, changed_to, last_change, ongoing

NAN = np.nan
HOURS = (np.arange(48) + 0.5) / 2


def clear_days(count, late_h=0.0):
    """The sun is up from 6 to 18."""
    return np.tile(np.maximum(np.sin((HOURS - 6 - late_h) * np.pi / 12), 0), (count, 1))


def test_spans_follow_each_other_and_a_change_at_its_start_replaces_one():
    spans = changed_to(changed_to((), 0.5, 10), 0.25, 20)
    assert spans == (Span(10, 0.5, 20), Span(20, 0.25))
    assert (ongoing(spans), last_change(spans)) == (Span(20, 0.25), 20)
    assert changed_to(spans, None, 20) == (Span(10, 0.5, 20),)
    ended = changed_to(spans, None, 30)
    assert (ongoing(ended), last_change(ended)) == (None, 30)
    # At 25 the second had yet to end, and the first no longer reaches back to 20.
    assert Reductions(ended).between(20, 25) == Reductions((Span(20, 0.25),))


@pytest.mark.parametrize(
    ("shown", "before", "change"),
    [
        ([1, 1, 0.5, 0.52, 0.48], 1, (2, 0.5)),
        # It goes back over hours that show nothing, and over those that fit it too.
        ([1, 0.6, NAN, 0.5, NAN, 0.52, 0.48], 1, (1, 0.5)),
        ([1, 1, 1, 0.5, 0.5], 1, None),
        ([1, 1, 0.4, 0.6, 0.5], 1, None),
        ([1, 1, 0.8, 0.8, 0.8], 1, None),
        ([0.5, 0.5, 0.55, 0.55, 0.55], 0.5, None),
        ([0.5, 0.5, 0.25, 0.25, 0.25], 0.5, (2, 0.25)),
        ([0.5, 0.5, 0.9, 0.9, 0.9], 0.5, (2, 1)),
    ],
    ids=["half", "onset", "too few", "clouds", "haze", "noise", "worse", "mended"],
)
def test_the_availability_changes_when_three_hours_agree(shown, before, change):
    hours = HourlyShares(np.array(shown), np.full(len(shown), 1 / 3), np.zeros(len(shown)))
    assert find_change(hours, 0, len(shown) - 1, before) == change


def test_one_hour_of_more_power_than_was_possible_ends_a_partial_outage():
    hours = HourlyShares(np.array([0.5, NAN]), np.full(2, 1 / 3), np.array([0.4, 0.6]))
    assert find_change(hours, 0, 1, 0.5) == (1, 1)


def test_a_spike_moves_neither_a_days_top_nor_the_clipping_level():
    days = np.minimum(clear_days(3), 0.8)
    days[:2, 24] = 1.4
    assert daily_tops(days).tolist() == [0.8] * 3
    assert find_plateaus(days).sum(axis=1).tolist() == [9, 9, 10]
    assert find_clipping_level(days, highest=0.8, known_level=np.inf) == 0.8
    assert not find_plateaus(clear_days(1)).any()


def test_shade_is_what_four_sunny_days_in_a_row_agree_on():
    clear, afternoon = clear_days(6), (HOURS > 13) & (HOURS < 17)
    power = clear * np.where(afternoon, 0.4, 1)
    power[0], power[3] = clear[0], 0.2 * clear[3]
    assert find_new_shade(power, clear) == pytest.approx(np.where(afternoon, 0.4, 1))
    assert find_new_shade(power[:-1], clear[:-1]) is None


def test_shade_that_leaves_next_to_nothing_is_found_too():
    clear = clear_days(4)
    power = clear * np.where(HOURS > 15, [[0], [0.02], [0], [0.01]], 1)
    assert find_new_shade(power, clear)[HOURS == 15.75] == pytest.approx(0.02)


def test_clouds_of_different_depths_are_no_shade():
    clear = clear_days(4)
    assert (
        find_new_shade(clear * np.where(HOURS > 13, [[0.2], [0.7], [0.3], [0.5]], 1), clear) is None
    )


@pytest.mark.parametrize("late_h", [-2, -1, 0, 0.75, 1])
def test_a_slip_is_measured_through_cloud_and_from_an_inverter_that_sleeps(late_h):
    power = clear_days(5, late_h) * [[1], [0.3], [0.9], [0.5], [0]]
    slip_s = find_clock_slip(np.where(power > 0, power, NAN), clear_days(5))
    assert slip_s == pytest.approx(3600 * late_h, abs=300)


@pytest.mark.parametrize("seed", range(20))
def test_no_cloud_or_shade_passes_for_a_slip(seed):
    random = np.random.default_rng(seed)
    left = random.random((5, 48)) ** 3 * (random.uniform(6, 11) < HOURS)
    assert find_clock_slip(clear_days(5) * left, clear_days(5)) == 0
