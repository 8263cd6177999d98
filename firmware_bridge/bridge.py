"""The bridge's loop: poll, and publish what the broker has yet to confirm."""

import logging
import time
from contextlib import suppress
from functools import partial
from itertools import count, islice

from pydantic_core import to_json

from edge_pv.gateway.mqtt.connection import Connection, wait
from edge_pv.gateway.notify import Notifier
from edge_pv.gateway.wire.messages import clock_is_set
from edge_pv.gateway.wire.topics import topic
from edge_pv.series.times import format_time
from firmware_bridge.poller import make_pollers, poll_site
from firmware_bridge.settings import BridgeSettings

log = logging.getLogger(__name__)

_IN_FLIGHT = 20


class Bridge:
    def __init__(self, settings: BridgeSettings) -> None:
        self._settings, self._sites = settings, make_pollers(settings.devices)
        first = next(iter(self._sites))
        client_id = f"{settings.mqtt.client_id}-{first}.bridge"
        self._connection = Connection(settings.mqtt, client_id, [topic(first, "bridge")])
        self._waiting: dict[int, tuple[str, bytes]] = {}
        self._numbers, self._notifier, self._stopping = count(), Notifier(), False

    def run(self) -> None:
        self._notifier.send("READY=1")
        due = time.monotonic()
        while not self._stopping:
            if time.monotonic() >= due:
                due = max(due + self._settings.every_s, time.monotonic())
                self._poll()
            self._publish(min(due - time.monotonic(), 1))
        self._connection.close()

    def stop(self) -> None:
        self._stopping = True

    def _poll(self) -> None:
        for site, pollers in self._sites.items():
            now = time.time()
            if self._stopping or not (values := poll_site(pollers, partial(self._publish, 0))):
                continue
            reading: dict[str, object] = {name: round(value, 6) for name, value in values.items()}
            if clock_is_set(now):
                reading["time"] = format_time(now)
            elif not self._connection.online:
                continue  # with no time, it would pass for fresh when it arrives
            self._waiting[next(self._numbers)] = topic(site, "telemetry"), to_json(reading)
            if len(self._waiting) > self._settings.buffer:
                log.warning("the buffer is full, and the oldest readings are being dropped")
                self._forget(next(iter(self._waiting)))

    def _publish(self, patience_s: float) -> None:
        connection = self._connection
        connection.maintain()
        for number, message in list(islice(self._waiting.items(), _IN_FLIGHT)):
            connection.deliver(number, *message, partial(self._forget, number))
        connection.flush()
        if wait([connection], patience_s):
            connection.read()
        if not connection.stalled:
            self._notifier.pulse()

    def _forget(self, number: int) -> None:
        with suppress(KeyError):
            del self._waiting[number]
