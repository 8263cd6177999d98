"""What the watch reports."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any

from edge_pv.series.glossary import Floats
from edge_pv.series.times import format_time


@dataclass(frozen=True)
class Event:
    """One confirmed change.

    Attributes
    ----------
    kind
        ``expansion``, ``loss`` or ``recovery``.
    onset, detected
        The start of the first changed day, and the end of the day that confirmed it [s].
    k, k_low, k_high
        The new level over the level before it, and a 90% interval.
    standing_k
        The capacity after it, over the accepted one.
    reference
        ``neighbours``, ``sensor`` or ``envelope``.
    evidence
        Why it has this kind, the days seen since the onset, and k against each reference.

    Examples
    --------
    A simulated roof gains 40% on its 21st day:

    >>> from edge_pv import Station, replay
    >>> from edge_pv.demo.simulation import SITE, START, scale_power, simulate
    >>> history = scale_power(simulate(30, step_s=3600), START + 20 * 86400, 1.4)
    >>> station = Station(SITE, step_min=60, steps=1)
    >>> forecasts = list(replay(station, history))
    >>> [(event.kind, round(event.k, 1)) for event in station.take_events()]
    [('expansion', 1.4)]
    """

    kind: str
    onset: int
    detected: int
    k: float
    k_low: float
    k_high: float
    standing_k: float
    reference: str
    confidence: str
    evidence: dict[str, Any]

    def id(self, site: str) -> str:
        """The same however often the event is raised or delivered."""
        return f"{site}-{self.kind}-{datetime.fromtimestamp(self.onset + 43200, UTC):%Y%m%d}"

    def as_json(self, site: str, zone: tzinfo) -> dict[str, Any]:
        times = {
            "onset": format_time(self.onset, zone),
            "detected": format_time(self.detected, zone),
        }
        return {"schema": 1, "id": self.id(site), "site": site} | vars(self) | times


@dataclass(frozen=True)
class Standing:
    """The watch's view at the end of a day.

    Attributes
    ----------
    state
        ``learning``, ``normal``, ``expanded`` or ``reduced``.
    k
        The last day's K; None if that day was screened out.
    standing_k
        The capacity that confirmed changes add up to, over the accepted one.
    trend_pct_per_month
        Slow drift since the last change; None until there are four weeks of it.
    """

    state: str
    k: float | None
    standing_k: float
    trend_pct_per_month: float | None
    reference: str | None
    confidence: str | None


@dataclass(frozen=True)
class DailyK:
    """K against the accepted capacity, on each `day` [days since 1970] that has one."""

    day: Floats
    k: Floats
