"""The installer and the daemon on Debian 13 for ARM, emulated by qemu."""

import re

import pytest
from roots import assert_as_replayed, days, settings

# With no binfmt handler, a script stands in for Python, and calls qemu by name.
PYTHON = '#!/bin/sh\nPYTHONHOME=/arm/usr exec {qemu} -L /arm -0 "$0" /arm/usr/bin/python3 "$@"\n'


@pytest.mark.parametrize(
    ("name", "qemu", "bits"),
    [("arm64", "qemu-aarch64", 64), ("armhf", "qemu-arm -cpu cortex-a15", 32)],
    ids=["64-bit", "32-bit"],
)
def test_the_daemon_forecasts_as_on_x86(name, qemu, bits, new_root, broker, peer):
    root = new_root("tools")
    root.add(name, "arm")
    root.add_wheels(name)
    # pip looks for an ARM program, and finds the script, before it takes a manylinux wheel.
    for wheel in (root.path / "wheels").glob("*manylinux*armv7l.whl"):
        wheel.rename(re.sub(r"manylinux[^/]*", "linux_armv7l.whl", str(wheel)))
    (python := root.path / "usr/bin/python-arm").write_text(PYTHON.format(qemu=qemu))
    python.chmod(0o755)
    root.run("""
        # What the packages' own scripts would have done, had they not only been unpacked.
        [ -e /arm/lib ] || ln -s usr/lib /arm/lib
        for library in /arm/usr/lib/*/blas/*.so.3 /arm/usr/lib/*/lapack/*.so.3; do
            [ ! -e $library ] || ln -sr $library $(dirname $library)/..
        done
        python3 -m compileall -q /arm/usr/lib/python3.13 /arm/usr/lib/python3/dist-packages/numpy
        mkdir /gateway
        PIP_COMPILE=0 PYTHON=python-arm /current/deploy/install.sh --root /gateway --wheels /wheels
    """)
    ask = "import platform, sys; print(platform.machine()[0], sys.maxsize.bit_length() + 1)"
    assert root.run(f"/gateway/opt/edge-pv/current/bin/python -c '{ask}'") == f"a {bits}"
    (root.path / "edge-pv.toml").write_text(settings(broker.port))
    start = "/gateway/usr/local/bin/edge-pv run 2>>/log"
    for first, last in ((-1, 2), (2, 3)):
        with root.serving(start, peer) as process:
            for day in range(first, last):
                published = peer.feed(days(day, day + 1))
            assert_as_replayed(published, last)
        assert process.returncode == 0
    assert len((root.path / "log").read_text().splitlines()) < 12
