"""The capacity watch over history files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from edge_pv.array.tracker import ArrayTracker
from edge_pv.capacity import report
from edge_pv.capacity.event import Event, Standing
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.watch import Watch
from edge_pv.devices.report import DeviceMap, WholeMap
from edge_pv.devices.watch import DeviceWatch
from edge_pv.engine.by_day import live_by_day
from edge_pv.errors import InputError
from edge_pv.history.days import day_table, usual_peak_kw
from edge_pv.history.hints import Hints
from edge_pv.history.reader import read_history
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, HOUR_S, LIGHT_SENSORS, POWER, Floats
from edge_pv.series.site import Site
from edge_pv.series.solar_day import day_number

PEERS = 5
_SIGNATURE_DAYS, _MIN_CORRELATION = 90, 0.85


@dataclass(frozen=True)
class File:
    path: Path
    hints: Hints

    def read(self, quietly: bool = False) -> History:
        return read_history(self.path, hints=self.hints, note=(lambda _: None) if quietly else None)


@dataclass(frozen=True)
class Audit:
    """One site's result. `problem` says why there is none.

    Attributes
    ----------
    days
        Rows of a day's start, its K (NaN if screened out) and the standing K.
    """

    site: str
    problem: str | None = None
    events: list[Event] = field(default_factory=list)
    standing: Standing | None = None
    references: list[str] = field(default_factory=list)
    days: Floats = field(default_factory=lambda: np.empty((0, 3)))
    devices: DeviceMap = field(default_factory=lambda: DeviceMap([], []))

    @property
    def urgency(self) -> float:
        """Standing expansions first, then losses, each by size."""
        if self.standing is None:
            return -1.0
        change = math.log(max(self.standing.standing_k, 1e-3))
        change += -3 * (self.standing.cause == "off")
        return abs(change) + 10 * (self.standing.state == "expanded") + 1e-3 * len(self.events)


def audit(
    name: str,
    history: History,
    site: Site,
    neighbours: Mapping[str, History],
    since: float,
    tune: bool = False,
) -> Audit:
    """Learn from the days before `since`, and report what is detected from then on."""
    watch = Watch()
    if tune:
        from edge_pv.training.baseline import site_days, tuned_watch  # slow to load

        watch = tuned_watch(site_days(history.before(since), site, neighbours), 0)
    array, monitor = ArrayTracker(site, history.default_step_min), Monitor(watch)
    devices, by_day = DeviceWatch(), WholeMap(day_number(array.window.days.start(int(since))))
    events, rows = [], []
    for end, raised in live_by_day(array, monitor, history, neighbours, devices):
        if end > since:
            by_day.add(devices)
            events += raised
            rows.append((end - DAY_S, report.last_k(watch), watch.standing_k))
        elif end + DAY_S > since:
            monitor.accept(array, faults_too=False)
    if not rows:
        return Audit(name, "its history ends before --from; give an earlier time")
    device_map = by_day.finish(devices, array)
    if (
        not (events or device_map.devices)
        and not (monitor.daily_k().day * DAY_S >= since - DAY_S).any()
    ):
        tried = ", ".join(neighbours) or "no neighbour"
        return Audit(
            name,
            f"too little data: against {tried}, no day after --from has a K. That takes two weeks "
            "beside a neighbour or a light sensor, or else a month with some clear days; "
            "give a longer history, or a nearby station with the same dates as --reference",
        )
    used = [one.name.lstrip("_") for one in watch.live(watch.kind)]
    standing = report.standing(watch)
    return Audit(name, None, events, standing, used or ["envelope"], np.array(rows), device_map)


def audit_file(
    name: str, own: File, site: Site, references: Mapping[str, File], since: float, tune: bool
) -> Audit:
    try:
        history = own.read()
        neighbours = {other: _read_reference(file) for other, file in references.items()}
        site = replace(site, capacity_kw=usual_peak_kw(history))
        return audit(name, history, site, neighbours, since, tune)
    except InputError as error:
        return Audit(name, str(error))


def signature(file: File, since: float) -> tuple[Floats, bool]:
    """Hourly power around `since`, to find peers by, and whether there is a light sensor.

    It ends two weeks after `since`, so that a site with no earlier history has peers too.
    """
    start = int(since) // DAY_S * DAY_S - (_SIGNATURE_DAYS - 14) * DAY_S
    try:
        history = file.read(quietly=True)
    except InputError:  # reported when the site's own turn comes
        return np.full(_SIGNATURE_DAYS * 24, np.nan), False
    power = day_table(history, POWER, start, _SIGNATURE_DAYS, HOUR_S).ravel()
    return power, not history.columns.keys().isdisjoint(LIGHT_SENSORS)


def find_peers(signatures: Sequence[tuple[Floats, bool]]) -> list[list[int]]:
    """For each site, the others whose daytime power follows its own most closely."""
    power = np.array([values for values, _ in signatures])
    lit = (power > 0).astype(float)
    x = np.where(power > 0, power, 0.0)
    count = np.maximum(lit @ lit.T, 1)
    sums, squares = x @ lit.T, (x * x) @ lit.T
    variance = np.maximum(squares - sums**2 / count, 0)
    correlation = (x @ x.T - sums * sums.T / count) / (np.sqrt(variance * variance.T) + 1e-30)
    correlation[count < 40] = 0
    np.fill_diagonal(correlation, 0)
    early, peers = slice((_SIGNATURE_DAYS - 15) * 24), []
    for at, (_, has_sensor) in enumerate(signatures):
        close = [j for j in np.argsort(-correlation[at]) if correlation[at, j] > _MIN_CORRELATION]
        if has_sensor:
            # Another export of the same meter is no independent reference; a sensor is.
            close = [j for j in close if not np.allclose(x[at, early], x[j, early], atol=2e-3)]
        peers.append([int(j) for j in close[:PEERS]])
    return peers


_read_reference = lru_cache(2 * PEERS)(partial(File.read, quietly=True))
