"""One site on the broker: what it listens to, and what it publishes when."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from pydantic_core import to_json

from edge_pv.engine import reports
from edge_pv.errors import InputError, quote
from edge_pv.gateway.config.settings import Settings, SiteSettings
from edge_pv.gateway.inputs.intake import Handler, Intake, Route
from edge_pv.gateway.mqtt.connection import Connection, Message
from edge_pv.gateway.outputs import energy_managers, site_topics
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.updates.updater import Updater
from edge_pv.gateway.wire.messages import MAX_PAYLOAD, AheadError, clock_is_set
from edge_pv.gateway.wire.topics import topic
from edge_pv.series.glossary import HOUR_S, POWER, QUANTITIES

log = logging.getLogger(__name__)

# A message counts once, and once more for each kilobyte.
RATE_A_SECOND, BURST = 200, 20_000


class ServedSite:
    """Hands a site's messages to its station, within limits, and publishes what comes of them."""

    def __init__(
        self,
        durable: DurableStation,
        site: SiteSettings,
        settings: Settings,
        connection: Connection,
        keys: Sequence[Any],
    ) -> None:
        self.durable, self.connection, self._outputs = durable, connection, settings.outputs
        self._data_clock = settings.clock == "data"
        self.intake = Intake(durable, site.inputs, self._data_clock)
        self.updater = Updater(durable, keys, self._offer_state)
        self.keepalives = {mapping.keepalive: 0.0 for mapping in site.inputs if mapping.keepalive}
        self.messages, self._allowance, self._allowed_at = 0, float(BURST), time.monotonic()
        self._published: tuple[object, ...] | None = None
        self._has_devices = reports.device_count(durable.station) > 1
        connection.on_online.append(self._on_online)
        connection.on_lost.append(self.intake.combiner.forget_states)

    def routes(self, distant_neighbours: Iterable[str]) -> Iterator[Route]:
        yield from self.intake.routes(distant_neighbours)
        # At QoS 0, since the sender repeats what is lost, and an order that has waited is void.
        yield Route(topic(self.durable.id, "order"), 0, self._order)
        yield Route(topic(self.durable.id, "chunk"), 0, self._chunk)

    def receive(self, handle: Handler, message: Message, now: float) -> bool:
        """Never raises. Returns whether the message was refused as lying in the future."""
        durable, (name, payload, _, backlog) = self.durable, message
        self.messages += 1
        # These are meant to come as fast as they can be taken.
        if not (self._data_clock or backlog) and not self._allow(1 + len(payload) // 1024):
            if durable.station.count_set_aside("flood") % 1000 == 1:
                log.warning(
                    "%s: over %d messages a second; dropping some", durable.id, RATE_A_SECOND
                )
            return False
        try:
            if len(payload) > MAX_PAYLOAD:
                raise InputError(f"it is over the size limit of {MAX_PAYLOAD >> 10} kB")
            handle(message, now)
        except InputError as error:
            durable.station.count_set_aside("refused")
            log.warning("%s: refused a message on %s: %s", durable.id, quote(name), error)
            self.intake.note_refusal(name, error)
            return isinstance(error, AheadError)
        except Exception:  # whatever a message holds, the daemon goes on
            log.exception("%s: failed on a message on %s", durable.id, quote(name))
        return False

    def tick(self, now: float) -> None:
        before = self.durable.time
        self.durable.follow_clock(now)
        if (start := self.durable.time) != before and start is not None and self.connection.online:
            self.intake.start_interval(start, now)

    def keep_alive(self) -> None:
        now = time.monotonic()
        for wanted, due in self.keepalives.items():
            if self.connection.online and now >= due:
                self.connection.send(wanted.topic, wanted.message(first=due == 0))
                self.keepalives[wanted] = now + wanted.every_s

    def problems(self) -> list[str]:
        """What an operator should look into, beyond the state of the inputs."""
        durable = self.durable
        found = [durable.store.problem, durable.failure, *reports.problems(durable.station)]
        if not self._data_clock and not clock_is_set(time.time()):
            found.append("the gateway's clock is not set; give it a time server")
        kw, possible = durable.last_power_kw, QUANTITIES[POWER]
        if not possible.low <= kw / durable.site.capacity_kw <= possible.high:
            found.append(
                f"a power of {kw:g} kW is impossible here; check its unit and sign, and capacity_kw"
            )
        found += self.intake.problems(durable.time or 0)
        return [problem for problem in found if problem]

    def view(self) -> SiteView:
        online, refusal = self.connection.online, self.updater.refusal
        return SiteView(self.durable, online, self.problems(), self.messages, refusal)

    def offer_forecast(self) -> None:
        self.connection.offer((self.durable.id, "forecast"), self._render_forecast)

    def offer_news(self) -> None:
        """The other topics and the log's warnings: each hour, and when something has changed."""
        durable, station, last = self.durable, self.durable.station, self.durable.forecast
        hour, array_state = (durable.time or 0) // HOUR_S, last and last.array_state
        array = array_state, reports.reductions(station)
        state = (
            hour,
            reports.watched_day(station),
            station.bundle.id,
            array,
            reports.device_count(station),
        )
        if state != self._published:
            self._published = state
            self._offer_state()
            for problem in self.problems():
                log.warning("%s: %s", durable.id, problem)

    def deliver_events(self) -> None:
        durable = self.durable
        for event_id, payload in durable.outbox.items():
            done = partial(durable.confirm, event_id)
            self.connection.deliver(event_id, topic(durable.id, "events"), payload, done)

    def _allow(self, cost: int) -> bool:
        if self._allowance < cost:
            now = time.monotonic()
            self._allowance = min(self._allowance + (now - self._allowed_at) * RATE_A_SECOND, BURST)
            self._allowed_at = now
            if self._allowance < cost:
                return False
        self._allowance -= cost
        return True

    def _on_online(self) -> None:
        self.keepalives = dict.fromkeys(self.keepalives, 0.0)
        self.keep_alive()
        if "home_assistant" in self._outputs:
            self.connection.offer((self.durable.id, "discovery"), self._render_discovery)
        self._published = None
        self.offer_forecast()
        self.offer_news()
        self.deliver_events()

    def _offer_state(self) -> None:
        self.connection.offer((self.durable.id, "state"), self._render_state)

    def _render_forecast(self) -> Iterator[tuple[str, bytes]]:
        durable = self.durable
        if (last := durable.forecast) is None:
            return
        shapes: dict[str, Callable[[], object]] = {
            "forecast": lambda: site_topics.forecast(durable, last, self.problems())
        }
        delivered = last.delivered()
        if "evcc" in self._outputs:
            shapes["evcc"] = lambda: energy_managers.evcc(delivered)
        if "emhass" in self._outputs:
            shapes["emhass"] = lambda: energy_managers.emhass(delivered)
        if "home_assistant" in self._outputs:
            shapes["solcast/today"] = lambda: energy_managers.solcast(durable, delivered, 0)
            shapes["solcast/tomorrow"] = lambda: energy_managers.solcast(durable, delivered, 1)
        yield from self._render(shapes)

    def _render_state(self) -> Iterator[tuple[str, bytes]]:
        durable = self.durable
        shapes: dict[str, Callable[[], object]] = {
            "skill": lambda: site_topics.skill(durable),
            "capacity": lambda: site_topics.capacity(durable),
            "array": lambda: site_topics.array(durable.station, durable.id),
            "bundle": lambda: site_topics.bundle(durable, self.updater.refusal),
        }
        had_devices, self._has_devices = (
            self._has_devices,
            reports.device_count(durable.station) > 1,
        )
        # When the devices go, one last payload says so.
        if had_devices or self._has_devices:
            shapes["devices"] = lambda: site_topics.devices(durable)
        if "home_assistant" in self._outputs and had_devices != self._has_devices:
            yield from self._render_discovery()
        yield from self._render(shapes)

    def _render(self, shapes: dict[str, Callable[[], object]]) -> Iterator[tuple[str, bytes]]:
        for name, make in shapes.items():
            try:
                yield topic(self.durable.id, name), to_json(make())
            except Exception:  # one topic's fault must not cost the others
                log.exception("%s: failed to write the %s topic", self.durable.id, name)

    def _render_discovery(self) -> Iterator[tuple[str, bytes]]:
        site = self.durable.id
        statuses = list(dict.fromkeys([topic(site, "status"), self.connection.status_topics[0]]))
        name, payload = energy_managers.discovery(
            site, self.durable.step_s, statuses, self._has_devices
        )
        yield name, to_json(payload)

    def _order(self, message: Message, now: float) -> None:
        if not message.retained and (reply := self.updater.take_order(message.payload, now)):
            self._answer(reply)

    def _chunk(self, message: Message, _now: float) -> None:
        if not message.retained:
            self._answer(self.updater.take_chunk(message.payload))

    def _answer(self, reply: object) -> None:
        # What the reply reports is on its topics by the time that the reply arrives.
        self.connection.flush()
        self.connection.send(topic(self.durable.id, "reply"), to_json(reply))
