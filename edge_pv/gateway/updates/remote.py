"""An operator's side of the broker: sending orders and bundles, and reading a site's state."""

import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Self

from edge_pv.bundle.signing import seal, split_signed
from edge_pv.errors import InputError, printable
from edge_pv.gateway.config.settings import MqttSettings
from edge_pv.gateway.mqtt.client import Client
from edge_pv.gateway.updates.presence import ANSWER_S, CHUNK_SIZE, COMMAND_SIZE
from edge_pv.gateway.updates.updater import OFFSET_SIZE, order_id
from edge_pv.gateway.wire.messages import parse_json
from edge_pv.gateway.wire.topics import topic

_FIRST_RESEND_S, _KEEPALIVE_S = 2.0, 20


class Remote:
    """A connection that renews itself. Gives up after `patience_s` with no progress."""

    def __init__(self, settings: MqttSettings, filters: list[str], patience_s: float = 60) -> None:
        self._settings, self._filters, self._patience_s = settings, filters, patience_s
        self._messages: SimpleQueue[Any] = SimpleQueue()
        self._ready: SimpleQueue[str] = SimpleQueue()
        self._client = client = Client(settings)
        client.on_connect = self._on_connect
        client.on_subscribe, self._subscribing = self._on_subscribe, 0
        client.on_message = lambda _client, _data, message: self._messages.put(message)
        client.reconnect_delay_set(1, 4)

    def __enter__(self) -> Self:
        host, port = self._settings.address
        try:
            self._client.connect(host, port, _KEEPALIVE_S)
            self._client.loop_start()
            failure = self._ready.get(timeout=min(self._patience_s, 15))
        except (OSError, UnicodeError, Empty) as error:
            failure = str(error) or "it does not answer; check whether it wants TLS"
        if failure:
            self.__exit__()
            raise InputError(
                f"no connection to the broker at {host}:{port} ({failure}); check its address"
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, name: str, payload: bytes) -> None:
        self._client.publish(name, payload)

    def receive(self, until: float) -> Any:
        """The next paho message, or None once the monotonic clock reads `until`."""
        with suppress(Empty):
            if (left := until - time.monotonic()) > 0:
                return self._messages.get(timeout=left)
        return None

    def push(
        self, site: str, data: bytes, progress: Callable[[int, int], None] = lambda *_: None
    ) -> str:
        body, envelope = split_signed(data)
        return self.order(site, envelope, body, progress)

    def command(self, site: str, key: Any, **fields: object) -> str:
        envelope = seal(key, site=site, size=COMMAND_SIZE, **fields)
        return self.order(site, envelope, bytes(COMMAND_SIZE))

    def order(
        self,
        site: str,
        envelope: bytes,
        body: bytes = b"",
        progress: Callable[[int, int], None] = lambda *_: None,
    ) -> str:
        """What the gateway did. After a silence the order is repeated, to learn where to go on."""
        request, have, resend_s = order_id(envelope), -1, _FIRST_RESEND_S
        give_up, furthest = time.monotonic() + self._patience_s, 0
        self.publish(topic(site, "order"), envelope)
        while time.monotonic() < give_up:
            reply = self._reply(site, request, min(time.monotonic() + resend_s, give_up))
            if reply is None or reply["state"] == "unknown":
                have, resend_s = -1, min(1.5 * resend_s, 20)
                self.publish(topic(site, "order"), envelope)
            elif reply["state"] == "done":
                return printable(reply["reason"])
            elif reply["state"] == "refused":
                raise InputError(f"{site} refused it: {printable(reply['reason'])}")
            elif reply["have"] >= len(body):
                raise InputError("the bundle is cut short; copy it again")
            elif reply["have"] != have:
                # Not before the gateway has stopped waiting for this chunk, lest it act after all.
                have = reply["have"]
                give_up = time.monotonic() + max(self._patience_s, ANSWER_S + 1)
                furthest = max(furthest, have)
                progress(furthest, len(body))
                head = bytes.fromhex(request) + have.to_bytes(OFFSET_SIZE)
                self.publish(topic(site, "chunk"), head + body[have : have + CHUNK_SIZE])
        raise InputError(
            f"{site} did not answer within {self._patience_s:g} s; check its id, that its daemon "
            "is online, and the broker's ACL. Unless it is older than 0.3.0, it will not act "
            "on this later"
        )

    def _reply(self, site: str, request: str, until: float) -> dict[str, Any] | None:
        while message := self.receive(until):
            with suppress(InputError):
                match parse_json(message.payload):
                    case {
                        "id": str(given),
                        "state": str(),
                        "reason": str(),
                        "have": int(have),
                    } as reply:
                        if (message.topic, given) == (topic(site, "reply"), request) and have >= 0:
                            return dict(reply)
        return None

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _props: Any) -> None:
        if reason.is_failure:
            self._ready.put(f"{reason}: check mqtt.username and the password")
        else:
            self._subscribing = len(client.subscribe_all(dict.fromkeys(self._filters, 0)))

    def _on_subscribe(self, *_: Any) -> None:
        self._subscribing -= 1
        if not self._subscribing:
            self._ready.put("")
