import json
import os
import shutil
import ssl
import subprocess
import sys
import zipfile
from importlib import metadata

import pytest
import trustme
from network import Broker, Gateway, Peer, needs_mosquitto
from packaging.requirements import Requirement
from support import NOON, ROOT, cli, eventually, payloads, simulate

from edge_pv.demo.broker import free_port

UNITS = sorted((ROOT / "systemd").glob("*.service"))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.stem)
def test_systemd_finds_the_unit_clean_and_confined(unit, tmp_path):
    copy = tmp_path / unit.name
    copy.write_text(unit.read_text().replace("/opt/edge-pv/current", sys.prefix))
    checked = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
    subprocess.run(
        ["systemd-analyze", "security", "--offline=true", "--threshold=20", copy],
        check=True,
        capture_output=True,
    )


@needs_mosquitto
def test_the_broker_example_takes_certificates_and_holds_each_user_to_its_topics(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name in ("server", "gateway", "meter", "planner", "reader"):
        issued = authority.issue_cert("127.0.0.1", common_name=name)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    shutil.copy(ROOT / "deploy/mosquitto/edge-pv.acl", tmp_path)
    text = (
        (ROOT / "deploy/mosquitto/edge-pv.conf")
        .read_text()
        .replace("listener 8883", "listener {port} 127.0.0.1")
        .replace("listener 1883", f"listener {(local_port := free_port())}")
    )
    text = text.replace("/etc/mosquitto/certs", str(tmp_path)).replace(
        "/etc/mosquitto", str(tmp_path)
    )

    def as_user(name):
        files = (tmp_path / file for file in ("ca.pem", f"{name}.pem", f"{name}.key"))
        return lambda client: client.tls_set(*map(str, files), cert_reqs=ssl.CERT_REQUIRED)

    with (
        Broker(tmp_path, text.replace("persistence true\n", "")) as broker,
        Peer(broker.port, as_user("reader")) as reader,
        Peer(broker.port, as_user("meter")) as meter,
        Peer(broker.port, as_user("planner")) as planner,
        Peer(local_port) as other_client,
        Gateway(tmp_path, broker.port, reader) as gateway,
    ):
        gateway.configure(
            site='[[sites.inputs]]\npreset = "victron"\ndevice = "c0"',
            mqtt='ca_file = "ca.pem"\ncert_file = "gateway.pem"\nkey_file = "gateway.key"',
        ).spawn()
        history = simulate(1).before(NOON)
        meter.send("forecast", "forged")
        reader.send("telemetry", {"time": NOON + 86400, "power_kw": 1})
        meter.send("telemetry", *payloads(history))
        assert reader.forecast(history.time[-1])["issued"].startswith("2024-04-01")
        assert "forged" not in reader.all("forecast")
        assert not meter.all("forecast")
        meter.send("schedule", "forged")
        planner.send("schedule", {"spans": []})
        assert eventually(lambda: reader.all("schedule")) == [{"spans": []}]
        eventually(lambda: other_client.heard["R/c0/keepalive"])


@needs_mosquitto
def test_a_password_comes_from_a_credential_and_stays_out_of_the_log(tmp_path):
    (tmp_path / "users").write_text("pv:right-secret\n")
    subprocess.run(["mosquitto_passwd", "-U", tmp_path / "users"], check=True, capture_output=True)
    (credentials := tmp_path / "credentials").mkdir()
    (credentials / "mqtt-password").write_text("wrong-secret\n")
    with (
        Broker(
            tmp_path, f"listener {{port}} 127.0.0.1\npassword_file {tmp_path}/users\n"
        ) as broker,
        Peer(broker.port, lambda client: client.username_pw_set("pv", "right-secret")) as peer,
        Gateway(tmp_path, broker.port, peer) as gateway,
    ):
        gateway.configure(
            top='log_level = "debug"', mqtt='username = "pv"\npassword_file = "mqtt-password"'
        )
        gateway.spawn(wait=False, env={"CREDENTIALS_DIRECTORY": str(credentials)})
        eventually(lambda: "check mqtt.username" in gateway.log)
        assert "check mqtt.username" in cli(
            "bundle", "status", "--site", "roof", "--port", broker.port, fails=True
        )
        (credentials / "mqtt-password").write_text("right-secret\n")
        gateway.wait_online()
    assert "secret" not in gateway.log


def repack(name, folder, done):
    """Wheels of what an installed distribution needs, made from this environment's own files."""
    for needed in map(Requirement, metadata.requires(name) or ()):
        found = (
            not needed.marker or needed.marker.evaluate({"extra": ""})
        ) and metadata.distribution(needed.name)
        if found and found.name not in done:
            done.add(found.name)
            tag = found.read_text("WHEEL").split("Tag: ")[-1].split()[0]
            with zipfile.ZipFile(
                folder / f"{found.name.replace('-', '_')}-{found.version}-{tag}.whl", "w"
            ) as wheel:
                for file in found.files:
                    if ".." not in file.parts and file.suffix != ".pyc":
                        wheel.write(file.locate(), str(file))
            repack(found.name, folder, done)


@pytest.mark.slow
def test_the_installer_installs_offline_upgrades_and_removes(tmp_path):
    wheels, root, source = (tmp_path / name for name in ("wheels", "a root", "source"))
    for folder in (wheels, root):
        folder.mkdir()
    for name in ("edge_pv", "firmware_bridge"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = f"from setuptools.build_meta import build_wheel; build_wheel({json.dumps(str(wheels))})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    repack("edge-pv", wheels, set())

    def install(*flags):
        env = os.environ | {"PYTHON": sys.executable, "PIP_COMPILE": "0", "PYTHONPATH": ""}
        command = ROOT / "deploy/install.sh", "--root", root, *flags
        return subprocess.run(command, env=env, capture_output=True, text=True)

    def run(*words):
        return subprocess.run(
            [root / "usr/local/bin/edge-pv", *words], cwd=root, capture_output=True, text=True
        )

    assert "systemctl enable" in install("--wheels", wheels).stdout
    settings, kept = root / "etc/edge-pv/edge-pv.toml", root / "var/lib/edge-pv/state.db"
    settings.write_text(settings.read_text().replace('"roof"', '"barn"'))
    kept.write_text("state")
    first = (root / "opt/edge-pv/current").resolve()
    assert "nothing was changed" in install("--wheels", source).stderr
    assert (root / "opt/edge-pv/current").resolve() == first
    assert install("--wheels", wheels).returncode == 0
    assert (root / "opt/edge-pv/current").resolve() != first
    assert "is valid" in run("doctor", "--config", settings, "--seconds", "0").stdout
    assert "'demo' extra" in run("demo").stderr
    assert (root / "etc/systemd/system/edge-pv.service").read_text() == (
        ROOT / "systemd/edge-pv.service"
    ).read_text()

    assert install("--remove").returncode == install("--remove").returncode == 0
    assert {path for path in root.rglob("*") if not path.is_dir()} == {settings, kept}
    assert "barn" in settings.read_text()
    install("--remove", "--purge")
    assert not [path for path in root.rglob("*") if not path.is_dir()]


def test_the_bridge_s_unit_loads_the_usb_drivers_that_it_allows_first():
    lines = (ROOT / "systemd/edge-pv-bridge.service").read_text().splitlines()
    for key in ("Wants", "After"):
        assert f"{key}=modprobe@usbserial.service modprobe@cdc_acm.service" in lines
