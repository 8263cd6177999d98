"""Fitting the weights that `forecast.neighbours` starts from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.correction import BIAS_PENALTY
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.model_inputs import link_inputs
from edge_pv.forecast.neighbours import (
    GROUP_TERMS,
    PENALTY,
    WEIGHTS_SHAPE,
    WEIGHTS_STEP_S,
    LastDay,
    neighbour_terms,
    read_last_day,
)
from edge_pv.history.table import History
from edge_pv.models.ridge import fit_ridge
from edge_pv.series.glossary import EPSILON, POWER, Floats
from edge_pv.series.site import Site
from edge_pv.training.collect import collect
from edge_pv.training.samples import Samples


@dataclass(frozen=True)
class NeighbourSamples:
    """A site's samples, and for each of them what its neighbours had shown."""

    samples: Samples
    last_days: list[LastDay]


def most_alike(own: History, others: Mapping[str, History], count: int) -> dict[str, History]:
    """The nearest sites where positions are unknown: those whose power turns when the site's does.

    Second differences leave out the sun's course, which all share, and keep the passing clouds.
    """

    def likeness(name: str) -> float:
        other = others[name]
        _, ours, theirs = np.intersect1d(own.time, other.time, return_indices=True)
        turns = np.diff([own.columns[POWER][ours], other.columns[POWER][theirs]], 2)
        own_turns, their_turns = turns[:, ~np.isnan(turns).any(axis=0)]
        sizes = np.linalg.norm(own_turns) * np.linalg.norm(their_turns)
        return float(own_turns @ their_turns / (sizes + EPSILON))

    return {name: others[name] for name in sorted(others, key=likeness, reverse=True)[:count]}


def collect_beside(
    history: History, site: Site, references: Mapping[str, History]
) -> NeighbourSamples:
    """The issue times at which the correction from neighbours would have had something to read."""
    seen: dict[int, LastDay] = {}

    def look(window: ArrayWindow) -> None:
        if day := read_last_day(window, window.neighbours):
            seen[window.time_at(window.now)] = day

    step_min = WEIGHTS_STEP_S // 60
    samples = collect(history, site, step_min, references=references, on_sample=look).samples
    samples = samples.select(np.isin(samples.issued, list(seen)))
    return NeighbourSamples(samples, [seen[time] for time in samples.issued.tolist()])


def fit_neighbour_weights(
    sites: Iterable[NeighbourSamples], predict: Callable[[Samples], Floats]
) -> Floats:
    """Weights of the group's terms, for the errors of the index that `predict` forecasts."""
    parts = []
    for site in sites:
        samples = site.samples
        index = _without_bias(samples, predict(samples))
        parts.append((_group_terms(site.last_days, index), samples.target - index, samples.weight))
    terms, errors, weight = map(np.concatenate, zip(*parts, strict=True))
    return _fit_each_horizon(terms, errors, weight, len(parts) * PENALTY)


def _without_bias(samples: Samples, index: Floats) -> Floats:
    """On a gateway the bias correction comes first, so what that corrects is not for neighbours."""
    terms, penalty = link_inputs(samples.features, index), np.full(HORIZONS, BIAS_PENALTY)
    weights = _fit_each_horizon(terms, samples.target - index, samples.weight, penalty)
    return index + np.vecdot(terms, weights)


def _group_terms(last_days: list[LastDay], index: Floats) -> Floats:
    """(rows, horizons, `GROUP_TERMS`); 0 where no neighbour has anything to say."""
    group = np.zeros((len(index), *WEIGHTS_SHAPE), np.float32)
    for row, day in enumerate(last_days):
        if (terms := neighbour_terms(*day, index[row], WEIGHTS_STEP_S)) is not None:
            group[row] = terms[:, :GROUP_TERMS]
    return group


def _fit_each_horizon(terms: Floats, errors: Floats, weight: Floats, penalty: Floats) -> Floats:
    return np.array(
        [
            fit_ridge(terms[:, h].astype(float), errors[:, h], weight[:, h], penalty[h])
            for h in range(HORIZONS)
        ]
    )
