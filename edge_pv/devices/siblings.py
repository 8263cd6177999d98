"""A device's daily energy against its likest siblings', and the steps in it.

The test for steps is the capacity watch's own, with the siblings as its references. Arrays are
(devices, days) of logs, with NaN for a day that is not known.
"""

import numpy as np

from edge_pv.capacity.reference import DAY_ERROR
from edge_pv.capacity.series import ROW, Rows, Series, Table
from edge_pv.capacity.site_step import REFERENCES, Evidence, Step, find_steps
from edge_pv.capacity.steps import SURE_Z, WEEK, measure_steps
from edge_pv.series.glossary import Floats, Ints
from edge_pv.series.quick import or_zero, quantiles

# With this many, two of them can change as well without misleading.
_SIBLINGS = 5
# Devices are alike if the weather moves them alike, over this many last days. A larger move than
# this [log] is a fault's, and counts no further.
_LIKENESS_DAYS, _LARGEST_MOVE = 28, 0.1
# The sun's height changes how much sunshine matters, so that is fitted to only so many last days.
# The ridge is worth about one ordinary change of the weather.
_WEATHER_DAYS, _SLOPE_RIDGE = 28, 0.1
# With fewer days, a step would be in half of the weekly moves, and would pass for a trend.
_FEWEST_TREND_DAYS = 28
# A sibling must have run on this many of the last so many days.
_FEWEST_RUN, _RUN_DAYS = 3, 7
# Likeness is worked out for this many devices at a time, so that the memory grows in proportion.
_BLOCK = 100
# The median move from one day to the next is this many standard deviations of a day.
_MEDIAN_MOVE = 0.954
# The test is run only if the last days lie this far from some of the earlier ones. That is well
# under the least step that it reports.
_WORTH_TESTING, _LAST_DAYS, _EARLIER = 0.05, 3, (0.1, 0.9)


def without_weather(logs: Floats, clearness: Floats) -> Floats:
    """Less what each day's clearness explains.

    A steep or a shaded device gains or loses against the others only in sunshine, so a dull week
    would look like a step. The slope is fitted to moves from day to day, which a step hardly has.
    """
    moves, sky_moves = np.diff(logs[:, -_WEATHER_DAYS:]), np.diff(clearness[-_WEATHER_DAYS:])
    sky_moves = np.where(np.isnan(moves), 0, sky_moves)
    slopes = np.vecdot(or_zero(moves), sky_moves) / (np.vecdot(sky_moves, sky_moves) + _SLOPE_RIDGE)
    return logs - np.outer(slopes, clearness - clearness.mean())


def _without_season(logs: Floats) -> Floats:
    """Each pair's difference less its steady trend, as when a west roof falls behind in autumn.

    That is its median move in a week. A step is in the moves of only seven days.
    """
    if logs.shape[1] < _FEWEST_TREND_DAYS:
        return logs
    per_day = or_zero(_median(logs[:, WEEK:] - logs[:, :-WEEK])) / WEEK
    return logs - np.outer(per_day, np.arange(logs.shape[1]))


def against_siblings(log_energy: Floats, siblings: Ints) -> Floats:
    """Each device's log K: the median of its differences from its siblings, less what is usual."""
    count, days = log_energy.shape
    log_k = log_energy[:, None] - log_energy[siblings]
    log_k[siblings == np.arange(count)[:, None]] = np.nan
    pairs = _without_season(log_k.reshape(-1, days))
    log_k = (pairs - _median(pairs)[:, None]).reshape(count, -1, days)
    return _median(log_k.transpose(0, 2, 1).reshape(count * days, -1)).reshape(count, days)


def likest(log_energy: Floats) -> Ints:
    """For each device, the rows of those whose day-to-day moves are most like its own.

    A device that has too few is filled up with its own row.
    """
    count = len(log_energy)
    moves = or_zero(np.diff(log_energy[:, -_LIKENESS_DAYS:]).clip(-_LARGEST_MOVE, _LARGEST_MOVE))
    is_known = np.isfinite(log_energy)
    lately = np.flatnonzero(is_known.any(axis=0))[-_RUN_DAYS:]
    is_running = is_known[:, lately].sum(axis=1) >= min(_FEWEST_RUN, len(lately))
    squares, chosen = np.where(is_running, np.vecdot(moves, moves), np.inf), []
    for rows in np.array_split(np.arange(count), -(-count // _BLOCK)):
        # The squared distance, less the device's own square, which is the same for all.
        distances = squares - 2 * moves[rows] @ moves.T
        distances[np.arange(len(rows)), rows] = np.inf
        nearest = distances.argsort(axis=1, kind="stable")[:, :_SIBLINGS]
        is_sibling = np.isfinite(np.take_along_axis(distances, nearest, axis=1))
        chosen.append(np.where(is_sibling, nearest, rows[:, None]))
    return np.concatenate(chosen)


def worth_testing(log_k: Floats) -> Ints:
    """The rows of the devices that have moved at all, and have run on the last day."""
    lately = _median(log_k[:, -_LAST_DAYS:])
    low, high = quantiles(log_k, _EARLIER)
    has_moved = np.maximum(high - lately, lately - low) > _WORTH_TESTING
    return np.flatnonzero(has_moved & np.isfinite(log_k[:, -1]))


def find_step(
    numbers: Ints, log_k: Floats, best_log_k: Floats, clear_days: Rows, since: int
) -> Step | None:
    """A step of one device that is beyond doubt, and that its best hours show too.

    Parameters
    ----------
    numbers
        The days.
    log_k, best_log_k
        As (siblings, days): its energy and its best hours against each of theirs.
    clear_days
        Its own K against the array model. Against a single sibling, that says which one changed.
    since
        The day of its last step.
    """
    own = Series(clear_days)
    table = Table.of([*(_series(numbers, one) for one in _without_season(log_k)), own])
    nothing = np.zeros(len(table.days))
    for step in find_steps(Evidence(table, nothing, nothing, int(numbers[-1]), since)):
        # The device's own noise is in every comparison, so one sibling must be sure by itself.
        z_scores = np.sign(step.size) * step.by_series.size / step.by_series.error
        if not step.references or z_scores[REFERENCES].max() < SURE_Z:
            continue
        # It must be there with the trend left in, since the end of a trend is no fault. And it must
        # be in the best hours, since the season's shade takes only some hours of the day.
        if all(_shown(step, numbers, logs, own, since) > 1 / 2 for logs in (log_k, best_log_k)):
            return step
    return None


def _shown(step: Step, numbers: Ints, log_k: Floats, own: Series, since: int) -> float:
    """The share of a step that shows in other series of the same days."""
    table = Table.of([*(_series(numbers, one) for one in log_k), own])
    return step.pooled(measure_steps(table, since, step.column).size) / step.size


def _series(numbers: Ints, log_k: Floats) -> Series:
    """Each day errs by what this pair's days usually do."""
    known = np.isfinite(log_k)
    rows = np.empty(known.sum(), ROW)
    moves = np.sort(np.abs(np.diff(log_k[known])))
    scatter = moves[len(moves) // 2] / _MEDIAN_MOVE if len(moves) else 0.0
    rows["day"], rows["log_k"] = numbers[known], log_k[known]
    rows["variance"] = scatter**2 + DAY_ERROR["neighbours"] ** 2
    return Series(rows)


def _median(rows: Floats) -> Floats:
    return quantiles(rows, (0.5,))[0]
