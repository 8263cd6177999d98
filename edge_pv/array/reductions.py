"""The times at which an array that is running cannot give all that its model says.

Its power is ``min(availability x array(light), ceiling)``. The availability is the share of the
array that runs, as when some inverters are down. The ceiling is a limit under the inverters' own,
such as a grid operator imposes.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge_pv.series.glossary import Floats
from edge_pv.series.window import Window


@dataclass(frozen=True)
class Span:
    """A level that holds from `start` until `end` [s since 1970], or until further notice."""

    start: int
    level: float
    end: int | None = None


# Oldest first, and with no overlaps. Only the last can be without an end.
Spans = tuple[Span, ...]


@dataclass(frozen=True)
class Reductions:
    """Outside these spans, all of the array runs and it has no ceiling.

    Attributes
    ----------
    partial_outages
        Their level is the availability, between 0 and 1.
    ceilings
        Their level is in kW.
    """

    partial_outages: Spans = ()
    ceilings: Spans = ()

    def between(self, start: int, end: float = math.inf) -> "Reductions":
        """Without the spans that ended by `start`, and as they stood at `end`."""
        return Reductions(
            _between(self.partial_outages, start, end), _between(self.ceilings, start, end)
        )

    def first_difference(self, other: "Reductions") -> int:
        """A time before which both say the same."""
        ours, theirs = ({*one.partial_outages, *one.ceilings} for one in (self, other))
        return min((span.start for span in ours ^ theirs), default=0)


def ongoing(spans: Spans) -> Span | None:
    """The span that has not ended, if there is one."""
    return spans[-1] if spans and spans[-1].end is None else None


def last_change(spans: Spans) -> int:
    """The time at which the level last changed; 0 if it never has."""
    return spans[-1].end or spans[-1].start if spans else 0


def changed_to(spans: Spans, level: float | None, time: int) -> Spans:
    """With another level from `time` on, or with none. `time` is not before the `last_change`."""
    if last := ongoing(spans):
        spans = (
            (*spans[:-1], Span(last.start, last.level, time)) if time > last.start else spans[:-1]
        )
    return spans if level is None else (*spans, Span(time, level))


def by_interval(spans: Spans, window: Window, elsewhere: float) -> Floats:
    """The level at each of the window's positions."""
    levels = np.full(window.size, elsewhere, np.float32)
    for span in spans:
        end = window.size if span.end is None else max(window.position(span.end), 0)
        levels[max(window.position(span.start), 0) : end] = span.level
    return levels


def _between(spans: Spans, start: int, end: float) -> Spans:
    kept = (span for span in spans if span.start < end and (span.end or math.inf) > start)
    return tuple(Span(s.start, s.level) if (s.end or 0) > end else s for s in kept)
