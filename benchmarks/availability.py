"""Partial outages, ceilings, new shade and slipped clocks, put into real histories."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import FARMS, SITES, real_site, table
from edge_pv.array.problems import clock_slip_s
from edge_pv.array.tracker import ArrayTracker
from edge_pv.array.window import ArrayWindow
from edge_pv.capacity.monitor import Monitor
from edge_pv.engine.by_day import live_by_day
from edge_pv.fleet.workers import cores, start_workers
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER, THROTTLED, Floats

DAYS, LEARNING_DAYS, TRIAL_EVERY_DAYS = 400, 60, 30


@dataclass(frozen=True)
class DataSet:
    name: str
    reference: str
    sites: tuple[str, ...]
    neighbours: tuple[str, ...] = ()
    folder: Path = SITES


def _named(prefix: str, names: str) -> tuple[str, ...]:
    return tuple(prefix + name for name in names.split())


_FARMS = _named("", "ddsf1 wdgph1 woolgsf1 lilysf1 mousf1 edenvsf1")
DATA_SETS = (
    DataSet("Hebei", "A light sensor", _named("pvod-", "0 1 3 7")),
    DataSet(
        "San Diego",
        "Three neighbours",
        _named("ucsd-", "bioeng ebu2a cup"),
        _named("ucsd-", "hopkins csc sdsc"),
    ),
    DataSet("Queensland's farms", "None", _FARMS, folder=FARMS),
    DataSet("Sydney", "None", _named("ausgrid-", "020 056 101 141 202 256")),
    DataSet("Bavaria, Vermont and Devon", "None", ("wolfsbach", "vermont-home", "devon")),
)


@dataclass(frozen=True)
class Mishap:
    """`power` is given the coming days, and the window before them."""

    within_days: int
    power: Callable[[History, ArrayWindow], Floats]
    is_found: Callable[[ArrayWindow], bool]


def _halved(coming: History, _: ArrayWindow) -> Floats:
    return coming.columns[POWER] / 2


def _limited(coming: History, window: ArrayWindow) -> Floats:
    limit_kw = 0.55 * window.envelope().peak * window.site.capacity_kw
    return np.minimum(coming.columns[POWER], limit_kw)


def _shaded(coming: History, window: ArrayWindow) -> Floats:
    solar_hour = (coming.time - window.days.start(coming.time)) / HOUR_S
    return coming.columns[POWER] * np.where(solar_hour >= 13, 0.4, 1)


def _an_hour_early(coming: History, _: ArrayWindow) -> Floats:
    return np.interp(coming.time + HOUR_S, coming.time, coming.columns[POWER])


MISHAPS = {
    "Half down": Mishap(2, _halved, lambda window: window.running_share < 1),
    "A limit": Mishap(5, _limited, lambda window: window.ceiling < np.inf),
    "New shade": Mishap(7, _shaded, lambda window: window.new_shade(window.today) is not None),
    "A slipped clock": Mishap(7, _an_hour_early, lambda window: clock_slip_s(window) != 0),
}


def _trials(data_set: DataSet, name: str) -> tuple[Mapping[str, list[bool]], ...]:
    """By mishap: whether each trial found it, and whether it was reported on each untouched day."""
    real = real_site(name, data_set.folder)
    history = real.history()
    history = history.select(history.time >= history.time[-1] - DAYS * DAY_S)
    if data_set.reference != "A light sensor":
        history = history.only([POWER, THROTTLED])
    others = {other: real_site(other).history() for other in data_set.neighbours}
    array, monitor = ArrayTracker(real.site, max(history.default_step_min, 15)), Monitor()
    found, untouched = defaultdict(list), defaultdict(list)
    for day, (end, _) in enumerate(live_by_day(array, monitor, history, others)):
        if day < LEARNING_DAYS:
            continue
        for title, mishap in MISHAPS.items():
            untouched[title].append(is_reported := mishap.is_found(array.window))
            until = end + mishap.within_days * DAY_S
            if day % TRIAL_EVERY_DAYS or is_reported or until > history.time[-1]:
                continue
            coming = history.select((history.time >= end) & (history.time < until))
            if len(coming):
                power = mishap.power(coming, array.window)
                changed = History(coming.time, coming.columns | {POWER: power})
                trial, its_monitor = deepcopy((array, monitor))
                days = live_by_day(trial, its_monitor, changed, others)
                found[title].append(any(mishap.is_found(trial.window) for _ in days))
    return found, untouched


def rows() -> Iterator[tuple[str, ...]]:
    with start_workers(cores()) as pool:
        for data_set in DATA_SETS:
            results = list(pool.map(_trials, [(data_set, name) for name in data_set.sites]))
            cells = []
            for title in MISHAPS:
                found, untouched = (
                    np.concatenate([result[part][title] for result in results]) for part in (0, 1)
                )
                cells.append(f"{found.mean():.0%} / {untouched.mean():.1%}")
            yield data_set.name, data_set.reference, str(len(found)), *cells


if __name__ == "__main__":
    titles = [f"{title}, in {mishap.within_days} days" for title, mishap in MISHAPS.items()]
    table(
        "Found in trials / reported on this share of the untouched days",
        ("Sites", "Reference", "Trials", *titles),
        rows(),
    )
