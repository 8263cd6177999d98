"""What the stages of a forecast have in common: the draft that they pass on, and its outcomes."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar

import numpy as np

from edge_pv.array.outage import OngoingOutage
from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.far_terms import FarTerms
from edge_pv.forecast.features import HORIZONS, Features
from edge_pv.parts import Part, Setting
from edge_pv.series.gaps import BRIDGE_S
from edge_pv.series.glossary import Bools, Floats, Ints

EACH_HORIZON = np.arange(HORIZONS)


def ring_size(step_s: int) -> int:
    """The length of the ring buffers in which forecasts wait for their outcomes.

    Each is a table with a column for each horizon, and a target interval's row is its number
    modulo this. That leaves time for an outcome that is late by `BRIDGE_S`.
    """
    return HORIZONS + BRIDGE_S // step_s + 1


@cache
def _ring_cells(step_s: int) -> Ints:
    """For each row that the first horizon may have, the flat positions of all horizons' cells."""
    rows = np.add.outer(np.arange(ring_size(step_s)), EACH_HORIZON) % ring_size(step_s)
    return rows * HORIZONS + EACH_HORIZON


@dataclass
class Draft:
    """A forecast in the making. Each stage reads what the earlier ones have filled in.

    The *near* horizon is the first `HORIZONS` steps, and the *far* horizon is the rest.

    Attributes
    ----------
    clear
        The envelope over the steps, and at least over the near horizon [share of its peak].
    targets, waiting_at
        The near intervals' numbers, and their cells in a flattened table of `ring_size`.
    missed
        The daylight intervals since the last normal power.
    far_terms
        None if nothing needs them.
    index
        The near horizon's clear-sky index, as far as it has been corrected.
    unblended_index
        The same before it was blended with persistence.
    band
        Rows of the index, its p10 and its p90: for the near horizon, and later for all steps.
    power_kw
        The same rows in kW.
    limited_kw
        Those rows under the limits; None if no limit takes anything.
    outage
        The outage that the power allows for, if any.
    """

    window: ArrayWindow
    steps: int
    clear: Floats
    targets: Ints
    waiting_at: Ints
    has_daylight: bool
    has_near_daylight: bool
    missed: int = 0
    features: Features = field(init=False)
    far_terms: FarTerms | None = None
    index: Floats = field(init=False)
    unblended_index: Floats = field(init=False)
    band: Floats = field(init=False)
    power_kw: Floats = field(init=False)
    limited_kw: Floats | None = None
    outage: OngoingOutage | None = None

    @classmethod
    def start(cls, window: ArrayWindow, steps: int) -> "Draft":
        now = window.now
        clear = window.envelope().clear[now : now + max(steps, HORIZONS)]
        targets = window.time_at(now) // window.step_s + EACH_HORIZON
        waiting_at = _ring_cells(window.step_s)[targets.item(0) % ring_size(window.step_s)]
        has_near_daylight = bool(np.count_nonzero(clear[:HORIZONS]))
        has_daylight = has_near_daylight or bool(np.count_nonzero(clear))
        return cls(window, steps, clear, targets, waiting_at, has_daylight, has_near_daylight)

    @property
    def is_stale(self) -> bool:
        """Whether the last normal power is too old to tell of the present sky."""
        return self.missed * self.window.step_s > BRIDGE_S


@dataclass(slots=True)
class Outcome:
    """An interval that has been measured, beside what was forecast for it at each near horizon.

    Its errors have been checked to be finite.

    Attributes
    ----------
    row
        Its row in a table of `ring_size`.
    scored
        The horizons at which it was forecast. The other entries mean nothing.
    index
        The measured clear-sky index, against the envelope that each forecast used.
    weights
        They turn a squared error of the index into one of power; 0 where not scored.
    error, unblended_error, persistence_error
        Forecast less measured power [pu].
    under
        (horizons, 2): whether the power fell under p10, and under p90.
    """

    interval: int
    row: int
    scored: Bools
    index: Floats
    weights: Floats
    error: Floats
    unblended_error: Floats
    persistence_error: Floats
    under: Bools


class Stage(Part):
    """One step of a forecast. A stage that learns declares its state as `Saved`."""

    depends_on: ClassVar[tuple[Setting, ...]] = Setting.BUNDLE, Setting.STEP

    def is_needed(self, draft: Draft) -> bool:
        """Most stages work on the near horizon, and have nothing to do if that is dark."""
        return draft.has_near_daylight

    def apply(self, draft: Draft) -> None:
        """Do its step, and remember what it will need to learn from the outcome."""

    def learn(self, outcome: Outcome) -> None:
        """Take an outcome, as soon as it is known."""

    def on_interval(self, window: ArrayWindow) -> None:
        """An interval has closed, and its forecast is about to be made."""

    def on_day(self) -> None:
        """A solar day has ended."""


def finite(values: Floats) -> Floats:
    """A stage's result. Raises `ArithmeticError` unless it is finite, so that none is passed on."""
    # The sum of squares is the quickest test of all values at once.
    if not math.isfinite(np.vdot(values, values)):
        raise ArithmeticError("its result is not finite")
    return values
