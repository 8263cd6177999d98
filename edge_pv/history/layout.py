"""Finding the table in a file: its header, its time columns, and the columns worth reading."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile

from edge_pv.errors import InputError, quote
from edge_pv.history import limits
from edge_pv.history.dates import from_excel, looks_like_clock, looks_like_date, stated_zone
from edge_pv.history.hints import Hints, is_named
from edge_pv.history.numbers import is_number
from edge_pv.history.vocabulary import familiarity, is_word, says

MAX_HEADER_ROWS, _SAMPLE = 100, 300
_PARTS = "year", "month", "day", "hour", "minute"


@dataclass(frozen=True)
class Layout:
    """Columns are given by position.

    Attributes
    ----------
    labels
        Each column's header cells, joined.
    names
        Each of those cells alone, which a user may also call it by.
    time
        One column; a date and a time; or year, month, day, hour and perhaps minute.
    zone, series, unit
        The columns that name each row's time zone and, in long form, its series and its unit.
    first_row
        How many rows come before the data.
    """

    labels: list[str]
    names: list[set[str]]
    time: tuple[int, ...]
    excel: bool
    zone: int | None
    series: int | None
    unit: int | None
    values: list[int]
    first_row: int

    @cached_property
    def time_label(self) -> str:
        return " ".join(self.labels[at] for at in self.time)

    @cached_property
    def stated_zone(self) -> str:
        return stated_zone(self.time_label)

    def time_text(self, row: Sequence[str]) -> str:
        """With the zone that the header or the row states, where the time has none of its own."""
        text = self._clock_text(row)
        zone = self.stated_zone if self.zone is None else stated_zone(row[self.zone])
        return (
            f"{text} {zone}"
            if zone
            and re.search(r"(?i):\d\d(\s*[ap]m)?\s*$", text)
            and not re.search(r"\d[+-]\d\d:\d\d\s*$", text)
            else text
        )

    def _clock_text(self, row: Sequence[str]) -> str:
        if len(self.time) == 1:
            return from_excel(row[self.time[0]]) if self.excel else row[self.time[0]]
        parts = [row[at].strip() for at in self.time]
        if len(parts) == 2:
            day = from_excel(parts[0]) if self.excel else parts[0]
            clock = f"{parts[1]}:00" if parts[1].isdigit() and len(parts[1]) < 3 else parts[1]
            return f"{re.sub('[ T]00:00:00$', '', day)} {clock}"
        if len(parts) == 3:  # a date, an hour and a minute
            return "{} {}:{:0>2}".format(*parts)
        return "{}-{}-{} {}:{:0>2}".format(*parts, "0")

    @property
    def time_is_one_cell(self) -> bool:
        """Whether `time_text` is just that cell."""
        return len(self.time) == 1 and not (self.excel or self.stated_zone) and self.zone is None


def read_head(rows: Iterator[list[str]]) -> list[list[str]]:
    """Enough of the first rows to find the layout in."""
    head = list(islice(rows, MAX_HEADER_ROWS + _SAMPLE))
    limits.check_columns(max(map(len, head), default=0))
    return head


class NoTableError(InputError):
    """The file holds no dated rows at all."""


def find_layout(head: list[list[str]], hints: Hints) -> Layout:
    """Raises `InputError`."""
    start, time, excel = (
        _find_named(head, hints.time_columns) if hints.time_columns else _find_data(head)
    )
    sample = head[start:]
    header = _header_rows(head[:start], max(_used_width(row) for row in sample[:20]))
    width = max(map(len, header), default=0) or max(map(len, sample))
    cells = [[" ".join(row[at].split()) for row in header if at < len(row)] for at in range(width)]
    labels = [" ".join(filter(None, c)) or f"column {at + 1}" for at, c in enumerate(cells)]
    body = [[*row, *[""] * width][:width] for row in sample if any(row)]
    columns = {at: [c for row in body if (c := row[at].strip())] for at in range(width)}

    def mostly(test: Callable[[str], bool], at: int) -> bool:
        return 2 * sum(map(test, columns.get(at, [])[:40])) > len(columns.get(at, [])[:40])

    timed = any(re.search(r"\d:\d", c) and not c.endswith(" 00:00:00") for c in columns[time[0]])
    if len(time) == 1 and not timed:
        clocks = [at for at in columns if at != time[0] and mostly(looks_like_clock, at)]
        hours = [at for at in columns if at != time[0] and _holds_hours(labels[at], columns[at])]
        time += tuple(clocks or hours)[:1]
    names = [{*c, labels[at], f"column {at + 1}"} for at, c in enumerate(cells)]
    free = [at for at in columns if at not in time and not is_named(names[at], *hints.drop_columns)]
    texts = [at for at in free if columns[at] and not mostly(is_number, at)]
    unit = next((at for at in texts if says(labels[at], "unit")), None)
    zone = next((at for at in texts if says(labels[at], "zone")), None)
    stamps = ["".join(row[at] for at in time) for row in body]
    series = _find_series(labels, [at for at in free if at != unit], texts, body, stamps)
    values = [at for at in free if at not in (zone, series, unit)]
    return Layout(labels, names, time, excel, zone, series, unit, values, start)


def _holds_hours(label: str, cells: list[str]) -> bool:
    is_named_so = says(label, "hour") or says(label, "time")
    hours = set(cells) & {f"{hour:{form}}" for hour in range(25) for form in ("d", "02")}
    return is_named_so and len(hours) >= 8 and len(set(cells) - hours) <= 1


def _used_width(row: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _find_data(head: list[list[str]]) -> tuple[int, tuple[int, ...], bool]:
    """The first data row, its time columns, and whether they hold Excel's day numbers."""
    filled = [(at, row) for at, row in enumerate(head) if any(cell.strip() for cell in row)]
    for n, (at, row) in enumerate(filled[:MAX_HEADER_ROWS]):
        below = [[*other, *[""] * len(row)] for _, other in filled[n + 1 : n + 7]]
        if below and len(parts := date_parts(row)) >= 4:
            return at + 1, parts, False
        for column, cell in enumerate(row):
            if (
                below
                and says(cell, "time")
                and all(from_excel(r[column]) != r[column] for r in below[:3])
            ):
                return at + 1, (column,), True
        if (found := _date_column(row, below)) is not None:
            return at, (found,), False
    shown = f"it starts with {quote(','.join(filled[0][1]))}" if filled else "it is empty"
    raise NoTableError(f"no rows with a date and values were found; {shown}")


def date_parts(header: list[str]) -> tuple[int, ...]:
    """The columns of the year, month, day, hour and minute, as far as there are such."""
    found = (next((at for at, c in enumerate(header) if is_word(c, part)), -1) for part in _PARTS)
    return tuple(takewhile(lambda at: at >= 0, found))


def _find_named(head: list[list[str]], wanted: Sequence[str]) -> tuple[int, tuple[int, ...], bool]:
    """As `_find_data`, for the columns that the user has named."""
    for at, header in enumerate(head[:MAX_HEADER_ROWS]):
        names = [(" ".join(cell.split()), f"column {n}") for n, cell in enumerate(header, 1)]
        found = [next((n for n, own in enumerate(names) if is_named(own, w)), -1) for w in wanted]
        if min(found) < 0:
            continue
        for start, row in enumerate(head[at : at + 9], at):
            cell = "".join(row[found[0] : found[0] + 1])
            is_year = len(found) > 3 and cell.strip().isdigit()
            if looks_like_date(from_excel(cell)) or is_year:
                return start, tuple(found), from_excel(cell) != cell
    raise InputError(
        f"--time-column {quote(wanted[0])} names no column with dates; give its header, or its "
        "place, such as 'column 1'"
    )


def _date_column(row: list[str], below: list[list[str]]) -> int | None:
    """Where a data row has its date. A title may hold one too, but has no like rows under it."""
    dated = [
        at
        for at, cell in enumerate(row)
        if looks_like_date(cell)
        and not (at and row[at - 1].strip().endswith(":"))
        and 3 * sum(looks_like_date(other[at]) for other in below) >= 2 * len(below)
        and (not below or looks_like_date(below[0][at]) or any(map(is_number, row)))
    ]
    if len(row) < 2 or not dated or _is_header(below[:3]):
        return None
    # Bare digits may only be a serial number, and a date that never changes the export's span.
    return min(
        dated,
        key=lambda at: (
            row[at].strip().isdigit(),
            ":" not in row[at],
            -len({r[at] for r in below}),
        ),
    )


def _is_header(rows: list[list[str]]) -> bool:
    """Whether one of `rows` names columns, so that what precedes it is a title."""
    return any(
        sum(familiarity(cell) > 0 for cell in row) >= 2 and not any(map(looks_like_date, row))
        for row in rows
    )


def _header_rows(above: list[list[str]], width: int) -> list[list[str]]:
    """The rows that tell the columns apart: names, and perhaps groups above or units below."""
    rows: list[list[str]] = []
    for row in reversed([row for row in above if _used_width(row)][-8:]):
        named = [cell.strip() for cell in row if cell.strip()]
        is_title = len(named) < 2 or any(map(looks_like_date, row)) or named[0].endswith(":")
        has_names = any(says(cell, "time") or says(cell, "power") for r in rows for cell in r)
        if rows and (is_title or 2 * _used_width(row) <= width or len(row) < len(rows[0]) - 1):
            break
        # Above a row that names the time, only one that leaves the time's column empty belongs.
        if has_names and row[0].strip() and rows[0][0].strip() and says(rows[0][0], "time"):
            break
        if width < 4 or len(set(named)) > 1 or not rows or len(named) < width - 1:
            rows.insert(0, row)
    return rows


def _find_series(
    labels: list[str], free: list[int], texts: list[int], body: list[list[str]], stamps: list[str]
) -> int | None:
    """The column that says which series a row belongs to, if the file is in long form."""
    named = [at for at in texts if says(labels[at], "series") and not says(labels[at], "value")]
    if len(set(stamps)) < 0.7 * len(stamps):
        for at in (*named, *texts, *(at for at in free if says(labels[at], "series"))):
            ids = Counter(row[at] for row in body)
            pairs = {(stamp, row[at]) for stamp, row in zip(stamps, body, strict=True)}
            if len(pairs) > 0.95 * len(body) and len(ids) <= len(body) / 2:
                return at
    # Sorted by series, the first rows all belong to one.
    return max(named, key=lambda at: familiarity(body[0][at]), default=None)
