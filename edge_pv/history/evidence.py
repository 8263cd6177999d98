"""What a file's own values say about how to read it, or give cause to doubt."""

from collections.abc import Iterable
from datetime import tzinfo

import numpy as np

from edge_pv.history import means
from edge_pv.history.local_time import to_utc
from edge_pv.series.glossary import DAY_S, HOUR_S, Floats, Ints

_FEWEST_GAINS, _CLEARLY = 12, 0.4
_FILLED_ROWS, _FILLED_S = 8, 2 * HOUR_S


def counter_says_end(power: Floats, counters: Iterable[Floats]) -> bool | None:
    """Whether each row's power is what a counter gained before the row's time, or after it.

    All are in time order, row by row. None if no counter tells, as with momentary readings.
    """
    for counter in counters:
        gains, before, after = np.diff(counter), np.abs(power[:-1]), np.abs(power[1:])
        usable = (gains > 0) & (before > 0) & (after > 0)
        if usable.sum() < _FEWEST_GAINS or not means.is_counter(counter):
            continue
        # The units need not agree, so only the ratio's scatter counts.
        as_start, as_end = (_scatter(gains[usable] / kw[usable]) for kw in (before, after))
        if (
            min(as_start, as_end) < _CLEARLY * max(as_start, as_end)
            and max(as_start, as_end) > 0.005
        ):
            return as_end < as_start
    return None


def _scatter(ratios: Floats) -> float:
    logs = np.log(ratios)
    return float(np.median(np.abs(logs - np.median(logs))))


def runs_to_midnight(clock: Floats) -> bool:
    """Whether rows start one step after a midnight and end at one, as whole days' ends do."""
    times = np.unique(clock[~np.isnan(clock)]).astype(np.int64)
    return len(times) > 2 and times[-1] % DAY_S == 0 and times[0] % DAY_S == means.usual_gap(times)


def differs_from_zone(clock: Floats, offsets: Floats, zone: tzinfo) -> bool:
    """Whether stated offsets are not those of `zone`, beyond the hours in which it changes."""
    stated = ~np.isnan(clock + offsets)
    apart = np.abs(clock[stated] - to_utc(clock[stated], zone) - offsets[stated]) > 1
    return bool(apart.sum() > 0.01 * len(apart) + 2)


def looks_filled(time: Ints, values: Floats) -> Ints:
    """The rows that lie on a long straight line, as when a portal bridges or repeats."""
    if len(values) < _FILLED_ROWS or not (peak := np.nanmax(np.abs(values))) > 0:
        return np.empty(0, int)
    size = np.abs(values[1:-1])
    # Standby draw and an inverter's limit are straight too.
    straight = (np.abs(np.diff(values, 2)) <= 2e-4 * peak) & (size > 0.03 * peak)
    straight &= size < 0.9 * np.nanquantile(np.abs(values), 0.99)
    starts, ends = np.flatnonzero(np.diff(np.r_[0, straight, 0])).reshape(-1, 2).T
    long = (ends - starts >= _FILLED_ROWS - 2) & (time[ends + 1] - time[starts] >= _FILLED_S)
    runs = [np.arange(a + 1, b + 1) for a, b in zip(starts[long], ends[long], strict=True)]
    return np.concatenate([np.empty(0, int), *runs])
