"""Forecasts that await their outcomes. Every stage that learns from one is fed from here."""

import math
from dataclasses import dataclass

import numpy as np

from edge_pv.array.clear_sky_index import DAYLIGHT, INDEX_FLOOR, MAX_INDEX, to_index, to_shares
from edge_pv.array.state import NORMAL
from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.stage import Draft, Outcome, Stage, finite, ring_size
from edge_pv.parts import Saved, Setting
from edge_pv.series.gaps import BRIDGE_S
from edge_pv.series.glossary import POWER, Floats, Ints
from edge_pv.series.quality import is_misdated

_POWERS = 5


@dataclass
class _Issued:
    """Tables of `ring_size` by horizons.

    Attributes
    ----------
    target
        The interval that was forecast; 0 where nothing waits.
    powers
        Five values [pu], before the array's limits: the power, p10, p90, the unblended power, and
        persistence.
    clear, peak, usual_index
        The envelope that the forecast used.
    """

    target: Ints
    powers: Floats
    clear: Floats
    peak: Floats
    usual_index: Floats


class AwaitedOutcomes(Stage):
    """Remembers each near forecast until its interval has been measured.

    Attributes
    ----------
    next_interval
        The first interval that has been neither scored nor given up on.
    day
        The start of the solar day on which outcomes were last taken.
    """

    name, title, relearning_days = "outcomes", "the scoring of forecasts", 1
    depends_on = Setting.BUNDLE, Setting.STEP, Setting.CAPACITY

    issued: Saved[_Issued]
    next_interval: Saved[int]
    day: Saved[int]

    def __init__(self, step_s: int) -> None:
        self._step_s, self._rows = step_s, ring_size(step_s)
        self.reset()

    def reset(self) -> None:
        shape = self._rows, HORIZONS
        self.issued = _Issued(
            target=np.zeros(shape, np.int64),
            powers=np.zeros((*shape, _POWERS), np.float32),
            clear=np.zeros(shape, np.float32),
            peak=np.zeros(shape, np.float32),
            usual_index=np.zeros(shape, np.float32),
        )
        self.next_interval = self.day = 0

    def follow_clock(self, now: int, today: int) -> None:
        if now // self._step_s < self.next_interval:
            self.reset()
        self.day = today

    def is_needed(self, draft: Draft) -> bool:
        """A forecast from stale power would teach the wrong lesson."""
        return draft.has_near_daylight and not draft.is_stale

    def apply(self, draft: Draft) -> None:
        envelope, clear = draft.window.envelope(), draft.features.clear_ahead
        indices = np.empty((_POWERS, HORIZONS))
        indices[:-2], indices[-2] = draft.band, draft.unblended_index
        indices[-1] = draft.features.last_index
        powers = finite(envelope.peak * to_shares(indices, clear, envelope.usual_index))
        issued, at = self.issued, draft.waiting_at
        issued.target.put(at, draft.targets * (clear > DAYLIGHT))
        issued.powers.reshape(-1, _POWERS)[at] = powers.T
        issued.clear.put(at, clear)
        issued.peak.put(at, envelope.peak)
        issued.usual_index.put(at, envelope.usual_index)

    def take_outcomes(self, window: ArrayWindow) -> list[Outcome]:
        """Those of the normal intervals since the last call. A missing one is awaited an hour."""
        power, states, outcomes = window.values(POWER), window.states, []
        first = window.time_at(0) // self._step_s
        open_interval = first + window.now
        self.next_interval = max(self.next_interval, open_interval - self._rows)
        while (interval := self.next_interval) < open_interval:
            measured = power.item(interval - first)
            if math.isnan(measured):
                if (open_interval - interval) * self._step_s <= BRIDGE_S:
                    break
            elif not (
                states.item(interval - first) > NORMAL or window.was_planned_down(interval - first)
            ):
                share = window.availability.item(interval - first)
                outcomes.append(self._outcome(interval, measured / share))
            self.next_interval += 1
        scored = [outcome for outcome in outcomes if outcome]
        return [] if scored and is_misdated(window) else scored

    def take_new_day(self, window: ArrayWindow) -> bool:
        """Whether a solar day has begun since the last call."""
        before, self.day = self.day, window.time_at(window.today)
        return self.day != before

    def _outcome(self, interval: int, measured: float) -> Outcome | None:
        """`measured` has been scaled back to the whole array, which is what was forecast."""
        issued, row = self.issued, interval % self._rows
        scored = issued.target[row] == interval
        if not np.count_nonzero(scored):
            return None
        # All horizons are worked on, which is quicker than picking. The rest get no weight.
        clear, peak = issued.clear[row], np.where(scored, issued.peak[row], 1)
        index = to_index(measured / peak, clear, issued.usual_index[row])
        errors = finite(issued.powers[row] - measured)
        error, p10_error, p90_error, unblended, persistence = errors.T
        return Outcome(
            interval,
            row,
            scored,
            index=np.minimum(index, MAX_INDEX),
            weights=(clear + INDEX_FLOOR) ** 2 * scored,
            error=error,
            unblended_error=unblended,
            persistence_error=persistence,
            under=np.array([p10_error > 0, p90_error >= 0]).T,
        )
