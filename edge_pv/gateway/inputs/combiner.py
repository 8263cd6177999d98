"""From devices' messages to a site's readings: validity, counters, held values and sums."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import NamedTuple
from zlib import crc32

from edge_pv.errors import InputError, quote
from edge_pv.gateway.config.mapping import Mapping
from edge_pv.gateway.wire.messages import MAX_AHEAD_S, clock_is_set, stamp
from edge_pv.gateway.wire.topics import captures
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER

log = logging.getLogger(__name__)

MAX_DEVICES = 64
_MAX_AGE_S = {"periodic": 900, "on_change": HOUR_S}
# A device that reports on change says nothing all night.
_ZERO_HOLD_S = 20 * HOUR_S
# A counter ticks coarsely, so power is taken over at least this long.
_COUNTER_SPAN_S = 300


class Reading(NamedTuple):
    time: float
    quantity: str
    value: float
    neighbour: str | None


@dataclass
class _Device:
    """One concrete topic of a mapping, or one device on it."""

    wild: tuple[str, ...] = ()
    time: float = -math.inf
    value: float | None = None
    # The time and energy that a counter is measured from.
    counted: tuple[float, float] | None = None
    # Where the span starts that a counter's value is the mean of.
    since: float = math.inf
    # When a sum first had to wait for it, and when last while the others were producing.
    missed_since: float | None = None
    missed_at: float = -math.inf


@dataclass
class Source:
    """A mapping, and what its devices last said."""

    mapping: Mapping
    devices: dict[str, _Device] = field(default_factory=dict)
    # Validity filters, with what their + stood for, that last said no.
    invalid: set[tuple[str, tuple[str, ...]]] = field(default_factory=set)

    @property
    def key(self) -> str:
        """Stays the same while the mapping picks the same devices."""
        m = self.mapping
        return f"{crc32(repr((m.topic, m.path, m.where, m.device_path)).encode()):08x}"

    def is_valid(self, device: _Device) -> bool:
        return not any(wild == device.wild[: len(wild)] for _, wild in self.invalid)

    def value_at(self, device: _Device, time: float) -> float | None:
        if self.mapping.measure.energy:
            return device.value if device.since <= time < device.time else None
        age = self.mapping.max_age_s or _MAX_AGE_S[self.mapping.report]
        if self.mapping.report == "on_change" and device.value == 0 and time >= device.time:
            age = _ZERO_HOLD_S
        return device.value if abs(time - device.time) <= age else None


class Combiner:
    """A site's power is the sum over all devices of all its power mappings.

    While one of them is missing, so is the sum. One that stays away for a day while the others
    report is taken to be gone, so that the capacity watch can see the loss.
    """

    def __init__(
        self, mappings: Sequence[Mapping], zone: tzinfo, step_s: int, roster: dict[str, list[str]]
    ) -> None:
        self._zone, self._step_s = zone, step_s
        self.sources = [Source(mapping) for mapping in mappings]
        for source in self.sources:
            # A mapping that has never been heard still has a device to wait for.
            source.devices = {name: _Device() for name in roster.get(source.key, [""])}
        self.roster_changed = False

    def roster(self) -> dict[str, list[str]]:
        """The devices to wait for after a restart."""
        self.roster_changed = False
        return {source.key: list(source.devices) for source in self.sources}

    def missing(self, now: float) -> list[str]:
        """The devices that a sum is waiting for, while the others produce."""
        return [
            name.strip() or source.mapping.topic
            for source in self.sources
            for name, device in source.devices.items()
            if device.missed_since is not None
            and now - device.missed_at <= _MAX_AGE_S["periodic"]
            and not (source.mapping.neighbour or (device.counted and now - device.time <= HOUR_S))
        ]

    def take(
        self, source: Source, topic: str, payload: bytes, retained: bool, now: float
    ) -> Iterator[Reading]:
        """The readings that one message completes. Raises `InputError`."""
        mapping = source.mapping
        for name, given, value in mapping.read(payload, self._zone):
            if (time := stamp(given, retained, now)) is None:
                continue
            key = f"{topic} {name}"[:200]
            if value is None and key not in source.devices:
                continue
            device = self._device(source, key)
            if device.time > now + MAX_AHEAD_S and clock_is_set(now):  # the clock was put back
                device = source.devices[key] = _Device()
            device.wild = captures(mapping.topic, topic)
            value, times = value if source.is_valid(device) else None, [time]
            if mapping.measure.energy and value is not None:
                if not (counted := self._count(device, time, value)):
                    continue
                value, times = counted
                device.since = times[0]
            # A late record is still used, but says nothing about the device's present.
            if time >= device.time:
                device.time, device.value = time, value
            if value is not None:
                for at in times:
                    yield from self._complete(source, device, at, value)

    def take_validity(self, source: Source, pattern: str, topic: str, payload: bytes) -> None:
        said = payload[:200].decode(errors="replace").strip().strip('"').lower()
        about = pattern, captures(pattern, topic)
        if not said or said in (text.lower() for text in source.mapping.valid[pattern]):
            source.invalid.discard(about)
        elif len(source.invalid) < 4 * MAX_DEVICES:
            source.invalid.add(about)
            for device in source.devices.values():
                if not source.is_valid(device):
                    device.value = None

    def hold(self, time: float) -> Iterator[Reading]:
        """Repeat at an interval's start what devices that report on change have left standing."""
        for source in self.sources:
            if source.mapping.report == "on_change" and not source.mapping.measure.energy:
                for device in list(source.devices.values()):
                    if (value := source.value_at(device, time)) is not None:
                        yield from self._complete(source, device, time, value)

    def forget_states(self) -> None:
        """After a lost connection, in which any change may have been missed."""
        for source in self.sources:
            source.invalid.clear()
            for device in source.devices.values():
                device.value = None

    def _device(self, source: Source, name: str) -> _Device:
        if name not in source.devices:
            source.devices.pop("", None)
            if len(source.devices) >= MAX_DEVICES:
                raise InputError(f"the mapping has over {MAX_DEVICES} devices; narrow its topic")
            source.devices[name], self.roster_changed = _Device(), True
        return source.devices[name]

    def _count(self, device: _Device, time: float, kwh: float) -> tuple[float, list[float]] | None:
        """The mean power since the counter was last read, and a time in each interval it spans."""
        since, before = device.counted or (-math.inf, 0.0)
        if time - since < _COUNTER_SPAN_S and (kwh >= before or time <= since):
            return None
        device.counted, device.time, device.value = (time, kwh), time, None
        if kwh < before or time - since > HOUR_S + _COUNTER_SPAN_S:
            return None
        starts = range((int(since) // self._step_s + 1) * self._step_s, int(time), self._step_s)
        return (kwh - before) * HOUR_S / (time - since), [since, *starts]

    def _complete(self, own: Source, one: _Device, time: float, value: float) -> Iterator[Reading]:
        quantity, neighbour, whole = own.mapping.quantity, own.mapping.neighbour, True
        one.missed_since = None
        for source in self.sources if quantity == POWER else ():
            if (source.mapping.quantity, source.mapping.neighbour) != (POWER, neighbour):
                continue
            for name, device in list(source.devices.items()):
                if device is one:
                    continue
                if (part := source.value_at(device, time)) is not None:
                    value += part
                elif time < device.time or not self._is_gone(source, name, time):
                    whole = False
                    device.missed_at = time if value > 0 else device.missed_at
        if whole:
            yield Reading(time, quantity, value, neighbour)

    def _is_gone(self, source: Source, name: str, time: float) -> bool:
        device = source.devices[name]
        device.missed_since = device.missed_since or time
        if time - device.missed_since <= DAY_S:
            return False
        label = quote(name.strip() or source.mapping.topic)
        log.warning("%s has been missing for a day, and is now left out of the sum", label)
        del source.devices[name]
        self.roster_changed = True
        return True
