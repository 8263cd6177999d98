"""Following the availability: the share of the array that is running.

It changes when the last few hours that show a share agree on another one. A partial outage also
ends as soon as an hour's power is more than it could have given. `benchmarks/availability.py`
scores the constants.
"""

import math
from statistics import median

import numpy as np

from edge_pv.array.hourly_shares import HourlyShares, hourly_shares, shows_less_than
from edge_pv.array.reductions import Spans, changed_to, last_change, ongoing
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import HOUR_S

# A partial outage begins under the first share, since haze and a reference's errors can explain
# anything above it. It ends above the second.
LARGEST_PARTIAL, _RECOVERED_ABOVE = 0.72, 0.85
# Hours agree if each lies within this share of their median.
_AGREEMENT = 0.1
# The old level and the new one may each be off by as much, so they must differ by this share.
_LEAST_CHANGE = 2 * _AGREEMENT
# Hours from this many days before may count with a day's own.
_DAYS_BEFORE = 2
_HOURS_A_DAY = 24


def follow_availability(window: ArrayWindow, outages: Spans, day: int, new: slice) -> Spans:
    """The partial outages, after the `new` intervals. Those are whole hours of one `day`."""
    per_hour = HOUR_S // window.step_s
    # Nearly always the whole array runs, and the new hours say nothing against that.
    if not (ongoing(outages) or shows_less_than(window, day, new, LARGEST_PARTIAL)):
        return outages
    start = max(day - _DAYS_BEFORE * window.slots, 0)
    hours = hourly_shares(window, day, slice(start, new.stop))
    for hour in range((new.start - start) // per_hour, len(hours.share)):
        first = max(math.ceil((window.position(last_change(outages)) - start) / per_hour), 0)
        outage = ongoing(outages)
        if hour >= first and (
            change := find_change(hours, first, hour, outage.level if outage else 1.0)
        ):
            onset, share = change
            time = window.time_at(start + onset * per_hour)
            outages = changed_to(outages, share if share < 1 else None, time)
    return outages


def find_change(
    hours: HourlyShares, first: int, last: int, share: float
) -> tuple[int, float] | None:
    """The hour from which the availability is no longer `share`, and what it is since.

    It is judged at the hour `last`, from the hours since `first`. None if it has not changed.
    """
    if share < 1 and hours.at_least[last] > (1 + _AGREEMENT) * share:
        return _onset(hours, first, last, share, 1.0), 1.0
    if (agreed := _agreed_share(hours, first, last)) is None:
        return None
    start, new_share = agreed
    if new_share > (_RECOVERED_ABOVE if share < 1 else LARGEST_PARTIAL):
        return (_onset(hours, first, start, share, 1.0), 1.0) if share < 1 else None
    if abs(new_share / share - 1) <= _LEAST_CHANGE:
        return None
    return _onset(hours, first, start, share, new_share), round(new_share, 2)


def _agreed_share(hours: HourlyShares, first: int, last: int) -> tuple[int, float] | None:
    """The share that the latest hours agree on, and the first of those hours."""
    (showing,) = (~np.isnan(hours.share[first : last + 1])).nonzero()
    showing = first + showing[::-1]
    enough = np.flatnonzero(hours.weight[showing].cumsum() > 1 - 1e-6)
    if not len(enough) or showing[0] != last:
        return None
    run = showing[: enough[0] + 1]
    start, share = int(run[-1]), median(hours.share[run].tolist())
    agree = (np.abs(hours.share[run] / share - 1) <= _AGREEMENT).all()
    is_possible = hours.at_least[start : last + 1].max() <= (1 + _AGREEMENT) * share
    return (start, share) if agree and is_possible else None


def _onset(hours: HourlyShares, first: int, start: int, old: float, new: float) -> int:
    """Go back from the hour `start` over those that fit the `new` share too, up to midnight."""
    earliest = max(first, start - start % _HOURS_A_DAY)
    while start > earliest:
        shown, at_least = hours.share[start - 1], hours.at_least[start - 1]
        if abs(shown - old) < abs(shown - new) or at_least > (1 + _AGREEMENT) * new:
            break
        start -= 1
    return start
