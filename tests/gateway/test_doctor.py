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
