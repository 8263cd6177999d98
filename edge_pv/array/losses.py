"""The energy that curtailment, snow and outages have cost in the last four weeks."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edge_pv.array.state import CURTAILED, NORMAL, STATES
from edge_pv.array.tracker import ArrayTracker
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER, Floats
from edge_pv.series.quick import or_zero


@dataclass(frozen=True)
class Loss:
    """A span in one of the `STATES` other than normal. Times are in seconds since 1970."""

    state: str
    start: int
    end: int
    kwh: float


def lost_since_kwh(array: ArrayTracker, time: float) -> float:
    timeline = array.timeline
    first = max(math.ceil(time / timeline.step_s) - timeline.record.first, 0)
    return float(_lost_kwh(array)[first:].sum())


def recent_losses(array: ArrayTracker) -> list[Loss]:
    """Oldest first. Curtailment that comes back day after day is one span."""
    timeline, lost = array.timeline, _lost_kwh(array)
    states = or_zero(array.marks.states[: timeline.now]).astype(int)
    edges = np.flatnonzero(np.diff(states, prepend=-1, append=-1)).tolist()
    losses: list[Loss] = []
    for first, last in pairwise(edges):
        if (state := states[first]) == NORMAL:
            continue
        start, end = ((timeline.record.first + at) * timeline.step_s for at in (first, last))
        loss = Loss(STATES[state], start, end, float(lost[first:last].sum()))
        if (
            losses
            and state == CURTAILED
            and losses[-1].state == loss.state
            and start - losses[-1].end < DAY_S
        ):
            earlier = losses.pop()
            loss = replace(loss, start=earlier.start, kwh=earlier.kwh + loss.kwh)
        losses.append(loss)
    return losses


def _lost_kwh(array: ArrayTracker) -> Floats:
    """In each closed interval. Under snow or off, the weather is taken to be the usual."""
    timeline, envelope = array.timeline, array.envelope(POWER)
    closed = slice(timeline.now)
    could = array.marks.potential[closed]
    could = np.where(np.isnan(could), envelope.typical[closed] * envelope.peak, could)
    lost = np.maximum(could - or_zero(timeline.values(POWER)[closed]), 0)
    is_lost = array.marks.states[closed] > NORMAL
    return lost * is_lost * (timeline.site.capacity_kw * timeline.step_s / HOUR_S)
