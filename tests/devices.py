"""What the devices that have a preset publish."""

from datetime import datetime

from support import HOUR, ZONE

from edge_pv.series.times import format_time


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
        {"device": "pv_power"},
        "homeassistant/sensor/pv_power/state",
        bare,
        (None, "unavailable"),
    ),
    "grott-hybrid": (
        {},
        "energy/growatt",
        lambda w, t: grott(0, t) | {"values": {"pvpowerin": 10 * w, "SOC": 50}},
        (None, ""),
    ),
    "sbfspot": (
        {"device": "21"},
        "sbfspot_21",
        lambda w, t: {
            "Timestamp": f"{datetime.fromtimestamp(t, ZONE):%d/%m/%Y %H:%M:%S}",
            "PACTot": w,
        },
        (None, ""),
    ),
    "openwb": ({}, "openWB/pv/get/power", lambda w, t: str(-w), (None, "null")),
    "openwb-1": ({}, "openWB/pv/W", lambda w, t: str(-w), (None, "")),
    "envoy": (
        {},
        "/envoy/json",
        lambda w, t: [{"activePower": w}, {"activePower": -9}],
        (None, ""),
    ),
    "envoy-battery": (
        {},
        "/envoy/json",
        lambda w, t: {"meters": {"soc": 86, "pv": {"agg_p_mw": 1000 * w}}},
        (None, ""),
    ),
    "envoy-5": (
        {},
        "/envoy/json",
        lambda w, t: {"production": {"ph-a": {"p": w / 2}, "ph-b": {"p": w / 2}, "ph-c": {"p": 0}}},
        (None, ""),
    ),
    "shelly-gen1": (
        {"device": "pv"},
        "shellies/pv/relay/0/power",
        bare,
        ("shellies/pv/online", "false"),
    ),
    "zigbee2mqtt": (
        {"device": "pv"},
        "zigbee2mqtt/pv",
        lambda w, t: {"power": w, "state": "ON"},
        ("zigbee2mqtt/pv/availability", '{"state": "offline"}'),
    ),
    "esphome": (
        {"prefix": "node", "device": "pv_power"},
        "node/sensor/pv_power/state",
        bare,
        ("node/status", "offline"),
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
