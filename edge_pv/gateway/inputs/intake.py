"""What arrives for one site, from message to station."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from time import monotonic
from typing import NamedTuple

from edge_pv.engine import reports
from edge_pv.errors import InputError, quote
from edge_pv.gateway.config.mapping import Mapping
from edge_pv.gateway.inputs.combiner import Combiner, Reading
from edge_pv.gateway.inputs.sources import Source
from edge_pv.gateway.mqtt.connection import Message
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.wire.messages import (
    AheadError,
    Span,
    clock_is_set,
    on_grid,
    read_telemetry,
    read_weather,
    stamp,
)
from edge_pv.gateway.wire.schedule import read_schedule
from edge_pv.gateway.wire.topics import captures, topic
from edge_pv.history.playback import MAX_SILENCE_S
from edge_pv.series.glossary import NO_LIMIT_PU, NWP_GHI, NWP_QUANTITIES, POWER
from edge_pv.series.limits import is_held_down
from edge_pv.series.window import NWP_STALE_AFTER_S

_SILENT_S, _ROSTER_EVERY_S = 600, 1
# Takes a message and the wall clock. Raises `InputError`.
Handler = Callable[[Message, float], None]


class Route(NamedTuple):
    pattern: str
    qos: int
    handle: Handler


class Intake:
    def __init__(self, durable: DurableStation, mappings: list[Mapping], data_clock: bool) -> None:
        self._durable, self._data_clock = durable, data_clock
        self._started, self._has_heard = monotonic(), False
        self._roster_saved = self._started
        # Why the last schedule was refused, until one is taken.
        self._schedule_refusal: str | None = None
        roster = durable.store.roster(durable.id) if mappings else {}
        self.combiner = Combiner(mappings, durable.zone, durable.step_s, roster, data_clock)

    def routes(self, distant_neighbours: Iterable[str]) -> Iterator[Route]:
        yield Route(topic(self._durable.id, "telemetry"), 1, self._telemetry)
        yield Route(topic(self._durable.id, "weather_forecast"), 1, self._weather)
        yield Route(topic(self._durable.id, "schedule"), 1, self._schedule)
        for name in distant_neighbours:
            yield Route(topic(name, "telemetry"), 1, partial(self._neighbour, name))
        for source in self.combiner.sources:
            mapping = source.mapping
            # A backlog of readings with no time of their own would all look fresh.
            yield Route(mapping.topic, int(bool(mapping.time_path)), partial(self._mapped, source))
            for pattern in mapping.valid:
                yield Route(pattern, 0, partial(self._validity, source, pattern))
            if mapping.alive:
                yield Route(mapping.alive, 0, partial(self._life, source, mapping.alive))

    def start_interval(self, start: int, now: float) -> None:
        self._take(self.combiner.hold(start), now)

    def problems(self, now: float) -> Iterator[str]:
        yield from self.combiner.problems(now)
        yield from self._schedule_problems(now)
        # A broker's ACL drops what it denies without a word, so silence is the only sign.
        if monotonic() - self._started > _SILENT_S and not self._has_heard:
            mappings = [s.mapping for s in self.combiner.sources if s.mapping.quantity == POWER]
            asked = next((mapping.keepalive for mapping in mappings if mapping.keepalive), None)
            if mappings and (asked or reports.is_daylight(self._durable.station)):
                also = f", and to write {quote(asked.topic)}" if asked else ""
                yield (
                    f"nothing has come on {quote(mappings[0].topic)} since the start; check the "
                    f"topic, and that the broker's ACL allows the daemon to read it{also}"
                )

    def _schedule_problems(self, now: float) -> Iterator[str]:
        if self._schedule_refusal:
            yield f"the last schedule was refused, and changed nothing: {self._schedule_refusal}"
        capacity_kw = self._durable.site.capacity_kw
        for span in reports.schedule(self._durable.station):
            if span.end > now and (span.limit_kw or 0) >= NO_LIMIT_PU * capacity_kw:
                yield (
                    f"a planned limit of {span.limit_kw:g} kW can never bind here; "
                    "give it in kW, or leave it out"
                )
                break

    def note_refusal(self, name: str, error: InputError) -> None:
        """A message on that topic was refused. Readings come again, but a schedule may not."""
        if name == topic(self._durable.id, "schedule") and str(error) != self._schedule_refusal:
            self._schedule_refusal = str(error)
            # The sender learns of it from the forecast's `problems`.
            self._durable.on_forecast()

    def take_spans(self, spans: list[Span]) -> None:
        """Take a weather forecast that did not come over MQTT."""
        self._durable.take_forecast(on_grid(spans, self._durable.step_s))

    def _telemetry(self, message: Message, now: float) -> None:
        durable = self._durable
        given, values = read_telemetry(message.payload, durable.zone)
        if (given is None and not values) or (time := stamp(given, message.retained, now)) is None:
            return
        self._follow(time, now)
        if not NWP_QUANTITIES.keys().isdisjoint(values):
            durable.expect([(int(time), values)])
        durable.read(time, values)

    def _weather(self, message: Message, now: float) -> None:
        durable = self._durable
        issued, weather = read_weather(message.payload, durable.zone, durable.step_s, durable.time)
        if issued is not None and (durable.time or now) - issued > NWP_STALE_AFTER_S:
            raise InputError("the weather forecast was issued over a day ago; send a newer one")
        # An undated one that comes again with each connection must not pass for new.
        if not (
            message.retained
            and issued is None
            and reports.silence(durable.station, NWP_GHI) is not None
        ):
            durable.take_forecast(weather)

    def _schedule(self, message: Message, _now: float) -> None:
        spans = read_schedule(message.payload, self._durable.zone)
        was_refused, self._schedule_refusal = self._schedule_refusal is not None, None
        if not self._durable.plan(spans) and was_refused:
            self._durable.on_forecast()

    def _neighbour(self, name: str, message: Message, now: float) -> None:
        given, values = read_telemetry(message.payload, self._durable.zone)
        is_free = POWER in values and not is_held_down(values)
        if is_free and (time := stamp(given, message.retained, now)) is not None:
            self._durable.read_neighbour(name, time, values[POWER])

    def _mapped(self, source: Source, message: Message, now: float) -> None:
        self._has_heard |= source.mapping.quantity == POWER
        self._take(self.combiner.take(source, message, now), now)

    def _validity(self, source: Source, pattern: str, message: Message, now: float) -> None:
        source.take_validity(pattern, message.topic, message.payload)
        self._life(source, pattern, message, now)

    def _life(self, source: Source, pattern: str, message: Message, now: float) -> None:
        if not message.retained:
            source.note_life(captures(pattern, message.topic), now)

    def _take(self, readings: Iterable[Reading], now: float) -> None:
        durable = self._durable
        for time, quantity, value, neighbour in readings:
            if neighbour:
                durable.read_neighbour(neighbour, time, value)
            else:
                self._follow(time, now)
                durable.read(time, {quantity: value})
        # A large plant's first messages would each write all the devices again.
        is_due = monotonic() - self._roster_saved > _ROSTER_EVERY_S or self.combiner.is_small
        if self.combiner.roster_changed and is_due:
            durable.store.put_roster(durable.id, self.combiner.roster())
            self._roster_saved = monotonic()

    def _follow(self, time: float, now: float) -> None:
        """Until the wall clock is set, the readings' own times are the best that there is."""
        if self._data_clock:
            self._durable.follow_data(time)
        elif not clock_is_set(now):
            if time > (self._durable.time or time) + MAX_SILENCE_S:
                raise AheadError("it is over a month after the last, and the clock is not set")
            self._durable.follow_clock(max(time, self._durable.time or time))
