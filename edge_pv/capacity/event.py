"""What the watch reports."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from typing import Any

from edge_pv.series.glossary import Floats
from edge_pv.series.solar_day import noon_of
from edge_pv.series.times import format_time

# The causes of a loss that moves the standing capacity, where the array's state shows one.
AVAILABILITY, CEILING, SHAPE = "availability", "ceiling", "shape"
# The cause of the one standing change that sums up the devices' faults. It is no event's.
DEVICES = "devices"
# A standing K within this of 1 is normal [log].
NORMAL = 0.04
# A 90% interval, in standard errors.
Z_90 = 1.645
# The array model's size errs by about this share.
_SIZE_ERROR = 0.08
_LOSSES = {
    AVAILABILITY: "a part of the array is down",
    CEILING: "held under a new limit",
    SHAPE: "some hours of the day fall short",
}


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
    cause
        For a loss and its recovery: ``snow`` or ``off``, which are no change of capacity, or
        ``availability``, ``ceiling`` or ``shape``, which are. Otherwise ``cleaning``;
        ``withdrawn``, for an alarm that later days have contradicted; else None.
    added_kw, added_kw_low, added_kw_high
        For an expansion: the nameplate power that was added, and a 90% interval.
    device, device_k
        For an event about one device: its name, and what it now gives over a sound one. The cause
        may then be ``dead`` or ``silent``. `k` and `standing_k` are still the site's.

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
    cause: str | None = None
    added_kw: float | None = None
    added_kw_low: float | None = None
    added_kw_high: float | None = None
    device: str | None = None
    device_k: float | None = None

    @property
    def is_change_of_capacity(self) -> bool:
        """Snow, a whole outage, a lost link, a cleaning and a withdrawal are not."""
        return self.cause in (None, "dead", *_LOSSES)

    @property
    def summary(self) -> str:
        """The change in a few words, such as ``+22%, about 2.1 kW added``."""
        if self.device is not None:
            return f"{self.device} {self._device_summary}"
        size = f"{self.k - 1:+.0%}" if self.k < 2 else f"{self.k:.1f} times as much"
        if self.kind == "expansion":
            return size + (f", about {_amount(self.added_kw)} added" if self.added_kw else "")
        if self.kind == "loss":
            size += f", {_LOSSES[self.cause]}" if self.cause in _LOSSES else ""
            return {"snow": "under snow", "off": "off"}.get(self.cause or "", size)
        if self.cause == "cleaning":
            return f"{size} from a cleaning"
        now = (
            "normal"
            if abs(math.log(self.standing_k or 1e-3)) <= NORMAL
            else f"{self.standing_k:.0%} of normal"
        )
        return f"withdrawn; {now}" if self.cause == "withdrawn" else f"back to {now}"

    @property
    def _device_summary(self) -> str:
        device_k = self.device_k or 0
        if self.kind == "expansion":
            what = "is new" if device_k == 1 else f"gives {device_k - 1:.0%} more"
            return what + (f", about {_amount(self.added_kw)} added" if self.added_kw else "")
        if self.kind == "loss":
            words = {"dead": "gives nothing", "silent": "sends nothing"}
            return words.get(self.cause or "", f"gives {1 - device_k:.0%} less")
        return "is back to " + ("normal" if device_k == 1 else f"{device_k:.0%} of normal")

    def id(self, site: str) -> str:
        """The same however often the event is raised or delivered."""
        day = f"{datetime.fromtimestamp(noon_of(self.onset), UTC):%Y%m%d}"
        return "-".join(filter(None, (site, self.kind, day, self.cause, self.device)))

    def as_json(self, site: str, zone: tzinfo) -> dict[str, Any]:
        times = {
            "onset": format_time(self.onset, zone),
            "detected": format_time(self.detected, zone),
        }
        return (
            {"schema": 1, "id": self.id(site), "site": site}
            | vars(self)
            | times
            | {"summary": self.summary}
        )


def with_added_kw(event: Event, added_kw: float, error: float) -> Event:
    """`error` is the share of `added_kw` by which the step may err."""
    spread = math.hypot(error, _SIZE_ERROR)
    added, low, high = (float(f"{added_kw * math.exp(z * spread):.3g}") for z in (0, -Z_90, Z_90))
    return replace(event, added_kw=added, added_kw_low=low, added_kw_high=high)


def _amount(kw: float) -> str:
    return f"{kw / 1000:.1f} MW" if kw >= 1000 else f"{kw:.0f} kW" if kw >= 10 else f"{kw:.2g} kW"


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
        Slow drift, from clear days a year apart; None unless it is beyond doubt.
    cause
        ``snow`` or ``off``, while that is why the state is ``reduced``.
    dirt_pct
        The share of output that a cleaning would win back; None if too little to tell.
    waiting_for
        While it learns, what it needs, in words.
    """

    state: str
    k: float | None
    standing_k: float
    trend_pct_per_month: float | None
    reference: str | None
    confidence: str | None
    cause: str | None = None
    dirt_pct: float | None = None
    waiting_for: str | None = None


@dataclass(frozen=True)
class DailyK:
    """K against the accepted capacity, on each `day` [days since 1970] that has one."""

    day: Floats
    k: Floats
