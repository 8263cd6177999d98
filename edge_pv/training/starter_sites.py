"""Which sites train the starter bundle, and in which variants they are replayed.

Only data sets whose terms allow a shipped model are named here, and no other file is read.
"""

import csv
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge_pv.history.reader import read_history
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, MAX_NEIGHBOURS
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, parse_time
from edge_pv.training import augment
from edge_pv.training.neighbours import most_alike

CREDITS = [
    "Yao et al. (2021), PVOD v1.0, doi:10.11922/sciencedb.01094; MIT licence",
    "AEW Energie AG, Energy Data Hackdays 2020; public domain",
    "Markus Allwang, mallwang/solarlog-viewer; MIT licence",
    "Ausgrid, Solar Home Electricity Data, 2010 to 2013; CC BY 3.0 AU",
    "NREL PVDAQ, through kperrynrel/time-shift-validation-hub; CC BY 4.0",
    "Australian Energy Market Operator (AEMO), dispatch data for 2025",
]
# It is kept out of the training, to give the manifest's scores.
HELD_OUT = "pvod-3"

# The starts of the sites' names, by climate, with its share of the training. Hebei counts double,
# since it alone has light sensors and weather forecasts.
_CLIMATES = {
    ("pvod-",): 2,
    ("aew-", "wolfsbach"): 1,
    ("ausgrid-",): 1,
    ("pvdaq-golden-",): 1,
    ("pvdaq-vermont-",): 0.5,
}
_INTERVALS_A_SHARE, _SITES_A_CLIMATE = 220_000, 5
# AEMO's other farms are kept unseen, because forecasts are scored on them.
FARMS = (
    *("brokenh1", "childsf1", "edenvsf1", "lilysf1", "mannsf2", "metzsf1", "mousf1", "neversf1"),
    *("newensf1", "oakey2sf", "tb2sf1", "tbsf1", "wandsf1", "wellsf1", "wolarsf1"),
)
# The one roof with a row every 5 minutes. Without it, the CNN would take short steps for a farm.
_FAST_ROOF, _FAST_ROOF_STEPS_MIN, _FAST_ROOF_DAYS = "wolfsbach", (5, 10), 365
# The homes that are each other's neighbours. Forecasts with neighbours are scored on the six.
_HOMES = "ausgrid-"
_SCORED_HOMES = {f"{_HOMES}{number:03}" for number in (13, 74, 119, 169, 207, 273)}
# They share their weather, so it is enough to play every third.
_EVERY_NTH_HOME = 3

Stations = dict[str, tuple[History, Site]]


class Variant(NamedTuple):
    history: History
    site: Site
    step_min: int


# Each with the name of the site that it was made from.
Variants = Iterator[tuple[str, Variant]]


def read_stations(tables: Iterable[Path], whole: bool = False) -> Stations:
    """The sites in those tables that may train the starter: `whole`, or up to their `test_from`."""
    stations = {}
    for table in tables:
        for row in csv.DictReader(table.read_text().splitlines()):
            name = row["name"]
            if not (name in FARMS or name.startswith(sum(_CLIMATES, ()))):
                continue
            end = math.inf if whole else parse_time(row["test_from"], find_zone(row["timezone"]))
            past = read_history(table.with_name(f"{name}.csv.gz")).before(end)
            if len(past):
                place = float(row["latitude"]), float(row["longitude"])
                stations[name] = past, Site(float(row["capacity_kw"]), row["timezone"], *place)
    return stations


def missing_sites(stations: Stations) -> list[str]:
    """The names, or starts of names, that the training needs and no site has."""
    needed = dict.fromkeys((HELD_OUT, *sum(_CLIMATES, ()), *FARMS))
    return [start for start in needed if not any(name.startswith(start) for name in stations)]


def farms(stations: Stations, step_min: int) -> Variants:
    for name in stations:
        if name in FARMS:
            yield name, Variant(*stations[name], step_min)


def roof_in_short_steps(stations: Stations) -> Variants:
    history, site = stations[_FAST_ROOF]
    last_days = history.select(history.time > history.time[-1] - _FAST_ROOF_DAYS * DAY_S)
    for step_min in _FAST_ROOF_STEPS_MIN:
        yield _FAST_ROOF, Variant(last_days, site, step_min)


def neighbourhoods(stations: Stations) -> Iterator[tuple[str, dict[str, History]]]:
    """Some homes' names, each with the histories of its neighbours."""
    homes = {
        name: history
        for name, (history, _) in stations.items()
        if name.startswith(_HOMES) and name not in _SCORED_HOMES
    }
    for name in list(homes)[::_EVERY_NTH_HOME]:
        others = {other: history for other, history in homes.items() if other != name}
        yield name, most_alike(homes[name], others, MAX_NEIGHBOURS)


def climates(stations: Stations, random: np.random.Generator) -> Variants:
    """Each climate's sites take turns with their variants, until it has had its share."""
    firsts = []
    for prefixes, share in _CLIMATES.items():
        names = [name for name in stations if name.startswith(prefixes) and name != HELD_OUT]
        names = names[:: math.ceil(len(names) / _SITES_A_CLIMATE) or 1]
        left = share * _INTERVALS_A_SHARE
        for turn in zip(*(_variants(*stations[name], random) for name in names), strict=True):
            for name, variant in zip(names, turn, strict=True):
                if left > 0:
                    left -= np.ptp(variant.history.time) / (60 * variant.step_min)
                    yield name, variant
        firsts += names[:1]
    # None of these climates is a sunny coast, so one is made of them.
    for name in firsts:
        history, site = stations[name]
        coast = augment.fog(augment.brighten(history, site, random), site, random)
        yield name, Variant(coast, site, history.default_step_min)


def _variants(history: History, site: Site, random: np.random.Generator) -> Iterator[Variant]:
    unplaced, step_min = replace(site, latitude=None, longitude=None), history.default_step_min
    backwards = augment.reverse(history, site)
    yield Variant(history, site, step_min)
    yield Variant(augment.clip(history, random), site, 60)
    yield Variant(augment.fog(history, site, random), unplaced, step_min)
    yield Variant(backwards, site, step_min)
    yield Variant(history, unplaced, 30)
    yield Variant(augment.clip(augment.fog(backwards, site, random), random), site, step_min)
