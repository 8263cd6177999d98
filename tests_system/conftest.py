import os
import shutil
import socket
import subprocess

import pytest
from network import Broker, Peer
from roots import Root


@pytest.fixture(scope="session", autouse=True)
def only_loopback():
    if "ROOTS" not in os.environ or [name for _, name in socket.if_nameindex() if _is_up(name)] != [
        "lo"
    ]:
        pytest.exit("Run these with: make system-test")


def _is_up(name):
    shown = subprocess.run(["ip", "link", "show", "up", "dev", name], capture_output=True)
    return bool(shown.stdout)


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as started:
        yield started


@pytest.fixture
def peer(broker):
    with Peer(broker.port) as connected:
        yield connected


@pytest.fixture
def new_root(tmp_path):
    """Makes a throwaway copy of a prepared root, with the checkout at /current."""
    yield lambda name: Root(name, tmp_path / "roots" / name)
    shutil.rmtree(tmp_path / "roots")
