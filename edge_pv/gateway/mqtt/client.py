"""A paho client with the settings' credentials, which no message can make large."""

import socket
import ssl
from functools import cache
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from edge_pv.errors import InputError
from edge_pv.gateway.config.settings import MqttSettings
from edge_pv.gateway.wire.messages import MAX_PAYLOAD

KEEPALIVE_S = 60
# AWS IoT hangs up on more.
_FILTERS_A_PACKET = 8
# A whole TLS record, so that none of one is left where `select` cannot see it.
_READ_SIZE = 2**14
# Room for the longest topic, and enough of the payload to show that it is too large.
_MAX_PACKET = MAX_PAYLOAD + 2**17


class Client(paho.Client):
    """Raises `InputError` if a credential cannot be read."""

    def __init__(self, settings: MqttSettings, client_id: str = "", durable: bool = False) -> None:
        self._buffer, self._taken, self._may_read = b"", 0, True
        super().__init__(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not durable, manual_ack=durable
        )
        self.on_socket_open = self._on_open
        if settings.username:
            self.username_pw_set(settings.username, _password(settings))
        if settings.uses_tls:
            self.tls_set_context(_tls_context(settings))

    def subscribe_all(self, filters: dict[str, int]) -> dict[int | None, list[str]]:
        """Takes each filter's QoS. Returns the filters by the id of the packet that holds them."""
        listed = list(filters.items())
        packets = (
            listed[at : at + _FILTERS_A_PACKET] for at in range(0, len(listed), _FILTERS_A_PACKET)
        )
        return {self.subscribe(some)[1]: [name for name, _ in some] for some in packets}

    def ping(self) -> None:
        # paho pings only once its keepalive is over, and has no public way to do it sooner.
        self._send_pingreq()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """One read from the socket, and every packet in it. paho reads thrice a packet."""
        self._may_read = True
        while not (error := super().loop_read()) and self._taken < len(self._buffer):
            pass
        return error

    def _on_open(self, _client: Any, _data: Any, opened: Any) -> None:
        self._buffer, self._taken = b"", 0
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        # paho would hold a packet of any size, up to 256 MB, and has no option to stop that.
        if self._taken >= len(self._buffer):
            if not self._may_read:
                raise BlockingIOError
            self._buffer, self._taken, self._may_read = super()._sock_recv(_READ_SIZE), 0, False
            del self._in_packet["packet"][_MAX_PACKET:]
        data = self._buffer[self._taken : self._taken + bufsize]
        self._taken += len(data)
        return data


def _password(settings: MqttSettings) -> str | None:
    if settings.password or not settings.password_file:
        return settings.password.get_secret_value() if settings.password else None
    try:
        return settings.password_file.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise InputError(
            f"mqtt.password_file: {settings.password_file} cannot be read ({reason}); "
            "check its path and owner"
        ) from None


@cache
def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.ca_file:
            # From Python 3.13 on, a home-made authority with no key usage would be refused.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if settings.cert_file:
            key = "cert_file or mqtt.key_file"
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(
            f"mqtt.{key} cannot be used ({error.strerror}); give readable PEM files, "
            "with no passphrase on the key"
        ) from None
    return context
