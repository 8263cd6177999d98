"""An input that might be a site's."""

from dataclasses import dataclass
from datetime import UTC
from typing import Any

from pydantic import ValidationError

from edge_pv.errors import InputError
from edge_pv.gateway.config.mapping import Mapping
from edge_pv.gateway.config.presets import expand
from edge_pv.history.vocabulary import plain, says
from edge_pv.series.glossary import POWER, THROTTLED

# What people call a small array, beyond the words that files use.
_SOLAR = "balcon", "balkon", "sonne", "hoymiles"


@dataclass(frozen=True)
class Proposal:
    """An `inputs` table.

    Attributes
    ----------
    is_solar
        The device, or its name, says that it measures panels, and not a fridge or the grid.
    reading
        What it read, in the glossary's unit; None if it was only announced.
    """

    table: dict[str, Any]
    quantity: str
    topic: str
    is_solar: bool
    reading: float | None = None

    @property
    def is_power(self) -> bool:
        return self.quantity == POWER


def sounds_solar(name: str) -> bool:
    solar = says(name, "generation") or any(word in plain(name) for word in _SOLAR)
    return solar and not says(name, "other") and not says(name, "energy")


def mappings_of(table: dict[str, Any]) -> list[Mapping]:
    """Those that read a measurement; none if a broker's text has made the table invalid."""
    try:
        mappings = [Mapping.model_validate(keys) for keys in expand(table)]
    except (InputError, ValidationError):
        return []
    return [mapping for mapping in mappings if mapping.quantity != THROTTLED]


def first_value(mapping: Mapping, payload: bytes) -> float | None:
    try:
        return next((r.value for r in mapping.read(payload, UTC) if r.value is not None), None)
    except InputError:
        return None
