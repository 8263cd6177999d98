"""The energy that curtailment, snow, outages and ceilings have cost in the last four weeks."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from edge_pv.array.state import NORMAL, SNOW, STATES, is_outage
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER, Floats, Ints
from edge_pv.series.quick import or_zero

# Why energy is lost: the state or, in the normal one, a partial outage or a ceiling.
CAUSES = (*STATES, "partial", "limited")
_PARTIAL, _LIMITED = len(STATES), len(STATES) + 1


@dataclass(frozen=True)
class Loss:
    """A span with one of the `CAUSES` other than normal. Times are in seconds since 1970."""

    cause: str
    start: int
    end: int
    kwh: float


def lost_since_kwh(window: ArrayWindow, time: float) -> float:
    """The energy lost in the intervals that start at `time` or later."""
    first = max(window.position(time + window.step_s - 1), 0)
    return float(_lost_kwh(window)[first:].sum())


def recent_losses(window: ArrayWindow) -> list[Loss]:
    """Oldest first. A cause that comes back day after day, as curtailment does, is one span."""
    lost_kwh, causes = _lost_kwh(window), _causes(window)
    changes = np.flatnonzero(np.diff(causes, prepend=-1, append=-1)).tolist()
    losses: list[Loss] = []
    for start, end in pairwise(changes):
        if causes[start] == NORMAL:
            continue
        kwh = float(lost_kwh[start:end].sum())
        loss = Loss(CAUSES[causes[start]], window.time_at(start), window.time_at(end), kwh)
        if (earlier := _continued_by(loss, losses)) is not None:
            losses[earlier] = replace(losses[earlier], end=loss.end, kwh=losses[earlier].kwh + kwh)
        else:
            losses.append(loss)
    return losses


def _continued_by(loss: Loss, losses: list[Loss]) -> int | None:
    """The place of the span that `loss` carries on within a day. Whole outages stand alone."""
    if loss.cause in STATES[SNOW:]:
        return None
    recent = (at for at, one in enumerate(losses) if loss.start - one.end < DAY_S)
    return next((at for at in recent if losses[at].cause == loss.cause), None)


def _causes(window: ArrayWindow) -> Ints:
    """For each closed interval, its position in `CAUSES`."""
    closed = slice(window.now)
    states = or_zero(window.states[closed]).astype(int)
    is_partial, has_ceiling = window.availability[closed] < 1, np.isfinite(window.ceilings[closed])
    return np.select(
        [states > NORMAL, is_partial, has_ceiling], [states, _PARTIAL, _LIMITED], NORMAL
    )


def _lost_kwh(window: ArrayWindow) -> Floats:
    """In each closed interval. Under snow or off, the weather is taken to be the usual."""
    closed, envelope = slice(window.now), window.envelope()
    potential, typical = window.potential[closed], envelope.typical[closed] * envelope.peak
    possible = np.where(is_outage(window.states[closed]), typical, potential)
    shortfall = np.maximum(or_zero(possible) - or_zero(window.values(POWER)[closed]), 0)
    return shortfall * (window.site.capacity_kw * window.step_s / HOUR_S)
