import json
import threading
import tomllib

import pytest
from devices import POWER, WEATHER
from hypothesis import given
from hypothesis import strategies as st
from support import FLAGS, STEP, cli

from edge_pv.gateway.config.toml_text import toml_lines
from edge_pv.gateway.discovery.survey import choose

NOW = 1_780_308_000
CONFIG = "homeassistant/sensor/deye/pv/config"


def heard(messages):
    return {t: (m if isinstance(m, str) else json.dumps(m)).encode() for t, m in messages.items()}


@pytest.mark.parametrize("name", POWER)
def test_each_preset_s_device_is_recognised(name):
    options, topic, message, _ = POWER[name]
    chosen, others = choose(heard({topic: message(3200, NOW)}))
    best = [*chosen, *others][0]
    assert (best.table, best.reading) == ({"preset": name} | options, pytest.approx(3.2))
    # Nothing in these names says that they measure panels.
    assert bool(chosen) == (name not in ("shelly", "telegraf"))


def test_one_power_and_one_weather_station_are_turned_on():
    _, topic, weather = WEATHER["weewx"]
    chosen, others = choose(
        heard(
            {
                "zigbee2mqtt/fridge": {"power": 80},
                "home/dtu/114/0/power": "600",
                "home/dtu/ac/power": "600",
                "evcc/site/pvPower": "600",
                topic: weather(640, NOW),
            }
        )
    )
    assert [p.table for p in chosen] == [
        {"preset": "opendtu", "prefix": "home/dtu"},
        {"preset": "weewx"},
    ]
    assert [p.table["preset"] for p in others] == ["evcc", "zigbee2mqtt"]


@pytest.mark.parametrize(
    ("template", "state", "kw"),
    [
        (None, "3200", 3.2),
        ("{{ value_json.ENERGY.Power | float(0) }}", {"ENERGY": {"Power": 3200}}, 3.2),
        (
            "{{ (value_json['PV Power'][1] | float / 10) | round(1) }}",
            {"PV Power": [0, 32000]},
            3.2,
        ),
        ("{{ value_json.a - value_json.b }}", {"a": 1, "b": 2}, None),
    ],
)
def test_an_announcement_to_home_assistant_becomes_a_mapping(template, state, kw):
    config = {
        "~": "deye",
        "stat_t": "~/state",
        "name": "PV Power",
        "dev_cla": "power",
        "unit_of_meas": "W",
    }
    config |= {"val_tpl": template} if template else {}
    chosen, _ = choose(heard({CONFIG: config, "deye/state": state}))
    assert [p.reading for p in chosen] == ([pytest.approx(kw)] if kw else [])


def test_of_a_device_s_sensors_only_the_panels_are_turned_on_and_never_our_own_forecast():
    def sensor(name, **more):
        template = f"{{{{ value_json.{name.split()[0]} }}}}"
        return {
            "name": name,
            "device_class": "power",
            "unit_of_measurement": "W",
            "value_template": template,
        } | more

    parts = [sensor(f"{name} power") for name in ("Battery", "Load", "Solar")]
    parts.append(sensor("PV power", state_topic="edge-pv/roof/forecast"))
    config = {
        "dev": {"name": "Solar inverter"},
        "stat_t": "inv",
        "cmps": dict(zip("abcd", parts, strict=True)),
    }
    chosen, others = choose(heard({"homeassistant/device/inv/config": config}))
    assert [[p.table["path"] for p in some] for some in (chosen, others)] == [
        ["Solar"],
        ["Battery", "Load"],
    ]


@given(st.text(max_size=12), st.text(max_size=12), st.sampled_from(["W", None, 3, [], "kWh"]))
def test_a_broker_s_text_stays_text_in_the_settings(topic, name, unit):
    config = {
        "stat_t": f"a{topic}",
        "avty_t": f"b{name}",
        "name": name,
        "dev_cla": "power",
        "unit_of_meas": unit,
    }
    chosen, others = choose(
        heard({CONFIG: config, f"tele/{topic}/SENSOR": {"ENERGY": {"Power": 1}}})
    )
    for proposal in (*chosen, *others):
        assert tomllib.loads(toml_lines(proposal.table)) == proposal.table


def test_from_discovery_to_a_forecast_with_no_hand_written_mapping(gateway, peer):
    """A Victron says nothing but its id until it is asked."""
    done, power = threading.Event(), "N/c0/system/0/Dc/Pv/Power"

    def talk():
        while not done.wait(0.05):
            if peer.heard["R/c0/keepalive"]:
                peer.send(power, {"value": 3200})

    peer.send("N/c0/system/0/Serial", {"value": "c0"}, retain=True)
    peer.send("tele/fridge/SENSOR", {"ENERGY": {"Power": 80}}, retain=True)
    gateway.config.unlink()
    talker = threading.Thread(target=talk)
    talker.start()
    try:
        said = cli(
            "init",
            *FLAGS,
            "--port",
            gateway.port,
            "--discover",
            "--seconds",
            1.5,
            "--out",
            gateway.config,
        )
    finally:
        done.set()
        talker.join()
    assert f"Using {power} (victron-dc, power_kw = 3.2)" in said
    text = gateway.config.read_text()
    assert '# preset = "tasmota"\n# device = "fridge"' in text
    gateway.config.write_text(f'state_dir = "state"\n{text}')
    gateway.start(NOW).peer.send(power, {"value": 3200})
    gateway.barrier()
    gateway.set_clock(NOW + STEP)
    assert peer.forecast(NOW + STEP)["inputs"] == {"power_kw": "ok"}


def test_with_nothing_found_it_says_what_to_do(broker, tmp_path):
    flags = "--port", broker.port, "--seconds", 0.2, "--out", tmp_path / "edge-pv.toml"
    assert "try again by day" in cli("init", "--discover", *flags)
