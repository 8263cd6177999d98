"""A served site as the status page sees it: things to read, and no way to change any."""

from typing import Protocol

from pydantic_core import from_json

from edge_pv.array.losses import Loss
from edge_pv.array.report import ShadeMap
from edge_pv.capacity.event import DailyK
from edge_pv.devices.report import DeviceMap
from edge_pv.engine import reports
from edge_pv.forecast.result import Energy
from edge_pv.forecast.skill import Skill
from edge_pv.gateway.outputs import site_topics
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.wire import payloads
from edge_pv.series.glossary import Floats
from edge_pv.series.schedule import PlannedSpan


class SiteView:
    """Valid while the daemon's loop is between rounds. What costs time is worked out when asked.

    Attributes
    ----------
    online
        It is connected to the broker.
    messages
        How many it has received since the daemon started.
    """

    def __init__(
        self,
        durable: DurableStation,
        online: bool,
        problems: list[str],
        messages: int,
        refusal: str | None,
    ) -> None:
        self._durable, self._station, self._refusal = durable, durable.station, refusal
        self.id, self.site, self.zone = durable.id, durable.site, durable.zone
        self.step_s, self.forecast = durable.step_s, durable.forecast
        self.online, self.problems, self.messages = online, problems, messages
        self.bundle_id = self._station.bundle.id
        self.set_aside = reports.set_aside(self._station)
        self.running_share, _ = reports.reductions(self._station)
        events = reports.open_events(self._station)
        self.open_events = len(events)
        # Snow, outages and cleanings come and go by themselves, and change no capacity.
        self.open_changes = sum(event.is_change_of_capacity for event in events)

    def measured_kw(self, count: int) -> Floats:
        """The power of the last `count` closed intervals."""
        return reports.measured_kw(self._station, count)

    def usual_kw(self, count: int) -> Floats:
        """What a typical day gives in those."""
        return reports.usual_kw(self._station, count)

    def issued(self, since: float, until: float) -> dict[int, site_topics.Stored]:
        """The forecasts that were issued in a span, by their time."""
        return site_topics.issued(self._durable.store, self.id, since, until)

    def silence(self, name: str) -> int | None:
        """For how many intervals an input has had no new value; None if it has none at all."""
        return reports.silence(self._station, name)

    def evening_forecasts(self) -> dict[float, Energy]:
        return reports.evening_forecasts(self._station)

    def planned(self) -> list[PlannedSpan]:
        """The spans of the schedule that are not over, by their start."""
        now = self._station.time or 0
        coming = (span for span in reports.schedule(self._station) if span.end > now)
        return sorted(coming, key=lambda span: span.start)

    def array(self) -> payloads.Array:
        return site_topics.array(self._station, self.id)

    def shade_map(self) -> ShadeMap | None:
        return reports.shade_map(self._station)

    def recent_losses(self) -> list[Loss]:
        return reports.recent_losses(self._station)

    def skill(self) -> Skill:
        return self._station.skill()

    def capacity(self) -> payloads.Capacity:
        return site_topics.capacity(self._durable)

    def devices(self) -> DeviceMap:
        return reports.devices(self._station)

    def daily_k(self) -> DailyK:
        return reports.daily_k(self._station)

    def events(self) -> list[payloads.Event]:
        """Every stored event, oldest first."""
        return [from_json(text) for text in self._durable.store.events(self.id, True).values()]

    def bundle(self) -> payloads.BundleStatus:
        return site_topics.bundle(self._durable, self._refusal)


class Viewable(Protocol):
    def view(self) -> SiteView: ...
