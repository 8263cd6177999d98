"""The engine's speed beside vmdpy and LightGBM, on a simulated station."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import lightgbm
import numpy as np
from vmdpy import VMD

from benchmarks.common import seconds, table
from edge_pv.bundle.file import starter_bundle
from edge_pv.demo.simulation import SITE, simulate
from edge_pv.forecast.features import HORIZONS, TAIL
from edge_pv.history.reader import read_history
from edge_pv.history.writer import write_history
from edge_pv.models.vmd import Vmd
from edge_pv.replaying import replay
from edge_pv.series.glossary import Floats
from edge_pv.series.times import find_zone
from edge_pv.station import Station
from edge_pv.training.batch_vmd import converge, decompose_all
from edge_pv.training.collect import collect

TOLERANCE = 1e-7


def _vmdpy(window: Floats) -> Floats:
    return VMD(window, 500, 0, 5, 0, 1, TOLERANCE)[0]


def _whole_process(days: int, folder: Path) -> tuple[float, float]:
    """Seconds for `edge-pv replay`, and for reading its file alone."""
    file = folder / f"{days}.csv"
    write_history(file, simulate(days), find_zone(SITE.timezone))
    site = "--capacity-kw=9.8", f"--timezone={SITE.timezone}", "--latitude=47.4", "--longitude=8.1"
    command = sys.executable, "-m", "edge_pv", "replay", str(file), *site, f"--out={folder}/out.csv"
    took = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    return took, seconds(lambda: read_history(file), 3)


def _rows() -> Iterator[tuple[str, ...]]:
    history, vmd = simulate(60), starter_bundle().model.front.vmd
    every = collect(history, SITE, 15).samples.features.index[300:].astype(float)
    windows = every[:: len(every) // 60]
    peer = seconds(lambda: [_vmdpy(window) for window in windows], 2) / len(windows)

    def beside(
        work: str, ours: float, theirs: float = peer, name: str = "vmdpy"
    ) -> tuple[str, ...]:
        return (
            work,
            f"{1e6 * ours:,.0f} µs",
            f"{name}, {1e6 * theirs:,.0f} µs",
            f"{theirs / ours:.1f} times faster",
        )

    step = seconds(lambda: [vmd.decompose(window, TAIL) for window in windows], 30) / len(windows)
    yield beside("One incremental VMD step", step)
    settled = [Vmd(vmd.centres, vmd.alpha, 2000).decompose(window) for window in windows]
    gaps = [np.std(vmd.decompose(w) - s) / np.std(w) for w, s in zip(windows, settled, strict=True)]
    yield (
        "  RMS gap to its converged modes",
        f"{np.median(gaps):.1%} of the window's deviation",
        "",
        f"worst {max(gaps):.1%}",
    )

    def batch() -> Floats:
        centres = converge(windows, 5, 500.0, TOLERANCE)
        return np.array(
            [Vmd(c, 500.0, 0).decompose(w)[:-1] for c, w in zip(centres, windows, strict=True)]
        )

    decompose_all(vmd, windows, TAIL)
    yield beside("Batch VMD to convergence, a window", seconds(batch, 5) / len(windows))
    apart = [
        np.std(np.sort(ours, 0) - np.sort(_vmdpy(w), 0)) / np.std(w)
        for ours, w in zip(batch(), windows, strict=True)
    ]
    yield "  RMS gap to vmdpy's modes", f"{np.median(apart):.2%} of the window's deviation", "", ""

    for steps in (HORIZONS, None):
        whole = seconds(lambda: list(replay(Station(SITE, steps=steps), history)), 2) / len(history)  # noqa: B023
        yield beside(f"A whole step, to {steps or 192} points with bands", whole)
        if steps:
            x = np.random.default_rng(0).normal(size=(5000, 17))
            options = {"num_leaves": 15, "num_threads": 1, "verbose": -1}
            trees = lightgbm.train(options, lightgbm.Dataset(x, np.sin(x).sum(axis=1)), 300)
            boosted = seconds(
                lambda: [trees.predict(x[h : h + 1], num_threads=1) for h in range(16)], 50
            )
            yield beside("  the same step", whole, boosted, "16 LightGBM predictions alone")
    with TemporaryDirectory() as folder:
        (tenth, short_read), (year, long_read) = (
            _whole_process(days, Path(folder)) for days in (36, 365)
        )
    yield beside(f"A year's `replay` as a process ({year:.0f} s), a step", year / 365 / 96)
    yield "Ten times the history: `replay`", f"{year / tenth:.1f} times as long", "", ""
    yield (
        "Ten times the history: reading the file",
        f"{long_read / short_read:.1f} times as long",
        "",
        "",
    )


def main() -> None:
    table("The engine", ("Work", "edge-pv", "Peer", "Ratio"), _rows())


if __name__ == "__main__":
    main()
