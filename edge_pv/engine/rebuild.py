"""Rebuilding a station from its stored rows, and from what it has learned.

Changed settings, a clock jump, a backfill, an upgrade and damage all end here. The rows are read a
day at a time, so the memory that it needs does not grow with the history.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.site_step import HOLD_DAYS
from edge_pv.devices.watch import DeviceWatch
from edge_pv.engine.snapshot import Restored
from edge_pv.engine.station import Station
from edge_pv.history.days import checked_tables
from edge_pv.history.table import from_rows
from edge_pv.parts import copy_state
from edge_pv.series.glossary import DAY_S, NWP_GHI, POWER, RUNNING, WEATHER_COLUMNS, Floats, Row
from edge_pv.series.solar_day import day_number
from edge_pv.series.window import Window

log = logging.getLogger(__name__)

# Gives the stored rows that start from one time and before another, oldest first.
Rows = Callable[[int, int], Iterable[Row]]


def rebuild(
    station: Station,
    rows: Rows,
    now: int,
    *,
    relearn: bool = False,
    weather_heard: int | None = None,
    progress: Callable[[], None] = lambda: None,
) -> None:
    """Put the station at `now`, be that earlier or later, with a window made from the rows.

    It keeps what it has learned, and raises no events.

    Parameters
    ----------
    relearn
        Also teach the array models all the rows, and the watch too if it has no baseline. That
        takes some seconds for each year.
    weather_heard
        When a weather forecast last came, if the station's own window does not tell.
    progress
        Is called after each day, so that a watchdog can be fed.
    """
    window = station.recorder.window
    now -= now % station.step_s
    today = window.days.start(now)
    for part in station.parts:
        part.follow_clock(now, today)
    _fill_window(station, rows, now, weather_heard, progress)
    relearned = _relearn(station, rows, today, progress) if relearn else station.array
    # The rows are as they were measured, so the confirmed changes of capacity are applied again.
    model = relearned.models[POWER]
    for onset, factor in station.monitor.resizes(window.days):
        if onset < now:
            station.array.rescale_past_power(onset, factor, model.limit)
    station.array.adopt(relearned.models, relearned.reductions)
    station.array.reassess()


def rebuild_restored(
    station: Station, restored: Restored, rows: Rows, now: int, progress: Callable[[], None]
) -> None:
    """`rebuild` a station that its snapshot has given back only in part."""
    for part in restored.unusable:
        station.restarts.note_damage(part, now)
    # A watch that starts empty would take the present capacity as normal, so it cannot wait.
    relearn = station.monitor in restored.unusable
    heard = restored.weather_heard
    rebuild(station, rows, now, relearn=relearn, weather_heard=heard, progress=progress)


def _fill_window(
    station: Station, rows: Rows, now: int, weather_heard: int | None, progress: Callable[[], None]
) -> None:
    recorder, window, step_s = station.recorder, station.recorder.window, station.step_s
    heard = recorder.buffer.weather_heard if weather_heard is None else weather_heard // step_s
    recorder.buffer.reset()
    recorder.buffer.slide_to(now // step_s)
    for start, columns in _days(rows(window.time_at(0), window.time_at(window.size)), window):
        # Rows after `now` are from before the clock was put back. Only their weather is of use.
        closed = max((now - start) // step_s, 0)
        for name in columns.keys() - WEATHER_COLUMNS:
            columns[name][closed:] = np.nan
        recorder.load(start, columns)
        progress()
    if heard is None and np.isfinite(window.values(NWP_GHI)[window.position(now) :]).any():
        heard = now // step_s
    recorder.buffer.weather_heard = heard
    recorder.resume(now)


def _relearn(
    station: Station, rows: Rows, today: int, progress: Callable[[], None]
) -> ArrayTracker:
    """Give all past days to a new array and a new watch. Returns the array.

    The new watch takes the place of the station's, if that has no baseline. Otherwise the station's
    own confirmed changes are applied, so that the new models have the present capacity.
    """
    array, monitor, kept = (
        ArrayTracker(station.site, station.step_s // 60),
        Monitor(),
        station.monitor,
    )
    window, devices = array.recorder.window, DeviceWatch()
    changes = kept.resizes(window.days) if kept.has_baseline else []
    first_kept_day = kept.first_day if kept.has_baseline else math.inf
    for start, columns in _days(rows(0, today), window):
        try:
            array.load_day(start, columns)
            if day_number(start) < first_kept_day:
                devices.update(array, monitor, start + DAY_S)
                monitor.update(array, start + DAY_S)
            while changes and changes[0].onset + HOLD_DAYS * DAY_S <= start + DAY_S:
                array.follow_change(*changes.pop(0))
        except Exception:  # a bad day must not keep the later ones from being learned
            log.exception("a stored day could not be learned, and what came before it is dropped")
            array.reset()
            monitor.reset()
            devices.reset()
        for part in (array, monitor):
            if not part.is_usable():
                part.reset()
        progress()
    if window.has_started:
        array.advance(today)
        for change in changes:
            array.follow_change(*change)
        kept.tell_of_faults(array)
    station.array.has_learned_all_rows = True
    if not kept.has_baseline and monitor.watch.today:
        monitor.unacknowledged = kept.unacknowledged
        copy_state(monitor, kept)
        if len(devices.numbers) > len(station.device_watch.numbers):
            _take_devices(station, array, devices)
    return array


def _take_devices(station: Station, array: ArrayTracker, devices: DeviceWatch) -> None:
    """Give the station what has been learned of its devices, and their past running shares."""
    recorder, learned = station.recorder, array.recorder
    copy_state(devices, station.device_watch)
    recorder.devices.adopt(learned.devices)
    if RUNNING in learned.window.names:
        recorder.buffer.put_measured(RUNNING, 0, learned.window.measured(RUNNING))


def _days(rows: Iterable[Row], window: Window) -> Iterator[tuple[int, dict[str, Floats]]]:
    """The start and the columns of each solar day that has rows, on the window's grid."""
    for start, of_day in groupby(rows, lambda row: window.days.start(row[0])):
        tables = checked_tables(from_rows(of_day), window.site.capacity_kw, start, 1, window.step_s)
        yield start, {name: column for name, (column,) in tables.items()}
