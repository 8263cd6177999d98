"""Everything that a station has learned, as bytes. No pickle: arrays and JSON in an .npz."""

import io
import json
from array import array
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from edge_pv.capacity.event import Event
from edge_pv.capacity.state import dump_watch, load_watch
from edge_pv.engine.station import Station

FORMAT = 1


def _learned(station: Station) -> dict[str, Any]:
    """The learner's arrays, which are updated in place."""
    learner = station.learner
    return {
        "bands": learner.bands,
        "pending": learner.pending,
        "gram": learner.correction.gram,
        "moment": learner.correction.moment,
        "weights": learner.correction.weights,
        "counts": learner.scoreboard.counts,
        "settled": learner.scoreboard.settled,
        "recent": learner.scoreboard.recent,
    }


def _grid(station: Station) -> list[object]:
    """What the timeline's arrays are relative to."""
    return [station.step_s, station.site.capacity_kw, station.site.solar_midnight_s]


def dump(station: Station) -> bytes:
    timeline, monitor = station.timeline, station.monitor
    facts = {
        "format": FORMAT,
        "grid": _grid(station),
        "bundle": station.bundle.id,
        "first": timeline.record.first,
        "open_interval": timeline.open_interval,
        "nwp_age": timeline.nwp_age,
        "set_aside": timeline.set_aside,
        "names": list(timeline.record.raw),
        "readings": [
            [interval, {name: [list(s), list(v)] for name, (s, v) in samples.items()}]
            for interval, samples in timeline.resampler.intervals.items()
        ],
        "learner": [station.learner.unscored, station.learner.day],
        "neighbours": {name: list(days) for name, days in monitor.neighbours.items()},
        "heard": monitor.heard,
        "next_start": monitor.next_start,
        "unacknowledged": [asdict(event) for event in monitor.unacknowledged],
    }
    arrays = _learned(station) | {
        "facts": np.frombuffer(json.dumps(facts).encode(), np.uint8),
        "watch": np.frombuffer(dump_watch(monitor.watch), np.uint8),
        "raw": np.array(list(timeline.record.raw.values())),
        "usable": np.array(list(timeline.record.usable.values())),
        "neighbours": np.array([d for days in monitor.neighbours.values() for d in days.values()]),
    }
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def restore(station: Station, data: bytes) -> bool:
    """Load into a new station all that still applies to its site and bundle.

    Returns False if its step, capacity or longitude has changed, so that the recent history
    must be fed to it again.
    """
    arrays = np.load(io.BytesIO(data), allow_pickle=False)
    facts = json.loads(arrays["facts"].tobytes())
    timeline, monitor = station.timeline, station.monitor
    monitor.watch = load_watch(arrays["watch"].tobytes())
    monitor.next_start = facts["next_start"]
    monitor.unacknowledged = [Event(**event) for event in facts["unacknowledged"]]
    timeline.set_aside = Counter(facts["set_aside"])
    if facts["bundle"] == station.bundle.id and facts["grid"][0] == station.step_s:
        for name, values in _learned(station).items():
            values[...] = arrays[name]
        station.learner.unscored, station.learner.day = facts["learner"]
    station.adopt_baseline()
    if facts["grid"] != _grid(station):
        return False

    timeline.record.first, timeline.open_interval = facts["first"], facts["open_interval"]
    timeline.nwp_age = facts["nwp_age"]
    timeline.record.raw = dict(zip(facts["names"], arrays["raw"], strict=True))
    timeline.record.usable = dict(zip(facts["names"], arrays["usable"], strict=True))
    timeline.resampler.intervals = {
        interval: {name: (array("H", s), array("d", v)) for name, (s, v) in samples.items()}
        for interval, samples in facts["readings"]
    }
    days = iter(arrays["neighbours"])
    monitor.heard = facts["heard"]
    monitor.neighbours = {
        name: {start: next(days) for start in starts}
        for name, starts in facts["neighbours"].items()
    }
    return True
