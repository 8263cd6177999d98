"""p10 and p90 for the energy of the next hour, of the rest of today, and of tomorrow.

Errors at different times partly cancel, so the sum of the points' bands is too wide. The share of
it that holds is learned for each span and side, by the quantile tracking of `forecast.bands`.
"""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.forecast.result import (
    FIRST_ENERGY_SHARES,
    NEXT_HOUR,
    REST_OF_TODAY,
    TOMORROW,
    Energy,
    Forecast,
)
from edge_pv.series.glossary import HOUR_S, POWER

# Tomorrow is scored as it was forecast at this local hour.
EVENING = 20
# How far one outcome moves the log of a share. A day has many hours, which err together.
_RATES = {NEXT_HOUR: 0.03, REST_OF_TODAY: 0.03, TOMORROW: 0.15}
_OUTSIDE, _SHARE_BOUNDS = 0.1, (0.15, 1.6)
# A span counts only if this share of its clear-sky energy lies in normal, measured intervals.
_KNOWN = 0.95
_KEPT_DAYS, _KEPT_EVENINGS = 60, 17


class _Awaited(NamedTuple):
    span: str
    start: float
    end: float
    kwh: float
    p10_kwh: float
    p90_kwh: float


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


class EnergyLearner:
    """Remembers each full hour's forecast energies until their outcomes are known.

    Attributes
    ----------
    shares
        See `Forecast.energy_shares`.
    days
        The last of those that have been scored.
    evenings
        By a day's start: its energy as forecast on the evening before, be it scored or not.
    """

    def __init__(self) -> None:
        self.shares = dict(FIRST_ENERGY_SHARES)
        self.days: list[ScoredDay] = []
        self.evenings: dict[float, Energy] = {}
        self._awaited: list[_Awaited] = []

    def remember(self, forecast: Forecast, zone: tzinfo) -> None:
        reach = forecast.issued + forecast.step_s * len(forecast.power_kw)
        is_evening = datetime.fromtimestamp(forecast.issued, zone).hour == EVENING
        for span, (start, end) in forecast.spans(zone).items():
            if end <= reach and (span != TOMORROW or is_evening):
                energy = forecast.energy(span, start, end)
                if span == TOMORROW:
                    self.evenings = dict(
                        [*self.evenings.items(), (start, energy)][-_KEPT_EVENINGS:]
                    )
                if energy.kwh > 0:
                    self._awaited.append(_Awaited(span, start, end, *energy))

    def settle(self, array: ArrayTracker, now: int) -> None:
        """Learn from the spans that ended an hour or more ago, so that late readings are in."""
        due = [one for one in self._awaited if one.end <= now - HOUR_S]
        # One that lies far ahead is from a clock that has since been put back.
        self._awaited = [one for one in self._awaited if now - HOUR_S < one.end < now + 60 * HOUR_S]
        for one in due:
            if (actual := _measured_kwh(array, one.start, one.end)) is None:
                continue
            outside = np.array([actual < one.p10_kwh, actual > one.p90_kwh])
            moved = self.shares[one.span] * np.exp(_RATES[one.span] * (outside - _OUTSIDE))
            below, above = moved.clip(*_SHARE_BOUNDS).tolist()
            self.shares = self.shares | {one.span: (below, above)}
            if one.span == TOMORROW:
                day = ScoredDay(one.start, one.kwh, one.p10_kwh, one.p90_kwh, actual)
                self.days = [*self.days[1 - _KEPT_DAYS :], day]

    def dump(self) -> dict[str, Any]:
        evenings = list(self.evenings.items())
        return {
            "shares": self.shares,
            "days": self.days,
            "evenings": evenings,
            "awaited": self._awaited,
        }

    def load(self, stored: dict[str, Any]) -> None:
        self.shares = {span: (below, above) for span, (below, above) in stored["shares"].items()}
        self.days = [ScoredDay(*day) for day in stored["days"]]
        self.evenings = {start: Energy(*energy) for start, energy in stored["evenings"]}
        self._awaited = [_Awaited(*one) for one in stored["awaited"]]


def _measured_kwh(array: ArrayTracker, start: float, end: float) -> float | None:
    timeline = array.timeline
    first, last = (int(time) // timeline.step_s - timeline.record.first for time in (start, end))
    if first < 0:
        return None
    power, clear = array.marks.normal_power(slice(first, last)), array.clear(POWER)[first:last]
    if clear[~np.isnan(power)].sum() <= _KNOWN * clear.sum():
        return None
    return float(np.nansum(power)) * timeline.site.capacity_kw * timeline.step_s / HOUR_S
