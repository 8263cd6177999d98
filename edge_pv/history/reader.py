"""Reading history CSV files."""

import csv
import logging
import math
import re
from array import array
from collections.abc import Iterator
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.history.table import History, merge
from edge_pv.history.text import read_lines
from edge_pv.series.glossary import NWP_PREFIX, POWER, QUANTITIES
from edge_pv.series.times import parse_time

log = logging.getLogger(__name__)

MAX_TITLE_LINES = 20
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "unavailable", "unknown"}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_history(*paths: str | PathLike[str]) -> History:
    """Read and merge history CSV files, with rows in any order. Raises `InputError`."""
    if not paths:
        raise InputError("no history file given; name at least one")
    parts = []
    for path in map(Path, paths):
        try:
            parts.append(_read_file(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return merge(parts)


def _read_file(path: Path) -> History:
    lines = read_lines(path)
    header_line, separator, header = _find_header(lines)
    wanted = [n for n in header if n in QUANTITIES or n.startswith(NWP_PREFIX)]
    for name in ("time", *wanted):
        if header.count(name) > 1:
            raise InputError(f"the column {quote(name)} appears twice; remove or rename one")
    if unknown := [quote(n) for n in header if n and n != "time" and n not in wanted]:
        log.warning("%s: ignoring unknown columns: %s", path, ", ".join(unknown[:20]))

    time_at, times = header.index("time"), array("q")
    columns = [(name, header.index(name), array("d")) for name in wanted]
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    numbers = _NumberReader()
    try:
        for cells in rows:
            if not "".join(cells).strip():
                continue
            if "".join(cells[len(header) :]).strip():
                raise InputError("it has more cells than the header; write decimals with a point")
            cells += [""] * (len(header) - len(cells))
            times.append(math.floor(parse_time(cells[time_at])))
            for name, at, values in columns:
                values.append(numbers.read(name, cells[at]))
    except (InputError, csv.Error) as error:
        raise InputError(f"line {header_line + rows.line_num}: {error}") from None
    numbers.check_decimal_mark()
    history = History(np.array(times), {name: np.array(values) for name, _, values in columns})
    if np.isnan(history.columns[POWER]).all():
        raise InputError(f"it has no {POWER} values; export a period in which the station ran")
    return history


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """The header's line number, the separator, and the column names."""
    first = ""
    for number, line in enumerate(islice(lines, MAX_TITLE_LINES), 1):
        first = first or line.strip()
        for separator in ",;\t|":
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            names = [cell.strip().lower() for cell in cells]
            if "time" in names and POWER in names:
                return number, separator, names
    found = f"it starts with {quote(first)}" if first else "it is empty"
    raise InputError(f"no header names the columns time and {POWER}; {found}")


class _NumberReader:
    """Reads cells, and accepts a decimal comma once the file shows that it is one."""

    def __init__(self) -> None:
        self._doubtful = ""
        self._comma_is_decimal = False

    def read(self, name: str, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            cell = cell.strip()
        if cell.lower() in _MISSING:
            return math.nan
        try:
            value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise InputError(
                f"{name} is {quote(cell)}; write a plain number, or leave the cell empty"
            ) from None
        if _THOUSANDS.fullmatch(cell):
            self._doubtful = cell
        elif "," in cell:
            self._comma_is_decimal = True
        return value

    def check_decimal_mark(self) -> None:
        if self._doubtful and not self._comma_is_decimal:
            raise InputError(
                f"the comma in {quote(self._doubtful)} could mark decimals or thousands; "
                "write numbers with a decimal point and no grouping"
            )
