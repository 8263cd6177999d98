"""Throwaway Debian roots, and what every way of running the daemon must show."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from support import DAY, NOON, SITE, eventually, simulate

from edge_pv import Station, replay
from edge_pv.gateway.config.toml_text import site_keys, toml_lines

HISTORY = simulate(16, seed=7)
# Nothing of this machine's settings, such as pip's, goes in.
CLEAN = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": "/root", "LANG": "C.UTF-8"}
_ENTER = """
    mount --bind "$0" "$0"; cd "$0"
    mount -t proc proc proc; mount --rbind /dev dev; mount --rbind /sys sys
    mount --move . /
    exec chroot . sh -ec "$1"
"""


def output_of(command):
    done = subprocess.run(command, env=CLEAN, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


class Root:
    def __init__(self, name, path):
        self.path = path
        path.parent.mkdir(exist_ok=True)
        self.add(name, ".")
        self.add("current", "current")

    def add(self, prepared, name):
        source = Path(os.environ["ROOTS"], prepared)
        output_of(["cp", "--archive", "--reflink=auto", "-T", source, self.path / name])

    def add_wheels(self, prepared, name="wheels", source="current"):
        """What `make wheels` would have collected on such a machine."""
        self.add(f"{prepared}-wheels", name)
        self.add(f"{source}/dist", name)

    def command(self, script):
        """The mounts are the command's own, and end with it."""
        return ["unshare", "--mount", "sh", "-ec", _ENTER, self.path, script]

    def run(self, script):
        return output_of(self.command(script))

    @contextmanager
    def serving(self, script, peer):
        """Run a daemon until the block ends. It must then stop cleanly."""
        peer.heard.clear()
        with subprocess.Popen(self.command(f"exec {script}"), env=CLEAN) as process:
            try:
                eventually(lambda: process.poll() is not None or is_online(peer), 180)
                assert process.poll() is None
                yield process
            finally:
                process.terminate()


def is_online(peer):
    return peer.all("status")[-1:] == ["online"]


def settings(port, top=""):
    site = toml_lines(site_keys(SITE))
    return f'clock = "data"\n{top}\n[mqtt]\nport = {port}\n[[sites]]\nid = "roof"\n{site}'


def days(first, last):
    """From noon to noon."""
    return HISTORY.select((HISTORY.time > NOON + first * DAY) & (HISTORY.time <= NOON + last * DAY))


def assert_as_replayed(published, last_day):
    """The daemon has had every row up to then, so it must agree with this machine's `replay`."""
    *_, expected = replay(Station(SITE), HISTORY.before(NOON + last_day * DAY))
    powers = [point["power_kw"] for point in published["points"]]
    assert expected.power_kw[0] > 1
    np.testing.assert_allclose(powers, expected.power_kw, atol=0.001 * SITE.capacity_kw)
