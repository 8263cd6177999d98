"""A real broker, a client of it, and the daemon. All are on loopback, on ports opened here."""

import getpass
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections import defaultdict

import paho.mqtt.client as paho
import pytest
from support import SITE, eventually, payloads

from edge_pv.demo.broker import HOST, free_port, wait_for_port
from edge_pv.gateway.config.settings import load_settings
from edge_pv.gateway.config.toml_text import site_keys, toml_lines
from edge_pv.gateway.daemon import Daemon
from edge_pv.series.times import parse_time

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="the embedded broker cannot do this")


class Broker:
    """Mosquitto or, where that is not installed, the demo's."""

    def __init__(self, folder, settings="listener {port} 127.0.0.1\nallow_anonymous true\n"):
        self.port, self._file = free_port(), folder / "mosquitto.conf"
        self._file.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            "set_tcp_nodelay true\n"
            + "max_queued_messages 0\n" * ("max_queued" not in settings)
            + settings.format(port=self.port)
        )

    def start(self):
        embedded = [sys.executable, "-m", "edge_pv.demo.broker", str(self.port)]
        command = [MOSQUITTO, "-c", self._file] if MOSQUITTO else embedded
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for_port(self.port, self.process)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Peer:
    """Hears every topic. A name with no slash is one of the site roof's."""

    def __init__(self, port, prepare=None, filters=("#",)):
        self.heard, self._subscribed = defaultdict(list), threading.Event()
        self.client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, f"peer-{id(self)}", clean_session=False
        )
        client.on_connect = lambda *_: client.subscribe([(name, 1) for name in filters])
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _c, _d, message: self.heard[message.topic].append(
            message.payload
        )
        client.reconnect_delay_set(1, 1)
        if prepare:
            prepare(client)
        client.connect(HOST, port)

    def __enter__(self):
        self.client.loop_start()
        assert self._subscribed.wait(20)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def send(self, name, *messages, retain=False, qos=1):
        eventually(self.client.is_connected)
        texts = [json.dumps(m) if isinstance(m, dict) else m for m in messages]
        for receipt in [self.client.publish(_full(name), text, qos, retain) for text in texts]:
            receipt.wait_for_publish(30)

    def all(self, name):
        return [
            json.loads(m) if m[:1] in (b"{", b"[") else m.decode() for m in self.heard[_full(name)]
        ]

    def wait(self, name, holds=lambda _: True):
        """The latest message on a topic, once it satisfies `holds`."""

        def latest():
            for raw in self.heard[_full(name)][-1:]:
                message = json.loads(raw) if raw[:1] in (b"{", b"[") else raw.decode()
                return holds(message) and [message]
            return None

        return eventually(latest)[0]

    def forecast(self, issued, site="roof"):
        return self.wait(f"edge-pv/{site}/forecast", lambda m: parse_time(m["issued"]) >= issued)

    def feed(self, history, site="roof"):
        """Send each row, and return the forecast that is issued at the last row's time."""
        self.send(f"edge-pv/{site}/telemetry", *payloads(history))
        return self.forecast(history.time[-1], site)


def _full(name):
    return name if "/" in name and not name.startswith("solcast/") else f"edge-pv/roof/{name}"


class Gateway:
    """The daemon: as its own process, or in a thread with a clock that the test sets."""

    def __init__(self, folder, port, peer):
        self.folder, self.port, self.peer = folder, port, peer
        self.config, self.state = folder / "edge-pv.toml", folder / "state"
        self.process = self.daemon = self.now = None
        self.configure()

    def configure(self, top="", site="", mqtt="", clock="data", sites=("roof",)):
        facts = toml_lines(site_keys(SITE))
        self._first = sites[0]
        self.config.write_text(
            f'state_dir = "state"\nclock = "{clock}"\n{top}\n[mqtt]\nport = {self.port}\n{mqtt}\n'
            + "".join(f'[[sites]]\nid = "{name}"\n{facts}{site}\n' for name in sites)
        )
        return self

    def spawn(self, wait=True, env=None, **options):
        command = [sys.executable, "-m", "edge_pv", "run", "--config", self.config]
        self._forget_status()
        with (self.folder / "log").open("ab") as log:
            options.setdefault("stderr", log)
            self.process = subprocess.Popen(command, env=os.environ | (env or {}), **options)
        return self.wait_online() if wait else self

    def start(self, now=None):
        self.now = now
        self._forget_status()
        self.daemon = Daemon(
            load_settings(self.config), lambda: time.time() if self.now is None else self.now
        )
        self._thread = threading.Thread(target=self.daemon.run)
        self._thread.start()
        return self.wait_online()

    def set_clock(self, now):
        """Returns once the daemon has noticed."""
        self.now = now
        self.barrier()

    def barrier(self):
        """Returns once the daemon has dealt with all that was sent to the first site."""
        mark, topic = os.urandom(8), f"edge-pv/{self._first}"
        self.peer.send(f"{topic}/chunk", mark)
        self.peer.wait(f"{topic}/reply", lambda reply: reply["id"] == mark.hex())

    def wait_online(self):
        eventually(lambda: b"online" in self.peer.heard[f"edge-pv/{self._first}/status"])
        return self

    def _forget_status(self):
        self.peer.heard[f"edge-pv/{self._first}/status"].clear()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        if self.daemon:
            self.daemon.stop()
            self.peer.client.publish(f"edge-pv/{self._first}/chunk", b"wake")
            self._thread.join()
            self.daemon = None
        if self.process and self.process.poll() is None:
            self.process.terminate()
            assert self.process.wait(30) == 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
