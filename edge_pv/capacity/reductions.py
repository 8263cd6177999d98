"""Losses that the array's own state shows: whole outages, partial outages and ceilings.

The screening keeps such hours out of K, or K would take days to confirm them. So they are reported
from here, once they have lasted.
"""

import math
from dataclasses import dataclass

from edge_pv.capacity.changes import Change, Changes, Finding, after_a_fall, after_a_rise
from edge_pv.capacity.day import Day
from edge_pv.capacity.event import AVAILABILITY, CEILING
from edge_pv.capacity.record import Record
from edge_pv.capacity.site_step import LEAST_FALL

# The days of sunshine that one must last: about one if a reference saw the sun, and else three.
_DAYS_IN_SUN, _DAYS = 0.85, 2.85
# A partial outage is reported from here if it leaves under this share. A reference that reads 50%
# too high would mimic a milder one, so those are left to the test for steps.
_LARGEST_SURE_SHARE = 0.6
# It is over when the array runs whole again, and this many days with a K agree.
_DAYS_BACK = 2
# After a whole outage, k is given as at most one over this.
_LEAST_OUTPUT = 0.02


@dataclass(frozen=True)
class Outage:
    """Snow or an outage that has been reported. `k` is the share of the output that was left."""

    cause: str
    onset: int
    k: float


def follow_outage(day: Day, reported: Outage | None) -> tuple[Outage | None, Finding | None]:
    """The outage that stands reported after this day, and the news of it, if there is any."""
    outage = day.outage
    if reported:
        if outage or not day.has_run:
            return reported, None
        size = -math.log(max(reported.k, _LEAST_OUTPUT))
        return None, Finding("recovery", reported.cause, "runs normally again", day.number, size)
    if not outage or outage.is_planned or outage.age_days < _days_needed(outage.sun_seen):
        return None, None
    # An outage is marked from the dusk before, so the first day that it covers is counted back.
    onset, k = day.number + 1 - max(round(outage.age_days), 1), round(outage.index, 3)
    reason = "sent nothing" if outage.silent else "gave next to nothing"
    reason += " while a reference saw sunshine" if outage.sun_seen else " for days"
    size = math.log(k) if k > 0 else -math.inf
    return Outage(outage.cause, onset, k), Finding("loss", outage.cause, reason, onset, size)


def begun_partial_outage(day: Day, changes: Changes, after_day: int) -> Finding | None:
    """A deep one that began later than `after_day`, and that no standing loss accounts for."""
    if (partial := day.partial_outage) is None:
        return None
    onset, size = day.number_at(partial.since), math.log(partial.share) - changes.log_found_share
    # Snow on a part of the array looks the same, until it melts. That takes the test for steps.
    may_be_snow = day.is_freezing if day.references else day.may_snow
    is_sure = size < math.log(_LARGEST_SURE_SHARE) and not may_be_snow
    if not (
        is_sure and onset > after_day and partial.age_days >= _days_needed(bool(day.references))
    ):
        return None
    return after_a_fall(changes, Change(size, onset, day.number, AVAILABILITY, resizes_model=False))


def ended_partial_outage(day: Day, changes: Changes, record: Record) -> Finding | None:
    """The repair of a standing one, where both the array's state and the last days' K show it."""
    if day.partial_outage or changes.log_found_share > math.log(_LARGEST_SURE_SHARE):
        return None
    days = record.known(changes.losses[-1].onset)
    above, halfway = changes.above_standing(days["log_k"]).tolist(), -changes.log_found_share / 2
    days_back = next((n for n, k in enumerate(above[::-1]) if k < halfway), len(above))
    if days_back < _DAYS_BACK:
        return None
    onset = int(days["day"][-days_back])
    size = changes.above_standing(record.median(onset))
    if not changes.mended_by(size):
        return None
    return after_a_rise(changes, Change(size, onset, day.number), reached=size)


def follow_ceiling(day: Day, changes: Changes, after_day: int) -> Finding | None:
    """A costly ceiling that began later than `after_day`, or the end of those that stand."""
    standing = [change for change in changes.standing if change.cause == CEILING]
    lost = -changes.total(lambda change: change in standing)
    if (ceiling := day.ceiling) is None:
        if not standing:
            return None
        reason = "the power has passed its ceiling"
        return Finding("recovery", CEILING, reason, day.number, lost, changes.without(*standing))
    onset, size = day.number_at(ceiling.since), math.log(ceiling.share) + lost
    if onset <= after_day or size > -LEAST_FALL or ceiling.age_days < _DAYS:
        return None
    loss = Change(size, onset, day.number, CEILING, resizes_model=False)
    reason = "the power is held under a new limit"
    return Finding("loss", CEILING, reason, onset, size, [*changes.standing, loss])


def _days_needed(in_sun: bool) -> float:
    return _DAYS_IN_SUN if in_sun else _DAYS
