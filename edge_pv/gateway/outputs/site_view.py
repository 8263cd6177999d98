"""A served site as the status page sees it: things to read, and no way to change any."""

from typing import Protocol

from pydantic_core import from_json

from edge_pv.array.losses import Loss
from edge_pv.array.report import ShadeMap
from edge_pv.capacity.event import DailyK
from edge_pv.forecast.result import Energy
from edge_pv.forecast.skill import Skill
from edge_pv.gateway.outputs import site_topics
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.wire import payloads
from edge_pv.series.glossary import Floats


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
        self.set_aside = self._station.set_aside()
        events = self._station.open_events()
        self.open_events = len(events)
        # Snow, outages and cleanings come and go by themselves, and change no capacity.
        self.open_changes = sum(event.cause is None for event in events)

    def measured_kw(self, count: int) -> Floats:
        """The power of the last `count` closed intervals."""
        return self._station.measured_kw(count)

    def usual_kw(self, count: int) -> Floats:
        """What a typical day gives in those."""
        return self._station.usual_kw(count)

    def issued(self, since: float, until: float) -> dict[int, site_topics.Stored]:
        """The forecasts that were issued in a span, by their time."""
        return site_topics.issued(self._durable.store, self.id, since, until)

    def silence(self, name: str) -> int | None:
        """For how many intervals an input has had no new value; None if it has none at all."""
        return self._station.silence(name)

    def evening_forecasts(self) -> dict[float, Energy]:
        return self._station.evening_forecasts()

    def array(self) -> payloads.Array:
        return site_topics.array(self._durable)

    def shade_map(self) -> ShadeMap | None:
        return self._station.shade_map()

    def recent_losses(self) -> list[Loss]:
        return self._station.recent_losses()

    def skill(self) -> Skill:
        return self._station.skill()

    def capacity(self) -> payloads.Capacity:
        return site_topics.capacity(self._durable)

    def daily_k(self) -> DailyK:
        return self._station.daily_k()

    def events(self) -> list[payloads.Event]:
        """Every stored event, oldest first."""
        return [from_json(text) for text in self._durable.store.events(self.id, True).values()]

    def bundle(self) -> payloads.BundleStatus:
        return site_topics.bundle(self._durable, self._refusal)


class Viewable(Protocol):
    def view(self) -> SiteView: ...
