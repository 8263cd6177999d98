"""A plant with many devices in the real daemon, beside one with none; and steps on a real plant."""

import json
from collections.abc import Iterator
from contextlib import closing
from copy import deepcopy
from http.client import HTTPConnection
from typing import NamedTuple

import numpy as np

from benchmarks.common import FARMS, real_site, table
from benchmarks.rig import cpu_seconds, expect, memory_mb, rig
from edge_pv.array.tracker import ArrayTracker
from edge_pv.bundle.file import starter_bundle
from edge_pv.capacity.monitor import Monitor
from edge_pv.demo.broker import HOST, free_port
from edge_pv.demo.simulation import SITE, START, scale_device, simulate, with_inverters
from edge_pv.devices.watch import DeviceWatch
from edge_pv.engine.by_day import live_by_day
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.rows import StoredRows
from edge_pv.gateway.state.store import Store
from edge_pv.series.glossary import DAY_S, DEVICE_PREFIX, POWER

COUNTS = 1, 100, 250, 1000
# The daemon learns these days from its stored rows, and then lives through two more.
STORED_DAYS, LIVE_DAYS = 56, 2
_MAPPING = '[[sites.inputs]]\ntopic = "pv/+"\npath = "kw"\ntime_path = "t"'
FACTORS, WITHIN_DAYS, TRIAL_EVERY_DAYS = (0.85, 0.7), 7, 10


class Cost(NamedTuple):
    cpu_s_a_day: float
    memory_mb: float
    rows_kb_a_day: float
    snapshot_kb: float


def cost(count: int) -> Cost:
    """Each device has its own topic, and sends a reading for each interval."""
    history = with_inverters(simulate(STORED_DAYS + LIVE_DAYS).only([POWER]), count)
    live_from, port = START + STORED_DAYS * DAY_S, free_port()
    stored = history.before(live_from)
    with rig() as made:
        made.configure(SITE, top=f'clock = "data"\n[web]\nport = {port}', each=_MAPPING)
        with closing(Store(made.state, 730)) as store:
            for row in (stored if count > 1 else stored.only([POWER])).rows():
                StoredRows(store, "s0").put(*row)
            DurableStation(SiteSettings(id="s0", **vars(SITE)), starter_bundle(), store)
            store.commit()
            ((row_bytes,),) = store.read("sum(length(means)) FROM intervals")
        remote, daemon = made.listen("edge-pv/s0/status", "edge-pv/s0/reply"), made.daemon()
        expect(remote, "status", b"online")
        before = cpu_seconds(daemon)
        for time, values in history.select(history.time >= live_from).rows():
            for column in history.devices:
                reading = json.dumps({"t": time, "kw": values[column]}).encode()
                remote.publish(f"pv/{column.removeprefix(DEVICE_PREFIX)}", reading)
            remote.publish("edge-pv/s0/chunk", b"")
            expect(remote, "reply")
        cpu_s = cpu_seconds(daemon) - before
        for path in ("/sites/s0", "/metrics"):
            connection = HTTPConnection(HOST, port)
            connection.request("GET", path)
            connection.getresponse().read()
        peak_mb = memory_mb(daemon)
        daemon.terminate()
        daemon.wait()
        with closing(Store(made.state, read_only=True)) as store:
            snapshot_kb = len(store.snapshot("s0") or b"") / 1000
    return Cost(cpu_s / LIVE_DAYS, peak_mb, row_bytes / STORED_DAYS / 1000, snapshot_kb)


def costs() -> Iterator[tuple[str, ...]]:
    alone = None
    for count in COUNTS:
        found = cost(count)
        alone = alone or found
        yield (
            f"{count:,}",
            f"{found.cpu_s_a_day:.1f} s ({found.cpu_s_a_day / alone.cpu_s_a_day:.1f})",
            f"{found.memory_mb:.0f} MB ({found.memory_mb / alone.memory_mb:.2f})",
            f"{found.rows_kb_a_day:,.0f} kB",
            f"{found.snapshot_kb:,.0f} kB",
        )


def detection() -> Iterator[tuple[str, ...]]:
    """Every tenth day, a copy of the watch gets a loss in the next of the devices that run."""
    real = real_site("madrid", FARMS)
    history = real.history(nwp=True)
    array, monitor, watch = ArrayTracker(real.site, 15), Monitor(), DeviceWatch()
    found: dict[float, list[bool]] = {factor: [] for factor in FACTORS}
    losses = 0
    for age, (end, events) in enumerate(live_by_day(array, monitor, history, None, watch), 1):
        losses += sum(bool(e.device) and e.kind == "loss" and not e.cause for e in events)
        coming = history.select((history.time >= end) & (history.time < end + WITHIN_DAYS * DAY_S))
        sound = [name for name, device in watch.devices.items() if not device.fault]
        if age % TRIAL_EVERY_DAYS or not (coming.columns[POWER] > 0).any():
            continue
        name = sound[age // TRIAL_EVERY_DAYS % len(sound)]
        for factor, hits in found.items():
            *parts, devices = deepcopy((array, monitor, watch))
            days = live_by_day(*parts, scale_device(coming, name, 0, factor), None, devices)
            hits.append(any(e.device == name and e.kind == "loss" for _, new in days for e in new))
    device_years = age / 365 * len(history.devices)
    shares = (f"{np.mean(hits):.0%}" for hits in found.values())
    yield f"{device_years:.0f}", str(len(hits)), *shares, f"{losses / device_years:.2f}"


if __name__ == "__main__":
    header = "Devices", "CPU a day", "Peak memory", "Rows a day", "Snapshot"
    table("The daemon, and in brackets its ratio to a site with one device", header, costs())
    steps = (f"{factor - 1:+.0%}" for factor in FACTORS)
    header = "Device-years", "Trials", *steps, "Lasting losses a device-year, untouched"
    table(f"Losses that are named within {WITHIN_DAYS} days, on madrid", header, detection())
