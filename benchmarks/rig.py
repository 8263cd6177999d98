"""Mosquitto and a daemon on loopback. `python -m benchmarks.rig CONFIG SHIFT` runs the daemon."""

import getpass
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from edge_pv.demo.broker import HOST, child, free_port, wait_for_port
from edge_pv.gateway.config.settings import MqttSettings, load_settings
from edge_pv.gateway.config.toml_text import site_keys, toml_lines
from edge_pv.gateway.daemon import Daemon
from edge_pv.gateway.updates.remote import Remote
from edge_pv.series.site import Site

Process = subprocess.Popen[bytes]


class Rig:
    def __init__(self, folder: Path, port: int, stack: ExitStack) -> None:
        self.folder, self.port, self.stack = folder, port, stack
        self.config, self.state = folder / "edge-pv.toml", folder / "state"

    def configure(self, site: Site, count: int = 1, top: str = "", each: str = "") -> None:
        """The sites are s0, s1 and so on."""
        facts = toml_lines(site_keys(site))
        sites = "".join(f'[[sites]]\nid = "s{n}"\n{facts}{each}\n' for n in range(count))
        self.config.write_text(f'state_dir = "state"\n{top}\n[mqtt]\nport = {self.port}\n{sites}')

    def listen(self, *filters: str) -> Remote:
        return self.stack.enter_context(Remote(MqttSettings(port=self.port), list(filters)))

    def daemon(self, shift_s: float | None = None) -> Process:
        """With `shift_s`, its wall clock is that far ahead, so that no interval is waited out."""
        command: tuple[object, ...] = ("edge_pv", "run", "--config", self.config)
        if shift_s is not None:
            command = (__name__, self.config, shift_s)
        return self.stack.enter_context(child(*command, stderr=subprocess.DEVNULL))


@contextmanager
def rig() -> Iterator[Rig]:
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if not mosquitto:
        sys.exit("This needs Mosquitto: apt-get install mosquitto")
    with TemporaryDirectory() as name, ExitStack() as stack:
        port, settings = free_port(), Path(name, "mosquitto.conf")
        settings.write_text(
            f"listener {port} {HOST}\nallow_anonymous true\nuser {getpass.getuser()}\n"
            "max_queued_messages 0\nset_tcp_nodelay true\nlog_dest none\n"
        )
        broker = stack.enter_context(
            subprocess.Popen([mosquitto, "-c", settings], stderr=subprocess.DEVNULL)
        )
        stack.callback(broker.terminate)
        wait_for_port(port, broker)
        yield Rig(Path(name), port, stack)


def expect(remote: Remote, suffix: str, part: bytes = b"", seconds: float = 180) -> Any:
    """The next message whose topic ends with `suffix` and whose payload holds `part`."""
    until = time.monotonic() + seconds
    while message := remote.receive(until):
        if message.topic.endswith(suffix) and part in message.payload:
            return message
    raise TimeoutError(suffix)


def proc_field(process: Process, file: str, name: str) -> int:
    return int(Path(f"/proc/{process.pid}/{file}").read_text().split(f"{name}:")[1].split()[0])


def memory_mb(process: Process, field: str = "VmHWM") -> float:
    return proc_field(process, "status", field) / 1024


def cpu_seconds(process: Process) -> float:
    """Of all its threads."""
    tasks = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


if __name__ == "__main__":
    shift = float(sys.argv[2])
    daemon = Daemon(load_settings(Path(sys.argv[1])), lambda: time.time() + shift)
    signal.signal(signal.SIGTERM, lambda *_: daemon.stop())
    daemon.run()
