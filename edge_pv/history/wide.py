"""Tables with a row for each day and a column for each interval, or the other way round."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, zip_longest

import numpy as np

from edge_pv.errors import quote
from edge_pv.history import limits
from edge_pv.history.dates import from_excel, looks_like_date
from edge_pv.history.hints import Hints, Note, is_named
from edge_pv.history.layout import MAX_HEADER_ROWS, date_parts
from edge_pv.history.numbers import is_number
from edge_pv.history.series import Series, Table
from edge_pv.history.vocabulary import says, unit_in
from edge_pv.series.glossary import POWER

_DAY_MIN, _FEWEST = 1440, 8
_STEPS_MIN = 60, 30, 20, 15, 10, 5
# A clock or a number, between words that all labels share. Of a span, its start counts.
_LABEL = re.compile(
    r"(?P<before>\D*?)(?P<number>\d{1,4})(?::(?P<minute>\d\d)(?::00)?|[.,](?P<fraction>\d{1,2}))?"
    r"\s*(?P<half>[ap]m\b)?(?P<until>\D{0,2}[-~\u2013\uff5e]\s*\d[\d:.]*(?:\s*[ap]m\b)?)?(?P<after>\D*)",
    re.IGNORECASE,
)
Rows = list[list[str]]


@dataclass(frozen=True)
class Intervals:
    """A run of labels that divides a day.

    Attributes
    ----------
    first
        Where it starts in its row or column.
    minutes
        Since midnight, for each label.
    marks
        What a time column's header would say of those: ``start``, ``end`` or nothing.
    spare
        How many more follow, for the day on which daylight saving ends.
    """

    first: int
    minutes: list[int]
    marks: str = ""
    spare: int = 0

    @property
    def places(self) -> range:
        return range(self.first, self.first + len(self.minutes))


def gather(head: Rows, rest: Iterator[list[str]], hints: Hints, note: Note) -> Table | None:
    """None if the file is not laid out like this; `rest` is then untouched."""
    for at, header in enumerate(head[:MAX_HEADER_ROWS]):
        below, title = head[at + 1 :], " ".join(chain.from_iterable(head[:at]))
        if sum(looks_like_date(_day_in(cell)) for cell in header[:40]) > 0 and (
            turned := _turned(header, below)
        ):
            (header, *below), rest, kind = turned, iter(()), "a column for each day"
        else:
            kind = "a row for each day"
        if (found := find_intervals(header)) and (date := _date_columns(header, below, found)):
            note(f"layout: {kind}, with {len(found.minutes)} intervals")
            days = _days(chain(below, rest), len(header), found, at + 2, note)
            return _unfold(header, days, found, date, title, hints, note)
        if any(map(looks_like_date, header[:12])) and any(map(is_number, header)):
            break  # the data of an ordinary table
    return None


def find_intervals(labels: Sequence[str]) -> Intervals | None:
    if len(labels) < _FEWEST:
        return None
    parsed = [_LABEL.fullmatch(label.strip()) for label in labels]
    first = 0
    for words, group in groupby(parsed, lambda one: one and (one["before"], one["after"].strip())):
        run = list(group)
        if words and len(run) >= _FEWEST and (found := _divide(first, [one for one in run if one])):
            return found
        first += len(run)
    return None


def _divide(first: int, run: list[re.Match[str]]) -> Intervals | None:
    numbers = [int(one["number"]) for one in run]
    is_span = all(one["until"] for one in run)
    if all(one["minute"] or one["half"] for one in run):
        minutes = [_clock_minutes(one) for one in run]
    elif all(len(one["number"]) == 4 for one in run):
        minutes = [number // 100 * 60 + number % 100 for number in numbers]
    elif any(one["fraction"] for one in run) or is_span:
        tails = [one["fraction"] or "0" for one in run]
        parts = (int(tail) if "30" in tails else round(60 * float(f"0.{tail}")) for tail in tails)
        minutes = [60 * hour + part for hour, part in zip(numbers, parts, strict=True)]
    else:
        return _count_off(first, numbers)
    minutes[-1] = minutes[-1] or _DAY_MIN
    steps = set(np.diff(minutes).tolist())
    if len(steps) > 1 or steps.pop() not in _STEPS_MIN or minutes[-1] > _DAY_MIN:
        return None
    if minutes[0] == 0 and minutes[-1] == _DAY_MIN:  # midnight at both ends
        minutes.pop()
    return Intervals(
        first, minutes, "start" if is_span else "end" if minutes[-1] == _DAY_MIN else ""
    )


def _clock_minutes(label: re.Match[str]) -> int:
    hour = int(label["number"])
    if label["half"]:
        hour = hour % 12 + 12 * (label["half"].lower() == "pm")
    return 60 * hour + int(label["minute"] or 0)


def _count_off(first: int, numbers: list[int]) -> Intervals | None:
    """Intervals that are numbered from 0 or from 1. The first starts at midnight."""
    if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return None
    for step in _STEPS_MIN:
        count = _DAY_MIN // step
        if (spare := len(numbers) - count) in (0, 60 // step):
            minutes = [number * step for number in numbers[:count]]
            return Intervals(first, minutes, "end" if numbers[0] else "start", spare)
    return None


def _day_in(cell: str) -> str:
    """Without a unit in brackets, or the midnight that a spreadsheet adds."""
    return re.sub(r"\s*[(\[].*|[ T]0?0:00(:00)?$", "", from_excel(cell).strip())


def _turned(header: list[str], below: Rows) -> Rows | None:
    """With a row for each day, if `header` names days and the first column a day's intervals."""
    if any(looks_like_date(cell) for row in below[:3] for cell in row) or len(below) > 300:
        return None
    turned = [list(row) for row in zip_longest(header, *below, fillvalue="")]
    return turned if find_intervals(turned[0]) else None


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


def _days(
    rows: Iterator[list[str]], width: int, found: Intervals, line: int, note: Note
) -> dict[int, list[str]]:
    """By line number, as wide as the header."""
    days, long_days = {}, 0
    for number, row in enumerate(rows, line):
        row = [*row, *[""] * width][:width]
        spare = row[found.places.stop : found.places.stop + found.spare]
        if any(cell.strip(" 0.,") for cell in spare if is_number(cell)):
            long_days += 1
        elif "".join(row).strip():
            days[number] = row
            limits.check_rows(len(days) * len(found.minutes))
    if long_days:
        note(f"{long_days} set aside: days of 25 hours")
    return days


def _unfold(
    header: list[str],
    days: dict[int, list[str]],
    found: Intervals,
    date: tuple[int, ...],
    title: str,
    hints: Hints,
    note: Note,
) -> Table:
    def day_of(row: list[str]) -> str:
        return _day_in(row[date[0]]) if len(date) == 1 else "-".join(row[at].strip() for at in date)

    days = {line: row for line, row in days.items() if looks_like_date(day_of(row))}
    rows, taken = list(days.values()), {*date, *range(found.first, found.places.stop + found.spare)}
    dates = [day_of(row) for row in rows]
    others = [
        at
        for at, name in enumerate(header)
        if at not in taken and not is_named([name], *hints.drop_columns)
    ]
    keys = _key_columns(rows, dates, others)
    for at in others:
        if says(header[at], "multiplier") and (
            factors := {row[at] for row in rows} - {"1", "1.0", ""}
        ):
            note(
                f"not applied: {quote(header[at])}, which is {quote(min(factors))}; "
                "the power may be that many times more"
            )
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for day, row in enumerate(rows):
        groups[tuple(row[at].strip() for at in keys)].append(day)
        limits.check_series(len(groups))
    count, series = len(found.minutes), []
    for key, members in groups.items():
        around = [
            header[found.first],
            *(
                rows[members[0]][at]
                for at in (*date, *others)
                if not is_number(rows[members[0]][at])
            ),
            title,
            *(header[at] for at in date),
        ]
        unit = next(filter(None, (unit_in(text, POWER) for text in around)), None)
        name = " ".join(key) or "the intervals"
        cells = [rows[day][at] for day in members for at in found.places]
        places = (count * np.array(members)[:, None] + np.arange(count)).ravel()
        series.append(
            Series(name + (f" [{unit.name}]" if unit else ""), {name, *key}, places, cells)
        )
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in found.minutes]
    times = [f"{day} {clock}" for day in dates for clock in clocks]
    lines = np.repeat(list(days), count).tolist()
    label = f"{' '.join(header[at] for at in date)} {found.marks}"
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
