"""Mappings for known devices, from presets.toml."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from edge_pv.errors import InputError, choose
from edge_pv.series.glossary import POWER, THROTTLED

_WITH_PATH = {"path_if", "add", "subtract"}
# Keys that describe a device's power, and so do not carry over to its signs of being held down.
_OF_THE_VALUE = {"path", "unit", "scale", "sign", "yields_to", "meter", *_WITH_PATH}


@cache
def presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(files(__package__).joinpath("presets.toml").read_text("utf-8"))


def expand(given: dict[str, Any]) -> list[dict[str, Any]]:
    """The mappings that one `inputs` table stands for. Its own keys override its preset's."""
    if "preset" not in given:
        return [given]
    own = dict(given)
    name = str(own.pop("preset"))
    preset = dict(choose("preset", name, presets()))
    hint, reads = preset.pop("about"), preset.pop("reads", [{}])
    preset.pop("general", None)
    blanks = {key: own.pop(key, preset.pop(key, None)) for key in ("prefix", "device")}

    def fill(value: Any) -> Any:
        if isinstance(value, dict):
            return {fill(key): fill(inner) for key, inner in value.items()}
        for key, text in blanks.items():
            if isinstance(value, str) and f"{{{key}}}" in value:
                if text is None:
                    raise InputError(f"the preset {name} needs {key}: {hint}")
                value = value.replace(f"{{{key}}}", str(text))
        return value

    if "quantity" in own:
        reads = [read for read in reads if read.get("quantity", POWER) == own["quantity"]] or [{}]
    if "topic" in own:
        reads = [read for read in reads if "topic" not in read]
    if "neighbour" in own:
        reads = [read for read in reads if read.get("quantity") != THROTTLED]
    if "path" in own:
        preset = {key: value for key, value in preset.items() if key not in _WITH_PATH}
    mappings = []
    for read in reads:
        keys, overrides = preset | read, own
        if read.get("quantity") == THROTTLED != own.get("quantity"):
            overrides = {key: value for key, value in own.items() if key not in _OF_THE_VALUE}
        if read.get("quantity") == THROTTLED:
            keys = {k: v for k, v in preset.items() if k not in _OF_THE_VALUE} | read
        mappings.append(fill({k: v for k, v in keys.items() if k not in overrides}) | overrides)
    return mappings
