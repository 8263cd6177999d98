"""Builds the starter bundle: `python -m edge_pv.training.starter SITES_CSV`.

SITES_CSV lists name, capacity_kw, latitude, longitude, timezone and test_from, beside one
NAME.csv.gz a site. Rows from `test_from` on are left out, so they can score the result.
"""

import csv
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import click
import numpy as np

from edge_pv.bundle.file import Bundle, make_bundle
from edge_pv.bundle.manifest import Manifest
from edge_pv.forecast.features import WEATHER_INPUTS
from edge_pv.forecast.inputs import MIDDLE
from edge_pv.forecast.model import FrontEnd, Model
from edge_pv.forecast.tail import TAIL_BANDS_SHAPE, TAIL_WEIGHTS_SHAPE, TERMS
from edge_pv.history.reader import read_history
from edge_pv.history.table import History
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, parse_time
from edge_pv.training import augment
from edge_pv.training.bands import fit_bands
from edge_pv.training.batch_vmd import fit_vmd
from edge_pv.training.cnn import fit_cnn
from edge_pv.training.collect import Collected, collect
from edge_pv.training.heads import HeadProblem, HeadSettings
from edge_pv.training.pipeline import data_span, decompose, prepare, validate
from edge_pv.training.recipe import Recipe
from edge_pv.training.samples import concatenate
from edge_pv.training.tail import TailSamples, fit_tail
from edge_pv.version import __version__

# The only data sets whose terms allow a shipped model.
_LICENSED = ("pvod-", "aew-")
_HELD_OUT = "pvod-3"
_OUTAGES = 0.3, 0.3, 0.4
_HEAD_ROWS, _HEAD_SIZE = 60_000, 48
_HEAD_SETTINGS = HeadSettings(ridge=1000.0, link_ridge=3000.0)


def build_starter(stations: dict[str, tuple[History, Site]], steps: int, seed: int = 0) -> Bundle:
    """One model for any site and step. `_HELD_OUT` is kept out, to give its scores."""
    random = np.random.default_rng(seed)
    parts: list[Collected] = []
    for name, (history, site) in stations.items():
        if name != _HELD_OUT:
            click.echo(f"playing {name} and its variants", err=True)
            parts += [collect(*variant) for variant in _variants(history, site, random)]
    samples = concatenate([part.samples for part in parts]).with_outages(_OUTAGES, seed)
    # Sites count alike, whatever their nameplates.
    samples = replace(samples, peak=np.ones_like(samples.peak))

    click.echo(f"training on {len(samples)} samples", err=True)
    vmd = fit_vmd(samples.features.index, modes=5, alpha=500.0)
    modes = decompose(vmd, samples)
    front = FrontEnd(vmd, fit_cnn(samples, modes, members=4, steps=steps, decay=0.12, seed=seed))
    rows = prepare(front, samples.select(random.permutation(len(samples))[:_HEAD_ROWS]))
    heads = HeadProblem(rows, len(rows.samples), Recipe(size=_HEAD_SIZE), seed).fit(_HEAD_SETTINGS)

    weights = np.zeros(TAIL_WEIGHTS_SHAPE)
    weights[:, TERMS.index("constant")] = MIDDLE
    tails = zip(*(vars(part.tail).values() for part in parts), strict=True)
    tail = fit_tail(TailSamples(*map(np.concatenate, tails)), weights, np.zeros(TAIL_BANDS_SHAPE))
    model = Model(WEATHER_INPUTS, front, heads, fit_bands(rows.samples, rows.predict(heads)), *tail)
    times = np.concatenate([history.time for history, _ in stations.values()])
    manifest = Manifest(
        made_by=f"edge-pv {__version__}",
        site=None,
        step_min=None,
        inputs=["power_kw", *WEATHER_INPUTS],
        data=data_span(times, len(samples)),
        method="starter",
        settings=asdict(_HEAD_SETTINGS)
        | {"seed": seed, "sites": [n for n in stations if n != _HELD_OUT]},
        scores=validate(prepare(front, collect(*stations[_HELD_OUT], 15).samples), heads),
    )
    return make_bundle(manifest, model)


def _variants(
    history: History, site: Site, random: np.random.Generator
) -> Iterator[tuple[History, Site, int]]:
    unplaced = replace(site, latitude=None, longitude=None)
    backwards = augment.reverse(history, site)
    yield history, site, 15
    yield history, unplaced, 15
    yield backwards, site, 15
    yield augment.clip(history, random), site, 15
    yield augment.fog(history, site, random), site, 15
    yield augment.clip(augment.fog(backwards, site, random), random), unplaced, 15
    yield history, site, 30
    yield history, site, 60
    yield backwards, unplaced, 60


@click.command(help=__doc__)
@click.argument("table", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", default=Path(__file__).parents[1] / "bundle" / "starter.epv")
@click.option("--steps", default=12_000, help="Training steps for each of the CNN's networks.")
def main(table: Path, out: str, steps: int) -> None:
    stations = {}
    for row in csv.DictReader(table.read_text().splitlines()):
        if row["name"].startswith(_LICENSED):
            history = read_history(table.with_name(f"{row['name']}.csv.gz"))
            past = history.time < parse_time(row["test_from"], find_zone(row["timezone"]))
            place = float(row["latitude"]), float(row["longitude"])
            if past.any():
                site = Site(float(row["capacity_kw"]), row["timezone"], *place)
                stations[row["name"]] = history.select(past), site
    build_starter(stations, steps).save(out)


if __name__ == "__main__":
    main()
