"""How to find a reading in a device's own messages. Presets are data for this."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edge_pv.errors import InputError, choose
from edge_pv.gateway.wire.line_protocol import parse_lines
from edge_pv.gateway.wire.messages import parse_json, to_number, to_time
from edge_pv.gateway.wire.topics import check_filter
from edge_pv.series.device_names import MAX_DEVICES, check_name
from edge_pv.series.glossary import POWER, QUANTITIES, THROTTLED
from edge_pv.series.site import SITE_ID
from edge_pv.series.times import find_zone
from edge_pv.series.units import Unit, find_unit

_ABSENT = object()
# Starts with a name, and has a field on its first line. No JSON does.
_LINES = re.compile(rb'\s*+(?:#|[^\s{\["\xef][^=\n]*+=)')

Filter = Annotated[str, AfterValidator(check_filter)]
DeviceName = Annotated[str, AfterValidator(check_name)]
Texts = Annotated[
    list[str],
    BeforeValidator(lambda given: [_text(v) for v in (given if type(given) is list else [given])]),
]


class Table(BaseModel):
    """A table of the settings file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Keepalive(Table):
    """A message that a device needs to keep talking."""

    topic: Annotated[Filter, Field(pattern="^[^+#]+$")]
    payload: str = ""
    first_payload: str | None = None
    every_s: float = Field(30, ge=1)

    def message(self, first: bool) -> bytes:
        opening = self.first_payload if first else None
        return (self.payload if opening is None else opening).encode()


class Record(NamedTuple):
    """What a message says about one device. `value` is None if it says that there is none.

    `time` is by the device's own clock. `buffered` marks a record that may be sent late.
    """

    device: str
    time: float | None
    value: float | None
    buffered: bool = False


class Mapping(Table):
    """One quantity from one topic filter. docs/inputs.md describes the keys."""

    topic: Filter
    quantity: str = POWER
    neighbour: str | None = Field(None, pattern=SITE_ID)
    each: str | None = None
    where: dict[str, Texts] = Field(default_factory=dict)
    path: Texts = Field(default_factory=list)
    path_if: dict[str, str] = Field(default_factory=dict)
    add: Texts = Field(default_factory=list)
    subtract: Texts = Field(default_factory=list)
    device_path: str | None = None
    host_key: str | None = None
    name: DeviceName | None = None
    names: dict[str, DeviceName] = Field(default_factory=dict, max_length=MAX_DEVICES)
    meter: bool = False
    watch: bool = True
    unit: str | None = None
    scale: float = 1.0
    sign: Literal["positive", "negative", "magnitude"] = "positive"
    time_path: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    buffered: bool | dict[str, Texts] = False
    valid: dict[Filter, Texts] = Field(default_factory=dict)
    report: Literal["periodic", "on_change"] = "periodic"
    max_age_s: float | None = Field(None, gt=0)
    alive: Filter | None = None
    keepalive: Keepalive | None = None
    yields_to: Filter | None = None
    above: float | None = None
    below: float | None = None
    group: str | None = None
    permanent_after_s: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        choose("quantity", self.quantity, QUANTITIES)
        find_unit(self.unit, self.quantity)
        if self.timezone:
            find_zone(self.timezone)
        if self.neighbour and self.quantity != POWER:
            raise InputError(f"a neighbour gives only {POWER}; remove quantity or neighbour")
        if self.meter and (self.neighbour or self.quantity != POWER):
            raise InputError(f"meter is for the site's own {POWER}; remove it")
        if len(set(self.names.values())) < len(self.names):
            raise InputError("names gives two devices the same name; give each its own")
        in_records = (
            self.time_path,
            self.where,
            self.device_path,
            self.each,
            self.add,
            self.subtract,
        )
        if not self.path and (any(in_records) or self.path_if):
            raise InputError("path is missing; a JSON message needs one to its value")
        is_condition = self.compares or self.group or self.permanent_after_s
        if is_condition and self.quantity != THROTTLED:
            raise InputError(
                f'above, below, group and permanent_after_s need quantity = "{THROTTLED}"'
            )
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise InputError("no value is both above and below those; swap them")
        return self

    @property
    def compares(self) -> bool:
        return self.above is not None or self.below is not None

    def holds(self, value: float) -> float:
        """1 if a value passes the comparisons, and else 0. With none, the value itself."""
        if not self.compares:
            return value
        return float(
            (self.above is None or value > self.above)
            and (self.below is None or value < self.below)
        )

    @cached_property
    def measure(self) -> Unit:
        return find_unit(self.unit, self.quantity)

    def read(self, payload: bytes, zone: tzinfo) -> Iterator[Record]:
        """A record that lacks the path says nothing. Raises `InputError`."""
        if not self.path or not payload.strip():
            yield Record(
                "", None, self._convert(payload.decode(errors="replace").strip().strip('"'))
            )
            return
        for record in self.records(payload):
            if _matches(record, self.where) and (value := self._value(record)) is not _ABSENT:
                late = self.buffered
                buffered = late if isinstance(late, bool) else bool(late) and _matches(record, late)
                yield Record(self._device(record), self._time(record, zone), value, buffered)

    def records(self, payload: bytes) -> list[Any]:
        """A message's records, from JSON or line protocol. Raises `InputError`."""
        if _LINES.match(payload):
            return parse_lines(payload)
        message = parse_json(payload)
        batch = _follow(message, self.each) if self.each else None
        return batch if isinstance(batch, list) else [message]

    def _value(self, record: Any) -> Any:
        special = (
            path for key, path in self.path_if.items() if _follow(record, key) is not _ABSENT
        )
        found = (_follow(record, path) for path in (*special, *self.path))
        if (first := next((v for v in found if v is not _ABSENT), _ABSENT)) is _ABSENT:
            return _ABSENT
        more, less = (
            [_follow(record, path) for path in paths] for paths in (self.add, self.subtract)
        )
        return _ABSENT if _ABSENT in more + less else self._convert(first, *more, less=less)

    def _device(self, record: Any) -> str:
        name = _follow(record, self.device_path) if self.device_path else ""
        if isinstance(name, dict):
            return ",".join(f"{k}={v}" for k, v in sorted(name.items()) if k != self.host_key)
        return _text(name)

    def _time(self, record: Any, zone: tzinfo) -> float | None:
        """NaN if it cannot be read, as from a clock that was never set."""
        given = _follow(record, self.time_path) if self.time_path else None
        if given is None or given is _ABSENT:
            return None
        try:
            return to_time(
                given, find_zone(self.timezone) if self.timezone else zone, self.time_format
            )
        except InputError:
            return math.nan

    def _convert(self, *parts: Any, less: Sequence[Any] = ()) -> float | None:
        """The parts' sum, without those of `less`; None if any is missing."""
        total = sum(map(self._number, parts)) - sum(map(self._number, less))
        if math.isnan(total):
            return None
        return self.measure.convert(total * self.scale * (-1 if self.sign == "negative" else 1))

    def _number(self, value: Any) -> float:
        channels = value if isinstance(value, list) and self.quantity == POWER else [value]
        numbers = [math.nan if (n := to_number(v)) is None else n for v in channels or [None]]
        return sum(map(abs, numbers)) if self.sign == "magnitude" else sum(numbers)


def _matches(record: Any, wanted: dict[str, list[str]]) -> bool:
    return all(_text(_follow(record, key)) in texts for key, texts in wanted.items())


def _follow(value: Any, path: str) -> Any:
    """Keys and list positions joined by dots. A key may itself hold dots."""
    if isinstance(value, dict) and path in value:
        return value[path]
    key, _, rest = path.partition(".")
    if isinstance(value, dict) and key in value:
        value = value[key]
    elif isinstance(value, list) and key.isdecimal() and int(key) < len(value):
        value = value[int(key)]
    else:
        return _ABSENT
    return _follow(value, rest) if rest else value


def _text(value: Any) -> str:
    return "" if value is _ABSENT else str(value).lower() if type(value) is bool else str(value)
