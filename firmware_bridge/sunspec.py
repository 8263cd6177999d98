"""SunSpec: finding a device's models, and reading the few points that a forecast needs.

Offsets count from a model's ID register, as in the SunSpec Alliance's model definitions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from edge_pv.series.glossary import IRRADIANCE, POWER, TEMP_AIR, THROTTLED, WIND_DIRECTION
from firmware_bridge.registers import (
    DeviceError,
    Kind,
    NoConnectionError,
    NoSuchRegisterError,
    decode,
    scaled,
    size,
)

# Takes an address and a count. Raises `DeviceError`.
Read = Callable[[int, int], list[int]]

_MARKER, _BASES, _MAX_MODELS = [0x5375, 0x6E53], (40000, 0, 50000), 100
# Inverter states as models 101 to 113 number them.
_THROTTLED, _FAULT = 5, 7


@dataclass(frozen=True)
class _Point:
    name: str
    at: int
    kind: Kind
    factor: float = 1.0
    scale_at: int | None = None


# The inverter's DC input, which `hybrid` may use.
DC_POWER = "dc_kw"
_INTEGER = (
    _Point(POWER, 14, "int16", 1e-3, 15),
    _Point(DC_POWER, 31, "int16", 1e-3, 32),
    _Point("state", 38, "uint16"),
)
_FLOAT = (
    _Point(POWER, 22, "float32", 1e-3),
    _Point(DC_POWER, 38, "float32", 1e-3),
    _Point("state", 48, "uint16"),
)
_MODELS: dict[int, tuple[_Point, ...]] = {
    **dict.fromkeys((101, 102, 103), _INTEGER),
    **dict.fromkeys((111, 112, 113), _FLOAT),
    701: (_Point(POWER, 10, "int16", 1e-3, 116), _Point("state", 4, "uint16")),
    302: tuple(
        _Point(name, at, "uint16")
        for at, name in enumerate(("ghi_wm2", IRRADIANCE, "dhi_wm2", "dni_wm2"), 2)
    ),
    307: (
        _Point(TEMP_AIR, 2, "int16", 0.1),
        _Point("humidity_pct", 3, "int16"),
        _Point("pressure_hpa", 4, "int16"),
        _Point("wind_speed_ms", 5, "int16"),
        _Point(WIND_DIRECTION, 6, "int16"),
    ),
    308: (
        _Point("ghi_wm2", 2, "uint16"),
        _Point("temp_module_c", 3, "int16", 0.1),
        _Point(TEMP_AIR, 4, "int16", 0.1),
        _Point("wind_speed_ms", 5, "uint16"),
    ),
}


@dataclass(frozen=True)
class Model:
    id: int
    address: int
    length: int

    @property
    def is_inverter(self) -> bool:
        return self.is_read and _MODELS[self.id][0].name == POWER

    @property
    def is_read(self) -> bool:
        return self.id in _MODELS


def scan(read: Read) -> list[Model]:
    """The device's models. Raises `DeviceError` if none of them can be read here."""
    found, address = [], _find_marker(read) + 2
    for _ in range(_MAX_MODELS):
        if (header := _header(read, address)) is None:
            break
        number, length = header
        if number in (0, 0xFFFF) or address + length > 0xFFFD:
            break
        found.append(Model(number, address, length))
        address += 2 + length
    if not any(model.is_read for model in found):
        others = [model.id for model in found]
        raise DeviceError(f"it has no inverter or weather model, only {others}; check unit")
    return found


def _header(read: Read, address: int) -> list[int] | None:
    """None at the chain's end, which some devices show by a refusal, a fault or silence."""
    # Twice, lest one lost answer hide the battery's models.
    for _ in range(2):
        try:
            return read(address, 2)
        except NoSuchRegisterError:
            break
        except NoConnectionError:
            raise
        except DeviceError:
            continue
    return None


def _find_marker(read: Read) -> int:
    faults = []
    for base in _BASES:
        try:
            if read(base, 2) == _MARKER:
                return base
        except NoConnectionError:
            raise
        except DeviceError as error:
            faults += [] if isinstance(error, NoSuchRegisterError) else [error]
    if len(faults) == len(_BASES):
        raise faults[0]
    raise DeviceError("it does not speak SunSpec; turn that on, check unit, or list its registers")


def read_model(read: Read, model: Model) -> dict[str, float]:
    """Its implemented points. One request, so that a value and its scale belong together."""
    points = _MODELS[model.id]
    needed = max(max(p.at + size(p.kind), (p.scale_at or 0) + 1) for p in points)
    words = read(model.address, min(needed, model.length + 2))
    # Some inverters send a frame of zeros, with a fault state, while they are busy.
    if model.is_inverter and set(words[2:]) == {0, _FAULT} and words[2:].count(_FAULT) == 1:
        return {}
    if words[0] != model.id:
        raise DeviceError("its models have moved")
    values = {p.name: value for p in points if (value := _scaled(words, p)) is not None}
    if (state := values.pop("state", None)) is not None and POWER in values:
        # Model 701 numbers the same states from 0.
        values[THROTTLED] = float(state + (model.id == 701) == _THROTTLED)
    return values


def _scaled(words: Sequence[int], point: _Point) -> float | None:
    exponent = 0 if point.scale_at is None else decode(words, point.scale_at, "int16")
    value = scaled(decode(words, point.at, point.kind), exponent)
    return None if value is None else value * point.factor


def read_device(read: Read, models: Sequence[Model]) -> dict[str, float]:
    """The first value for each name. A device may describe its one inverter in several models."""
    values: dict[str, float] = {}
    for model in models:
        if model.is_read and not (model.is_inverter and POWER in values):
            values = read_model(read, model) | values
    return values
