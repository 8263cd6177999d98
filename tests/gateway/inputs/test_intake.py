"""Each preset and each feature of a mapping, from a device's message to the engine's intervals."""

import json
from contextlib import closing

import pytest
from support import DAY, HOUR, SITE, STEP, ZONE

from edge_pv.bundle.file import starter_bundle
from edge_pv.gateway.config.mapping import presets
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.inputs.intake import Intake
from edge_pv.gateway.mqtt.router import Router
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.store import Store
from edge_pv.series.times import format_time, parse_time

NOON = int(parse_time("2026-06-01T12:00+02:00"))
NIGHT = NOON + 12 * HOUR


class Rig:
    def __init__(self, store, inputs, now=NOON):
        site = SiteSettings(id="roof", inputs=inputs, **vars(SITE))
        self.durable, self.router, self.now = (
            DurableStation(site, starter_bundle(), store),
            Router(),
            now,
        )
        self.intake = Intake(self.durable, site.inputs, data_clock=False)
        for route in self.intake.routes([]):
            self.router.add(route.pattern, route.handle)
        self.durable.follow_clock(now)

    def say(self, topic, payload, retained=False):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        assert self.router.find(topic), f"nothing listens to {topic}"
        for handle in self.router.find(topic):
            handle(topic, text.encode(), retained, self.now)

    def close(self, name="power_kw"):
        """Ends the open interval, and gives its mean."""
        start = self.now - self.now % STEP
        self.now = start + STEP
        self.durable.follow_clock(self.now)
        self.intake.start_interval(self.now, self.now)
        return self.mean(start, name)

    def mean(self, start, name="power_kw"):
        value = dict(self.durable.station.intervals()).get(start, {}).get(name)
        return value and round(value, 3)

    def skip_to(self, time):
        while self.now < time:
            self.close()


@pytest.fixture
def rig(tmp_path):
    with closing(Store(tmp_path, 30)) as store:
        yield lambda *inputs, **options: Rig(store, list(inputs), **options)


def local(time):
    return format_time(time, ZONE)[:19]


def shelly(watts, time):
    return {
        "src": "plug",
        "method": "NotifyStatus",
        "params": {"ts": time + 0.5, "switch:0": {"apower": -watts}},
    }


def grott(watts, time, device="A1", buffered="no"):
    return {
        "device": device,
        "time": local(time),
        "buffered": buffered,
        "values": {"pvpowerout": 10 * watts},
    }


def bare(watts, _time):
    return str(watts)


# Its options; its topic, and its payload for some watts at a time; what it says on going offline.
POWER = {
    "opendtu": ({}, "solar/ac/power", bare, ("solar/ac/is_valid", "0")),
    "ahoydtu": ({}, "inverter/hm/ch0/P_AC", bare, ("inverter/hm/available", "0")),
    "ahoydtu-json": (
        {},
        "inverter/hm/ch0",
        lambda w, t: {"P_AC": w, "ts": t},
        ("inverter/mqtt", "not connected"),
    ),
    "victron": (
        {"device": "c0"},
        "N/c0/pvinverter/20/Ac/Power",
        lambda w, t: {"value": w},
        (None, ""),
    ),
    "victron-dc": (
        {"device": "c0"},
        "N/c0/system/0/Dc/Pv/Power",
        lambda w, t: {"value": w},
        (None, '{"value":null}'),
    ),
    "solarassistant": ({}, "solar_assistant/inverter_1/pv_power/state", bare, (None, "")),
    "tasmota": (
        {"device": "pv"},
        "tele/pv/SENSOR",
        lambda w, t: {"Time": local(t - HOUR), "ENERGY": {"Power": [w / 4, 3 * w / 4]}},
        ("tele/pv/LWT", "Offline"),
    ),
    "shelly": ({"device": "plug"}, "plug/events/rpc", shelly, ("plug/online", "false")),
    "evcc": ({}, "evcc/site/pvPower", bare, ("evcc/status", "offline")),
    "grott": ({}, "energy/growatt", grott, (None, "")),
    "home-assistant": (
        {"device": "pv"},
        "homeassistant/sensor/pv/state",
        bare,
        (None, "unavailable"),
    ),
    "telegraf": (
        {"device": "modbus"},
        "telegraf/pi/modbus",
        lambda w, t: {"metrics": [{"name": "modbus", "fields": {"power": w}, "timestamp": t}]},
        (None, '{"fields": {"power": null}}'),
    ),
}
WEATHER = {
    "weewx": (
        {},
        "weather/loop",
        lambda wm2, t: {"dateTime": f"{t}.0", "radiation_Wpm2": str(wm2), "outTemp_F": "68.0"},
    ),
    "ecowitt2mqtt": (
        {"prefix": "eco"},
        "eco",
        lambda wm2, t: {"solarradiation": wm2, "temp": 68.0},
    ),
    "ecowitt2mqtt-metric": (
        {"prefix": "eco"},
        "eco",
        lambda wm2, t: {"solarradiation": wm2, "temp": 20.0},
    ),
}


def test_every_preset_is_tested():
    assert POWER.keys() | WEATHER.keys() == presets().keys()


@pytest.mark.parametrize("name", POWER)
def test_an_inverter_by_day_offline_and_at_night(rig, name):
    options, topic, message, (validity, farewell) = POWER[name]
    site = rig({"preset": name} | options)
    site.say(topic, message(3200, site.now))
    assert site.close() == 3.2
    assert site.durable.forecast.inputs["power_kw"] == "ok"
    assert site.durable.forecast.power_kw[0] == pytest.approx(3.2, abs=1.5)

    site.say(validity or topic, farewell)
    site.close()
    if validity:
        site.say(topic, message(3200, site.now))
    assert site.close() is None
    site.skip_to(site.now + 2 * HOUR)
    assert site.durable.forecast.inputs["power_kw"] == "stale"

    if validity:
        site.say(validity, site.intake.combiner.sources[0].mapping.valid.get(validity, ["2"])[0])
    site.skip_to(NIGHT - 3 * HOUR)
    site.say(topic, message(0, site.now))
    site.skip_to(NIGHT)
    assert site.close() in (0, None)
    assert not site.durable.forecast.degraded
    assert not site.durable.forecast.power_kw[:12].any()


@pytest.mark.parametrize("name", WEATHER)
def test_a_weather_station_by_day_at_night_and_offline(rig, name):
    options, topic, message = WEATHER[name]
    site = rig({"preset": name} | options)
    for time, light in ((NOON, 640), (NIGHT, 0)):
        site.skip_to(time)
        site.say(topic, message(light, time))
        assert (site.close("irradiance_wm2"), site.mean(time, "temp_air_c")) == (light, 20)
    site.skip_to(NIGHT + 2 * HOUR)
    assert site.durable.forecast.inputs["temp_air_c"] == "stale"


def test_a_retained_value_counts_only_with_its_own_time(rig):
    site = rig({"preset": "evcc"}, {"preset": "weewx"})
    site.say("evcc/site/pvPower", "3000", retained=True)
    site.say("weather/loop", {"dateTime": NOON, "outTemp_C": 9}, retained=True)
    assert (site.close(), site.mean(NOON, "temp_air_c")) == (None, 9)


def test_a_value_reported_on_change_holds_and_a_partial_message_keeps_it(rig):
    site = rig({"preset": "shelly", "device": "plug"})
    site.say("plug/events/rpc", shelly(500, NOON))
    site.say(
        "plug/events/rpc",
        {"method": "NotifyStatus", "params": {"ts": NOON + 9, "switch:0": {"voltage": 230}}},
    )
    assert [site.close() for _ in range(7)] == [0.5] * 5 + [None] * 2


def test_a_sum_waits_for_a_missing_inverter_also_after_a_restart(rig):
    site = rig({"preset": "ahoydtu"})
    for name in ("east", "west"):
        site.say(f"inverter/{name}/ch0/P_AC", "1000")
    assert site.close() == 2
    site.say("inverter/west/available", "0")
    site.say("inverter/east/ch0/P_AC", "1100")
    assert site.close() is None

    site = rig({"preset": "ahoydtu"}, now=site.now)
    site.say("inverter/east/ch0/P_AC", "1200")
    assert (site.close(), site.intake.combiner.missing(site.now)) == (
        None,
        ["inverter/west/ch0/P_AC"],
    )
    site.skip_to(site.now + DAY)
    site.say("inverter/east/ch0/P_AC", "1300")
    assert site.close() == 1.3


def test_late_records_and_a_filter(rig):
    site = rig({"preset": "grott", "where": {"device": "A1"}})
    site.close()
    site.say("energy/growatt", grott(9000, site.now, device="B2"))
    site.say("energy/growatt", grott(2000, site.now))
    site.say("energy/growatt", grott(1500, NOON, buffered="yes"))
    assert (site.close(), site.mean(NOON)) == (2, 1.5)


def test_a_counter_with_a_reset_and_its_own_clock(rig):
    layout = {"time_path": "at", "time_format": "%d/%m/%Y %H:%M:%S", "timezone": "UTC"}
    site = rig({"topic": "meter", "path": "e.0", "unit": "Wh"} | layout)
    for minute, wh in (
        (0, 5000),
        (1, 5050),
        (5, 5250),
        (10, 5500),
        (15, 5750),
        (20, 10),
        (25, 110),
        (30, 210),
    ):
        site.skip_to(NOON + minute // 15 * STEP)
        site.now = NOON + 60 * minute
        site.say("meter", {"at": f"01/06/2026 10:{minute:02}:00", "e": [wh]})
    assert (site.mean(NOON), site.mean(NOON + STEP)) == (3, 1.2)


def test_sign_scale_and_a_neighbour(rig):
    site = rig(
        {"topic": "own", "sign": "negative", "scale": 0.5}, {"topic": "next/#", "neighbour": "barn"}
    )
    site.say("own", "-8")
    site.say("next/door", "70")
    assert site.close() == 4
    assert site.durable.station.monitor.heard == {"barn": NOON}


def test_hourly_counters_are_added_over_the_same_span(rig):
    site = rig({"topic": "meter/+", "unit": "kWh"})
    for hour, totals in enumerate([(0, 0), (1, 2), (3, 5), (6, 9)]):
        site.skip_to(NOON + hour * HOUR)
        for name, kwh in zip("ab", totals, strict=True):
            site.say(f"meter/{name}", str(kwh))
    assert [site.mean(NOON + HOUR + i * STEP) for i in range(8)] == [5] * 4 + [7] * 4


def test_a_sum_outlives_a_clock_that_ran_ahead_and_a_missed_online(rig):
    site = rig({"preset": "ahoydtu"})
    for now in (NOON + 400 * DAY, NOON):
        site.now = now
        site.durable.follow_clock(now)
        site.say("inverter/mqtt", "not connected")
        site.intake.combiner.forget_states()
        for name in ("east", "west"):
            site.say(f"inverter/{name}/ch0/P_AC", "1000")
    assert site.close() == 2


def test_an_inverter_that_sleeps_first_is_no_problem_at_night(rig):
    site = rig({"preset": "ahoydtu"})
    site.say("inverter/west/ch0/P_AC", "9")
    site.skip_to(NOON + HOUR)
    site.say("inverter/east/ch0/P_AC", "9")
    assert (len(site.intake.combiner.missing(site.now)), site.intake.combiner.missing(NIGHT)) == (
        1,
        [],
    )
