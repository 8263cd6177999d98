"""From a history to a bundle."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace

import numpy as np

from edge_pv.bundle.file import Bundle, make_bundle, starter_bundle
from edge_pv.bundle.manifest import DataSpan, Manifest, Scores, SiteFacts
from edge_pv.errors import InputError
from edge_pv.forecast.features import HORIZONS, RECENT, WEATHER_INPUTS
from edge_pv.forecast.model import FrontEnd, Heads, HeadsByWeather, Model
from edge_pv.history.checks import check_history
from edge_pv.history.table import History
from edge_pv.models.mixture import Mixture
from edge_pv.models.vmd import Vmd
from edge_pv.series.glossary import IRRADIANCE, LIGHT_SENSORS, POWER, Floats, Ints
from edge_pv.series.site import Site
from edge_pv.series.solar_day import SolarDays
from edge_pv.series.times import format_time
from edge_pv.training import vmd_search
from edge_pv.training.bands import fit_bands
from edge_pv.training.baseline import fit_baseline
from edge_pv.training.batch_vmd import decompose_all, fit_vmd
from edge_pv.training.collect import collect
from edge_pv.training.far_horizon import fit_far_horizon
from edge_pv.training.heads import HeadProblem, HeadSettings, Rows
from edge_pv.training.intra_interval import fit_intra_interval
from edge_pv.training.optimizers import minimize
from edge_pv.training.recipe import Recipe
from edge_pv.training.samples import Samples
from edge_pv.training.selection import select_sensors
from edge_pv.training.weather_types import fit_types
from edge_pv.version import __version__

# Called with a stage's name, how much of it is done, and its total.
Progress = Callable[[str, int, int], None]

MIN_DAYS = 7
_VALIDATION_SHARE = 0.25
# The share of the rows from which each of `WEATHER_INPUTS` is hidden.
_OUTAGES = 0.1, 0.1, 0.1
_TUNING_ROWS, _VMD_ROWS, _VMD_CENTRES = 9000, 2500, 24
# Bounds of `HeadSettings`, searched on a log scale.
BOUNDS = np.log([0.1, 0.3, 0.03, 0.3]), np.log([1.5, 2.0, 300.0, 1000.0])
# One validation period is noisy, so leaving the usual settings must earn its keep.
_USUAL, _PULL = np.log([0.4, 1.2, 8.0, 100.0]), 0.001


def train(
    history: History,
    site: Site,
    recipe: Recipe = Recipe(),  # noqa: B008 - frozen
    *,
    step_min: int | None = None,
    seed: int = 0,
    site_id: str | None = None,
    references: Mapping[str, History] | None = None,
    progress: Progress = lambda *_: None,
) -> Bundle:
    """Tune on the last quarter of `history`, then fit to all of it. Raises `InputError`.

    `references` are nearby stations by name. With any, the bundle also carries the capacity
    watch's expected-power models. With `site_id`, a gateway takes the bundle for that site only.

    Examples
    --------
    >>> from edge_pv.demo.simulation import SITE, simulate
    >>> quick = Recipe(size=12, population=3, generations=2)
    >>> bundle = train(simulate(days=10), SITE, quick, site_id="roof")
    >>> bundle.manifest.site.id, bundle.manifest.step_min
    ('roof', 15)
    """
    if not len(history):
        raise InputError(f"there is no history to train on; it needs {MIN_DAYS} days")
    step_min = step_min or history.default_step_min
    check_history(history, site)
    if history.spacing_s > step_min * 60:
        raise InputError(
            f"the history has a row every {history.spacing_s // 60} minutes, too few for a step "
            f"of {step_min}; use --step {history.default_step_min}"
        )
    progress("Learning the array", 0, 1)
    array, baseline = fit_baseline(history, site, references or {}, seed)
    progress("Learning the array", 1, 1)
    progress("Playing the history", 0, 1)
    early = history.select(np.arange(len(history)) < len(history) * (1 - _VALIDATION_SHARE))
    sensors = select_sensors(early, recipe.selection)
    collected = collect(history, site, step_min, sensors)
    progress("Playing the history", 1, 1)
    samples = collected.samples
    known, held_from = split(samples, step_min * 60, site)
    robust = samples.with_outages(_OUTAGES, seed)

    early_samples = robust.select(slice(known))
    vmd = _choose_vmd(robust, known, held_from, recipe, seed, progress)
    front = _fit_front(vmd, early_samples, recipe, seed, progress)
    types = None
    if recipe.weather_types > 1:
        types = fit_types(early_samples.features, recipe.weather_types, seed)
    rows = prepare(front, robust)
    settings = _tune(rows, known, held_from, recipe, types, seed, progress)
    progress("Fitting", 0, 2)
    heads = HeadProblem(rows.select(slice(known)), known, recipe, seed, types).fit(settings)
    scores = validate(prepare(front, samples.select(slice(held_from, None))), heads)
    progress("Fitting", 1, 2)
    if recipe.cnn == "site":
        front = _fit_front(vmd, robust, recipe, seed, progress)
        rows = prepare(front, robust)
    heads = HeadProblem(rows, len(robust), recipe, seed, types).fit(settings)
    progress("Fitting", 2, 2)

    starter, present = starter_bundle().model, _weather_inputs(history)
    index = rows.predict(heads)
    model = Model(
        # The starter's CNN can use an input that the site gains later.
        WEATHER_INPUTS if recipe.cnn == "starter" else present,
        front,
        heads,
        fit_bands(robust, index),
        *fit_far_horizon(collected.far, starter.far_weights, starter.far_bands),
        fit_intra_interval(robust, index, starter.intra_weights),
        sensors,
        neighbour_weights=starter.neighbour_weights,
    )
    facts = {name: value for name, value in asdict(site).items() if name in SiteFacts.model_fields}
    manifest = Manifest.model_validate(
        {
            "made_by": f"edge-pv {__version__}",
            "site": SiteFacts(id=site_id, **facts),
            "step_min": step_min,
            "inputs": list(dict.fromkeys([POWER, *present, *sensors])),
            "references": list(references or ()),
            "data": data_span(history.time, len(samples), set_aside=collected.set_aside),
            "method": recipe.name,
            "settings": {"seed": seed}
            | asdict(recipe)
            | asdict(settings)
            | {"modes": len(vmd.centres), "alpha": vmd.alpha},
            "scores": scores,
        }
    )
    return make_bundle(manifest, model, baseline, array)


def decompose(vmd: Vmd, samples: Samples) -> Floats:
    """`FrontEnd.decompose` for every row."""
    series = samples.features.index, *samples.features.sensors.transpose(1, 0, 2)
    return np.stack([decompose_all(vmd, windows, RECENT) for windows in series], axis=1)


def prepare(front: FrontEnd, samples: Samples) -> Rows:
    modes = decompose(front.vmd, samples)
    chunks = [slice(start, start + 4096) for start in range(0, len(samples), 4096)]
    guesses = [front.guess(samples.features.select(rows), modes[rows]) for rows in chunks]
    return Rows(samples, modes, np.concatenate(guesses))


def validate(rows: Rows, heads: Heads | HeadsByWeather) -> Scores:
    samples = rows.samples
    ours, persistence = (
        [round(100 * value, 3) for value in samples.rmse(index).tolist()]
        for index in (rows.predict(heads), samples.features.index[:, -1:])
    )
    start = format_time(samples.issued[0])
    return Scores(start=start, rmse_pct=ours, persistence_rmse_pct=persistence)


def data_span(times: Ints, samples: int, set_aside: dict[str, int] | None = None) -> DataSpan:
    start, end = format_time(times.min()), format_time(times.max())
    return DataSpan(start=start, end=end, samples=samples, set_aside=set_aside or {})


def _weather_inputs(history: History) -> tuple[str, ...]:
    present = {name for name, values in history.columns.items() if not np.isnan(values).all()}
    if present.intersection(LIGHT_SENSORS):
        present.add(IRRADIANCE)
    return tuple(name for name in WEATHER_INPUTS if name in present)


def split(samples: Samples, step_s: int, site: Site) -> tuple[int, int]:
    """Where the training rows end and the validation rows start, with no outcome in both."""
    producing = samples.issued[samples.actual[:, 0] > 0]
    days = len(np.unique(SolarDays(site).count(producing)))
    if days < MIN_DAYS:
        raise InputError(
            f"there is power on only {days} of the days to train on, and training needs "
            f"{MIN_DAYS}; give a longer history (a few months are best), or use the starter "
            "bundle until then"
        )
    held_from = int(len(samples) * (1 - _VALIDATION_SHARE))
    last = samples.issued[held_from] - HORIZONS * step_s
    return int(np.searchsorted(samples.issued, last, "right")), held_from


def _thin(count: int, known: int, held_from: int, limit: int) -> tuple[Ints, int, int]:
    """At most `limit` rows for a search: those rows, how many of them train, and their spacing."""
    every = -(-count // limit)
    fitted = np.arange(0, known, every)
    return np.r_[fitted, np.arange(held_from, count, every)], len(fitted), every


def _choose_vmd(
    samples: Samples, known: int, held_from: int, recipe: Recipe, seed: int, progress: Progress
) -> Vmd:
    windows = samples.features.index[:known]
    if recipe.cnn == "starter":
        return starter_bundle().model.front.vmd
    if recipe.vmd_search == "none":
        return fit_vmd(windows, recipe.modes, recipe.alpha)
    progress("Choosing the VMD", 0, 1)
    if recipe.vmd_search == "entropy":
        vmd = vmd_search.by_entropy(windows, seed)
    else:
        # Small kernel heads with fixed settings stand in, as a CNN for each candidate cannot.
        rows, fitted, _ = _thin(len(samples), known, held_from, _VMD_ROWS)
        few, small = samples.select(rows), replace(recipe, head="kelm", size=_VMD_CENTRES)

        def cost(vmd: Vmd) -> float:
            problem = HeadProblem(prepare(FrontEnd(vmd, None), few), fitted, small, seed)
            return problem.cost(HeadSettings(ridge=1.0, link_ridge=10.0))

        vmd = vmd_search.by_error(windows, cost, recipe.search, seed)
    progress("Choosing the VMD", 1, 1)
    return vmd


def _fit_front(
    vmd: Vmd, samples: Samples, recipe: Recipe, seed: int, progress: Progress
) -> FrontEnd:
    if recipe.cnn != "site":
        return FrontEnd(vmd, starter_bundle().model.front.cnn if recipe.cnn == "starter" else None)
    from edge_pv.training.cnn import CnnSettings, fit_cnn  # JAX takes seconds to load

    progress("Training the CNN", 0, 1)
    # About ten passes over the rows: longer, and it learns a short history by heart.
    steps = min(max(len(samples) // 12, 100), 1500)
    settings = CnnSettings(members=2, steps=steps, batch=128, decay=1.5, dropout=0.2)
    cnn = fit_cnn(samples, decompose(vmd, samples), settings, seed)
    progress("Training the CNN", 1, 1)
    return FrontEnd(vmd, cnn)


def pull(position: Floats) -> float:
    """The price of a position in `BOUNDS`, added to its validation error."""
    return _PULL * float(((position - _USUAL) ** 2).sum())


def _tune(
    rows: Rows,
    known: int,
    held_from: int,
    recipe: Recipe,
    types: Mixture | None,
    seed: int,
    progress: Progress,
) -> HeadSettings:
    # Neighbouring rows are nearly alike, so every n-th with n times less penalty ranks the same.
    some, fitted, every = _thin(len(rows.samples), known, held_from, _TUNING_ROWS)
    problem = HeadProblem(rows.select(some), fitted, recipe, seed, types)
    stage, done, total = f"Tuning with {recipe.optimizer.upper()}", 0, recipe.search["evaluations"]

    def cost(position: Floats) -> float:
        nonlocal done
        progress(stage, done := min(done + 1, total), total)
        settings = HeadSettings(*(np.exp(position) / (1, 1, every, every)).tolist())
        return problem.cost(settings) + pull(position)

    found = minimize(
        lambda many: np.array(list(map(cost, many))), *BOUNDS, seed=seed, **recipe.search
    )
    return HeadSettings(*np.exp(found.best).round(3).tolist())
