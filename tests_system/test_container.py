"""The image, on Debian 13 and Python 3.13. Buildah builds and runs it with no container engine."""

import json
import os
import shlex
import signal
import subprocess
from pathlib import Path

from roots import assert_as_replayed, days, is_online, settings
from support import SITE, eventually

from edge_pv.gateway.config.toml_text import site_keys

BUILDAH = "buildah --storage-driver vfs"
LIMITS = "--ulimit nofile=1024:1024 --ulimit nproc=1024:1024"


def test_the_image_serves_without_root_and_keeps_its_state_on_a_volume(new_root, broker, peer):
    root = new_root("tools")
    root.add("base", "base")
    root.add_wheels("base")
    root.run(f"""
        empty=$({BUILDAH} from scratch)
        {BUILDAH} add --quiet $empty /base /
        {BUILDAH} commit --quiet --rm $empty base
        cd /current
        {BUILDAH} build --isolation chroot --network host --pull=never --format docker {LIMITS} \\
            --build-arg BASE=base --build-arg 'PIP_OPTIONS=--no-index --find-links /wheels' \\
            --volume /wheels:/wheels:ro --file deploy/container/Dockerfile --tag edge-pv .
        {BUILDAH} from {LIMITS} --pull=never --name gateway edge-pv
        install -d -o 10001 /state /memory
    """)
    image = json.loads(root.run(f"{BUILDAH} inspect --type image edge-pv"))["Docker"]["config"]
    assert list(image["Volumes"]) == ["/var/lib/edge-pv"]
    _, health_check = image["Healthcheck"]["Test"]

    def inside(*words, flags=""):
        mounts = "--volume /state:/var/lib/edge-pv --volume /memory:/dev/shm"
        run = f"{BUILDAH} run --isolation chroot --network host"
        return f"{run} {mounts} {flags} gateway -- {shlex.join(words)}"

    def is_healthy():
        return root.run(f"{inside('sh', '-c', health_check)} && echo yes || true") == "yes"

    def stop():
        (pid,) = subprocess.check_output(
            ["pgrep", "-f", "--ns", str(os.getpid()), "--nslist", "net", "^/opt/edge-pv/.* run$"]
        ).split()
        assert Path("/proc", pid.decode()).stat().st_uid == 10001
        os.kill(int(pid), signal.SIGTERM)
        eventually(lambda: not is_online(peer) and not is_healthy())

    start = *image["Entrypoint"], *image["Cmd"]
    (root.path / "edge-pv.toml").write_text(settings(broker.port))
    assert not is_healthy()
    with root.serving(
        inside(*start, flags="-v /edge-pv.toml:/etc/edge-pv/edge-pv.toml:ro"), peer
    ) as process:
        assert_as_replayed(peer.feed(days(-1, 3)), 3)
        eventually(is_healthy)
        stop()
        assert process.wait(30) == 0

    sites = json.dumps([{"id": "roof", **site_keys(SITE)}])
    variables = {"CLOCK": "data", "MQTT__PORT": broker.port, "SITES": sites}
    flags = shlex.join(f"--env=EDGE_PV_{name}={value}" for name, value in variables.items())
    with root.serving(inside(*start, flags=flags), peer) as process:
        assert_as_replayed(peer.feed(days(3, 4)), 4)
        eventually(is_healthy)
        broker.stop()
        eventually(lambda: not is_healthy())
        broker.start()
        eventually(is_healthy, 90)
        stop()
