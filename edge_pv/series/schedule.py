"""What the operator has planned, as spans of time, and what those come to in each interval."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.parts import Part, Saved
from edge_pv.series.glossary import (
    NO_LIMIT_PU,
    PLANNED_AVAILABLE,
    PLANNED_LIMIT,
    PLANNED_LIMIT_TIME,
    Floats,
)
from edge_pv.series.times import END_TIME, FIRST_TIME

_A_TIME = FIRST_TIME, END_TIME, "give seconds since 1970"
# Each field's lowest and highest value, and what to do about any other.
_RANGES = {
    "start": _A_TIME,
    "end": _A_TIME,
    "available_pct": (0, 100, "give 0 (nothing runs) to 100 (all of it does)"),
    "limit_kw": (0, np.finfo(float).max, "give 0 kW or more, or leave it out for no limit"),
}


@dataclass(frozen=True)
class PlannedSpan:
    """A planned outage, a planned limit on the power, or both. `Station.plan` takes them.

    Parameters
    ----------
    start, end
        Seconds since 1970.
    available_pct
        How much of the plant will run: 0 for a whole outage.
    limit_kw
        The most that the plant may give [kW], where ``power_kw`` is measured.

    Examples
    --------
    >>> noon = 1_780_308_000  # 2026-06-01, 12:00 in Zurich
    >>> PlannedSpan(noon, noon + 7200, limit_kw=3).limit_kw
    3.0
    >>> PlannedSpan(noon, noon + 7200, available_pct=150)
    Traceback (most recent call last):
    edge_pv.errors.InputError: available_pct is 150; give 0 (nothing runs) to 100 (all of it does)
    """

    start: float
    end: float
    available_pct: float | None = None
    limit_kw: float | None = None

    def __post_init__(self) -> None:
        for name, (low, high, fix) in _RANGES.items():
            if (value := getattr(self, name)) is None and name not in ("start", "end"):
                continue
            if not (isinstance(value, Real) and low <= float(value) <= high):
                raise InputError(f"{name} is {quote(value)}; {fix}")
            object.__setattr__(self, name, float(value))
        if self.end <= self.start:
            raise InputError("end is not after start; give a later end")
        if self.available_pct is None and self.limit_kw is None:
            raise InputError("nothing is planned; give available_pct, limit_kw or both")


class Schedule(Part):
    """The spans that were last planned. Those that are over stay, in case the clock is put back."""

    name, title, relearning_days = "schedule", "the schedule", 1

    spans: Saved[list[PlannedSpan]]

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.spans = []

    def is_usable(self) -> bool:
        """Each span has checked itself. A history may have too many to check again each day."""
        return True


def plan_columns(
    spans: Iterable[PlannedSpan], start: int, count: int, step_s: int, capacity_kw: float
) -> dict[str, Floats]:
    """The planned columns of `count` intervals from `start` on. NaN is where nothing is planned.

    At each moment the lowest span wins, and an interval has the mean over its moments. A limit has
    no value outside its span, so its mean is over the time for which there is one.
    """
    edges = start + step_s * np.arange(count + 1.0)
    end = start + step_s * count
    near = [span for span in spans if span.end > start and span.start < end]
    # Between two cuts, neither the interval nor any span changes.
    cuts = np.union1d(edges, np.clip([(span.start, span.end) for span in near], start, end))
    available_pct, limit_kw = np.full((2, len(cuts) - 1), math.inf)
    for span in near:
        pieces = slice(*np.searchsorted(cuts[:-1], (span.start, span.end)))
        if span.available_pct is not None:
            available_pct[pieces] = np.minimum(available_pct[pieces], span.available_pct)
        if span.limit_kw is not None and span.limit_kw < NO_LIMIT_PU * capacity_kw:
            limit_kw[pieces] = np.minimum(limit_kw[pieces], span.limit_kw)

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values * np.diff(cuts), np.searchsorted(cuts, edges[:-1])) / step_s

    has_outage = mean(np.isfinite(available_pct).astype(float)) > 0
    is_limited = np.isfinite(limit_kw)
    limited_share = mean(is_limited.astype(float))
    limited_share[limited_share == 0] = np.nan
    return {
        PLANNED_AVAILABLE: np.where(has_outage, mean(np.minimum(available_pct, 100)), np.nan),
        PLANNED_LIMIT: mean(np.where(is_limited, limit_kw, 0)) / limited_share,
        PLANNED_LIMIT_TIME: np.where(limited_share < 1, 100 * limited_share, np.nan),
    }
