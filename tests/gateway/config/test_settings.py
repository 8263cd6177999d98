import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FLAGS, ROOT, SITE, cli

from edge_pv import InputError
from edge_pv.gateway.config.settings import load_settings

ONE = '[[sites]]\nid = "roof"\ncapacity_kw = 9.8\ntimezone = "Europe/Zurich"\n'
INPUT = ONE + "[[sites.inputs]]\n"


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "a.toml").write_text(text, encoding)
        return load_settings(tmp_path / "a.toml")

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_three_keys_are_enough(load, encoding):
    settings = load(ONE.replace("\n", "\r\n"), encoding)
    assert (settings.mqtt.address, settings.web, settings.open_meteo) == (
        ("127.0.0.1", 1883),
        None,
        None,
    )
    assert settings.sites[0].site.capacity_kw == 9.8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "sites: this key is required"),
        (
            ONE.replace("capacity_kw", "capacity"),
            "sites[0].capacity: unknown key; did you mean capacity_kw?",
        ),
        (ONE.replace("9.8", "-1"), "capacity_kw is -1"),
        (ONE.replace("9.8", "9,8"), "line 4"),
        (ONE.replace("Europe/", ""), "timezone 'Zurich' is unknown"),
        (ONE.replace("roof", "a/#"), "sites[0].id: use up to 64"),
        (ONE.replace("[[sites]]", "[sites]"), "[[double brackets]]"),
        (ONE + ONE, "'roof' is used twice"),
        (ONE + "latitude = 47.4", "give both or neither"),
        (ONE + 'clock = "data"', "belongs at the top"),
        (ONE + "step_min = 7", "sites[0].step_min"),
        (ONE + 'bundle = "none.epv"', "site roof: bundle:"),
        ('trusted_keys = ["none.pub"]\n' + ONE, "trusted_keys:"),
        ('clock = "sun"\n' + ONE, "clock: it should be 'wall' or 'data'"),
        ("[mqtt]\nport = 70000\n" + ONE, "mqtt.port"),
        ('[mqtt]\nhost = "mqtt://a:1"\n' + ONE, "bare name"),
        ('[mqtt]\nca_file = "none.pem"\n' + ONE, "mqtt.ca_file"),
        ('[mqtt]\nusername = "a"\npassword_file = "none"\n' + ONE, "mqtt.password_file"),
        ("[open_meteo]\n" + ONE, "open_meteo: no site has a latitude"),
        (INPUT + 'preset = "sma"', "use one of opendtu"),
        (INPUT + 'preset = "victron"', "needs device"),
        (INPUT + 'topic = "a/b#"', "sites[0].inputs[0].topic"),
        (INPUT + 'topic = "a"\nunit = "hp"', "use one of kW, W"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_mistake_names_its_key_and_exits(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr("edge_pv.cli.run.start_logging", lambda _: None)
    monkeypatch.setattr("edge_pv.gateway.daemon.Daemon.run", lambda _: pytest.fail("it started"))
    (tmp_path / "a.toml").write_text(f'state_dir = "state"\n{text}')
    assert message in cli("run", "--config", tmp_path / "a.toml", fails=True)


def test_the_environment_overrides_and_paths_start_at_the_file(load, monkeypatch, tmp_path):
    monkeypatch.setenv("EDGE_PV_MQTT__PORT", "4321")
    settings = load('state_dir = "here"\n[mqtt]\nhost = "broker"\nport = 1\n' + ONE)
    assert (settings.mqtt.address, settings.state_dir) == (("broker", 4321), tmp_path / "here")


def test_a_secret_is_never_shown(load):
    with pytest.raises(InputError) as caught:
        load('[mqtt]\npasword = "hunter2"\npassword = ["hunter2"]\n' + ONE)
    assert "hunter2" not in str(caught.value) + repr(
        load('[mqtt]\nusername = "a"\npassword = "hunter2"\n' + ONE)
    )


def test_nearby_sites_are_each_other_s_neighbours(load):
    places = {"a": 47.40, "b": 47.41, "c": 47.45, "far": 48.4}
    text = "".join(
        ONE.replace("roof", n) + f"latitude = {north}\nlongitude = 8\n"
        for n, north in places.items()
    )
    assert load(text + 'neighbours = ["x"]').neighbours() == {
        "a": ["b", "c"],
        "b": ["a", "c"],
        "c": ["b", "a"],
        "far": ["x"],
    }


@given(
    st.sampled_from(
        ["id", "capacity_kw", "latitude", "bundle", "inputs", "neighbours", "step_min"]
    ),
    st.recursive(
        st.integers() | st.booleans() | st.text("a/+. ", max_size=5), st.lists, max_leaves=3
    ),
)
def test_any_value_is_taken_or_refused_by_name(load, key, value):
    try:
        load(
            re.sub(f"^{key} = .*\n", "", ONE, flags=re.MULTILINE) + f"{key} = {json.dumps(value)}\n"
        )
    except InputError as error:
        assert key in str(error)


def test_init_writes_settings_that_load_and_never_overwrites(tmp_path):
    out = tmp_path / "a.toml"
    cli(
        "init",
        *FLAGS,
        "--id",
        "barn",
        "--port",
        4321,
        "--preset",
        "tasmota",
        "--device",
        'a"b',
        "--out",
        out,
    )
    settings = load_settings(out)
    assert (settings.sites[0].id, settings.sites[0].site, settings.mqtt.port) == (
        "barn",
        SITE,
        4321,
    )
    assert settings.sites[0].inputs[0].topic == 'tele/a"b/SENSOR'
    assert "exists" in cli("init", "--out", out, fails=True)


def test_every_line_of_the_example_works_when_turned_on(load):
    text = (ROOT / "deploy/edge-pv.toml").read_text()
    settings = load(re.sub(r"^# (?=\[|\w+ = )", "", text, flags=re.MULTILINE))
    assert (len(settings.sites[0].inputs), settings.web.port, settings.mqtt.uses_tls) == (
        4,
        8765,
        True,
    )
