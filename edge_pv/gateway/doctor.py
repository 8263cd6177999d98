"""Listening to a broker for a while, to see what a site's inputs really deliver."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.gateway.config.settings import MqttSettings, Settings, SiteSettings
from edge_pv.gateway.inputs.batteries import WHAT_TO_READ, battery_advice
from edge_pv.gateway.inputs.combiner import Combiner
from edge_pv.gateway.inputs.sources import Source
from edge_pv.gateway.mqtt.router import Router
from edge_pv.gateway.updates.remote import Remote
from edge_pv.gateway.wire.messages import MAX_AHEAD_S, MAX_BEHIND_S, read_telemetry
from edge_pv.gateway.wire.topics import topic
from edge_pv.series.glossary import CONTROLS, HOUR_S, POWER, QUANTITIES, Floats
from edge_pv.series.place_check import place_problem
from edge_pv.series.site import Site
from edge_pv.series.sky import locate
from edge_pv.series.sun import sun_direction
from edge_pv.series.times import find_zone, format_span

_KEPT, _SUN_UP = 1000, 0.15


@dataclass
class Probe:
    """What was heard on one input: a mapping or, with no `source`, the telemetry topic."""

    site: SiteSettings
    topic: str
    source: Source | None = None
    messages: int = 0
    retained: int = 0
    error: str | None = None
    battery: str | None = None
    last: bytes = b""
    values: dict[str, list[float]] = field(default_factory=dict)
    # Another mapping has found the same quantity in these messages, as in another unit.
    has_twin: bool = False
    # Each reading's own time, less its arrival time.
    offsets: list[float] = field(default_factory=list)

    def hear(self, payload: bytes, retained: bool) -> None:
        self.messages += 1
        self.retained += retained
        self.last = payload
        zone, mapping = find_zone(self.site.timezone), self.source and self.source.mapping
        try:
            if mapping:
                name = "energy_kwh" if mapping.measure.energy else mapping.quantity
                records = mapping.read(payload, zone)
                found = [
                    (r.time, {name: mapping.holds(r.value)}) for r in records if r.value is not None
                ]
                if found and mapping.path and name == POWER and not mapping.neighbour:
                    self.battery = battery_advice(mapping, mapping.records(payload))
            else:
                found = [read_telemetry(payload, zone)]
        except InputError as error:
            self.error = str(error)
            return
        for given, values in found if self.messages < _KEPT else ():
            self.offsets += [] if given is None or retained else [given - time.time()]
            for name, value in values.items():
                self.values.setdefault(name, []).append(value)

    def faults(self, sun: float, data_clock: bool) -> Iterator[str]:
        """What looks wrong, and what to do about it."""
        if not self.messages:
            yield "no messages; check the topic and the broker's ACL, or listen longer" + (
                ""
                if sun > _SUN_UP
                else " (the sun is down, and many inverters are silent at night)"
            )
        elif self.error:
            yield f"a message was refused: {self.error}"
        elif not self.values and not self.has_twin:
            yield f"no value in {quote(self.last, 100)}; check path and where"
        elif self.retained == self.messages:
            yield "only retained messages, which may be old; is the device still publishing?"
        for pattern, wild in sorted(self.source.invalid)[:5] if self.source else ():
            whose = f"those of {quote('/'.join(wild))}" if wild else "its readings"
            yield f"{quote(pattern)} says that {whose} are not valid"
        if self.battery:
            yield self.battery
        if self.offsets and not data_clock:
            yield from _clock_faults(median(self.offsets))
        for name, values in self.values.items():
            limits = QUANTITIES.get(name)
            if name == POWER and not (self.source and self.source.mapping.neighbour):
                yield from _power_faults(
                    np.array(values) / self.site.capacity_kw, sun, bool(self.source)
                )
            elif name != POWER and limits and not limits.low <= median(values) <= limits.high:
                yield f"{name} of {median(values):g} is impossible; check the unit"


def _clock_faults(offset: float) -> Iterator[str]:
    if math.isnan(offset):
        yield "its time cannot be read; set its clock, or check time_path and time_format"
    elif not -MAX_BEHIND_S <= offset <= MAX_AHEAD_S:
        whole = abs(offset - round(offset / HOUR_S * 2) * HOUR_S / 2) < MAX_AHEAD_S
        yield (
            f"its clock is {format_span(round(abs(offset) / 60) * 60)} "
            f"{'ahead' if offset > 0 else 'behind'}; "
            + ("check the device's time zone, or set timezone" if whole else "set its clock")
        )


def _power_faults(pu: Floats, sun: float, mapped: bool) -> Iterator[str]:
    def fix(setting: str, otherwise: str) -> str:
        return f"set {setting}" if mapped else otherwise

    if (size := np.abs(pu).max()) > QUANTITIES[POWER].high:
        advice = fix('unit = "W"', "send kW")
        yield f"the power is {size:.0f} times capacity_kw; if it is in W, {advice}"
    elif 0 < pu.max() < 0.002 and sun > _SUN_UP:
        yield "the power is tiny for daytime; check its unit, and that capacity_kw is in kW"
    elif pu.min() > 0.05 and sun < -_SUN_UP:
        yield (
            "there is power while the sun is down; check the topic and the site's place or, if "
            f"that is a battery's, {WHAT_TO_READ}"
        )
    if median(pu) < -0.02:
        advice = fix('sign = "negative"', "send it as positive")
        yield (
            f"the power is negative; if that means generation, {advice}; "
            f"if it is a battery charging, {WHAT_TO_READ}"
        )


def setting_doubts(site: Site) -> Iterator[str]:
    """What looks wrong in a site's settings alone."""
    if problem := place_problem(site):
        yield problem
    if site.ac_limit_kw and not 0.02 < site.ac_limit_kw / site.capacity_kw < 50:
        yield "capacity_kw and ac_limit_kw are far apart; give both in kW, not W"
    elif site.planes and sum(plane.capacity_kw for plane in site.planes) < 0.02 * site.capacity_kw:
        yield "capacity_kw is far above the planes' sum; give it in kW, not W"


def sun_height(site: SiteSettings, now: float) -> float:
    """The sine of the sun's elevation."""
    return float(sun_direction(now, *locate(site.site, np.empty(0), np.empty(0))).up)


def listen(mqtt: MqttSettings, sites: list[SiteSettings], seconds: float) -> list[Probe]:
    """A probe for each mapping, and for each telemetry topic that a site depends on or uses."""
    router, probes, filters = Router[tuple[Probe, str | None]](), [], set()
    combiners = {
        site.id: Combiner(site.inputs, find_zone(site.timezone), 900, {}) for site in sites
    }
    for site in sites:
        own = [Probe(site, source.mapping.topic, source) for source in combiners[site.id].sources]
        for probe in (Probe(site, topic(site.id, "telemetry")), *own):
            probes.append(probe)
            for pattern in (None, *(probe.source.mapping.valid if probe.source else ())):
                router.add(pattern or probe.topic, (probe, pattern))
                filters.add(pattern or probe.topic)
    with Remote(mqtt, sorted(filters)) as remote:
        for wanted in {m.keepalive for site in sites for m in site.inputs if m.keepalive}:
            remote.publish(wanted.topic, wanted.message(first=True))
        until = time.monotonic() + seconds
        while message := remote.receive(until):
            for probe, pattern in router.find(message.topic):
                if pattern and probe.source:
                    probe.source.take_validity(pattern, message.topic, message.payload)
                else:
                    probe.hear(message.payload, message.retain)
    found = {(p.site.id, p.topic, name) for p in probes for name in p.values}
    for probe in probes:
        quantity = probe.source.mapping.quantity if probe.source else POWER
        probe.has_twin = quantity != POWER and (probe.site.id, probe.topic, quantity) in found
        if probe.source and probe.values:
            # So that the combiner knows which of a pair of mappings is in use.
            probe.source.device(probe.topic, "", time.time())

    def is_shown(probe: Probe) -> bool:
        if probe.source is None:
            return bool(probe.messages) or not _maps_power(probe.site)
        is_control = probe.source.mapping.quantity in CONTROLS
        return combiners[probe.site.id].is_needed(probe.source) or (
            is_control and bool(probe.values)
        )

    return list(filter(is_shown, probes))


def acl_lines(settings: Settings) -> list[str]:
    """What a Mosquitto ACL must allow the daemon, beyond its sites' own topics."""
    mappings = [mapping for site in settings.sites for mapping in site.inputs]
    read = [name for m in mappings for name in (m.topic, *m.valid, m.alive) if name]
    read += [topic(name, "telemetry") for site in settings.sites for name in site.neighbours or ()]
    write = [mapping.keepalive.topic for mapping in mappings if mapping.keepalive]
    lines = *(f"topic read {name}" for name in read), *(f"topic write {name}" for name in write)
    return list(dict.fromkeys(lines))


def _maps_power(site: SiteSettings) -> bool:
    return any(mapping.quantity == POWER and not mapping.neighbour for mapping in site.inputs)
