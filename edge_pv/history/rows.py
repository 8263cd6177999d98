"""A table with a row for each time, or for each time and series, as named series."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.history import limits
from edge_pv.history.hints import Hints, Note, is_named
from edge_pv.history.layout import Layout
from edge_pv.history.numbers import is_number
from edge_pv.history.series import Series, Table
from edge_pv.history.vocabulary import is_no_quantity, power_score, says, weather_in

# Rows are turned into columns this many at a time, which is quicker than one by one or all at once.
_CHUNK = 500
_YES = {"1", "1.0", "true", "yes", "y", "x", "ja"}
Columns = dict[int, list[str]]


def gather(layout: Layout, rows: Iterator[list[str]], hints: Hints, note: Note) -> Table:
    """`rows` start with the first that holds data. Raises `InputError`."""
    labels, kept = layout.labels, _worth_reading(layout, hints)
    flags = [at for at in layout.values if says(labels[at], "filled") or says(labels[at], "status")]
    others = [at for at in (layout.series, layout.unit, layout.zone) if at is not None]
    lines, times, columns = _read(layout, rows, {*kept, *flags, *others})
    cells = {at: columns[at] for at in kept if any(map(is_number, columns[at]))}
    if layout.unit is not None:
        units = [unit.strip() for unit in columns[layout.unit]]
        for at, column in cells.items():
            cells[at] = [
                c + u if u and is_number(c) else c for c, u in zip(column, units, strict=True)
            ]
    for flag in flags:
        if filled := _marked_as_filled(labels[flag], columns[flag]):
            note(f"{len(filled)} set aside: rows that {quote(labels[flag])} marks as filled in")
            cells.pop(flag, None)
            for column in cells.values():
                for row in filled:
                    column[row] = ""
    if layout.series is None:
        every = np.arange(len(lines))
        series = [Series(labels[at], layout.names[at], every, own) for at, own in cells.items()]
        offered = [labels[at] for at in layout.values]
    else:
        series = _by_series(layout, columns[layout.series], columns, cells)
        offered = [one.label for one in series]
    zone = None if layout.zone is None else (labels[layout.zone], columns[layout.zone][0])
    return Table(lines, times, layout.time_label, series, offered, zone)


def _worth_reading(layout: Layout, hints: Hints) -> list[int]:
    """Of many columns, only those that can be of use, since the rest would fill the memory."""
    labels, named = layout.labels, (*hints.power_columns, *dict(hints.weather_columns).values())
    if len(layout.values) <= 8:
        return layout.values
    return [
        at
        for at in layout.values
        if power_score(labels[at]) > 0
        or weather_in(labels[at])
        or says(labels[at], "value")
        or is_named(layout.names[at], *named)
    ] or layout.values[:8]


def _read(
    layout: Layout, rows: Iterator[list[str]], wanted: set[int]
) -> tuple[list[int], list[str], Columns]:
    """For each row that is not empty: its line number, its time's text, and the wanted cells."""
    lines, times, columns = list[int](), list[str](), {at: list[str]() for at in wanted}
    width, line, first = len(layout.labels), layout.first_row + 1, layout.time[0]
    while chunk := list(islice(rows, _CHUNK)):
        numbers: Sequence[int] = range(line, line := line + len(chunk))
        limits.check_rows(line - 2)
        if set(map(len, chunk)) != {width} or not all(row[first] for row in chunk):
            fitted = {n: _fitted(row, width, n) for n, row in zip(numbers, chunk, strict=True)}
            numbers = [n for n, row in fitted.items() if "".join(row).strip()]
            chunk = [fitted[n] for n in numbers]
        if chunk:
            turned = list(zip(*chunk, strict=True))
            lines += numbers
            times += turned[first] if layout.time_is_one_cell else map(layout.time_text, chunk)
            for at, column in columns.items():
                column += turned[at]
    return lines, times, columns


def _fitted(row: list[str], width: int, line: int) -> list[str]:
    if any(map(is_number, row[width:])):
        raise InputError(
            f"line {line} has more cells than the header; "
            "with decimal commas, separate the cells by semicolons"
        )
    return [*row, *[""] * width][:width]


def _marked_as_filled(label: str, column: list[str]) -> list[int]:
    """The rows whose cell says so, or says yes where the header asks it."""
    kinds = set(column)
    if len(kinds) > 20:
        return []
    marks = {kind for kind in kinds if says(kind, "filled") and not says(kind, "not")}
    if says(label, "filled") and len(kinds - {""}) <= 2:
        marks |= {kind for kind in kinds if kind.strip().lower() in _YES}
    return [row for row, cell in enumerate(column) if cell in marks] if marks else []


def _by_series(layout: Layout, names: list[str], columns: Columns, cells: Columns) -> list[Series]:
    groups: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(names):
        groups[name.strip()].append(row)
        limits.check_series(len(groups))
    labels, found = layout.labels, []
    values = [at for at in cells if says(labels[at], "value") and not is_no_quantity(labels[at])]
    general = values[:1]
    for name, members in groups.items():
        units = (
            (columns[layout.unit][row].strip() for row in members)
            if layout.unit is not None
            else iter(())
        )
        unit, rows = next(filter(None, units), ""), np.array(members)
        for at in general or cells:
            column = [cells[at][row] for row in members]
            label = name if general else labels[at] if len(groups) == 1 else f"{name} {labels[at]}"
            own = {label} if general else {label, *layout.names[at]}
            if any(map(is_number, column)):
                found.append(Series(label + f" [{unit}]" * bool(unit), own, rows, column))
    return found
