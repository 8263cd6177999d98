"""Tables with a row for each day and a column for each interval, or the other way round."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress, zip_longest

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.history import limits
from edge_pv.history.dates import from_excel, looks_like_date
from edge_pv.history.hints import Hints, Note, is_named
from edge_pv.history.intervals import Intervals, find_intervals
from edge_pv.history.layout import MAX_HEADER_ROWS, date_parts
from edge_pv.history.numbers import is_number
from edge_pv.history.series import Series, Table
from edge_pv.history.vocabulary import says, unit_in
from edge_pv.series.glossary import POWER

Rows = list[list[str]]


@dataclass(frozen=True)
class Grid:
    """A table with a row for each day. `date` is one column, or the year's, month's and day's."""

    header: list[str]
    intervals: Intervals
    date: tuple[int, ...]
    title: str

    @property
    def others(self) -> list[int]:
        """The columns that hold neither the date nor an interval."""
        taken = {*self.date, *self.intervals.places, *self.intervals.spare_places}
        return [at for at in range(len(self.header)) if at not in taken]

    def day_of(self, row: list[str]) -> str:
        if len(self.date) == 1:
            return _day_in(row[self.date[0]])
        return "-".join(row[at].strip().removesuffix(".0") for at in self.date)

    def unit_of(self, row: list[str]) -> str:
        """As a label would end, if an interval's header, the row or the title names one."""
        own = [row[at] for at in (*self.date, *self.others) if not is_number(row[at])]
        dates = [self.header[at] for at in self.date]
        texts = self.header[self.intervals.first], *own, self.title, *dates
        unit = next(filter(None, (unit_in(text, POWER) for text in texts)), None)
        return f" [{unit.name}]" if unit else ""


def gather(head: Rows, rest: Iterator[list[str]], hints: Hints, note: Note) -> Table | None:
    """None if the file is not laid out like this; `rest` is then untouched."""
    for at, header in enumerate(head[:MAX_HEADER_ROWS]):
        below, more, kind = head[at + 1 :], rest, "a row for each day"
        if turned := _turned(header, below):
            (header, *below), more, kind = turned, iter(()), "a column for each day"
        if find_intervals(header[::-1]):  # the latest first
            flip = partial(_reversed, width=len(header))
            header, below, more = flip(header), list(map(flip, below)), map(flip, more)
        if (found := find_intervals(header)) and (date := _date_columns(header, below, found)):
            note(f"layout: {kind}, with {len(found.minutes)} intervals")
            grid = Grid(header, found, date, " ".join(chain.from_iterable(head[:at])))
            return _unfold(grid, _days(grid, chain(below, more), at + 2, note), hints, note)
        if any(map(looks_like_date, header[:12])) and any(map(is_number, header)):
            break  # the data of an ordinary table
    return None


def _reversed(row: list[str], width: int) -> list[str]:
    return _padded(row, width)[::-1]


def _padded(row: list[str], width: int) -> list[str]:
    return [*row, *[""] * width][:width]


def _day_in(cell: str) -> str:
    """Without a unit in brackets, or the midnight that a spreadsheet adds."""
    return re.sub(r"\s*[(\[].*|[ T]0?0:00(:00)?$", "", from_excel(cell).strip())


def _turned(header: list[str], below: Rows) -> Rows | None:
    """With a row for each day, if `header` names days and another column a day's intervals."""
    is_day = [looks_like_date(_day_in(cell)) for cell in header]
    below = [row for row in below if "".join(row).strip()]
    if not any(is_day) or any(looks_like_date(cell) for row in below[:3] for cell in row[:12]):
        return None
    turned = [list(row) for row in zip_longest(header, *below, fillvalue="")]
    for column, holds_a_day in zip(turned, is_day, strict=False):
        if not holds_a_day and (find_intervals(column) or find_intervals(column[::-1])):
            return [column, *compress(turned, is_day)]
    return None


def _date_columns(header: list[str], below: Rows, found: Intervals) -> tuple[int, ...]:
    if len(parts := date_parts(header)) >= 3:
        return parts[:3]
    rows = [row for row in below[:10] if len(row) > found.first]
    others = [at for at in range(len(header)) if at not in found.places]
    # Bare digits may be a meter's number, so a header that says "date" comes first.
    for at in sorted(others, key=lambda at: not says(header[at], "time")):
        dates = [_day_in(row[at]) for row in rows if at < len(row)]
        if 2 * sum(looks_like_date(day) and ":" not in day for day in dates) >= len(rows) > 0:
            return (at,)
    return ()


def _days(grid: Grid, rows: Iterator[list[str]], line: int, note: Note) -> dict[int, list[str]]:
    """The dated rows by line number, as wide as the header."""
    days, left_out = {}, 0
    for number, given in enumerate(rows, line):
        row = _padded(given, len(grid.header))
        spare = (row[at] for at in grid.intervals.spare_places)
        is_long = any(cell.strip(" 0.,") for cell in spare if is_number(cell))
        if looks_like_date(grid.day_of(row)) and not is_long:
            days[number] = row
            limits.check_rows(len(days) * len(grid.intervals.minutes))
        else:
            left_out += any(map(is_number, row))
    if not days:
        raise InputError("it has a column for each interval, but no row with a date; add those")
    if left_out:
        note(f"{left_out} set aside: rows with no readable date, or with 25 hours")
    return days


def _unfold(grid: Grid, days: dict[int, list[str]], hints: Hints, note: Note) -> Table:
    header, intervals, rows = grid.header, grid.intervals, list(days.values())
    dates = [grid.day_of(row) for row in rows]
    others = [at for at in grid.others if not is_named([header[at]], *hints.drop_columns)]
    for at in others:
        factors = {row[at] for row in rows} - {"1", "1.0", ""}
        if says(header[at], "multiplier") and factors:
            note(f"not applied: {quote(header[at])} is {quote(min(factors))}; check the power")
    keys, groups = _key_columns(rows, dates, others), defaultdict(list)
    for day, row in enumerate(rows):
        groups[tuple(row[at].strip() for at in keys)].append(day)
        limits.check_series(len(groups))
    count, series = len(intervals.minutes), []
    for key, members in groups.items():
        name = " ".join(key) or "the intervals"
        cells = [rows[day][at] for day in members for at in intervals.places]
        places = (count * np.array(members)[:, None] + np.arange(count)).ravel()
        label = name if unit_in(name, POWER) else name + grid.unit_of(rows[members[0]])
        series.append(Series(label, {name, *key}, places, cells))
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in intervals.minutes]
    times = [f"{day} {clock}" for day in dates for clock in clocks]
    label = " ".join([*(header[at] for at in grid.date), intervals.marks])
    lines = np.repeat(list(days), count).tolist()
    return Table(lines, times, label, series, [one.label for one in series])


def _key_columns(rows: Rows, dates: list[str], others: list[int]) -> list[int]:
    """Where days repeat: the columns that tell whose each row is, such as a meter and a channel."""

    def distinct(columns: list[int]) -> int:
        return len(
            {(day, *(row[at] for at in columns)) for day, row in zip(dates, rows, strict=True)}
        )

    keys: list[int] = []
    for at in others:
        # A row's number or its sum would tell rows apart too, but no value of those comes back.
        comes_back = len({row[at] for row in rows}) <= len(rows) / min(2, len(set(dates)))
        if comes_back and distinct([*keys, at]) > distinct(keys):
            keys.append(at)
    return keys
