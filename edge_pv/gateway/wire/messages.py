"""Reading what arrives on a site's own topics. Everything here raises `InputError`."""

import codecs
import math
from datetime import datetime, tzinfo
from typing import Any

from pydantic_core import from_json

from edge_pv.errors import InputError, quote
from edge_pv.series.buffer import DAYS, PAST_DAYS
from edge_pv.series.device_names import check_count, check_name
from edge_pv.series.glossary import (
    DAY_S,
    DEVICE_PREFIX,
    HOUR_S,
    MISSING_WORDS,
    NWP_QUANTITIES,
    POWER,
    QUANTITIES,
)
from edge_pv.series.times import check_time, format_time, parse_time

MAX_PAYLOAD = 256 * 2**10
MAX_AHEAD_S = 300
# A logger may send a quarter hour's mean under its start.
MAX_BEHIND_S = 1200
MAX_WEATHER_POINTS, _MAX_WEATHER_SPAN_S = 2000, 6 * HOUR_S
# A clock that reads earlier than 2025 has not been set.
_CLOCK_FLOOR = 1_735_689_600
_NAMES = frozenset(QUANTITIES | NWP_QUANTITIES)

Values = dict[str, float]
# A start, an end, and the means between them.
Span = tuple[int, int, Values]
# The start of each interval, and its weather forecast.
Weather = list[tuple[int, Values]]


class AheadError(InputError):
    """A reading from the future, which it may be the gateway's clock that is wrong about."""


def clock_is_set(now: float) -> bool:
    return now >= _CLOCK_FLOOR


def parse_json(payload: bytes) -> Any:
    """The parser itself refuses nesting deeper than 200."""
    try:
        return from_json(payload.removeprefix(codecs.BOM_UTF8))
    except ValueError as error:
        raise InputError(f"{quote(payload)} is not JSON ({error})") from None


def to_number(value: Any) -> float | None:
    """A number, or text that holds one. None if it stands for a missing value."""
    if value is None or (isinstance(value, str) and value.strip().lower() in MISSING_WORDS):
        return None
    try:
        number = float(value)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{quote(value)} is not a number") from None
    return number if math.isfinite(number) else None


def to_time(value: Any, zone: tzinfo, layout: str | None = None) -> float:
    """ISO 8601, seconds or finer units since 1970, or text in a `strptime` layout."""
    if isinstance(value, str):
        if layout:
            try:
                moment = datetime.strptime(value.strip(), layout)  # noqa: DTZ007
            except ValueError:
                raise InputError(f"time {quote(value)} does not fit {quote(layout)}") from None
            return check_time(moment.replace(tzinfo=moment.tzinfo or zone).timestamp(), value)
        if ":" in value or "-" in value or not value[:1].isdigit():
            return parse_time(value, zone)
    seconds = to_number(value) or 0.0
    while seconds > 1e11:
        seconds /= 1000
    return check_time(seconds, value)


def stamp(time: float | None, retained: bool, now: float) -> float | None:
    """When a reading was made. None for a retained one with no time, which may be any age."""
    if time is None:
        if retained:
            return None
        if not clock_is_set(now):
            raise InputError("it has no time, and the gateway's clock is not set")
        return now
    if time > now + MAX_AHEAD_S and clock_is_set(now):
        raise AheadError(
            f"its time, {format_time(time)}, is {(time - now) / 60:.0f} minutes ahead of the "
            "gateway's; check both clocks and the time zone"
        )
    return time


def read_telemetry(payload: bytes, zone: tzinfo) -> tuple[float | None, Values]:
    """A reading's time, if it has one, and its values that are not missing."""
    message = parse_json(payload)
    keys = message.keys() if isinstance(message, dict) else set()
    devices = [key for key in keys if key.startswith(DEVICE_PREFIX)]
    check_count([check_name(key.removeprefix(DEVICE_PREFIX)) for key in devices])
    if keys != {"time"} and _NAMES.isdisjoint(keys) and not devices:
        raise InputError(f'{quote(payload)} is no reading; send {{"time": …, "{POWER}": …}}')
    time = message.get("time")
    return None if time is None else to_time(time, zone), _values(
        message, _NAMES.union(devices) if devices else _NAMES
    )


def _values(message: dict[str, Any], names: frozenset[str]) -> Values:
    """One unreadable value does not cost the others."""
    values, fault = {}, None
    for name, value in message.items():
        if name in names:
            try:
                if (number := to_number(value)) is not None:
                    values[name] = number
            except InputError as error:
                fault = InputError(f"{name}: {error}")
    if fault and not values:
        raise fault
    return values


def read_weather(
    payload: bytes, zone: tzinfo, step_s: int, now: float | None
) -> tuple[float | None, Weather]:
    """A weather forecast's issue time, if it has one, and its values on the grid around `now`."""
    message = parse_json(payload)
    points = message.get("points") if isinstance(message, dict) else None
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise InputError('it is no weather forecast; send {"points": [{"start": …, …}, …]}')
    if len(points) > MAX_WEATHER_POINTS:
        raise InputError(f"it has over {MAX_WEATHER_POINTS} points; send the next three days")
    by_start = {int(to_time(point.get("start"), zone)): point for point in points}
    starts, spans, length = sorted(by_start), [], step_s
    for start, following in zip(starts, [*starts[1:], None], strict=False):
        point = by_start[start]
        length = following - start if following else length
        end = start + length if point.get("end") is None else int(to_time(point["end"], zone))
        values = _values(point, frozenset(NWP_QUANTITIES))
        if -PAST_DAYS <= (start - (now or starts[0])) / DAY_S < DAYS - PAST_DAYS:
            spans.append((start, min(end, following or end, start + _MAX_WEATHER_SPAN_S), values))
    if not (weather := on_grid(spans, step_s)):
        raise InputError(f"it has no values for these days; name them {', '.join(NWP_QUANTITIES)}")
    issued = message.get("issued")
    return None if issued is None else to_time(issued, zone), weather


def on_grid(spans: list[Span], step_s: int) -> Weather:
    """Means over spans of any length, as time-weighted means over the grid's intervals."""
    sums: dict[int, dict[str, tuple[float, int]]] = {}
    for start, end, values in spans:
        for first in range(start - start % step_s, end if end > start and values else 0, step_s):
            shared, cell = min(end, first + step_s) - max(start, first), sums.setdefault(first, {})
            for name, value in values.items():
                total, seconds = cell.get(name, (0.0, 0))
                cell[name] = total + value * shared, seconds + shared
    return [
        (first, {name: total / seconds for name, (total, seconds) in cell.items()})
        for first, cell in sorted(sums.items())
    ]
