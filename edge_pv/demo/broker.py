"""An MQTT broker on loopback, from amqtt: `python -m edge_pv.demo.broker PORT`."""

import asyncio
import logging
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from edge_pv.errors import InputError

HOST = "127.0.0.1"


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def child(*arguments: object, **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A Python module in a process that ends with the block."""
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def wait_for_port(port: int, process: "subprocess.Popen[bytes]") -> None:
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return
        time.sleep(0.02)
    raise InputError(f"nothing came up on port {port}; check that loopback connections are allowed")


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Gives its port."""
    import amqtt  # noqa: F401 - a missing extra is better reported here than in the child

    port = free_port()
    with child(__name__, port, stderr=subprocess.DEVNULL) as process:
        wait_for_port(port, process)
        yield port


async def _serve(port: int) -> None:
    from amqtt.broker import Broker

    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"{HOST}:{port}"}
    await Broker({"listeners": {"default": listener}, "plugins": anyone}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable()
    asyncio.run(_serve(int(sys.argv[1])))
