"""Dates and times as people and programs spell them."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_pv.errors import InputError, quote
from edge_pv.history.hints import Note
from edge_pv.history.vocabulary import plain
from edge_pv.series.glossary import DAY_S, HOUR_S, Floats, Ints
from edge_pv.series.times import END_TIME, FIRST_TIME

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH, _EXCEL_EPOCH_DAYS = date(1970, 1, 1).toordinal(), 25569
_MONTHS = (
    *("jan ene gen sty", "feb fev lut", "mar maer mrz mrt maa", "apr avr abr kwi"),
    *("may mai mag mei maj", "jun juin giu cze", "jul juil lug lip", "aug aou ago sie"),
    *("sep set wrz", "oct okt ott out paz", "nov lis", "dec dez dic gru"),
)
_CLOCK = re.compile(
    r"(?P<before>[上下]午|午[前後]|오[전후])?\s*(?<![\d:])(?P<h>\d{1,2})(?::|h|[时時시]\s?)(?P<m>\d\d)[分분]?(?::?(?P<s>\d\d)(?:[.,]\d+)?秒?)?"
    r"\s*(?P<half>[ap]\.?\s?m\b\.?)?\s*\(?(?P<utc>z\b|utc|gmt)?\s*"
    r"(?:(?P<sign>[+-])(?P<oh>\d\d?)(?::?(?P<om>\d\d))?(?![\d:]))?(?:\s*-\s*\d\d?:\d\d)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d\s)(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[ T_:-]?(\d\d)(\d\d)?(\d\d)?)?(Z?)")
_COMPACT_DAY = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?=[ T]\d\d?:)")
_TEN_CHARACTERS = re.compile(r"\d{4}[-/.]\d\d[-/.]\d\d|\d\d[-/.]\d\d[-/.]\d{4}")
_ANY_DAY = "2000-01-01"
_NUMBER = re.compile(r"\d+([.,]\d+)?")


def looks_like_date(cell: str) -> bool:
    """Whether it holds a day, with or without a time. Excel's day numbers need a header to tell."""
    if not 6 <= len(cell) <= 60:
        return False
    day, seconds, _ = _split(cell)
    return not math.isnan(seconds) and any(
        FIRST_TIME <= _day(day, o) + seconds < END_TIME for o in ORDERS
    )


def looks_like_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell.strip()))


def stated_zone(text: str) -> str:
    """The fixed zone that a header or a cell names, such as ``UTC+01:00``; else empty."""
    found = re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z])\s*([+-]\d\d?(:?\d\d)?)?", text)
    return found[0] if found else ""


def from_excel(cell: str) -> str:
    """Excel's days since 1900 as ISO text; anything else as it is."""
    days = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell.strip()) else 0
    if not 32874 <= days < 73051:
        return cell
    return str(np.datetime64(round((days - _EXCEL_EPOCH_DAYS) * DAY_S), "s"))


def read_times(
    cells: Sequence[str], order: str | None, label: str, note: Note
) -> tuple[Floats, Floats]:
    """Each cell's clock reading [s since 1970] and UTC offset; NaN if unreadable or not given."""
    distinct, rows, since_midnight, offsets = _split_by_halves(cells) or _split_each(cells)
    readings = {}
    for name in [order] if order else ORDERS:
        clock = np.array([_day(day, name) for day in distinct])[rows] + since_midnight
        readings[name] = np.where((clock >= FIRST_TIME) & (clock < END_TIME), clock, np.nan)
    most = max(np.isfinite(clock).sum() for clock in readings.values())
    fitting = {name: c for name, c in readings.items() if np.isfinite(c).sum() == most}
    first = next(iter(fitting.values()))
    if all(np.array_equal(clock, first, equal_nan=True) for clock in fitting.values()):
        name = next(iter(fitting))
    else:
        name = _settle(fitting, cells[int(np.isfinite(first).argmax())], label)
    if len(fitting) < len(ORDERS) or fitting[name] is not first:
        note(f"dates: {ORDERS[name]}")
    return fitting[name], offsets


class _Split(NamedTuple):
    """The distinct dates' texts; then, for each cell, which it has, and as `_split` gives."""

    days: list[str]
    places: Ints
    seconds: Floats
    offsets: Floats


def _numbered(texts: Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct texts, and each one's place among them."""
    places = {text: at for at, text in enumerate(dict.fromkeys(texts))}
    return list(places), np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))


def _numbered_rows(letters: NDArray[np.uint8]) -> tuple[list[str], Ints]:
    """As `_numbered`, for rows of ASCII. The few letters that vary make one number of a row."""
    if len(varying := [column for column in letters.T.copy() if np.ptp(column)]) > 9:
        return _numbered([row.tobytes().decode() for row in letters])
    keys = np.zeros(len(letters), np.int64)
    for column in varying:
        keys = keys << 7 | column
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return [row.tobytes().decode() for row in letters[firsts]], places


def _split_each(cells: Sequence[str]) -> _Split:
    days, seconds, offsets = zip(*map(_split, cells), strict=True)
    return _Split(*_numbered(days), np.array(seconds, float), np.array(offsets, float))


def _split_by_halves(cells: Sequence[str]) -> _Split | None:
    """The usual case, made quick: dates of ten characters, and then clocks of one length."""
    if not _TEN_CHARACTERS.match(cells[0]) or len(set(map(len, cells))) > 1:
        return None
    letters = np.frombuffer("".join(cells).encode("ascii", "replace"), np.uint8)
    dates, rests = np.hsplit(letters.reshape(len(cells), -1), [10])
    (days, day_places), (clocks, places) = _numbered_rows(dates), _numbered_rows(rests)
    if not all(map(_TEN_CHARACTERS.fullmatch, days)):
        return None
    left, seconds, offsets = zip(*(_split(_ANY_DAY + clock) for clock in clocks), strict=True)
    if {text.strip() for text in left} != {_ANY_DAY}:
        return None
    return _Split(days, day_places, np.array(seconds, float)[places], np.array(offsets)[places])


def _settle(fitting: dict[str, Floats], example: str, label: str) -> str:
    """The order that the header states, or in which the days follow each other."""
    stated = "".join(dict.fromkeys(re.findall(r"(?<![a-z])([dtmyj])\1", label.lower())))[:3]
    if (name := stated.translate(str.maketrans("tj", "dy"))) in fitting:
        return name
    spans = {name: np.nanmax(clock) - np.nanmin(clock) for name, clock in fitting.items()}
    best, second = sorted(spans, key=spans.__getitem__)[:2]
    if spans[second] > 5 * spans[best] + DAY_S:
        return best
    # Nobody writes the month first with dots.
    if "dmy" in fitting and re.match(r"\s*\d\d?\.\s?\d\d?\.", example):
        return "dmy"
    options = " or ".join(f"--date-order {name}" for name in fitting)
    raise InputError(f"the date in {quote(example)} can be read in several ways; add {options}")


def _split(cell: str) -> tuple[str, float, float]:
    """The date's text, the seconds since its midnight, and the UTC offset."""
    cell = cell.strip()
    if cell[4:5] == "-" and cell[13:14] != ".":  # which would be taken for a part of an hour
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            pass
        else:
            offset = moment.utcoffset()
            seconds = moment.hour * HOUR_S + moment.minute * 60 + moment.second
            return cell[:10], seconds, np.nan if offset is None else offset.total_seconds()
    cell = cell.lstrip("'=").strip('"')
    # Thirteen digits are milliseconds since 1970.
    if (compact := _COMPACT.fullmatch(cell)) and not (cell.isdigit() and len(cell) == 13):
        year, month, day, *parts, utc = compact.groups("0")
        cell = f"{year}-{month}-{day} {parts[0]}:{parts[1]:0>2}:{parts[2]:0>2}{utc}"
    elif _NUMBER.fullmatch(cell) and len(cell) <= 20:
        count = float(cell.replace(",", "."))
        while count > 1e11:
            count /= 1000
        return "1970-01-01", count if 1e9 <= count < 4e9 else np.nan, 0
    cell = _COMPACT_DAY.sub(r"\1-\2-\3", cell)
    cell = _DOTTED_CLOCK.sub(lambda found: ":".join(found.groups("00")), cell)
    if not (clock := _CLOCK.search(cell)):
        return cell, 0, np.nan
    hour, minute, second = (int(clock[part] or 0) for part in "hms")
    if half := clock["half"] or clock["before"]:
        hour = hour % 12 + 12 * (half[0] in "pP下" or half[-1] in "後후")
    east = 0 if clock["utc"] else np.nan
    if clock["sign"]:
        east = int(f"{clock['sign']}1") * (int(clock["oh"]) * HOUR_S + int(clock["om"] or 0) * 60)
    seconds = hour * HOUR_S + minute * 60 + second
    valid = seconds <= DAY_S and minute < 60 and second < 61
    return f"{cell[: clock.start()]} {cell[clock.end() :]}", seconds if valid else np.nan, east


@lru_cache(4096)
def _day(text: str, order: str) -> float:
    """A date's midnight [s since 1970]; NaN if it is none."""
    if re.search(r"[;|\t]|\d,\d", text):
        return np.nan
    numbers = re.findall(r"\d+", text)
    words = re.findall("[a-z]{3,}", plain(text)) if len(numbers) == 2 else []
    months = [m for w in words for m, s in enumerate(_MONTHS, 1) if w.startswith(tuple(s.split()))]
    if len(numbers) == 2 and months:
        numbers.insert(1, str(months[-1]))
        order = "dmy"
    if len(numbers) != 3 or max(map(len, numbers)) > 4:
        return np.nan
    if len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (int(numbers[order.index(part)]) for part in "ymd")
    try:
        return (date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH) * DAY_S
    except ValueError:
        return np.nan
