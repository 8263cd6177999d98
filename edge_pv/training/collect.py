"""Playing a history through the engine's own code, to see what a gateway would have seen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from edge_pv.array.clear_sky_index import DAYLIGHT, to_index
from edge_pv.array.tracker import ArrayTracker
from edge_pv.array.window import ArrayWindow
from edge_pv.engine.replaying import play_beside
from edge_pv.errors import InputError
from edge_pv.forecast import intra_interval
from edge_pv.forecast.far_horizon import SAMPLE_EVERY_S
from edge_pv.forecast.far_terms import REACH_S, far_terms
from edge_pv.forecast.features import HORIZONS, Features, extract
from edge_pv.history.table import History
from edge_pv.series.glossary import HOUR_S
from edge_pv.series.site import Site
from edge_pv.training.far_horizon import FarSamples
from edge_pv.training.samples import Samples

# Longer histories are thinned evenly, which bounds training's time and memory.
MAX_ISSUE_TIMES = 72_000
_HINDSIGHT_DAYS = 4
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Collected:
    samples: Samples
    far: FarSamples
    set_aside: dict[str, int]


def collect(
    history: History,
    site: Site,
    step_min: int,
    sensors: tuple[str, ...] = (),
    references: Mapping[str, History] | None = None,
    on_sample: Callable[[ArrayWindow], None] = lambda _: None,
) -> Collected:
    """`references` are neighbours' histories. `on_sample` is shown each sample's window."""
    array = ArrayTracker(site, step_min)
    step_s = array.recorder.step_s
    reach = REACH_S // step_s
    first = int(history.time[0]) // step_s
    power = np.full((int(history.time[-1]) + HOUR_S) // step_s - first + reach + 1, np.nan)
    share = MAX_ISSUE_TIMES * step_s / (len(history) * history.spacing_s) / (1 + len(sensors) / 2)
    rows, far_rows = [], []
    for time in play_beside(history, array.recorder, references or {}):
        array.advance(time)
        window = array.window
        now, envelope = window.now, window.envelope()
        # Copied again at each step, because a stuck run or snow is recognised only in hindsight.
        done = time // step_s - first
        recent = min(done, _HINDSIGHT_DAYS * window.slots)
        power[done - recent : done] = window.whole_power(slice(now - recent, now))
        if envelope.clear[now - 1] > DAYLIGHT and np.isnan(power[done - 1]):
            continue
        if done * _GOLDEN % 1 < share and envelope.clear[now : now + HORIZONS].max() > DAYLIGHT:
            on_sample(window)
            rows.append(
                (
                    done,
                    envelope.peak,
                    extract(window, sensors=sensors),
                    intra_interval.details(window),
                )
            )
        if time % SAMPLE_EVERY_S == 0:
            far_rows.append((done, envelope, *far_terms(window, extract(window), reach)))
    if not rows or not far_rows:
        raise InputError("the history has too little daytime power; give at least a week")

    starts, peaks, features, details = zip(*rows, strict=True)
    stacked = Features(*map(np.array, zip(*(vars(f).values() for f in features), strict=True)))
    peak = np.array(peaks, np.float32)
    actual = power[np.add.outer(starts, np.arange(HORIZONS))].astype(np.float32) / peak[:, None]
    actual[stacked.clear_ahead <= DAYLIGHT] = np.nan
    samples = Samples((first + np.array(starts)) * step_s, stacked, peak, actual, np.array(details))

    parts = []
    for done, envelope, inputs, clear, covered in far_rows:
        index = to_index(power[done : done + reach] / envelope.peak, clear, envelope.usual_index)
        keep = (clear > DAYLIGHT) & ~np.isnan(index) & (np.arange(reach) >= HORIZONS - 1)
        parts.append((inputs[keep], covered[keep], index[keep], clear[keep] ** 2 * step_s / HOUR_S))
    far = FarSamples(*map(np.concatenate, zip(*parts, strict=True)))
    scored = samples.select(~np.isnan(actual).all(axis=1))
    return Collected(scored, far, array.recorder.counts)
