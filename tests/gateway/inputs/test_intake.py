"""Each preset and each feature of a mapping, from a device's message to the engine's intervals."""

import json
from contextlib import closing

import pytest
from devices import POWER, WEATHER, grott, shelly
from support import DAY, HOUR, SITE, STEP

from edge_pv.bundle.file import starter_bundle
from edge_pv.engine import reports
from edge_pv.errors import InputError
from edge_pv.gateway.config.presets import presets
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.inputs import intake
from edge_pv.gateway.inputs.intake import Intake
from edge_pv.gateway.mqtt.connection import Message
from edge_pv.gateway.mqtt.router import Router
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.store import Store
from edge_pv.series.device_names import MAX_DEVICES
from edge_pv.series.times import parse_time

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

    def say(self, topic, payload, retained=False, backlog=False):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        assert self.router.find(topic), f"nothing listens to {topic}"
        for handle in self.router.find(topic):
            handle(Message(topic, text.encode(), retained, backlog), self.now)

    def close(self, name="power_kw"):
        """Ends the open interval, and gives its mean."""
        start = self.now - self.now % STEP
        self.now = start + STEP
        self.durable.follow_clock(self.now)
        self.intake.start_interval(self.now, self.now)
        return self.mean(start, name)

    def mean(self, start, name="power_kw"):
        value = dict(reports.rows(self.durable.station)).get(start, {}).get(name)
        return value and round(value, 3)

    def problems(self):
        return " | ".join(self.intake.problems(self.now))

    def skip_to(self, time):
        while self.now < time:
            self.close()


@pytest.fixture
def rig(tmp_path):
    with closing(Store(tmp_path, 30)) as store:
        yield lambda *inputs, **options: Rig(store, list(inputs), **options)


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
    by_day = [(NOON + minutes * 60, 640 + minutes) for minutes in range(0, 75, 15)]
    for time, light in (*by_day, (NIGHT, 0)):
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
    means = []
    for _ in range(6):
        site.say("inverter/east/ch0/P_AC", "1200")
        means.append((site.problems(), site.close()))
    # On its first day a device cannot be estimated, so it is waited for, for an hour.
    assert [mean for _, mean in means] == [None] * 3 + [1.2] * 3
    assert site.problems() == "nothing comes from 'inverter/west/ch0/P_AC'; check it and its link"
    for name in ("west", "east"):
        site.say(f"inverter/{name}/ch0/P_AC", "1000")
    assert (site.close(), site.problems()) == (2, "")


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
    assert ("neighbour_kw.barn", [NOON]) in [r[:2] for r in site.durable.station.recorder.readings]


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
    site = rig({"preset": "ahoydtu", "watch": False})
    site.say("inverter/west/ch0/P_AC", "9")
    site.skip_to(NOON + HOUR)
    site.say("inverter/east/ch0/P_AC", "9")
    assert "waits for" in site.problems()
    assert not list(site.intake.problems(NIGHT))
    site.skip_to(NOON + 19 * HOUR)
    site.say("inverter/east/ch0/P_AC", "9")
    assert site.close() is None


def opendtu(site, **inverters):
    """As OpenDTU publishes: a dead inverter's last power stays in the total."""
    for serial, watts in inverters.items():
        site.say(f"solar/{serial}/status/reachable", str(int(watts is not None)))
        if watts is not None:
            site.say(f"solar/{serial}/0/power", str(watts))
    site.say("solar/ac/power", str(sum(watts or 700 for watts in inverters.values())))
    site.say("solar/ac/is_valid", str(int(None not in inverters.values())))


def test_a_sum_that_is_not_watched_goes_on_without_a_dead_inverter_and_names_it(rig):
    site = rig({"preset": "opendtu", "watch": False})
    opendtu(site, a=600, b=700)
    assert site.close() == 1.3
    means = [(opendtu(site, a=600, b=None), site.close())[1] for _ in range(4)]
    # The first reading precedes the news of the other's death.
    assert means == [1.3, None, 0.6, 0.6]
    assert "goes on without 'solar/b/0/power'" in site.problems()


def test_an_inverter_that_was_dead_from_the_start_is_named(rig):
    site = rig({"preset": "opendtu"})
    site.say("solar/b/0/power", "700", retained=True)
    opendtu(site, a=600, b=None)
    assert "goes on without 'b'" in site.problems()
    assert site.close() == 0.6


@pytest.mark.parametrize(
    ("name", "sign_of_life"),
    [
        (
            "shelly",
            (
                "plug/events/rpc",
                {"method": "NotifyStatus", "params": {"switch:0": {"aenergy": {}}}},
            ),
        ),
        ("zigbee2mqtt", ("zigbee2mqtt/pv", {"linkquality": 80})),
        ("openwb", ("openWB/system/time", "1780308000.5")),
    ],
)
def test_any_sign_of_life_keeps_a_steady_value(rig, name, sign_of_life):
    options, topic, message, _ = POWER[name]
    site = rig({"preset": name} | options)
    site.say(topic, message(600, NOON))
    means = [(site.say(*sign_of_life), site.close())[1] for _ in range(12)]
    assert (means, site.durable.forecast.inputs) == ([0.6] * 12, {"power_kw": "ok"})
    assert [site.close() for _ in range(6)][-1] is None


@pytest.mark.parametrize("skew", [-8 * HOUR, 3 * HOUR, 400 - NOON])
@pytest.mark.parametrize("name", ["shelly", "grott"])
def test_a_wrong_or_unset_clock_gives_way_to_ours(rig, name, skew):
    options, topic, message, _ = POWER[name]
    site = rig({"preset": name} | options)
    site.say(topic, message(2000, NOON + skew))
    site.close()
    assert [(start, row["power_kw"]) for start, row in reports.rows(site.durable.station)] == [
        (NOON, pytest.approx(2))
    ]


def test_a_buffered_record_is_put_right_by_what_its_clock_was_off(rig):
    site, skew = rig({"preset": "grott"}), -8 * HOUR
    site.skip_to(NOON + HOUR)
    site.say("energy/growatt", grott(2000, site.now + skew))
    site.say("energy/growatt", grott(1500, NOON + skew, buffered="yes"))
    assert (site.close(), site.mean(NOON), site.mean(NOON + skew)) == (2, 1.5, None)


def test_what_the_broker_has_kept_goes_by_its_own_time(rig):
    site = rig({"preset": "shelly", "device": "plug"})
    site.skip_to(NOON + 2 * HOUR)
    site.say("plug/events/rpc", shelly(800, NOON), backlog=True)
    assert (site.close(), site.mean(NOON)) == (None, 0.8)


def telegraf(site, host, **inverters):
    lines = (
        f'modbus,host={host},name={name} power={watts}i,state="on, really" {site.now}000000000'
        for name, watts in inverters.items()
    )
    site.say(f"telegraf/{host}/modbus", "\n".join(lines))


def test_telegraf_s_tags_tell_inverters_apart_and_its_host_name_does_not(rig):
    site = rig({"preset": "telegraf", "device": "modbus"})
    means = [(telegraf(site, host, east=3000, west=1000), site.close())[1] for host in "aabb"]
    assert means == [4] * 4
    site = rig({"preset": "telegraf", "device": "modbus"}, now=site.now)
    telegraf(site, "c", east=3000, west=1000)
    assert (site.close(), site.problems()) == (4, "")


def test_two_telegrafs_that_both_go_on_are_added_up(rig):
    site = rig({"preset": "telegraf", "device": "modbus"})
    for host in "abab":
        telegraf(site, host, inverter=1000)
    assert site.close() == 2


def hybrid(time, **values):
    idle = {"SOC": 100, "pactogridtot": 0, "pactousertot": 0, "pdischarge1": 0}
    message = grott(460, time)
    message["values"] |= {"pvpowerin": 22500} | idle | values
    return message


@pytest.mark.parametrize("preset", ["grott", "grott-hybrid"])
def test_a_growatt_hybrid_gives_its_panels_power(rig, preset):
    site = rig({"preset": preset})
    site.say("energy/growatt", hybrid(NOON, SOC=40))
    assert site.close() == 2.25


@pytest.mark.parametrize(
    ("values", "throttled"),
    [({}, 1), ({"SOC": 80}, 0), ({"pactogridtot": 9000}, 0), ({"pdischarge1": 4000}, 0)],
)
def test_a_full_battery_with_no_export_is_a_limit(rig, values, throttled):
    site = rig({"preset": "grott-hybrid"})
    site.say("energy/growatt", hybrid(NOON, **values))
    assert site.close("throttled") == throttled
    assert site.durable.forecast.array_state == ["normal", "curtailed"][throttled]


def test_conditions_may_come_on_several_topics(rig):
    full = {"quantity": "throttled", "group": "full"}
    site = rig(full | {"topic": "soc", "above": 98}, full | {"topic": "export", "below": 50})
    site.say("soc", "100")
    assert site.close("throttled") is None
    flags = [
        (site.say("soc", "100"), site.say("export", w), site.close("throttled"))[2]
        for w in ("0", "900")
    ]
    assert flags == [1, 0]


@pytest.mark.parametrize(
    ("name", "topic", "free", "held"),
    [
        ("opendtu", "solar/a/status/limit_relative", "100.0", "35.0"),
        ("ahoydtu", "inverter/hm/ch0/active_PowerLimit", "100", "35"),
        ("victron-dc", "N/c0/solarcharger/279/MppOperationMode", {"value": 2}, {"value": 1}),
    ],
)
def test_a_preset_knows_when_its_device_is_held_down(rig, name, topic, free, held):
    site = rig({"preset": name} | POWER[name][0])
    assert [(site.say(topic, said), site.close("throttled"))[1] for said in (free, held, free)] == [
        0,
        1,
        0,
    ]


def test_a_limit_that_never_moves_is_no_curtailment(rig):
    site, topic = rig({"preset": "opendtu"}), "solar/a/status/limit_relative"
    flags = [(site.say(topic, "75"), site.close("throttled"))[1] for _ in range(99)]
    site.say(topic, "40")
    assert (flags[0], flags[-1], site.close("throttled")) == (1, 0, 1)


def test_paths_are_added_and_subtracted_and_none_may_be_missing(rig):
    site = rig(
        {"topic": "inv", "path": "ac", "add": "charge", "subtract": "discharge", "unit": "W"}
    )
    messages = (
        {"ac": 460, "charge": 1790, "discharge": 0},
        {"ac": 900, "charge": 0, "discharge": 700},
        {"ac": 1, "charge": None, "discharge": 0},
    )
    assert [(site.say("inv", one), site.close())[1] for one in messages] == [2.25, 0.2, None]


def test_a_preset_s_overrides_spare_its_conditions(rig):
    own = rig({"preset": "opendtu", "scale": 2}, {"preset": "ahoydtu", "neighbour": "barn"})
    own.say("solar/a/0/power", "500")
    own.say("solar/a/status/limit_relative", "60")
    assert (own.close(), own.mean(NOON, "throttled")) == (1, 1)
    moved = SiteSettings(id="a", inputs=[{"preset": "opendtu", "topic": "sum"}], **vars(SITE))
    assert [mapping.topic for mapping in moved.inputs] == ["sum"]


def test_silence_since_the_start_points_at_the_acl(rig, monkeypatch):
    site = rig({"preset": "victron", "device": "c0"})
    assert not site.problems()
    monkeypatch.setattr(intake, "_SILENT_S", 0)
    assert "ACL allows the daemon to read it, and to write 'R/c0/keepalive'" in site.problems()
    site.say("N/c0/pvinverter/20/Ac/Power", {"value": 1})
    assert not site.problems()


def test_setpoints_are_added_up_and_go_on_without_a_removed_inverter(rig):
    site = rig({"topic": "inverter/+/limit", "quantity": "limit_kw", "unit": "W"})
    site.say("inverter/a/limit", "600")
    site.say("inverter/b/limit", "800")
    assert site.close("limit_kw") == 1.4
    site.close()
    totals = [(site.say("inverter/a/limit", "600"), site.close("limit_kw"))[1] for _ in range(5)]
    assert totals == [None, None, None, None, 0.6]
    assert not site.problems()


def test_a_setpoint_is_no_counter(rig):
    with pytest.raises(ValueError, match="kWh"):
        rig({"topic": "limit", "quantity": "limit_kw", "unit": "kWh"})


@pytest.mark.parametrize(
    ("mappings", "names"),
    [
        ([{"topic": "pv/+"}], {"a", "b"}),
        ([{"topic": "pv/+", "name": "roof", "names": {"b": "barn"}}], {"roof a", "barn"}),
        ([{"topic": "pv/a"}, {"topic": "pv/b", "name": "barn"}], {"pv/a", "barn"}),
        ([{"topic": "pv/+", "watch": False}], set()),
    ],
)
def test_what_devices_are_called(rig, mappings, names):
    site = rig(*mappings)
    for name in "abab":
        site.say(f"pv/{name}", "1")
    assert site.close() == 2
    assert {one.name for one in reports.devices(site.durable.station).devices} == names


def test_two_mappings_with_one_name_stay_two_devices(rig):
    site = rig({"topic": "pv/a", "name": "x"}, {"topic": "pv/b", "name": "x"})
    for name in "abab":
        site.say(f"pv/{name}", "1")
    assert (site.close(), reports.device_count(site.durable.station)) == (2, 2)


def test_a_meter_is_the_site_s_power_and_is_not_added_to_its_devices(rig):
    site = rig({"topic": "pv/+"}, {"topic": "meter", "meter": True})
    for topic, kw in (("pv/a", "1"), ("pv/b", "2"), ("meter", "2.9")) * 2:
        site.say(topic, kw)
    assert site.close() == 2.9
    assert reports.device_count(site.durable.station) == 2


def test_a_mapping_with_too_many_devices_never_gives_a_partial_sum(rig):
    site = rig({"topic": "pv/+"})
    for _ in range(2):
        for number in range(MAX_DEVICES):
            site.say(f"pv/{number}", "0.005")
    assert site.close() == 5
    with pytest.raises(InputError, match="no room for 'pv/extra'"):
        site.say("pv/extra", "1")
    for number in range(MAX_DEVICES):
        site.say(f"pv/{number}", "0.005")
    assert site.close() is None
    assert "no room for 'pv/extra'" in site.problems()
