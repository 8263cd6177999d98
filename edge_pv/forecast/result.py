"""A forecast as it leaves the engine."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from itertools import count

import numpy as np

from edge_pv.series.glossary import HOUR_S, Floats

# Where a step's forecast comes from.
MODEL, RECENT_DAYS, WEATHER_FORECAST = "model", "recent_days", "weather_forecast"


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
        Unless that is normal: why, in words.

    Examples
    --------
    >>> from edge_pv import Site, Station
    >>> midnight = 1_780_264_800  # 2026-06-01 in Zurich
    >>> forecast = Station(Site(9.8, "Europe/Zurich", 47.4, 8.1)).advance(midnight)
    >>> next(forecast.points())
    (1780264800, 0.0, 0.0, 0.0)
    >>> 20 < forecast.energy_kwh(midnight, midnight + 86400) < 60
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
        edges: Floats = self.issued + self.step_s * np.arange(len(self.power_kw) + 1.0)
        return float(np.diff(np.clip(edges, start, end)) @ self.power_kw) / HOUR_S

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
