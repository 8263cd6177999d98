"""Recognising the topics and payloads of the devices that have a preset."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

from paho.mqtt.client import topic_matches_sub

from edge_pv.gateway.config.presets import presets
from edge_pv.gateway.discovery.proposal import Proposal, first_value, mappings_of, sounds_solar
from edge_pv.series.glossary import THROTTLED


class _Sign(NamedTuple):
    """What a topic and a payload must hold, where the preset alone would fit others' too."""

    topic: str = ""
    payload: bytes = b""


_SIGNS = {
    "opendtu": _Sign(r"/ac/power$|/[0-9a-f]{3,}/0/power$"),
    "solarassistant": _Sign(r"/inverter_\d+/"),
    "shelly-gen1": _Sign("/(relay|emeter)/"),
    "home-assistant": _Sign("^homeassistant/.*(power|leistung|watt)"),
    "esphome": _Sign("^(?!homeassistant/).*/sensor/.*(power|leistung|watt)"),
    "zigbee2mqtt": _Sign("^zigbee2mqtt/"),
    "telegraf": _Sign("^telegraf/"),
    "grott-hybrid": _Sign(payload=b'"SOC"'),
    "ecowitt2mqtt": _Sign(payload=b"solarradiation"),
    "ecowitt2mqtt-metric": _Sign(payload=b"solarradiation"),
}


def by_preset(heard: Mapping[str, bytes]) -> Iterator[Proposal]:
    """`heard` holds each topic's last payload."""
    for name, preset in presets().items():
        sign = _SIGNS.get(name, _Sign())
        for topic, payload in heard.items():
            found = next(filter(None, (p.fullmatch(topic) for p in _patterns(name))), None)
            if not (found and sign.payload in payload and re.search(sign.topic, topic)):
                continue
            table = {"preset": name} | {
                key: text
                for key, text in found.groupdict().items()
                if preset.get(key) not in (text, "+")
            }
            for mapping in mappings_of(table):
                value = (
                    first_value(mapping, payload)
                    if topic_matches_sub(mapping.topic, topic)
                    else None
                )
                if value is not None:
                    is_solar = not preset.get("general") or sounds_solar(topic)
                    yield Proposal(table, mapping.quantity, topic, is_solar, value)
                    break


@cache
def _patterns(name: str) -> list[re.Pattern[str]]:
    """The preset's topics, with a group for each blank."""
    preset = presets()[name]
    reads = [read for read in preset.get("reads", [{}]) if read.get("quantity") != THROTTLED]
    blanks = {r"\{prefix\}": "(?P<prefix>.+?)", r"\{device\}": "(?P<device>[^/]+)", r"\+": "[^/]+"}
    patterns = []
    for topic in dict.fromkeys(read.get("topic", preset["topic"]) for read in reads):
        text = re.escape(topic)
        for blank, group in blanks.items():
            text = text.replace(blank, group)
        patterns.append(re.compile(text))
    return patterns
