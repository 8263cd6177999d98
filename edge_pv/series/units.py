"""Units that devices and files use, and how each becomes the glossary's."""

import unicodedata
from dataclasses import dataclass

from edge_pv.errors import InputError, quote
from edge_pv.series.glossary import LIMIT, PLANNED_LIMIT, POWER


@dataclass(frozen=True)
class Unit:
    """A value in it, times `factor` plus `offset`, is in the glossary's unit (energy: kWh)."""

    name: str
    factor: float = 1.0
    offset: float = 0.0
    energy: bool = False

    def convert(self, value: float) -> float:
        return value * self.factor + self.offset


# By the ending of a glossary name. The first of each is the glossary's own.
_UNITS = {
    "kw": (
        *(Unit("kW"), Unit("W", 1e-3), Unit("MW", 1e3)),
        *(Unit(n, f, energy=True) for n, f in (("kWh", 1), ("Wh", 1e-3), ("MWh", 1e3))),
    ),
    "wm2": (Unit("W/m2"), Unit("kW/m2", 1e3), Unit("lux", 0.0079)),
    "c": (Unit("C"), Unit("F", 5 / 9, -160 / 9), Unit("K", 1, -273.15)),
    "pct": (Unit("%"),),
    "hpa": (Unit("hPa"), Unit("mbar"), Unit("Pa", 0.01), Unit("kPa", 10), Unit("inHg", 33.8639)),
    "ms": (Unit("m/s"), Unit("km/h", 1 / 3.6), Unit("mph", 0.44704), Unit("kn", 0.514444)),
    "deg": (Unit("deg"),),
    "throttled": (Unit(""),),
}


def _units_of(quantity: str) -> tuple[Unit, ...]:
    units = _UNITS[quantity.rpartition("_")[2]]
    # A counter can stand for a power, but not for a limit on it.
    return tuple(u for u in units if not u.energy) if quantity in (LIMIT, PLANNED_LIMIT) else units


def known_unit(quantity: str, name: str) -> Unit | None:
    """`name` in any case, with or without a degree sign or a superscript."""
    plain = unicodedata.normalize("NFKC", name).casefold().strip()
    plain = "".join(c for c in plain if c not in "°^ ") or ("deg" if plain else "")
    return next((unit for unit in _units_of(quantity) if unit.name.casefold() == plain), None)


def find_unit(name: str | None, quantity: str = POWER) -> Unit:
    """The named unit; with no name, the glossary's. Raises `InputError`."""
    units = _units_of(quantity)
    unit = units[0] if name is None else known_unit(quantity, name)
    if unit is None:
        names = ", ".join(unit.name for unit in units)
        raise InputError(f"the unit {quote(name)} is not one for {quantity}; use one of {names}")
    return unit
