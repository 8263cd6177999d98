"""Finding the settings, and the health file."""

import json

import pytest
from support import cli, eventually

from edge_pv.cli import settings_file
from edge_pv.gateway.config.settings import load_settings

CHECK = "doctor", "--seconds", 0


@pytest.fixture
def etc(tmp_path, monkeypatch):
    monkeypatch.setattr(
        settings_file, "USUAL_PLACES", (*settings_file.USUAL_PLACES, tmp_path / "etc.toml")
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path / "etc.toml"


def test_settings_are_found_beside_the_command_then_in_etc_then_in_the_environment(
    etc, monkeypatch
):
    assert "edge-pv init" in cli(*CHECK, fails=True)
    monkeypatch.setenv(
        "EDGE_PV_SITES", json.dumps([{"id": "a", "capacity_kw": 1, "timezone": "UTC"}])
    )
    assert "variables are valid" in cli(*CHECK)
    cli("init", "--out", etc)
    assert f"{etc} is valid" in cli(*CHECK)
    assert cli("init").endswith("run: edge-pv doctor\n")
    assert cli(*CHECK).startswith("edge-pv.toml is valid")


def test_the_state_folder_is_where_init_was_told(etc, tmp_path):
    (tmp_path / "other").mkdir()
    cli("init", "--state-dir", 'my "state"', "--out", out := tmp_path / "other/a.toml")
    assert load_settings(out).state_dir == tmp_path / 'my "state"'


def test_a_file_that_was_only_found_is_not_used_for_another_broker(etc, gateway):
    gateway.start().peer.wait("bundle")
    assert "online" in cli("bundle", "status", "--site", "roof")
    gateway.config.write_text("not = [valid")
    assert "online" in cli("bundle", "status", "--site", "roof", "--port", gateway.port)


def test_the_health_file_is_there_while_the_daemon_is_online(gateway, broker):
    gateway.configure(top='health_file = "alive"').start()
    eventually((file := gateway.folder / "alive").exists)
    broker.stop()
    eventually(lambda: not file.exists())
    broker.start()
    eventually(file.exists)
    gateway.stop()
    assert not file.exists()
