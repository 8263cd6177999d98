"""Builds the starter bundle: `python -m edge_pv.training.starter TABLES...`.

Each table lists name, capacity_kw, latitude, longitude, timezone and test_from, beside one
NAME.csv.gz a site. Rows from `test_from` on are left out, so they can score the result.
"""

from dataclasses import asdict, replace
from pathlib import Path

import click
import numpy as np

from edge_pv.bundle.file import Bundle, make_bundle
from edge_pv.bundle.manifest import Manifest
from edge_pv.forecast import intra_interval
from edge_pv.forecast.far_horizon import FAR_BANDS_SHAPE, FAR_WEIGHTS_SHAPE
from edge_pv.forecast.far_terms import TERMS
from edge_pv.forecast.features import IN_CONTEXT, WEATHER_INPUTS
from edge_pv.forecast.model import FrontEnd, Heads, HeadsByWeather, Model
from edge_pv.forecast.model_inputs import INDEX_CENTRE
from edge_pv.series.glossary import Floats
from edge_pv.training import starter_sites
from edge_pv.training.bands import fit_bands
from edge_pv.training.batch_vmd import fit_vmd
from edge_pv.training.cnn import CnnSettings, fit_cnn
from edge_pv.training.collect import Collected, collect
from edge_pv.training.far_horizon import FarSamples, fit_far_horizon
from edge_pv.training.heads import HeadProblem, HeadSettings
from edge_pv.training.intra_interval import fit_intra_interval
from edge_pv.training.neighbours import collect_beside, fit_neighbour_weights
from edge_pv.training.pipeline import data_span, decompose, prepare, validate
from edge_pv.training.recipe import Recipe
from edge_pv.training.samples import Samples, concatenate
from edge_pv.training.starter_sites import CREDITS, HELD_OUT, Stations, Variant
from edge_pv.version import __version__

# Each group's share of the CNN's training. With half for farms, unseen roofs' RMSE rose by 0.5%.
_SHARES = {"climates": 0.68, "farms at 5": 0.14, "farms at 15": 0.14, "short steps": 0.04}
# The share of the rows from which each of `WEATHER_INPUTS` is hidden.
_INPUT_DROPOUT = 0.3, 0.3, 0.4
# With half the decay and dropout, farms gained 0.2%, and a plant in an unseen climate lost 1%.
_CNN_SETTINGS = CnnSettings(members=4, steps=50_000, batch=256, decay=0.1, dropout=0.2)
_HEAD_ROWS, _HEAD_SIZE = 60_000, 48
_HEAD_SETTINGS = HeadSettings(ridge=1000.0, link_ridge=3000.0)


def build_starter(stations: Stations, steps: int, seed: int = 0) -> Bundle:
    """One model for any site and step.

    The CNN learns from every group of sites. The parts after it are not told the step, and are
    corrected on site, so they learn from the climates alone.
    """
    random = np.random.default_rng(seed)
    groups = {
        "climates": list(starter_sites.climates(stations, random)),
        "farms at 5": list(starter_sites.farms(stations, step_min=5)),
        "farms at 15": list(starter_sites.farms(stations, step_min=15)),
        "short steps": list(starter_sites.roof_in_short_steps(stations)),
    }
    collected = {group: [_play(*one) for one in played] for group, played in groups.items()}
    samples = {group: _pooled(parts, seed) for group, parts in collected.items()}
    front = _fit_front(samples, steps, seed)

    climates = samples["climates"]
    rows = prepare(front, climates.select(random.permutation(len(climates))[:_HEAD_ROWS]))
    heads = HeadProblem(rows, len(rows.samples), Recipe(size=_HEAD_SIZE), seed).fit(_HEAD_SETTINGS)
    neighbour_weights, homes = _fit_neighbours(stations, front, heads)
    model = Model(
        WEATHER_INPUTS,
        front,
        heads,
        fit_bands(rows.samples, rows.predict(heads)),
        *_fit_far_horizon(collected["climates"]),
        _fit_fast_readings(climates, front, heads),
        neighbour_weights=neighbour_weights,
    )

    played = [one for group in groups.values() for one in group]
    names = sorted({name for name, _ in played} | homes)
    times = np.concatenate([stations[name][0].time for name in names])
    manifest = Manifest(
        made_by=f"edge-pv {__version__}",
        site=None,
        step_min=None,
        inputs=["power_kw", *WEATHER_INPUTS],
        data=data_span(times, sum(map(len, samples.values()))),
        method="starter",
        settings=asdict(_HEAD_SETTINGS) | {"seed": seed, "sites": [*names], "credits": [*CREDITS]},
        scores=validate(prepare(front, collect(*stations[HELD_OUT], 15).samples), heads),
    )
    return make_bundle(manifest, model)


def _play(name: str, variant: Variant) -> Collected:
    click.echo(f"playing {name} in steps of {variant.step_min} minutes", err=True)
    return collect(*variant)


def _pooled(parts: list[Collected], seed: int) -> Samples:
    samples = concatenate([part.samples for part in parts]).with_outages(_INPUT_DROPOUT, seed)
    # Sites count alike, whatever their nameplates.
    return replace(samples, peak=np.ones_like(samples.peak))


def _fit_front(groups: dict[str, Samples], steps: int, seed: int) -> FrontEnd:
    samples = concatenate(list(groups.values()))
    click.echo(f"training on {len(samples)} samples", err=True)
    chances = np.concatenate(
        [np.full(len(rows), _SHARES[group] / len(rows)) for group, rows in groups.items()]
    )
    vmd = fit_vmd(groups["climates"].features.index, modes=5, alpha=500.0)
    settings = replace(_CNN_SETTINGS, steps=steps)
    return FrontEnd(vmd, fit_cnn(samples, decompose(vmd, samples), settings, seed, chances))


def _fit_far_horizon(parts: list[Collected]) -> tuple[Floats, Floats]:
    weights = np.zeros(FAR_WEIGHTS_SHAPE)
    weights[:, TERMS.index("constant")] = INDEX_CENTRE
    columns = zip(*(vars(part.far).values() for part in parts), strict=True)
    samples = FarSamples(*map(np.concatenate, columns))
    return fit_far_horizon(samples, weights, np.zeros(FAR_BANDS_SHAPE))


def _fit_fast_readings(samples: Samples, front: FrontEnd, heads: Heads | HeadsByWeather) -> Floats:
    """From rows with fast readings in the usual step, and those with fast light, which are rare."""
    usual = samples.features.context[:, IN_CONTEXT.log_step] == 0
    details = intra_interval.Details(*samples.details.T)
    is_fast = (details.has_power > 0) & (usual | (details.light_last != 0))
    rows, no_weights = (
        prepare(front, samples.select(is_fast)),
        np.zeros(intra_interval.WEIGHTS_SHAPE),
    )
    return fit_intra_interval(rows.samples, rows.predict(heads), no_weights)


def _fit_neighbours(
    stations: Stations, front: FrontEnd, heads: Heads | HeadsByWeather
) -> tuple[Floats, set[str]]:
    """The weights, and the names of all the sites that went into them."""
    parts, names = [], set()
    for name, references in starter_sites.neighbourhoods(stations):
        click.echo(f"playing {name} beside its neighbours", err=True)
        parts.append(collect_beside(*stations[name], references))
        names |= {name, *references}
    return fit_neighbour_weights(parts, lambda rows: prepare(front, rows).predict(heads)), names


@click.command(help=__doc__)
@click.argument(
    "tables", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--out", default=Path(__file__).parents[1] / "bundle" / "starter.epv")
@click.option(
    "--steps", default=_CNN_SETTINGS.steps, help="Training steps for each of the CNN's networks."
)
def main(tables: tuple[Path, ...], out: str, steps: int) -> None:
    stations = starter_sites.read_stations(tables)
    if missing := starter_sites.missing_sites(stations):
        raise click.UsageError(f"the tables lack {', '.join(missing)}; give the table of each")
    build_starter(stations, steps).save(out)


if __name__ == "__main__":
    main()
