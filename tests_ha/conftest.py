"""A real Mosquitto, the real daemon, and Home Assistant's own MQTT integration between them."""

import getpass
import os
import socket
import subprocess
import time

import pytest
from homeassistant.setup import async_setup_component
from pytest_homeassistant_custom_component.common import MockConfigEntry

# Before Home Assistant imports the test plugin's own folder of that name.
import custom_components.edge_pv  # noqa: F401


@pytest.fixture(autouse=True)
def _integration(recorder_mock, enable_custom_integrations):
    """The Energy dashboard needs the recorder, which must be set up before all else."""


@pytest.fixture
def expected_lingering_timers():
    """The MQTT integration leaves its keepalive's timer behind."""
    return True


@pytest.fixture
def broker(tmp_path, socket_enabled):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (tmp_path / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
    )
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin"}
    with subprocess.Popen(
        ["mosquitto", "-c", tmp_path / "mosquitto.conf"], env=environment
    ) as process:
        for _ in range(200):
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.05)
        yield port
        process.terminate()


@pytest.fixture
def gateway(tmp_path, broker):
    (tmp_path / "edge-pv.toml").write_text(
        f'state_dir = "state"\noutputs = ["home_assistant"]\n[mqtt]\nport = {broker}\n'
        '[[sites]]\nid = "roof"\ncapacity_kw = 9.8\ntimezone = "Asia/Kolkata"\n'
        "latitude = 19.1\nlongitude = 72.9\n"
    )
    command = os.environ["EDGE_PV"], "run", "--config", tmp_path / "edge-pv.toml"
    with subprocess.Popen(command) as process:
        yield
        process.terminate()


@pytest.fixture
async def home(hass, broker, tmp_path):
    hass.config.config_dir = str(tmp_path)
    (tmp_path / "configuration.yaml").touch()
    await hass.config.async_set_time_zone("Asia/Kolkata")
    entry = MockConfigEntry(domain="mqtt", data={"broker": "127.0.0.1", "port": broker})
    entry.add_to_hass(hass)
    assert await hass.config_entries.async_setup(entry.entry_id)
    assert await async_setup_component(hass, "energy", {})
    yield hass
    await hass.config_entries.async_unload(entry.entry_id)
