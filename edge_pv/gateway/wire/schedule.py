"""Reading a message on a site's `schedule` topic."""

from contextlib import suppress
from datetime import tzinfo
from typing import Any

from edge_pv.errors import InputError, quote
from edge_pv.gateway.wire.messages import parse_json, to_number, to_time
from edge_pv.series.schedule import PlannedSpan

# Enough for a limit in each quarter hour of ten days, and still within the size of a message.
MAX_SPANS = 1000
_TIMES, _AMOUNTS = ("start", "end"), ("available_pct", "limit_kw")
# Any other key is the sender's own, unless it holds one of these, as `limit_w` does.
_TELLING_STEMS = "avail", "limit"


def read_schedule(payload: bytes, zone: tzinfo) -> list[PlannedSpan]:
    """All of a message's spans, or else an `InputError`. An empty message has none."""
    if not payload:
        return []
    message = parse_json(payload)
    spans = message.get("spans") if isinstance(message, dict) else None
    if not isinstance(spans, list) or not all(isinstance(span, dict) for span in spans):
        raise InputError(
            'it is no schedule; send {"spans": [{"start": …, "end": …, "limit_kw": …}, …]}'
        )
    if len(spans) > MAX_SPANS:
        raise InputError(f"it has over {MAX_SPANS} spans; join some, or send the nearest")
    found = []
    for number, span in enumerate(spans, 1):
        try:
            found.append(_read_span(span, zone))
        except InputError as error:
            raise InputError(f"span {number}: {error}") from None
    return found


def _read_span(span: dict[str, Any], zone: tzinfo) -> PlannedSpan:
    for key in span:
        if key not in _AMOUNTS and any(stem in key.lower() for stem in _TELLING_STEMS):
            raise InputError(f"{quote(key)} is unknown; use {' or '.join(_AMOUNTS)}")
    start, end = (_time(key, span.get(key), zone) for key in _TIMES)
    return PlannedSpan(start, end, *(_amount(key, span.get(key)) for key in _AMOUNTS))


def _time(key: str, value: Any, zone: tzinfo) -> float:
    try:
        return to_time(value, zone)
    except InputError:
        cause = f"it has no {key}" if value is None else f"{key} is {quote(value)}"
        fix = "give a time like 2026-06-01T12:00:00+02:00, between 1990 and 2199"
        raise InputError(f"{cause}; {fix}") from None


def _amount(key: str, value: Any) -> float | None:
    if not isinstance(value, bool):
        with suppress(InputError):
            return to_number(value)
    raise InputError(f"{key} is {quote(value)}; give a plain number, such as 2.5")
