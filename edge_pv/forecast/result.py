"""A forecast as it leaves the engine."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta, tzinfo
from itertools import count
from typing import NamedTuple

import numpy as np

from edge_pv.series.glossary import HOUR_S, Floats
from edge_pv.series.quick import clip

# Where a step's forecast comes from.
MODEL, RECENT_DAYS, WEATHER_FORECAST = "model", "recent_days", "weather_forecast"
NEXT_HOUR, REST_OF_TODAY, TOMORROW = "next_hour", "rest_of_today", "tomorrow"
# What `Forecast.energy_shares` start from, until the site has learned its own.
FIRST_ENERGY_SHARES = {NEXT_HOUR: (0.85, 0.85), REST_OF_TODAY: (0.75, 0.75), TOMORROW: (0.75, 0.75)}


class Energy(NamedTuple):
    """Forecast energy, with the bounds that hold 80% of outcomes."""

    kwh: float
    p10_kwh: float
    p90_kwh: float


@dataclass(frozen=True)
class Forecast:
    """Mean power over consecutive intervals, of which the first starts at `issued`.

    Attributes
    ----------
    issued
        The end of the last complete interval [s since 1970].
    power_kw, p10_kw, p90_kw
        One value a step, with ``0 <= p10_kw <= power_kw <= p90_kw``.
    sources
        For each step, ``model``, or further ahead ``weather_forecast`` or ``recent_days``.
    bundle_id
        The bundle that made it.
    inputs
        By name: ``ok``, ``bridged`` (over a short gap), ``night``, ``stale`` or ``missing``.
    warming_up
        The site has under a week of history, so its envelope is still a guess.
    array_state
        ``normal``; ``curtailed``, when this is what the array could give; or ``snow`` or ``off``,
        when it is what the array is likely to give.
    array_reason
        In words, what keeps the array from running freely. It also tells of a partial outage or a
        ceiling, in which the state is normal.
    energy_shares
        By span of `energies`: its band as a share of the points' summed bands, below and above.
    limited_kw
        Rows of power, p10 and p90 under the limits; None if no limit takes anything.
        It is private: use `delivered_kw`.

    Examples
    --------
    >>> from edge_pv import Site, Station
    >>> midnight = 1_780_264_800  # 2026-06-01 in Zurich
    >>> forecast = Station(Site(9.8, "Europe/Zurich", 47.4, 8.1)).advance(midnight)
    >>> next(forecast.points())
    (1780264800, 0.0, 0.0, 0.0)
    >>> 20 < forecast.energy_kwh(midnight, midnight + 86400) < 60
    True
    >>> from zoneinfo import ZoneInfo
    >>> tomorrow = forecast.energies(ZoneInfo("Europe/Zurich"))["tomorrow"]
    >>> tomorrow.p10_kwh < tomorrow.kwh < tomorrow.p90_kwh
    True
    >>> forecast.inputs, forecast.degraded
    ({'power_kw': 'missing'}, True)
    """

    issued: int
    step_s: int
    power_kw: Floats
    p10_kw: Floats
    p90_kw: Floats
    sources: tuple[str, ...]
    bundle_id: str
    inputs: dict[str, str]
    warming_up: bool
    array_state: str = "normal"
    array_reason: str | None = None
    energy_shares: Mapping[str, tuple[float, float]] = field(
        default_factory=FIRST_ENERGY_SHARES.copy
    )
    limited_kw: Floats | None = None

    @property
    def delivered_kw(self) -> Floats:
        """What will be delivered in each step: `power_kw`, less what a limit takes from it."""
        return self.power_kw if self.limited_kw is None else self.limited_kw[0]

    def delivered(self) -> "Forecast":
        """The same forecast, with the power, the band and the energies of what is delivered."""
        if self.limited_kw is None:
            return self
        power_kw, p10_kw, p90_kw = self.limited_kw
        return replace(self, power_kw=power_kw, p10_kw=p10_kw, p90_kw=p90_kw, limited_kw=None)

    @property
    def degraded(self) -> bool:
        """Whether any input is stale or missing."""
        return not {"stale", "missing"}.isdisjoint(self.inputs.values())

    def points(self) -> Iterator[tuple[int, float, float, float]]:
        """Each step's start, power, p10 and p90."""
        powers = self.power_kw.tolist(), self.p10_kw.tolist(), self.p90_kw.tolist()
        return zip(count(self.issued, self.step_s), *powers)

    def energy_kwh(self, start: float, end: float) -> float:
        """The energy forecast between two times. Time outside the forecast adds nothing."""
        return float(self._hours_in(start, end) @ self.power_kw)

    def energies(self, zone: tzinfo) -> dict[str, Energy]:
        """``next_hour``, ``rest_of_today`` and ``tomorrow``, with days as the zone has them."""
        return {span: self.energy(span, *times) for span, times in self.spans(zone).items()}

    def spans(self, zone: tzinfo) -> dict[str, tuple[float, float]]:
        """The start and the end of each span of `energies`."""
        tonight = self.midnight(zone, 1)
        return {
            NEXT_HOUR: (self.issued, self.issued + HOUR_S),
            REST_OF_TODAY: (self.issued, tonight),
            TOMORROW: (tonight, self.midnight(zone, 2)),
        }

    def energy(self, span: str, start: float, end: float) -> Energy:
        """The energy between two times, with the band of the named span."""
        hours, (below, above) = self._hours_in(start, end), self.energy_shares[span]
        kwh, low, high = (float(hours @ kw) for kw in (self.power_kw, self.p10_kw, self.p90_kw))
        return Energy(kwh, max(kwh - below * (kwh - low), 0), kwh + above * (high - kwh))

    def _hours_in(self, start: float, end: float) -> Floats:
        """How much of each step lies between two times."""
        edges: Floats = self.issued + self.step_s * np.arange(len(self.power_kw) + 1.0)
        edges = clip(edges, start, end)
        return (edges[1:] - edges[:-1]) / HOUR_S

    def midnight(self, zone: tzinfo, days: int) -> float:
        """The start of the local day that lies `days` after the day of issue."""
        date = datetime.fromtimestamp(self.issued, zone).date() + timedelta(days)
        return datetime.combine(date, time(), zone).timestamp()


@dataclass(frozen=True)
class Baselines:
    """Two guesses that need no model, for the same steps as a forecast.

    Attributes
    ----------
    clear_kw
        The power under a clear sky; 0 outside daylight.
    persistence_kw
        The power if the last interval's share of the clear-sky power were to last.
    """

    clear_kw: Floats
    persistence_kw: Floats
