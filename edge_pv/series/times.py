"""Times as text, and time zones."""

from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from edge_pv.errors import InputError, quote

# Outside these years a time comes from an unset clock or a wrong unit.
FIRST_YEAR, LAST_YEAR = 1990, 2199


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"timezone {quote(name)} is unknown; use an IANA name such as Europe/Zurich"
        ) from None


def parse_time(text: str, zone: tzinfo | None = None) -> float:
    """ISO 8601 text as seconds since 1970. Text with no offset needs a `zone`."""
    example = "write it like 2026-06-01T12:00:00+02:00"
    try:
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise InputError(f"time {quote(text)} is not ISO 8601; {example}") from None
    if moment.tzinfo is None:
        if zone is None:
            raise InputError(f"time {quote(text)} has no UTC offset; {example}")
        moment = moment.replace(tzinfo=zone)
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise InputError(
            f"time {quote(text)} is not between {FIRST_YEAR} and {LAST_YEAR}; "
            "set the clock of the device that wrote it"
        )
    return moment.timestamp()


def format_time(time: float, zone: tzinfo = UTC) -> str:
    """ISO 8601 to the second, with an offset."""
    return datetime.fromtimestamp(int(time), zone).isoformat()
