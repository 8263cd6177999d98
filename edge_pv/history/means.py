"""From rows at any rate, of power or of energy, to means on a grid."""

from dataclasses import dataclass

import numpy as np

from edge_pv.series.gaps import BRIDGE_S
from edge_pv.series.glossary import HOUR_S, STEPS_MIN, Floats, Ints

# Quick loggers often write only on change, and may pause for this long.
_QUICK_S, _PAUSE_S, _NIGHT_S = 240, 900, 18 * HOUR_S
# Under this share of the peak, one inverter may be awake and another not.
_DARK = 0.02


@dataclass(frozen=True)
class Spans:
    """Values that each hold from a start for some seconds, in time order and apart."""

    start: Ints
    seconds: Ints
    values: Floats


def usual_gap(time: Ints) -> float:
    return float(np.median(np.diff(time))) if len(time) > 1 else _PAUSE_S


def grid_step(time: Ints) -> int:
    """The rows' own spacing if they keep to a grid, or else the nearest step above it."""
    gap = usual_gap(time)
    if gap >= 60 and gap == int(gap) and HOUR_S % gap == 0 and not (np.diff(time) % gap).any():
        return int(gap)
    return next((60 * step for step in STEPS_MIN if 60 * step >= 0.9 * gap), HOUR_S)


def _local_gap(time: Ints) -> Ints:
    """The spacing around each row: a file's rate may change along the way."""
    gaps = np.minimum(np.diff(time), HOUR_S) if len(time) > 1 else np.array([_PAUSE_S])
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, (4, 5), "symmetric"), 9)
    return np.median(windows, axis=1).astype(np.int64)[: len(time)]


def held(time: Ints, values: Floats, ends: bool) -> Spans:
    """Each value holds until the next row or, before a gap, for as long as its neighbours do.

    With `ends`, a time marks the end of its row's interval.
    """
    if ends:
        back = held(-time[::-1], values[::-1], False)
        return Spans(time - back.seconds[::-1], back.seconds[::-1], values)
    local, gaps = _local_gap(time), np.diff(time, append=time[-1] + 2 * HOUR_S)
    limit = np.where(local < _QUICK_S, _PAUSE_S, 1.5 * local)
    return Spans(time, np.where(gaps <= limit, gaps, local), values)


def is_counter(energy: Floats) -> bool:
    """Energy for each interval falls about as often as it rises; a counter only at a reset."""
    changes = np.diff(energy[~np.isnan(energy)])
    return bool((changes < 0).sum() < 0.2 * (changes != 0).sum())


def from_counter(time: Ints, kwh: Floats) -> Spans:
    time, kwh = time[~np.isnan(kwh)], kwh[~np.isnan(kwh)]
    # A lone dip is a glitch, and no reset.
    dip = np.r_[False, (kwh[1:-1] < kwh[:-2]) & (kwh[2:] >= kwh[:-2]), False][: len(kwh)]
    time, kwh = time[~dip], kwh[~dip]
    gaps, gains, local = np.diff(time), np.diff(kwh), _local_gap(time)[:-1]
    # After a reset, the counter holds what was made since. A small step back is only jitter.
    gains = np.where(gains >= 0, gains, np.where(kwh[1:] < kwh[:-1] / 2, kwh[1:], 0))
    long = gaps > np.maximum(1.5 * local, BRIDGE_S)
    # A night's silence ends with one ordinary gain. More than that was made at unknown times.
    gains[long & (gains > np.quantile(gains[~long], 0.99) if (~long).any() else long)] = np.nan
    seconds = np.where(long, local, gaps)
    return Spans(time[1:] - seconds, seconds, gains * HOUR_S / seconds)


def on_grid(spans: Spans, step_s: int, origin: int = 0) -> tuple[Ints, Floats]:
    """The starts and time-weighted means of the intervals that are at least half covered."""
    known = ~np.isnan(spans.values)
    start, values = spans.start[known] - origin, spans.values[known]
    end = start + spans.seconds[known]
    counts = (end - 1) // step_s - start // step_s + 1
    rows = np.repeat(np.arange(len(start)), counts)
    cells = start[rows] // step_s + np.arange(len(rows)) - (counts.cumsum() - counts)[rows]
    shared = np.minimum(end[rows], (cells + 1) * step_s) - np.maximum(start[rows], cells * step_s)
    intervals, at = np.unique(cells, return_inverse=True)
    covered, sums = np.bincount(at, shared), np.bincount(at, shared * values[rows])
    enough = 2 * covered >= step_s
    return intervals[enough] * step_s + origin, sums[enough] / covered[enough]


def add_up(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    """The sum, missing where a part is, unless that part has only gone to sleep in the dark."""
    time = np.unique(np.concatenate([starts for starts, _ in parts]))
    total, asleep = np.zeros(len(time)), np.zeros(len(time), bool)
    for starts, values in parts:
        last = np.searchsorted(starts, time, "right") - 1
        age = np.where(last >= 0, time - starts[last], np.inf)
        sleeps = (age > 0) & (age <= _NIGHT_S) & (values[last] == 0)
        total += np.where((age == 0) | sleeps, values[last], np.nan)
        asleep |= sleeps
    is_day = total > _DARK * np.fmax.reduce(total)
    return time, np.where(asleep & is_day, np.nan, total)
