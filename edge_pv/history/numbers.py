"""Numbers with any decimal mark and grouping, and loggers' codes for a missing value."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.series.glossary import MISSING_WORDS, Bools, Floats
from edge_pv.series.units import Unit, known_unit

_CELL = re.compile(r"([+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?)([^\d.,][^.,]{0,7})?")
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-"} | dict.fromkeys(" '\"=\u2019\xa0\u202f\u2009"))
# Full-width digits and marks.
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}
_GROUPED = {m: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{m}\d{{3}})+") for m in ".,"}
_NEGATIVE_CODES = -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999, -32768


def is_number(cell: str) -> bool:
    return bool(_CELL.fullmatch(cell.translate(_TIDY)))


def decimal_mark(cells: Iterable[str], point_is_decimal: bool) -> str:
    """The mark that the cells show to be the decimal one. Raises `InputError` if none does."""
    doubtful, votes = "", {".": 0, ",": 0}
    for cell in cells:
        if ("," in cell or "." in cell) and (found := _CELL.fullmatch(cell.translate(_TIDY))):
            number = found[1]
            last = max(".,", key=number.rfind)
            if last not in number:
                continue
            if not _GROUPED[last].fullmatch(number):
                votes[last] += number.count(last) == 1
            elif number.count(last) > 1:
                votes["," if last == "." else "."] += 1
            elif last == "," or not point_is_decimal:
                doubtful = cell
            if sum(votes.values()) >= 200:
                break
    if doubtful and not any(votes.values()):
        raise InputError(
            f"the mark in {quote(doubtful)} could be for decimals or for thousands; "
            "say which mark is the decimal one, with --decimal point or --decimal comma"
        )
    return max(votes, key=votes.__getitem__)


def read_numbers(
    cells: Sequence[str] | Floats, mark: str, quantity: str
) -> tuple[Floats, Bools, Unit | None]:
    """The values, which cells are unreadable, and the values' unit if the cells name theirs."""
    unreadable, named = np.zeros(len(cells), bool), None
    if isinstance(cells, np.ndarray):
        return np.where(np.isfinite(cells), cells, np.nan), unreadable, None
    if mark == ".":
        with suppress(ValueError):
            return read_numbers(np.array([float(cell or "nan") for cell in cells]), mark, quantity)
    values, grouping = np.full(len(cells), np.nan), "," if mark == "." else "."
    for at, cell in enumerate(cells):
        if cell.strip().lower() in MISSING_WORDS:
            continue
        found = _CELL.fullmatch(cell.translate(_TIDY))
        number, suffix = found.groups() if found else ("", None)
        whole, _, fraction = number.partition(mark)
        unit = known_unit(quantity, suffix) if suffix else None
        try:
            if (suffix and not unit) or (
                grouping in whole and not _GROUPED[grouping].fullmatch(whole)
            ):
                raise ValueError
            value = float(whole.replace(grouping, "") + f".{fraction}" * bool(fraction))
        except ValueError:
            unreadable[at] = True
            continue
        values[at], named = (unit.convert(value), unit) if unit else (value, named)
    # Each cell has been converted from its own unit, which may differ from row to row.
    unit = named and Unit("the cells' own units", energy=named.energy)
    return np.where(np.isfinite(values), values, np.nan), unreadable, unit


def is_code(values: Floats) -> Bools:
    """Nines below zero, and the extremes of a register, where they stand apart from the rest."""
    extremes = [(2**bits - 1) / scale for bits in (15, 16, 31, 32) for scale in (1, 10, 100, 1000)]
    suspect = np.isin(values, [*_NEGATIVE_CODES, 9999, 99999, 999999, *extremes])
    if not suspect.any():
        return suspect
    rest = values[~suspect & ~np.isnan(values)]
    if not len(rest):
        return suspect & (values < 0)
    low, high = np.quantile(rest, (0.05, 0.999))
    return suspect & ((values < min(low, 0)) | (values > 1.5 * max(high, 0)))
