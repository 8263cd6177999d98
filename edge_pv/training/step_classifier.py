"""Fits the capacity watch's classifier: `python -m edge_pv.training.step_classifier TABLES...`.

The tables are those that train the starter bundle. Only data sets whose terms allow a shipped
model are read.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from edge_pv.capacity.classifier import FILE_NAME, Classifier, Network
from edge_pv.capacity.features import Features
from edge_pv.capacity.steps import ONSETS
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, Floats
from edge_pv.series.site import Site
from edge_pv.training import starter_sites
from edge_pv.training.neighbours import most_alike
from edge_pv.training.starter_sites import Stations
from edge_pv.training.step_examples import Example, Examples, daily_evidence, make_examples

# The thresholds are set so that the untouched histories raise this many alarms a site-year: with
# power alone, with one reference, and with several. A single reference leaves more in doubt, since
# it may itself have changed. Sites with several are in fleets, where false alarms add up. The rates
# were chosen by trial.
FALSE_EXPANSIONS_A_YEAR, FALSE_LOSSES_A_YEAR = (0.07, 0.2, 0.02), (0.1, 0.1, 0.02)
# These really changed, as by being commissioned in stages, so their steps are no false alarms.
_CHANGED_FARMS = "wolarsf1", "wellsf1", "neversf1"
# A threshold is fitted to this many of the untouched histories' highest odds.
_TAIL = 12
# By data set: the starts of its sites' names, and how many of each other's they get as neighbours.
DATA_SETS = {
    "Hebei": (("pvod-",), 0),
    "Sydney": (("ausgrid-",), 5),
    "The farms": (tuple(name for name in starter_sites.FARMS if name not in _CHANGED_FARMS), 2),
    "Bavaria": (("wolfsbach",), 0),
    "Switzerland": (("aew-",), 1),
    "Vermont": (("pvdaq-vermont-",), 1),
    "Colorado": (("pvdaq-golden-",), 2),
}
# No data set gives more sites than this, nor a site more days, so that none outweighs the rest.
_MOST_SITES, _MOST_DAYS = 16, 1100
# With each data set left out in turn, fewer nodes or a penalty of 2e-3 raised the log loss of the
# rises, and a penalty of 3e-4 raised that of the falls.
_NODES, _PENALTY, _ITERATIONS = 10, 7e-4, 300


def training_sites(stations: Stations) -> Iterator[tuple[str, History, Site, dict[str, History]]]:
    """Each with the name of its data set, and its neighbours."""
    for data_set, (prefixes, neighbours) in DATA_SETS.items():
        histories = {name: h for name, (h, _) in stations.items() if name.startswith(prefixes)}
        for name in list(histories)[:: -(-len(histories) // _MOST_SITES) or 1]:
            history, site = stations[name]
            history = history.select(history.time > history.time[-1] - _MOST_DAYS * DAY_S)
            others = {other: h for other, h in histories.items() if other != name}
            yield data_set, history, site, most_alike(history, others, neighbours)


def fit_classifier(by_data_set: Mapping[str, Sequence[Examples]]) -> Classifier:
    """A data set counts by the square root of its days, so that no one climate decides."""
    sites = [site for made in by_data_set.values() for site in made]
    weights = [sum(s.days for s in made) ** -0.5 for made in by_data_set.values() for _ in made]
    return Classifier(
        rises=_fit_side(sites, weights, True, FALSE_EXPANSIONS_A_YEAR),
        falls=_fit_side(sites, weights, False, FALSE_LOSSES_A_YEAR),
    )


def _fit_side(
    sites: list[Examples], weights: list[float], is_rise: bool, alarms_a_year: Sequence[float]
) -> Network:
    by_site = [[one for one in site.examples if one.is_rise == is_rise] for site in sites]
    examples = [one for site in by_site for one in site]
    features, _, is_change, weight, _ = map(np.array, zip(*examples, strict=True))
    network = fit_network(features, is_change, weight * np.repeat(weights, list(map(len, by_site))))

    thresholds = []
    for references, rate in enumerate(alarms_a_year):
        alike = [at for at, site in enumerate(sites) if min(site.references, 2) == references]
        years = sum(weights[at] * sites[at].days for at in alike) / 365
        peaks = [
            (odds, weights[at]) for at in alike for odds in episode_peaks(network, by_site[at])
        ]
        thresholds.append(threshold_for(rate * years, peaks))
    return replace(network, thresholds=np.array(thresholds))


def threshold_for(allowed: float, peaks: list[tuple[float, float]]) -> float:
    """The log odds that some (log odds, weight) are expected to pass with the `allowed` weight.

    Only a few would pass, and those few are largely chance. So an exponential tail is fitted to the
    highest ones, as in the peaks-over-threshold method of extreme value statistics.
    """
    if len(peaks) < 2:
        return max((log_odds for log_odds, _ in peaks), default=0.0)
    log_odds, weights = np.array(sorted(peaks, reverse=True)).T
    count = min(_TAIL, len(peaks) - 1)
    base, tail_weights = log_odds[count], weights[:count]
    mean_excess = np.average(log_odds[:count] - base, weights=tail_weights)
    return float(base + mean_excess * np.log(tail_weights.sum() / allowed))


def episode_peaks(network: Network, examples: list[Example]) -> list[float]:
    """The untouched days' log odds that are the highest for weeks, since a step alarms once."""
    if not (untouched := [one for one in examples if one.untouched_day]):
        return []
    days = np.array([one.untouched_day for one in untouched])
    log_odds = network.log_odds(np.array([one.features for one in untouched]))
    near = np.abs(days[:, None] - days) < ONSETS
    # A day with no new K repeats the odds of the day before. `argmax` takes the first of those.
    highest_near = np.where(near, log_odds, -np.inf).argmax(axis=1)
    return list(log_odds[highest_near == np.arange(len(days))])


def fit_network(features: Floats, is_change: Floats, weight: Floats) -> Network:
    """By the weighted log loss with a ridge penalty, so that its output is the log of the odds."""
    # A feature that never varies, such as snow's where no site has any, gets no weight.
    centre, spread = features.mean(axis=0), features.std(axis=0)
    scale = np.where(spread > 0, spread, np.inf)
    inputs, weight, count = (features - centre) / scale, weight / weight.sum(), features.shape[1]

    def unpacked(flat: Floats) -> Network:
        hidden, offsets, output, direct, offset = np.split(
            flat, np.cumsum([count * _NODES, _NODES, _NODES, count])
        )
        return Network(
            hidden.reshape(count, _NODES), offsets, output, direct, offset[0], np.zeros(0)
        )

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        network = unpacked(flat)
        nodes, odds = (
            np.tanh(inputs @ network.hidden + network.hidden_offsets),
            network.log_odds(inputs),
        )
        loss = weight @ (np.logaddexp(0, odds) - is_change * odds)
        by_odds = weight * (expit(odds) - is_change)
        by_nodes = np.outer(by_odds, network.output) * (1 - nodes**2)
        parts = (
            inputs.T @ by_nodes,
            by_nodes.sum(axis=0),
            by_odds @ nodes,
            by_odds @ inputs,
            by_odds.sum(),
        )
        gradient = np.concatenate([np.ravel(part) for part in parts])
        return loss + _PENALTY * flat @ flat, gradient + 2 * _PENALTY * flat

    start = np.random.default_rng(0).normal(0, count**-0.5, (count + 2) * _NODES + count + 1)
    found = minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}
    )
    scaled = unpacked(found.x)
    # The same network, for features that are neither centred nor scaled.
    hidden, direct = scaled.hidden / scale[:, None], scaled.direct / scale
    return Network(
        hidden,
        scaled.hidden_offsets - centre @ hidden,
        scaled.output,
        direct,
        scaled.offset - centre @ direct,
        scaled.thresholds,
    )


def as_json(classifier: Classifier) -> str:
    stored: dict[str, Any] = {
        "features": Features._fields,
        "false_alarms_a_site_year": {
            "rises": FALSE_EXPANSIONS_A_YEAR,
            "falls": FALSE_LOSSES_A_YEAR,
        },
        "credits": starter_sites.CREDITS,
    }
    for side, network in classifier._asdict().items():
        stored[side] = {
            name: np.round(value, 5).tolist() for name, value in asdict(network).items()
        }
    return (
        "{\n"
        + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in stored.items())
        + "\n}\n"
    )


def examples_by_data_set(tables: Sequence[Path]) -> dict[str, list[Examples]]:
    stations = starter_sites.read_stations(tables, whole=True)
    if missing := starter_sites.missing_sites(stations):
        raise click.UsageError(f"the tables lack {', '.join(missing)}; give the table of each")
    made: dict[str, list[Examples]] = {data_set: [] for data_set in DATA_SETS}
    for seed, (data_set, history, site, neighbours) in enumerate(training_sites(stations)):
        if days := daily_evidence(history, site, neighbours):
            made[data_set] += make_examples(days, seed)
    return made


@click.command(help=__doc__)
@click.argument(
    "tables", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--out", type=Path, default=Path(__file__).parents[1] / "capacity" / FILE_NAME)
def main(tables: tuple[Path, ...], out: Path) -> None:
    out.write_text(as_json(fit_classifier(examples_by_data_set(tables))))


if __name__ == "__main__":
    main()
