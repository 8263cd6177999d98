"""One connection to the broker, driven by its owner's loop.

Only connecting, which can block, happens in another thread. paho's callbacks just take notes, so
no message can end the network loop.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Hashable, Iterable
from select import select
from typing import Any, NamedTuple

from paho.mqtt.client import MQTTMessage

from edge_pv.errors import InputError
from edge_pv.gateway.config.settings import MqttSettings
from edge_pv.gateway.mqtt.client import KEEPALIVE_S, Client
from edge_pv.gateway.wire.topics import OFFLINE, ONLINE

log = logging.getLogger(__name__)

Render = Callable[[], Iterable[tuple[str, bytes]]]

_FIRST_RETRY_S, _LAST_RETRY_S, _STALLED_S = 0.25, 15.0, 300.0
_BACKLOG_S = 300
# A broker that has been quiet for the first is pinged, and has the second to answer.
_QUIET_S, _ANSWER_S = 20.0, 10.0


class Message(NamedTuple):
    """`backlog` marks what the broker may have been keeping: QoS 1, soon after connecting."""

    topic: str
    payload: bytes
    retained: bool
    backlog: bool


class Connection:
    """Keeps a persistent session up. The first of `status_topics` is the last will.

    Attributes
    ----------
    subscriptions
        The QoS for each filter; fill it before the first `maintain`.
    on_online, on_lost
        Called after each connection, once all filters are subscribed; and when it has ended.
    unacked
        The QoS 1 messages that `acknowledge` will confirm.
    """

    def __init__(self, settings: MqttSettings, client_id: str, status_topics: list[str]) -> None:
        self._settings, self._client_id, self.status_topics = settings, client_id, status_topics
        self.subscriptions: dict[str, int] = {}
        self.on_online: list[Callable[[], None]] = []
        self.on_lost: list[Callable[[], None]] = []
        self.online = False
        self.unacked: list[int] = []
        self._client = self._new_client()
        self._connecting: threading.Thread | None = None
        self._open, self._failure = False, ""
        self._since, self._retry_at, self._retry_s = 0.0, 0.0, _FIRST_RETRY_S
        self._heard_at = 0.0
        # Since when an answer has been due; infinite once its absence has been logged.
        self._asked_at: float | None = None
        self._inbox: list[Message] = []
        self._subscribing: dict[int | None, list[str]] | None = None
        self._offers: dict[Hashable, Render] = {}
        self._in_flight: dict[int, tuple[Hashable, Callable[[], None]]] = {}
        self._delivered: list[Callable[[], None]] = []

    @property
    def stalled(self) -> bool:
        return bool(self._connecting) and time.monotonic() - self._since > _STALLED_S

    def maintain(self) -> None:
        """Connect when it is time to, and keep the connection alive."""
        now = time.monotonic()
        if self._connecting:
            if self._connecting.is_alive():
                return
            self._connecting, self._open = None, True
            self._heard_at, self._asked_at = now, now
        if not self._open:
            if now >= self._retry_at:
                self._since, self._failure = now, ""
                self._connecting = threading.Thread(target=self._connect, daemon=True)
                self._connecting.start()
            return
        self._client.loop_misc()
        self._watch_silence(now)
        if self._client.socket() is None:
            self._lost(now)
        elif self._subscribing == {}:
            self._subscribing, self.online = None, True
            log.info("%s: connected to %s:%d", self._client_id, *self._settings.address)
            self._announce(ONLINE)
            for callback in self.on_online:
                callback()

    def _watch_silence(self, now: float) -> None:
        """A frozen broker keeps its sockets open, and would go unnoticed for minutes."""
        if self._asked_at is None and now - self._heard_at > _QUIET_S:
            self._asked_at = now
            self._client.ping()
        elif self._asked_at is not None and now - self._asked_at > _ANSWER_S:
            # The owner's loop may have been busy, with the answer waiting unread.
            opened = self._client.socket()
            if opened and not select([opened], [], [], 0)[0]:
                self._asked_at = math.inf
                log.warning("the broker at %s:%d does not answer", *self._settings.address)

    def read(self) -> list[Message]:
        """The messages in one read, after which the other connections have their turn."""
        self._heard_at, self._asked_at = time.monotonic(), None
        try:
            self._client.loop_read()
        except Exception as error:  # paho raises many kinds on a malformed packet
            self._failure = f"it sent a malformed packet: {type(error).__name__}"
            self._lost(time.monotonic())
        while self._delivered:
            self._delivered.pop()()
        messages, self._inbox = self._inbox, []
        return messages

    def acknowledge(self) -> None:
        for mid in self.unacked:
            self._client.ack(mid, 1)
        self.unacked.clear()

    def offer(self, key: Hashable, render: Render) -> None:
        """Publish retained state when there is room. A newer offer replaces a waiting one."""
        self._offers[key] = render

    def send(self, topic: str, payload: bytes) -> None:
        """Publish now, or never."""
        if self.online and not self._client.want_write():
            self._client.publish(topic, payload)

    def deliver(self, key: Hashable, topic: str, payload: bytes, done: Callable[[], None]) -> None:
        """Publish at QoS 1. Unless `done` is called, try again after the next connection."""
        if self.online and all(key != other for other, _ in self._in_flight.values()):
            self._in_flight[self._client.publish(topic, payload, 1).mid] = key, done

    def flush(self) -> None:
        client = self._client
        if self._open and client.want_write():
            client.loop_write()
        while self._offers and self.online and client.socket() and not client.want_write():
            for topic, payload in self._offers.pop(next(iter(self._offers)))():
                client.publish(topic, payload, retain=True)

    def close(self, patience_s: float = 3.0) -> None:
        """Say `offline` and leave. If that is not confirmed in time, the last will says it."""
        if not self.online:
            return
        self._announce(OFFLINE)
        deadline = time.monotonic() + patience_s
        while self._in_flight and self._client.socket() and time.monotonic() < deadline:
            wait([self], 0.05)
            self.flush()
            self.read()
        if not self._in_flight:
            self._client.disconnect()
        # What has arrived meanwhile was not used, so the broker must keep it.
        self.unacked.clear()
        self.online = False

    def _announce(self, state: bytes) -> None:
        for topic in self.status_topics:
            self._in_flight[self._client.publish(topic, state, 1, True).mid] = topic, lambda: None

    def _new_client(self) -> Client:
        """A new one for each attempt: an old one would resend what has since gone stale."""
        client = Client(self._settings, self._client_id, durable=True)
        client.will_set(self.status_topics[0], OFFLINE, 1, True)
        client.max_inflight_messages = 0
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        return client

    def _connect(self) -> None:
        try:
            self._client = self._new_client()
            self._client.connect(*self._settings.address, KEEPALIVE_S)
        except (OSError, InputError, UnicodeError) as error:
            self._failure = str(error)

    def _lost(self, now: float) -> None:
        if left := self._client.socket():
            left.close()
        if now - self._since > 2 * _LAST_RETRY_S:
            self._retry_s = _FIRST_RETRY_S
        log.warning(
            "no connection to the broker at %s:%d (%s); trying again",
            *self._settings.address,
            self._failure or "it stopped, or another daemon serves the same site",
        )
        self._retry_at, self._retry_s = now + self._retry_s, min(2 * self._retry_s, _LAST_RETRY_S)
        for callback in self.on_lost if self.online else ():
            callback()
        self._open = self.online = False
        self._subscribing = None
        self.unacked.clear()
        self._in_flight.clear()

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _props: Any) -> None:
        if reason.is_failure:
            self._failure = f"{reason}: check mqtt.username, the password and the certificate"
            return
        self._subscribing = client.subscribe_all(self.subscriptions)

    def _on_subscribe(self, _client: Any, _data: Any, mid: int, reasons: Any, _props: Any) -> None:
        for name, reason in zip((self._subscribing or {}).pop(mid, ()), reasons, strict=False):
            if reason.is_failure:
                log.error("the broker refuses a subscription to %s; allow it in its ACL", name)

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        backlog = message.qos > 0 and time.monotonic() - self._since < _BACKLOG_S
        self._inbox.append(Message(message.topic, bytes(message.payload), message.retain, backlog))
        if message.qos:
            self.unacked.append(message.mid)

    def _on_publish(self, _client: Any, _data: Any, mid: int, *_: Any) -> None:
        if mid in self._in_flight:
            self._delivered.append(self._in_flight.pop(mid)[1])


def wait(connections: Iterable[Connection], seconds: float) -> list[Connection]:
    """Sleep until a connection has work, or for `seconds`. Returns those with bytes to read."""
    readers, writers = {}, []
    for connection in connections:
        if connection._connecting:
            seconds = min(seconds, 0.02)
        elif not connection._open:
            seconds = min(seconds, connection._retry_at - time.monotonic())
        elif (opened := connection._client.socket()) is None:
            seconds = 0
        else:
            readers[opened] = connection
            if connection._client.want_write() or (connection._offers and connection.online):
                writers.append(opened)
    return [readers[opened] for opened in select(list(readers), writers, [], max(seconds, 0))[0]]
