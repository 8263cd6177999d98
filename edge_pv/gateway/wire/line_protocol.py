"""InfluxDB's line protocol, as records in the shape of Telegraf's JSON."""

import re
from typing import Any

from edge_pv.errors import InputError, quote

# Possessive, so that no line can make the matching slow. A backslash escapes the next character.
_NAME = r"(?:[^,= \\]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^," ]++'
_PAIR = re.compile(rf"({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_LINE = re.compile(
    rf"(?P<name>(?:[^, \\]|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+) "
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: (?P<time>-?\d{{1,19}}))?"
)
_TRUTHS = {"t": True, "true": True, "f": False, "false": False}


def parse_lines(payload: bytes) -> list[dict[str, Any]]:
    """Raises `InputError`."""
    lines = (line.strip() for line in payload.decode(errors="replace").split("\n"))
    return [_record(line) for line in lines if line and not line.startswith("#")]


def _record(line: str) -> dict[str, Any]:
    if not (found := _LINE.fullmatch(line)):
        raise InputError(f"{quote(line)} is neither JSON nor line protocol")
    return {
        "name": _unescape(found["name"]),
        "tags": {_unescape(k): _unescape(v) for k, v in _PAIR.findall(found["tags"])},
        "fields": {_unescape(k): _value(v) for k, v in _FIELD.findall(found["fields"])},
        "timestamp": found["time"],
    }


def _value(text: str) -> str | bool:
    """A number stays text, as it may be in JSON too."""
    if text.startswith('"'):
        return _unescape(text[1:-1])
    return _TRUTHS.get(text.lower(), text[:-1] if text.endswith(("i", "u")) else text)


def _unescape(text: str) -> str:
    return re.sub(r'\\([,= "\\])', r"\1", text)
