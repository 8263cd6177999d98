"""The panels' own power on a SunSpec inverter with a battery, whose AC power follows the battery.

Offsets count from a model's ID register, as in the SunSpec Alliance's model definitions.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from edge_pv.series.glossary import POWER
from firmware_bridge.registers import DeviceError, NoSuchRegisterError, decode, scaled, text
from firmware_bridge.settings import Device
from firmware_bridge.sunspec import DC_POWER, Model, Read

_COMMON, _TRACKERS, _STORAGE = 1, 160, 124
_BATTERIES = 713, 802
_MAKER = slice(2, 18)
# Model 124's highest charging rate, which is 0 on an inverter that could have a battery.
_CHARGING_RATE = 2
# Model 160 has a head, and then a block for each module.
_HEAD, _BLOCK, _POWER_SCALE, _NAME, _POWER = 10, 20, 4, slice(1, 9), 11
_BATTERY_MODULE = re.compile(r"St(Dis)?Cha|batt", re.IGNORECASE)
_LONGEST_READ, _MOST_MODULES = 125, 64
# SolarEdge's first battery's power, outside SunSpec: a float, low word first, positive if charging.
_SOLAREDGE_BATTERY = 0xE174
# It gives about -3e38 for a battery that is not there.
_MOST_W = 1e7


@dataclass(frozen=True)
class PowerSource:
    """Where a device's `power_kw` comes from: with neither `trackers` nor `adds_battery`, its AC.

    `modules` are the positions of the panels' in the model `trackers`.
    """

    about: str
    trackers: Model | None = None
    modules: tuple[int, ...] = ()
    adds_battery: bool = False

    def power_kw(self, read: Read, values: dict[str, float]) -> float | None:
        """`values` are those of the inverter's own model."""
        if self.trackers:
            known = self.inputs_kw(read)
            return sum(known.values()) if known else None
        if self.adds_battery:
            charging_w, dc_kw = _solaredge_battery_w(read), values.get(DC_POWER)
            # The two are measured a moment apart, so their sum may dip under zero.
            return (
                None if charging_w is None or dc_kw is None else max(dc_kw + charging_w / 1000, 0)
            )
        return values.get(POWER)

    def inputs_kw(self, read: Read) -> dict[int, float]:
        """The power of each of the `modules`, by its number."""
        if self.trackers is None:
            return {}
        head, blocks = _read_trackers(read, self.trackers)
        exponent = decode(head, _POWER_SCALE, "int16")
        watts = {
            at + 1: scaled(decode(blocks[at], _POWER, "uint16"), exponent) for at in self.modules
        }
        # A tracker with no panels on it is "not implemented".
        return {number: one / 1000 for number, one in watts.items() if one is not None}


def find_inputs(read: Read, models: Sequence[Model], source: PowerSource) -> PowerSource:
    """The panels' MPPT inputs, whatever the power's `source` is. Raises `DeviceError`."""
    if source.trackers:
        return source
    if (trackers := next((model for model in models if model.id == _TRACKERS), None)) is None:
        raise DeviceError("it has no model 160, and so no inputs to read; remove inputs")
    names = [text(block[_NAME]) for block in _read_trackers(read, trackers)[1]]
    return PowerSource("its inputs", trackers, tuple(_panels(names, "", has_battery=False)))


def find_source(read: Read, models: Sequence[Model], device: Device) -> PowerSource:
    """Raises `DeviceError`."""
    if device.power == "ac":
        return PowerSource("the AC power, as the settings ask")
    by_id = {model.id: model for model in reversed(models)}
    maker = (
        text(read(by_id[_COMMON].address, _MAKER.stop)[_MAKER]).lower() if _COMMON in by_id else ""
    )
    if maker.startswith("solaredge") and _has_solaredge_battery(read):
        return PowerSource("the DC power plus the battery's", adds_battery=True)
    trackers = by_id.get(_TRACKERS)
    names = [text(block[_NAME]) for block in _read_trackers(read, trackers)[1]] if trackers else []
    has_battery = any(map(_BATTERY_MODULE.search, names)) or _has_storage(read, by_id)
    if not (has_battery or device.power == "pv" or device.trackers):
        return PowerSource("the AC power; it has no battery")
    modules = [number - 1 for number in device.trackers] or _panels(names, maker, has_battery)
    if not modules and device.power == "auto":
        return PowerSource(
            "the AC power, with a battery's in it; list the panels' registers instead"
        )
    if not modules or max(modules) >= len(names):
        raise DeviceError(f"it has {len(names)} modules in model 160; check power and trackers")
    used = ", ".join(f"{at + 1} {names[at]!r}" for at in modules)
    return PowerSource(
        f"the panels' power, from model 160's modules {used}", trackers, tuple(modules)
    )


def _panels(names: list[str], maker: str, has_battery: bool) -> list[int]:
    panels = [at for at, name in enumerate(names) if not _BATTERY_MODULE.search(name)]
    if has_battery and len(panels) == len(names) and maker.startswith("fronius"):
        # Where Fronius does not name them, the battery's are the last: one of two, or else two.
        return panels[: -1 if len(names) == 2 else -2]
    return panels


def _has_storage(read: Read, by_id: dict[int, Model]) -> bool:
    if not by_id.keys().isdisjoint(_BATTERIES):
        return True
    storage = by_id.get(_STORAGE)
    return bool(storage and decode(read(storage.address, 3), _CHARGING_RATE, "uint16"))


def _read_trackers(read: Read, model: Model) -> tuple[list[int], list[list[int]]]:
    """Its head, and each module's block."""
    size = _HEAD + _BLOCK * min((model.length + 2 - _HEAD) // _BLOCK, _MOST_MODULES)
    words: list[int] = []
    while len(words) < max(size, 1):
        words += read(model.address + len(words), min(max(size, 1) - len(words), _LONGEST_READ))
    if words[0] != model.id:
        raise DeviceError("its models have moved")
    return words[:_HEAD], [words[at : at + _BLOCK] for at in range(_HEAD, size, _BLOCK)]


def _has_solaredge_battery(read: Read) -> bool:
    try:
        return _solaredge_battery_w(read) is not None
    except NoSuchRegisterError:
        return False


def _solaredge_battery_w(read: Read) -> float | None:
    watts = decode(read(_SOLAREDGE_BATTERY, 2)[::-1], 0, "float32")
    return watts if watts is not None and abs(watts) < _MOST_W else None
