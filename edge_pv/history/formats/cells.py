"""What every format is turned into."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from edge_pv.errors import InputError


@dataclass(frozen=True)
class Cells:
    """Rows of text. `point_is_decimal` is set where a point cannot be grouping thousands."""

    rows: Iterator[list[str]]
    description: str
    point_is_decimal: bool


def library(name: str, extra: str) -> Any:
    """A reader that a gateway's own install does without."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"reading it needs the '{extra}' extra; save it as CSV, or install edge-pv again "
            f"with that, as in: pip install '.[{extra}]'"
        ) from None
