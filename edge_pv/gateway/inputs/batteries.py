"""Telling from a device's messages that its power has a battery's in it."""

import re
from collections.abc import Iterator
from typing import Any

from edge_pv.errors import quote
from edge_pv.gateway.config.mapping import Mapping

_BATTERY = re.compile(r"(?<![a-z])soc(?![a-z])|discharg|bat.*(power|watt|chastt)", re.IGNORECASE)
_PANELS = re.compile(r"(pv|solar).?power(?!out)|ppv$|pdctot|(?<![a-z])pv\.", re.IGNORECASE)

WHAT_TO_READ = (
    "read the panels' own power instead: a field named like pv_power, pvpowerin or ppv; the "
    "preset grott-hybrid, solarassistant, victron-dc or evcc; or the Modbus bridge. Or take the "
    "battery's power out, with add and subtract"
)


def battery_advice(mapping: Mapping, records: list[Any]) -> str | None:
    """What to do, if a message tells of a battery and `mapping` does not read the panels."""
    paths = [path for record in records[:1] for path in _paths(record)]
    battery = next(filter(_BATTERY.search, paths), None)
    read = [*mapping.path, *(path for key, path in mapping.path_if.items() if key in paths)]
    if not battery or mapping.add or mapping.subtract or any(map(_PANELS.search, read)):
        return None
    panels = next(filter(_PANELS.search, paths), None)
    fix = f'read the panels\' own power, with path = "{panels}"' if panels else WHAT_TO_READ
    return f"the device has a battery ({quote(battery)}), whose power may be in this; {fix}"


def _paths(value: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _paths(inner, f"{prefix}{key}.")
    else:
        yield prefix[:-1]
