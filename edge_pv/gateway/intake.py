"""What arrives for one site, from message to worker."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from edge_pv.errors import InputError
from edge_pv.gateway.combiner import Combiner, Reading, Source
from edge_pv.gateway.mapping import Mapping
from edge_pv.gateway.messages import (
    AheadError,
    Span,
    clock_is_set,
    on_grid,
    read_telemetry,
    read_weather,
    stamp,
)
from edge_pv.gateway.topics import topic
from edge_pv.gateway.worker import Worker
from edge_pv.history.playback import MAX_SILENCE_S
from edge_pv.series.glossary import NWP_QUANTITIES, POWER
from edge_pv.series.timeline import NWP_STALE_AFTER_S

# Takes a topic, a payload, whether it was retained, and the wall clock. Raises `InputError`.
Handler = Callable[[str, bytes, bool, float], None]


class Route(NamedTuple):
    pattern: str
    qos: int
    handle: Handler


class Intake:
    def __init__(self, worker: Worker, mappings: list[Mapping], data_clock: bool) -> None:
        self._worker, self._data_clock = worker, data_clock
        roster = worker.store.roster(worker.id) if mappings else {}
        self.combiner = Combiner(mappings, worker.zone, worker.step_s, roster)

    def routes(self, distant_neighbours: Iterable[str]) -> Iterator[Route]:
        yield Route(topic(self._worker.id, "telemetry"), 1, self._telemetry)
        yield Route(topic(self._worker.id, "weather_forecast"), 1, self._weather)
        for name in distant_neighbours:
            yield Route(topic(name, "telemetry"), 1, partial(self._neighbour, name))
        for source in self.combiner.sources:
            mapping = source.mapping
            # A backlog of readings with no time of their own would all look fresh.
            yield Route(mapping.topic, int(bool(mapping.time_path)), partial(self._mapped, source))
            for pattern in mapping.valid:
                yield Route(pattern, 0, partial(self._validity, source, pattern))

    def start_interval(self, start: int, now: float) -> None:
        self._take(self.combiner.hold(start), now)

    def take_spans(self, spans: list[Span]) -> None:
        """Take a weather forecast that did not come over MQTT."""
        self._worker.take_forecast(on_grid(spans, self._worker.step_s))

    def _telemetry(self, _topic: str, payload: bytes, retained: bool, now: float) -> None:
        worker = self._worker
        given, values = read_telemetry(payload, worker.zone)
        if (given is None and not values) or (time := stamp(given, retained, now)) is None:
            return
        self._follow(time, now)
        if not NWP_QUANTITIES.keys().isdisjoint(values):
            worker.expect([(int(time), values)])
        worker.read(time, values)

    def _weather(self, _topic: str, payload: bytes, retained: bool, now: float) -> None:
        worker = self._worker
        issued, weather = read_weather(payload, worker.zone, worker.step_s, worker.time)
        if issued is not None and (worker.time or now) - issued > NWP_STALE_AFTER_S:
            raise InputError("the weather forecast was issued over a day ago; send a newer one")
        # An undated one that comes again with each connection must not pass for new.
        if not (retained and issued is None and worker.station.timeline.nwp_age is not None):
            worker.take_forecast(weather)

    def _neighbour(
        self, name: str, _topic: str, payload: bytes, retained: bool, now: float
    ) -> None:
        given, values = read_telemetry(payload, self._worker.zone)
        if POWER in values and (time := stamp(given, retained, now)) is not None:
            self._worker.read_neighbour(name, time, values[POWER])

    def _mapped(
        self, source: Source, name: str, payload: bytes, retained: bool, now: float
    ) -> None:
        self._take(self.combiner.take(source, name, payload, retained, now), now)

    def _validity(
        self, source: Source, pattern: str, name: str, payload: bytes, *_: object
    ) -> None:
        self.combiner.take_validity(source, pattern, name, payload)

    def _take(self, readings: Iterable[Reading], now: float) -> None:
        worker = self._worker
        for time, quantity, value, neighbour in readings:
            if neighbour:
                worker.read_neighbour(neighbour, time, value)
            else:
                self._follow(time, now)
                worker.read(time, {quantity: value})
        if self.combiner.roster_changed:
            worker.store.put_roster(worker.id, self.combiner.roster())

    def _follow(self, time: float, now: float) -> None:
        """Until the wall clock is set, the readings' own times are the best that there is."""
        if self._data_clock:
            self._worker.follow_data(time)
        elif not clock_is_set(now):
            if time > (self._worker.time or time) + MAX_SILENCE_S:
                raise AheadError("it is over a month after the last, and the clock is not set")
            self._worker.follow_clock(max(time, self._worker.time or time))
