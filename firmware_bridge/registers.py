"""Modbus registers as numbers."""

import math
import struct
from collections.abc import Sequence
from typing import Literal

Kind = Literal["int16", "uint16", "int32", "uint32", "float32"]

# Each kind's struct code, and the value that SunSpec reserves for "not implemented".
_KINDS = {
    "int16": ("h", -0x8000),
    "uint16": ("H", 0xFFFF),
    "int32": ("i", -0x8000_0000),
    "uint32": ("I", 0xFFFF_FFFF),
    "float32": ("f", None),
}


class DeviceError(Exception):
    """The device gives no usable answer."""


class NoConnectionError(DeviceError):
    """Nothing can be sent to the device."""


class PortError(NoConnectionError):
    """The serial port cannot be opened, which no inverter's sleep explains."""


class NoSuchRegisterError(DeviceError):
    """The device answers, and refuses the request."""


def size(kind: Kind) -> int:
    return struct.calcsize(f">{_KINDS[kind][0]}") // 2


def decode(words: Sequence[int], at: int, kind: Kind) -> float | None:
    """The value at a position, high word first. None if it is absent or not implemented."""
    (code, absent), count = _KINDS[kind], size(kind)
    if len(words) < at + count:
        return None
    value = struct.unpack(f">{code}", struct.pack(f">{count}H", *words[at : at + count]))[0]
    return None if value == absent or not math.isfinite(value) else value


def scaled(value: float | None, exponent: float | None) -> float | None:
    """With a SunSpec scale factor, which is a power of ten."""
    if value is None or exponent is None or abs(exponent) > 10:
        return None
    return value * 10.0**exponent


def text(words: Sequence[int]) -> str:
    return struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode("latin-1").strip()
