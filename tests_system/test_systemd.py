"""The installer and the service, under a live systemd on Debian 12."""

import shutil
import subprocess
from contextlib import contextmanager

from roots import CLEAN, assert_as_replayed, days, is_online, output_of, settings
from support import FLAGS, cli, eventually, saved

from edge_pv import load_bundle
from edge_pv.version import __version__

# They would change the kernel, which is this machine's own.
MASKED = "systemd-binfmt", "systemd-sysctl", "systemd-modules-load"


@contextmanager
def booted(root):
    """Yields a function that runs a script inside. The network is the tests' own loopback."""
    for name in MASKED:
        if not (unit := root.path / f"etc/systemd/system/{name}.service").is_symlink():
            unit.symlink_to("/dev/null")
    flags = "--register=no", "--keep-unit", "--link-journal=no", "--resolv-conf=off"
    command = "systemd-nspawn", "--quiet", "--boot", "--console=passive", *flags, "-D", root.path
    with subprocess.Popen(command, env=CLEAN, stdin=subprocess.DEVNULL) as machine:
        try:
            init = eventually(lambda: _child_named("systemd", machine.pid))

            def run(script):
                return output_of(["nsenter", "--all", "--target", init, "sh", "-ec", script])

            up = "running", "degraded"
            eventually(lambda: run("systemctl is-system-running || true") in up, 60)
            yield run
        finally:
            machine.terminate()


def _child_named(name, parent):
    found = subprocess.run(["pgrep", "-x", "-P", str(parent), name], capture_output=True, text=True)
    return found.stdout.strip()


def install(root, run, source, port, top=""):
    root.add_wheels("systemd", f"{source}-wheels", source)
    said = run(f"/{source}/deploy/install.sh --wheels /{source}-wheels")
    assert "systemctl enable --now edge-pv" in said
    (root.path / "etc/edge-pv/edge-pv.toml").write_text(settings(port, top))


def fact(run, name):
    return run(f"systemctl show edge-pv --property {name} --value")


def test_the_service_outlives_a_boot_a_kill_and_a_hang_and_takes_a_push(
    new_root, broker, peer, tmp_path
):
    root = new_root("systemd")
    cli("bundle", "keygen", key := tmp_path / "operator.key")
    with booted(root) as run:
        install(root, run, "current", broker.port, 'trusted_keys = ["operator.pub"]')
        shutil.copy(key.with_suffix(".pub"), root.path / "etc/edge-pv")
        (drop_ins := root.path / "etc/systemd/system/edge-pv.service.d").mkdir()
        (drop_ins / "quick.conf").write_text(
            "[Service]\nWatchdogSec=15\nRestartSec=1\nLimitCORE=0\n"
        )
        assert "is valid" in run("cd /; edge-pv doctor --seconds 0")
        run("systemctl daemon-reload; systemctl enable --now edge-pv")
        eventually(lambda: is_online(peer))
        assert_as_replayed(peer.feed(days(-1, 4)), 4)
        assert run(f"ps -o user= -p {fact(run, 'MainPID')}") == "edge-pv"
    eventually(lambda: not is_online(peer))

    with booted(root) as run:
        eventually(lambda: is_online(peer))
        assert_as_replayed(peer.feed(days(4, 6)), 6)
        for restarts, (signal, cause) in enumerate([("KILL", "signal"), ("STOP", "watchdog")], 1):
            run(f"kill -{signal} {fact(run, 'MainPID')}")
            eventually(lambda count=str(restarts): fact(run, "NRestarts") == count, 120)
            eventually(lambda: fact(run, "StatusText") == "online" and is_online(peer))
            assert f"result '{cause}'" in run("journalctl -u edge-pv")
            day = 6 + 3 * restarts
            assert_as_replayed(peer.feed(days(day - 3, day)), day)

        table, bundle = saved(days(-1, 12), tmp_path / "roof.csv"), tmp_path / "roof.epv"
        cli("train", table, *FLAGS, "--size", 12, "--generations", 1, "--out", bundle)
        cli("bundle", "sign", bundle, "--key", key)
        cli("bundle", "push", bundle, "--site", "roof", "--port", broker.port)
        assert peer.feed(days(12, 13))["bundle"] == load_bundle(bundle).id
        assert fact(run, "NRestarts") == "2"


def test_an_upgrade_keeps_the_released_state_and_a_purge_leaves_nothing(new_root, broker, peer):
    root = new_root("systemd")
    root.add("released", "released")
    with booted(root) as run:
        install(root, run, "released", broker.port)
        run("systemctl enable --now edge-pv")
        eventually(lambda: is_online(peer))
        before = peer.feed(days(-1, 10))
        assert peer.wait("bundle")["version"] == "0.1.0"

        root.add_wheels("systemd")
        run("/current/deploy/install.sh --wheels /wheels")
        peer.wait("bundle", lambda status: status["version"] == __version__)
        after = peer.feed(days(10, 11))
        assert not (before["warming_up"] or after["warming_up"] or after["problems"])
        run("systemctl stop edge-pv; edge-pv export --out /roof.csv")
        assert len((root.path / "roof.csv").read_text().splitlines()) == len(days(-1, 11))
        assert not run("journalctl --quiet -u edge-pv --priority err")

        run("mkdir /etc/systemd/system/edge-pv.service.d; systemctl start edge-pv")
        run("/current/deploy/install.sh --remove --purge")
        eventually(lambda: not is_online(peer))
        assert not run("find /etc /opt /usr/local /var/lib -name '*edge-pv*'")
        assert "edge-pv" not in (root.path / "etc/passwd").read_text()
