"""How to find a reading in a device's own messages. Presets are data for this: presets.toml."""

import tomllib
from collections.abc import Iterator
from datetime import tzinfo
from functools import cache, cached_property
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from edge_pv.errors import InputError, choose
from edge_pv.gateway.wire.messages import parse_json, to_number, to_time
from edge_pv.gateway.wire.topics import check_filter
from edge_pv.series.glossary import POWER, QUANTITIES
from edge_pv.series.site import SITE_ID
from edge_pv.series.times import find_zone
from edge_pv.series.units import Unit, find_unit

_ABSENT = object()

Filter = Annotated[str, AfterValidator(check_filter)]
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


class Mapping(Table):
    """One quantity from one topic filter. docs/inputs.md describes the keys."""

    topic: Filter
    quantity: str = POWER
    neighbour: str | None = Field(None, pattern=SITE_ID)
    each: str | None = None
    where: dict[str, Texts] = Field(default_factory=dict)
    path: Texts = Field(default_factory=list)
    device_path: str | None = None
    unit: str | None = None
    scale: float = 1.0
    sign: Literal["positive", "negative", "magnitude"] = "positive"
    time_path: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    valid: dict[Filter, Texts] = Field(default_factory=dict)
    report: Literal["periodic", "on_change"] = "periodic"
    max_age_s: float | None = Field(None, gt=0)
    keepalive: Keepalive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        choose("quantity", self.quantity, QUANTITIES)
        find_unit(self.unit, self.quantity)
        if self.timezone:
            find_zone(self.timezone)
        if self.neighbour and self.quantity != POWER:
            raise InputError(f"a neighbour gives only {POWER}; remove quantity or neighbour")
        if not self.path and (self.time_path or self.where or self.device_path or self.each):
            raise InputError("path is missing; a JSON message needs one to its value")
        return self

    @cached_property
    def measure(self) -> Unit:
        return find_unit(self.unit, self.quantity)

    def read(
        self, payload: bytes, zone: tzinfo
    ) -> Iterator[tuple[str, float | None, float | None]]:
        """Each record's device, time and value. A record that lacks the path says nothing."""
        if not self.path or not payload.strip():
            yield "", None, self._convert(payload.decode(errors="replace").strip().strip('"'))
            return
        message = parse_json(payload)
        batch = _follow(message, self.each) if self.each else None
        for record in batch if isinstance(batch, list) else [message]:
            if any(_text(_follow(record, key)) not in texts for key, texts in self.where.items()):
                continue
            found = (_follow(record, path) for path in self.path)
            if (value := next((v for v in found if v is not _ABSENT), _ABSENT)) is not _ABSENT:
                device = _text(_follow(record, self.device_path)) if self.device_path else ""
                yield device, self._time(record, zone), self._convert(value)

    def _time(self, record: Any, zone: tzinfo) -> float | None:
        given = _follow(record, self.time_path) if self.time_path else None
        if given is None or given is _ABSENT:
            return None
        return to_time(given, find_zone(self.timezone) if self.timezone else zone, self.time_format)

    def _convert(self, value: Any) -> float | None:
        channels = value if isinstance(value, list) and self.quantity == POWER else [value]
        numbers = [number for v in channels if (number := to_number(v)) is not None]
        if not numbers or len(numbers) < len(channels):
            return None
        total = sum(map(abs, numbers)) if self.sign == "magnitude" else sum(numbers)
        return self.measure.convert(total * self.scale * (-1 if self.sign == "negative" else 1))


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


@cache
def presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(files(__package__).joinpath("presets.toml").read_text("utf-8"))


def expand(given: dict[str, Any]) -> list[dict[str, Any]]:
    """The mappings that one `inputs` table stands for. Its own keys override its preset's."""
    if "preset" not in given:
        return [given]
    own = dict(given)
    name = str(own.pop("preset"))
    preset = dict(choose("preset", name, presets()))
    hint, reads = preset.pop("about"), preset.pop("reads", [{}])
    blanks = {key: own.pop(key, preset.pop(key, None)) for key in ("prefix", "device")}

    def fill(value: Any) -> Any:
        if isinstance(value, dict):
            return {fill(key): fill(inner) for key, inner in value.items()}
        for key, text in blanks.items():
            if isinstance(value, str) and f"{{{key}}}" in value:
                if text is None:
                    raise InputError(f"the preset {name} needs {key}: {hint}")
                value = value.replace(f"{{{key}}}", str(text))
        return value

    if "quantity" in own:
        reads = [read for read in reads if read.get("quantity") == own["quantity"]] or [{}]
    return [fill({k: v for k, v in (preset | r).items() if k not in own}) | own for r in reads]
