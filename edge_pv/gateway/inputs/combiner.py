"""From devices' messages to a site's readings: counters, held values and sums."""

import logging
import math
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple
from zlib import crc32

from edge_pv.errors import InputError, quote
from edge_pv.gateway.config.mapping import Mapping, Record
from edge_pv.gateway.inputs.sources import PERIODIC_AGE_S, UNHEARD, Device, Source, device_key
from edge_pv.gateway.inputs.throttling import throttled
from edge_pv.gateway.mqtt.connection import Message
from edge_pv.gateway.wire.messages import MAX_AHEAD_S, clock_is_set, stamp
from edge_pv.gateway.wire.topics import captures
from edge_pv.series.device_names import MAX_DEVICES, as_name, too_many
from edge_pv.series.glossary import CONTROLS, DAY_S, DEVICE_PREFIX, HOUR_S, LIMIT, POWER, THROTTLED

log = logging.getLogger(__name__)

# A counter ticks coarsely, so power is taken over at least this long.
_COUNTER_SPAN_S = 300
# A device that has been left out for this long has been removed for good.
_FORGOTTEN_S = 30 * DAY_S
_NIGHT_S = 3 * HOUR_S
# Adding up reads every device. So with more than this many, only some of their messages set it off.
_ALWAYS_ADDED = 64


class Reading(NamedTuple):
    time: float
    quantity: str
    value: float
    neighbour: str | None


class Combiner:
    """A site's power is the sum over all devices of all its power mappings.

    With several, each one's power is a reading too. While one is missing, so is the sum, and the
    station estimates that device from the others. Setpoints and neighbours' power are added up as
    well. A device that stays away from one of those sums is soon left out, so that the rest go on.
    """

    def __init__(
        self,
        mappings: Sequence[Mapping],
        zone: tzinfo,
        step_s: int,
        roster: dict[str, list[str]],
        data_clock: bool = False,
    ) -> None:
        self._zone, self._step_s, self._data_clock = zone, step_s, data_clock
        self.sources = [Source(mapping) for mapping in mappings]
        for source in self.sources:
            source.expect(roster.get(source.key, []))
        self.roster_changed = False
        self._produced_at, self._turn = -math.inf, 0
        self._named: dict[str, Device] = {}

    @property
    def is_small(self) -> bool:
        return all(len(source.devices) <= _ALWAYS_ADDED for source in self.sources)

    def roster(self) -> dict[str, list[str]]:
        """The devices to wait for after a restart."""
        self.roster_changed = False
        return {source.key: list(source.devices) for source in self.sources}

    def problems(self, now: float) -> Iterator[str]:
        """Which of the site's own devices are missing from its sum."""
        waited, left_out = [], []
        is_watched = _are_watched([s for s in self._in_use(POWER, None) if not s.mapping.meter])
        for source in self.sources:
            if now - source.refused_at < DAY_S:
                yield too_many([source.refused])
        for source in self._in_use(POWER, None):
            for name, device in source.devices.items():
                label = quote(name.strip() or source.mapping.topic)
                # From then on, the device watch names it, until it is retired.
                if is_watched and now - (device.missed_since or now) > 2 * DAY_S:
                    continue
                if device.left_out:
                    left_out.append(label)
                elif device.missed_since is not None and now - device.missed_at <= PERIODIC_AGE_S:
                    waited += [] if device.counted and now - device.time <= HOUR_S else [label]
            if now - self._produced_at <= PERIODIC_AGE_S:
                left_out += map(quote, source.never_valid())
        if is_watched:
            if missing := waited + left_out:
                yield f"nothing comes from {', '.join(missing[:5])}; check it and its link"
            return
        if waited:
            yield f"the power is a sum, and waits for {', '.join(waited[:5])}"
        if left_out:
            yield f"the power's sum goes on without {', '.join(left_out[:5])}; check that inverter"

    def take(self, source: Source, message: Message, now: float) -> Iterator[Reading]:
        """The readings that one message completes. Raises `InputError`."""
        mapping = source.mapping
        records = list(mapping.read(message.payload, self._zone))
        if not (message.retained or mapping.device_path):
            source.note_life(captures(mapping.topic, message.topic), now)
        for record in records:
            is_new = device_key(message.topic, record.device) not in source.devices
            if is_new and (record.value is None or (message.retained and record.time is None)):
                continue
            device = source.device(message.topic, record.device, now)
            self.roster_changed |= is_new
            if device.time > now + MAX_AHEAD_S and clock_is_set(now):  # the clock was put back
                vars(device).update(vars(Device(device.wild, name=device.name)))
            if not device.name and (mapping.quantity, mapping.neighbour) == (POWER, None):
                self._give_name(source, device, message.topic, record.device)
            if (time := self._time(device, record, message, now)) is not None:
                yield from self._take_value(source, device, time, record.value)

    def _give_name(self, source: Source, device: Device, topic: str, given: str) -> None:
        parts = [one for one in self._in_use(POWER, None) if not one.mapping.meter]
        name = source.name_of(topic, given, is_only_mapping=len(parts) == 1)
        other = self._named.get(name)
        if other and any(one is other for part in parts for one in part.devices.values()):
            name = as_name(f"{name} {crc32(f'{source.key} {topic} {given}'.encode()):08x}")
        if len(self._named) > 2 * MAX_DEVICES:
            self._named = {one.name: one for part in parts for one in part.devices.values()}
        device.name, self._named[name] = name, device

    def _time(self, device: Device, record: Record, message: Message, now: float) -> float | None:
        if clock_is_set(now) and not self._data_clock:
            return device.place(record, message.retained, message.backlog, now)
        # There is no clock to hold the device's against.
        if record.time is not None and math.isnan(record.time):
            raise InputError("its time cannot be read; check time_path and time_format")
        return stamp(record.time, message.retained, now)

    def _take_value(
        self, source: Source, device: Device, time: float, value: float | None
    ) -> Iterator[Reading]:
        value, times = value if source.is_valid(device) else None, [time]
        if source.mapping.measure.energy and value is not None:
            if not (counted := self._count(device, time, value)):
                return
            value, times = counted
            device.since = times[0]
        # A late record is still used, but says nothing about the device's present.
        if time >= device.time:
            if value is not None and value != device.last_known:
                device.last_known, device.changed_at = value, time
            device.time, device.value = time, value
        if value is not None:
            for at in times:
                yield from self._complete(source, device, at, value)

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

    def is_needed(self, source: Source) -> bool:
        """False for a mapping that may stay silent: a control, or the unused one of a pair."""
        mapping = source.mapping
        in_use = self._in_use(mapping.quantity, mapping.neighbour)
        return mapping.quantity not in CONTROLS and any(source is other for other in in_use)

    def _in_use(self, quantity: str, neighbour: str | None) -> list[Source]:
        """Of a mapping and the one that it yields to, the latter counts once it has been heard."""
        alike = [
            s
            for s in self.sources
            if (s.mapping.quantity, s.mapping.neighbour) == (quantity, neighbour)
        ]
        for source in list(alike):
            if preferred := next(
                (s for s in alike if s.mapping.topic == source.mapping.yields_to), None
            ):
                unused = source if preferred.is_heard else preferred
                alike = [s for s in alike if s is not unused]
        return alike

    def _count(self, device: Device, time: float, kwh: float) -> tuple[float, list[float]] | None:
        """The mean power since the counter was last read, and a time in each interval it spans."""
        since, before = device.counted or (-math.inf, 0.0)
        if time - since < _COUNTER_SPAN_S and (kwh >= before or time <= since):
            return None
        device.counted, device.time, device.value = (time, kwh), time, None
        if kwh < before or time - since > HOUR_S + _COUNTER_SPAN_S:
            return None
        starts = range((int(since) // self._step_s + 1) * self._step_s, int(time), self._step_s)
        return (kwh - before) * HOUR_S / (time - since), [since, *starts]

    def _complete(self, own: Source, one: Device, time: float, value: float) -> Iterator[Reading]:
        quantity, neighbour = own.mapping.quantity, own.mapping.neighbour
        sources = self._in_use(quantity, neighbour)
        one.missed_since, one.left_out = None, False
        if not any(source is own for source in sources):
            return
        if quantity == THROTTLED:
            # A late record's conditions are no longer the devices' present ones.
            alone = None if own.mapping.group else own.mapping.holds(value)
            found = alone if time < one.time else throttled(sources, time)
        elif quantity in (POWER, LIMIT):
            parts = [source for source in sources if source.mapping.meter == own.mapping.meter]
            # A sum that lacks a refused device would pass for the whole.
            if any(time - source.refused_at < DAY_S for source in parts):
                return
            if is_watched := _are_watched(parts):
                yield Reading(time, DEVICE_PREFIX + one.name, value, None)
            if not own.mapping.meter and len(parts) < len(sources):
                return
            found = self._add_others(parts, one, time, value, needs_all=is_watched)
        else:
            found = value
        if found is not None:
            yield Reading(time, quantity, found, neighbour)

    def _add_others(
        self, sources: list[Source], one: Device, time: float, kw: float, needs_all: bool
    ) -> float | None:
        absent, count = [], sum(len(source.devices) for source in sources)
        self._turn += count > _ALWAYS_ADDED
        # An odd period, so that two mappings that take turns both get theirs.
        if count > _ALWAYS_ADDED and self._turn % (count // 16 | 1):
            return None
        for source in sources:
            for name, device in source.devices.items():
                if device is one:
                    continue
                if (part := source.value_at(device, time)) is not None:
                    kw += part
                elif time < device.time:
                    return None
                else:
                    absent.append((source, name, device))
        if kw > 0:
            if sources[0].mapping.quantity == POWER:
                self._produced_at = time
            for missing in absent:
                self._miss(*missing, time)
        # The station cannot estimate a mapping that has never been heard.
        waits = (not d.left_out or (needs_all and name != UNHEARD) for _, name, d in absent)
        return None if any(waits) else kw

    def _miss(self, source: Source, name: str, device: Device, time: float) -> None:
        # One that falls asleep first each evening starts afresh in the morning.
        if device.missed_since is None or (
            time - device.missed_at > _NIGHT_S and not device.left_out
        ):
            device.missed_since = time
        device.missed_at = time
        if not device.left_out and time - device.missed_since >= _patience_s(source, device):
            device.left_out, label = True, quote(name.strip() or source.mapping.topic)
            log.warning("%s is missing, and is left out of the sum", label)
        if time - device.missed_since > _FORGOTTEN_S and name != UNHEARD:
            del source.devices[name]
            self.roster_changed = True


def _are_watched(sources: list[Source]) -> bool:
    """Whether they are the site's own devices, and more than one, and none is still waited for."""
    mappings = [source.mapping for source in sources]
    if any(m.quantity != POWER or m.neighbour or m.meter or not m.watch for m in mappings):
        return False
    is_waiting = any(not (s.is_heard or s.devices[UNHEARD].left_out) for s in sources)
    return not is_waiting and sum(len(s.devices) for s in sources if s.is_heard) > 1


def _patience_s(source: Source, device: Device) -> float:
    """How long a sum waits for a device: less if it is said to be away, and more for a counter."""
    if not source.is_valid(device):
        return PERIODIC_AGE_S
    return 2 * HOUR_S if source.mapping.measure.energy else HOUR_S
