"""A mapping's devices: what each last said, whether that still holds, and whose clock to use."""

import math
from dataclasses import dataclass, field
from zlib import crc32

from edge_pv.errors import InputError
from edge_pv.gateway.config.mapping import Mapping, Record
from edge_pv.gateway.wire.messages import MAX_AHEAD_S, MAX_BEHIND_S, stamp
from edge_pv.gateway.wire.topics import captures
from edge_pv.series.device_names import MAX_DEVICES, as_name, too_many
from edge_pv.series.glossary import HOUR_S

PERIODIC_AGE_S = 900
# A device that reports on change says nothing all night.
_ZERO_HOLD_S = 20 * HOUR_S
# The name of the device that a mapping waits for until it has heard any.
UNHEARD = ""


@dataclass
class Device:
    """One concrete topic of a mapping, or one device on it."""

    wild: tuple[str, ...] = ()
    time: float = -math.inf
    value: float | None = None
    # Its last value that was not missing, since when it has been that, and its last sign of life.
    last_known: float | None = None
    changed_at: float = -math.inf
    alive_at: float = -math.inf
    # How far its clock was ahead at its last live record: 0 if it agreed, NaN if unreadable.
    skew_s: float = 0.0
    # The time and energy that a counter is measured from.
    counted: tuple[float, float] | None = None
    # Where the span starts that a counter's value is the mean of.
    since: float = math.inf
    # When a sum first had to wait for it while the others were producing, and when last.
    missed_since: float | None = None
    missed_at: float = -math.inf
    left_out: bool = False
    # What the device watch calls it, once it has been heard.
    name: str = ""

    def place(self, record: Record, retained: bool, backlog: bool, now: float) -> float | None:
        """When a record was made, by the gateway's clock; None if there is no telling."""
        if record.time is None:
            return stamp(None, retained, now)
        if not (retained or backlog or record.buffered):
            ahead = record.time - now
            self.skew_s = 0.0 if -MAX_BEHIND_S <= ahead <= MAX_AHEAD_S else ahead
            return now if self.skew_s else record.time
        # It may be of any age, so its own time is all that there is.
        time = record.time - self.skew_s
        if time <= now + MAX_AHEAD_S:
            return time
        return None if retained or self.skew_s else now


@dataclass
class Source:
    """A mapping, and what its devices last said."""

    mapping: Mapping
    devices: dict[str, Device] = field(default_factory=dict)
    # Validity filters, with what their + stood for, that last said no.
    invalid: set[tuple[str, tuple[str, ...]]] = field(default_factory=set)
    # Devices that a namesake on another host has taken over from.
    _replaced: set[str] = field(default_factory=set)
    # The last device that there was no room for, and when it was heard.
    refused: str = ""
    refused_at: float = -math.inf

    @property
    def key(self) -> str:
        """Stays the same while the mapping picks the same devices."""
        m = self.mapping
        return f"{crc32(repr((m.topic, m.path, m.where, m.device_path)).encode()):08x}"

    @property
    def is_heard(self) -> bool:
        return UNHEARD not in self.devices

    def expect(self, keys: list[str]) -> None:
        """Wait for the devices of an earlier run or, with none, for a first one."""
        wilds = (captures(self.mapping.topic, key.rpartition(" ")[0]) for key in keys)
        self.devices = dict(zip(keys, map(Device, wilds), strict=True)) or {UNHEARD: Device()}

    def device(self, topic: str, name: str, now: float) -> Device:
        """Adds it if it is new. Raises `InputError`."""
        key = device_key(topic, name)
        if key not in self.devices:
            self.devices.pop(UNHEARD, None)
            self._drop_namesake(key, name)
            if len(self.devices) >= MAX_DEVICES:
                self.refused, self.refused_at = key.strip(), now
                raise InputError(too_many([self.refused]))
            self.devices[key] = Device()
        self.devices[key].wild = captures(self.mapping.topic, topic)
        return self.devices[key]

    def name_of(self, topic: str, given: str, is_only_mapping: bool) -> str:
        """What the settings call a device, or else what tells it from the site's others."""
        mapping = self.mapping
        wild = () if mapping.host_key else captures(mapping.topic, topic)
        own = " ".join(filter(None, [topic if "#" in mapping.topic else "/".join(wild), given]))
        if own in mapping.names:
            return mapping.names[own]
        if mapping.name or (own and is_only_mapping):
            return as_name(f"{mapping.name or ''} {own}")
        picked = [*mapping.path[:1], *(text for texts in mapping.where.values() for text in texts)]
        return as_name(" ".join([mapping.topic if mapping.host_key else topic, given, *picked]))

    def _drop_namesake(self, key: str, name: str) -> None:
        """A container has a new host name at each start. If the old one speaks on, both count."""
        if not self.mapping.host_key or key in self._replaced:
            return
        if namesakes := [other for other in self.devices if other.endswith(f" {name}")]:
            silent = min(namesakes, key=lambda other: self.devices[other].time)
            del self.devices[silent]
            self._replaced = {silent, *list(self._replaced)[:MAX_DEVICES]}

    def is_valid(self, device: Device) -> bool:
        return not any(wild == device.wild[: len(wild)] for _, wild in self.invalid)

    def never_valid(self) -> list[str]:
        """The devices that have been said to be away ever since they were first mentioned."""
        known = [device.wild for device in self.devices.values()]
        away = {wild for _, wild in self.invalid if wild}
        return sorted("/".join(w) for w in away if not any(w == k[: len(w)] for k in known))

    def take_validity(self, pattern: str, topic: str, payload: bytes) -> None:
        said = _plain(payload[:200].decode(errors="replace"))
        about = (pattern, captures(pattern, topic))
        if not said or said in map(_plain, self.mapping.valid[pattern]):
            self.invalid.discard(about)
        elif len(self.invalid) < 4 * MAX_DEVICES:
            self.invalid.add(about)
            for device in self.devices.values():
                if not self.is_valid(device):
                    device.value = None

    def note_life(self, wild: tuple[str, ...], now: float) -> None:
        """A message has come from the devices whose topics start with these values for +."""
        if self.mapping.report == "on_change":
            for device in self.devices.values():
                if wild == device.wild[: len(wild)]:
                    device.alive_at = now

    def value_at(self, device: Device, time: float) -> float | None:
        if self.mapping.measure.energy:
            return device.value if device.since <= time < device.time else None
        on_change = self.mapping.report == "on_change"
        age = self.mapping.max_age_s or (HOUR_S if on_change else PERIODIC_AGE_S)
        if on_change and device.value == 0 and time >= device.time:
            age = _ZERO_HOLD_S
        return (
            device.value
            if device.time - age <= time <= max(device.time, device.alive_at) + age
            else None
        )


def device_key(topic: str, name: str) -> str:
    return f"{topic} {name}"[:200]


def _plain(text: str) -> str:
    return "".join(text.split()).strip('"').lower()
