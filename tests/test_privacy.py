"""Nothing is sent to anyone, and nothing is left behind.

Each test runs under strace, with an empty home folder, in a network namespace with loopback alone.
"""

import os
import re
import shutil
import subprocess
import sys
from ipaddress import ip_address
from pathlib import Path

import pytest
from support import ROOT

PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"
ISOLATED = "unshare", "--user", "--map-current-user", "--keep-caps", "--net"
CALLS = "connect,sendto,sendmsg,sendmmsg,?open,openat,?creat,?mkdir,mkdirat"
# What the C library reads or asks before it looks a name up.
LOOK_UP = re.compile(r'"/etc/resolv\.conf"|htons\((53|853|5353|5355)\)|io\.systemd\.Resolve')
ADDRESS = re.compile(r'inet_addr\("(.*?)"\)|AF_INET6, "(.*?)"')
CREATED = re.compile(r'O_CREAT.* = \d+<(.*)>$|mkdir(?:at)?\([^"]*"(/.*?)"', re.MULTILINE)


def can_isolate():
    if not all(shutil.which(tool, path=PATH) for tool in ("unshare", "ip", "strace")):
        return False
    probe = *ISOLATED, "strace", "-o", os.devnull, "ip", "link", "set", "lo", "up"
    return not subprocess.run(probe, env={"PATH": PATH}, capture_output=True).returncode


pytestmark = pytest.mark.skipif(not can_isolate(), reason="needs namespaces, ip and strace")


def leaks(folder, *arguments):
    """Run Python in `folder`/work. Gives its look-ups, outside addresses and stray files."""
    home, work, temporary, log = (folder / name for name in ("home", "work", "tmp", "calls"))
    for empty in (home, work, temporary):
        empty.mkdir()
    # Not this process's variables: importing edge_pv has already switched the reports off here.
    env = {"PATH": PATH, "HOME": home, "TMPDIR": temporary, "PYTHONPATH": ROOT / "tests"}
    env |= {"PYTHONDONTWRITEBYTECODE": "1", "OPENBLAS_NUM_THREADS": "1"}
    loopback = "sh", "-c", 'ip link set lo up && exec "$@"', "sh"
    traced = "strace", "-f", "-y", "-s", "0", "--seccomp-bpf", "-e", f"trace={CALLS}", "-o", log
    command = *ISOLATED, *loopback, *traced, sys.executable, *arguments
    done = subprocess.run(command, cwd=work, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-3000:]

    calls = log.read_text()
    addresses = {ip_address(v4 or v6) for v4, v6 in ADDRESS.findall(calls)}
    made = {Path(file or directory) for file, directory in CREATED.findall(calls)}
    made = {p for p in made if p.is_file() and not p.is_relative_to(work)}
    return {
        "look-ups": [line for line in calls.splitlines() if LOOK_UP.search(line)],
        "addresses": sorted(str(address) for address in addresses if not address.is_loopback),
        "files": sorted(map(str, made.union(home.rglob("*"), temporary.rglob("*")))),
    }


NOTHING = {"look-ups": [], "addresses": [], "files": []}


def test_the_trace_sees_each_kind_of_leak(tmp_path):
    leaky = """
import contextlib, pathlib, socket, subprocess
with contextlib.suppress(OSError):
    socket.getaddrinfo("nowhere.invalid", 443)
pathlib.Path.home().joinpath("id").touch()
pathlib.Path("../elsewhere").touch()
# An address for documentation, which this namespace gives to its own loopback.
subprocess.run(["ip", "address", "add", "192.0.2.1/32", "dev", "lo"], check=True)
with socket.create_server(("192.0.2.1", 0)) as server:
    socket.create_connection(server.getsockname())
"""
    found = leaks(tmp_path, "-c", leaky)
    assert found["look-ups"]
    assert "192.0.2.1" in found["addresses"]
    assert found["files"] == [str(tmp_path / "elsewhere"), str(tmp_path / "home/id")]


def test_the_python_interface(tmp_path):
    program = "import edge_pv; edge_pv.Station(edge_pv.Site(5, 'Europe/Zurich')).advance(1.75e9)"
    assert leaks(tmp_path, "-c", program) == NOTHING


@pytest.mark.slow
def test_the_daemon_and_the_commands(tmp_path):
    assert leaks(tmp_path, ROOT / "tests/tour.py") == NOTHING
