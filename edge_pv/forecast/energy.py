"""p10 and p90 for the energy of the next hour, of the rest of today, and of tomorrow.

Errors at different times partly cancel, so the sum of the points' bands is too wide. The share of
it that holds is tracked for each span and side. The constants were chosen by trial.
"""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.far_terms import REACH_S
from edge_pv.forecast.result import (
    FIRST_ENERGY_SHARES,
    NEXT_HOUR,
    REST_OF_TODAY,
    TOMORROW,
    Energy,
    Forecast,
)
from edge_pv.forecast.stage import Stage
from edge_pv.models.quantile import QuantileTracker
from edge_pv.parts import Saved
from edge_pv.series.glossary import HOUR_S, POWER
from edge_pv.series.quick import clip

# Tomorrow is scored as it was forecast at this local hour.
EVENING = 20
_SPANS = tuple(FIRST_ENERGY_SHARES)
# An outcome's step. The short spans have many outcomes a day, which err together.
_STEPS = {NEXT_HOUR: 0.03, REST_OF_TODAY: 0.03, TOMORROW: 0.15}
_SHARE_BOUNDS = 0.15, 1.6
# A span is scored this long after its end, so that late readings are in.
_SCORED_AFTER_S = HOUR_S
# It counts only if this share of its clear-sky energy lies in normal, measured intervals.
_LEAST_KNOWN_SHARE = 0.95
# The skill topic scores 60 days. The status page shows two weeks, today and tomorrow.
_KEPT_DAYS, _KEPT_EVENINGS = 60, 17


class ForecastEnergy(NamedTuple):
    """The energy that was forecast for a span, from its `start` to its `end`."""

    span: str
    start: float
    end: float
    energy: Energy


class ScoredDay(NamedTuple):
    """A local day's energy, as it was forecast on the evening before and as it came."""

    start: float
    kwh: float
    p10_kwh: float
    p90_kwh: float
    actual_kwh: float


@dataclass(frozen=True)
class DayScore:
    """Of days' energy. `error` and `bias` are shares of all that was made, and NaN with no days.

    `error` sums the misses' sizes. `coverage` is the share of days between p10 and p90.
    """

    days: int
    error: float
    bias: float
    coverage: float


def score_days(days: list[ScoredDay]) -> DayScore:
    if not (total := sum(day.actual_kwh for day in days)) > 0:
        return DayScore(len(days), np.nan, np.nan, np.nan)
    misses = np.array([day.kwh - day.actual_kwh for day in days]) / total
    held = sum(day.p10_kwh <= day.actual_kwh <= day.p90_kwh for day in days)
    return DayScore(len(days), float(np.abs(misses).sum()), float(misses.sum()), held / len(days))


class EnergyBands(Stage):
    """Remembers the energies that are forecast at each full hour, and learns from their outcomes.

    Attributes
    ----------
    tracker
        For each span, the shares below and above.
    days
        The last of those that have been scored.
    evenings
        The last days' energy as it was forecast on the evening before, be it scored or not.
    """

    name, title = "energy", "the bands on energy"
    depends_on = ()

    tracker: Saved[QuantileTracker]
    awaited: Saved[list[ForecastEnergy]]
    days: Saved[list[ScoredDay]]
    evenings: Saved[list[ForecastEnergy]]

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.tracker = QuantileTracker(np.array(list(FIRST_ENERGY_SHARES.values())))
        self.awaited, self.days, self.evenings = [], [], []

    def follow_clock(self, now: int, today: int) -> None:
        self.awaited = [one for one in self.awaited if one.end <= now + REACH_S]

    @property
    def shares(self) -> dict[str, tuple[float, float]]:
        """See `Forecast.energy_shares`."""
        rows = zip(_SPANS, self.tracker.bands.tolist(), strict=True)
        return {span: (below, above) for span, (below, above) in rows}

    def remember(self, forecast: Forecast, zone: tzinfo) -> None:
        if forecast.issued % HOUR_S:
            return
        reach = forecast.issued + forecast.step_s * len(forecast.power_kw)
        is_evening = datetime.fromtimestamp(forecast.issued, zone).hour == EVENING
        for span, (start, end) in forecast.spans(zone).items():
            if end > reach or (span == TOMORROW and not is_evening):
                continue
            energy = forecast.energy(span, start, end)
            issued = ForecastEnergy(span, float(start), float(end), energy)
            if span == TOMORROW:
                self.evenings = [*self.evenings, issued][-_KEPT_EVENINGS:]
            if energy.kwh > 0:
                self.awaited.append(issued)

    def on_interval(self, window: ArrayWindow) -> None:
        if (now := window.time_at(window.now)) % HOUR_S:
            return
        due = [one for one in self.awaited if one.end + _SCORED_AFTER_S <= now]
        self.awaited = [one for one in self.awaited if one.end + _SCORED_AFTER_S > now]
        for span, start, end, energy in due:
            if (actual := _measured_kwh(window, start, end)) is None:
                continue
            under = np.array([actual < energy.p10_kwh, actual <= energy.p90_kwh])
            self.tracker.stretch(_SPANS.index(span), under, _STEPS[span])
            self.tracker.bands = clip(self.tracker.bands, *_SHARE_BOUNDS)
            if span == TOMORROW:
                self.days = [*self.days, ScoredDay(start, *energy, actual)][-_KEPT_DAYS:]


def _measured_kwh(window: ArrayWindow, start: float, end: float) -> float | None:
    """A span's energy; None unless nearly all of it was measured in the normal state."""
    span = slice(window.position(start), window.position(end))
    if span.start < 0:
        return None
    power, clear = window.normal_power(span), window.clear(POWER)[span]
    known = ~np.isnan(power)
    if clear @ known <= _LEAST_KNOWN_SHARE * clear.sum():
        return None
    return float(power[known].sum()) * window.site.capacity_kw * window.step_s / HOUR_S
