"""Mappings from Home Assistant's discovery messages, which describe any device's topics."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from edge_pv.errors import InputError
from edge_pv.gateway.discovery.proposal import Proposal, first_value, mappings_of, sounds_solar
from edge_pv.gateway.wire.messages import parse_json
from edge_pv.gateway.wire.topics import ROOT
from edge_pv.series.glossary import IRRADIANCE, POWER

_CONFIG = re.compile(r".+/(sensor|device)/.+/config")
_QUANTITIES = {"power": POWER, "irradiance": IRRADIANCE}
_SHORT = {
    "stat_t": "state_topic",
    "val_tpl": "value_template",
    "dev_cla": "device_class",
    "unit_of_meas": "unit_of_measurement",
    "avty_t": "availability_topic",
    "pl_avail": "payload_available",
    "cmps": "components",
    "dev": "device",
}
# A path, filters that change no value, and perhaps a factor. Any other template is passed over.
_KEY = r"\.(\w+)|\[['\"]([^'\"]+)['\"]\]|\[(\d+)\]"
_HARMLESS = r"(?:\|(?:float|int|round|default|is_defined)(?:\([^()]*\))?)*"
_TEMPLATE = re.compile(
    rf"\{{\{{\(?value(?:_json(?P<path>(?:{_KEY})+))?{_HARMLESS}"
    rf"(?:(?P<by>[*/])(?P<factor>\d+(?:\.\d+)?))?\)?{_HARMLESS}\}}\}}"
)


def by_announcement(heard: Mapping[str, bytes]) -> Iterator[Proposal]:
    """`heard` holds each topic's last payload."""
    for topic, payload in heard.items():
        if _CONFIG.fullmatch(topic):
            with suppress(InputError):
                config = _spelled_out(parse_json(payload))
                parts: list[Any] = [*_spelled_out(config.get("components")).values()] or [{}]
                proposals = (_propose(config | _spelled_out(part), heard) for part in parts)
                yield from filter(None, proposals)


def _spelled_out(config: Any) -> dict[str, Any]:
    return {str(_SHORT.get(k, k)): v for k, v in config.items()} if isinstance(config, dict) else {}


def _propose(sensor: dict[str, Any], heard: Mapping[str, bytes]) -> Proposal | None:
    def topic_of(key: str) -> str:
        return str(sensor.get(key, "")).replace("~", str(sensor.get("~", "~")))

    quantity, topic = _QUANTITIES.get(str(sensor.get("device_class"))), topic_of("state_topic")
    template = str(sensor.get("value_template", "{{value}}"))[:500]
    # Spaces count only within quotes.
    found = _TEMPLATE.fullmatch(re.sub(r"""\s+|('[^']*'|"[^"]*")""", r"\1", template))
    if not (quantity and found) or topic.startswith(f"{ROOT}/"):
        return None
    table: dict[str, Any] = {"topic": topic} | ({} if quantity == POWER else {"quantity": quantity})
    if found["path"]:
        table["path"] = ".".join(map("".join, re.findall(_KEY, found["path"])))
    table["unit"] = sensor.get("unit_of_measurement")
    if factor := float(found["factor"] or 0):
        table["scale"] = factor if found["by"] == "*" else 1 / factor
    if available := topic_of("availability_topic"):
        table["valid"] = {available: str(sensor.get("payload_available", "online"))}
    if not (table["unit"] and (mappings := mappings_of(table))):
        return None
    reading = first_value(mappings[0], heard[topic]) if topic in heard else None
    own, device = str(sensor.get("name")), str(_spelled_out(sensor.get("device")).get("name"))
    # Every sensor of a device called "solar" is not its panels' power.
    is_solar = sounds_solar(own) or (own.lower() in ("power", "none") and sounds_solar(device))
    return Proposal(table, quantity, topic, is_solar or quantity != POWER, reading)
