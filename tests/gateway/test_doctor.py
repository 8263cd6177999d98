import threading
import time

import pytest
from support import cli


def examine(gateway, inputs, topic, message, fails):
    gateway.configure(clock="wall", site=f"[[sites.inputs]]\n{inputs}")
    done = threading.Event()

    def talk():
        while not done.wait(0.05):
            gateway.peer.send(topic, message)

    talker = threading.Thread(target=talk)
    talker.start()
    try:
        return cli("doctor", "--config", gateway.config, "--seconds", 0.6, fails=fails)
    finally:
        done.set()
        talker.join()


def test_it_shows_what_a_mapping_reads(gateway):
    text = examine(gateway, 'preset = "evcc"', "evcc/site/pvPower", "320", fails=False)
    assert "last power_kw = 0.32" in text


@pytest.mark.parametrize(
    ("inputs", "message", "advice"),
    [
        ('topic = "elsewhere"', "1", "no messages"),
        ('topic = "my/pv"', "3200", 'set unit = "W"'),
        ('topic = "my/pv"', "-3.2", 'set sign = "negative"'),
        ('topic = "my/pv"\npath = "pac"', {"pac": 1, "soc": 50, "ppv": 2}, 'with path = "ppv"'),
        ('topic = "my/pv"\npath = "p"', {"p": 1, "battery_power": 2}, "or the Modbus bridge"),
        ('topic = "my/pv"\npath = "p"\ntime_path = "t"', {"p": 3, "t": 400}, "time cannot be read"),
        ('topic = "my/pv"', {"p": 3}, "is not a number"),
        ('topic = "my/pv"\npath = "q"', {"p": 3}, "check path"),
        (
            'topic = "my/pv"\npath = "p"\ntime_path = "t"',
            None,
            "2 h ahead; check the device's time zone",
        ),
    ],
)
def test_it_says_what_looks_wrong(gateway, inputs, message, advice):
    message = message or {"p": 3, "t": time.time() + 7200}
    assert advice in examine(gateway, inputs, "my/pv", message, fails=True)


@pytest.mark.parametrize("topic", ["solar/114/0/power", "solar/ac/power"])
def test_a_preset_s_optional_topics_may_stay_silent(gateway, topic):
    text = examine(gateway, 'preset = "opendtu"', topic, "320", fails=False)
    assert text.count("roof: ") == 1


def test_a_hybrid_whose_panels_are_read_is_fine(gateway):
    message = {"device": "A", "values": {"pvpowerout": 0, "pvpowerin": 3000, "SOC": 50}}
    text = examine(gateway, 'preset = "grott"', "energy/growatt", message, fails=False)
    assert "power_kw = 0.3" in text


def test_it_prints_the_acl_that_the_inputs_need(gateway):
    gateway.configure(site='[[sites.inputs]]\npreset = "victron"\ndevice = "c0"')
    assert cli("doctor", "--config", gateway.config, "--acl").splitlines() == [
        "topic read N/c0/pvinverter/+/Ac/Power",
        "topic write R/c0/keepalive",
    ]
