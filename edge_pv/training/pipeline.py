"""From a history to a bundle."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from edge_pv.bundle.file import Bundle, make_bundle, starter_bundle
from edge_pv.bundle.manifest import DataSpan, Manifest, Scores, SiteFacts
from edge_pv.errors import InputError
from edge_pv.forecast.features import HORIZONS, TAIL, WEATHER_INPUTS
from edge_pv.forecast.model import FrontEnd, Heads, Model
from edge_pv.history.checks import check_history
from edge_pv.history.table import History
from edge_pv.series.glossary import DAY_S, IRRADIANCE, LIGHT_SENSORS, POWER, Floats, Ints
from edge_pv.series.site import Site
from edge_pv.series.times import format_time
from edge_pv.training.bands import fit_bands
from edge_pv.training.batch_vmd import decompose_all, fit_vmd
from edge_pv.training.collect import collect
from edge_pv.training.heads import HeadProblem, HeadSettings, Rows
from edge_pv.training.optimizers import minimize
from edge_pv.training.recipe import Recipe
from edge_pv.training.samples import Samples
from edge_pv.training.tail import fit_tail
from edge_pv.version import __version__

# Called with a stage's name, how much of it is done, and its total.
Progress = Callable[[str, int, int], None]

MIN_DAYS = 7
_VALIDATION_SHARE = 0.25
_OUTAGES = 0.1, 0.1, 0.1
_TUNING_ROWS = 9000
# Bounds of `HeadSettings`, searched on a log scale.
_LOW, _HIGH = np.log([0.1, 0.3, 1.0, 3.0]), np.log([1.5, 2.0, 300.0, 1000.0])


def train(
    history: History,
    site: Site,
    recipe: Recipe = Recipe(),  # noqa: B008 - frozen
    *,
    step_min: int | None = None,
    seed: int = 0,
    site_id: str | None = None,
    progress: Progress = lambda *_: None,
) -> Bundle:
    """Tune on the last quarter of `history`, then fit to all of it. Raises `InputError`."""
    step_min = step_min or history.default_step_min
    check_history(history, site)
    if history.spacing_s > step_min * 60:
        raise InputError(
            f"the history has a row every {history.spacing_s // 60} minutes, too few for a step "
            f"of {step_min}; use --step {history.default_step_min}"
        )
    progress("Playing the history", 0, 1)
    collected = collect(history, site, step_min)
    progress("Playing the history", 1, 1)
    samples = collected.samples
    known, held_from = _split(samples, step_min * 60, site)
    robust = samples.with_outages(_OUTAGES, seed)

    front = _fit_front(robust.select(slice(known)), recipe, seed, progress)
    rows = prepare(front, robust)
    settings = _tune(rows, known, held_from, recipe, seed, progress)
    progress("Fitting", 0, 2)
    heads = _fit_heads(rows.select(slice(known)), recipe, settings, seed)
    scores = validate(prepare(front, samples.select(slice(held_from, None))), heads)
    progress("Fitting", 1, 2)
    if recipe.cnn == "site":
        front = _fit_front(robust, recipe, seed, progress)
        rows = prepare(front, robust)
    heads = _fit_heads(rows, recipe, settings, seed)
    progress("Fitting", 2, 2)

    starter, present = starter_bundle().model, _weather_inputs(history)
    model = Model(
        # The starter's CNN can use an input that the site gains later.
        WEATHER_INPUTS if recipe.cnn == "starter" else present,
        front,
        heads,
        fit_bands(robust, rows.predict(heads)),
        *fit_tail(collected.tail, starter.tail_weights, starter.tail_bands),
    )
    facts = {name: value for name, value in asdict(site).items() if name != "ac_limit_kw"}
    manifest = Manifest.model_validate(
        {
            "made_by": f"edge-pv {__version__}",
            "site": SiteFacts(id=site_id, **facts),
            "step_min": step_min,
            "inputs": [POWER, *present],
            "data": data_span(history.time, len(samples), set_aside=collected.set_aside),
            "method": recipe.name,
            "settings": {"seed": seed} | asdict(recipe) | asdict(settings),
            "scores": scores,
        }
    )
    return make_bundle(manifest, model)


def prepare(front: FrontEnd, samples: Samples) -> Rows:
    modes = decompose_all(front.vmd, samples.features.index, TAIL)
    chunks = [slice(start, start + 4096) for start in range(0, len(samples), 4096)]
    guesses = [front.guess(samples.features.select(rows), modes[rows]) for rows in chunks]
    return Rows(samples, modes, np.concatenate(guesses))


def validate(rows: Rows, heads: Heads) -> Scores:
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


def _split(samples: Samples, step_s: int, site: Site) -> tuple[int, int]:
    """Where the training rows end and the validation rows start, with no outcome in both."""
    producing = samples.issued[samples.actual[:, 0] > 0]
    days = len(np.unique((producing - site.solar_midnight_s) // DAY_S))
    if days < MIN_DAYS:
        raise InputError(
            f"the history has power on {days} days, and training needs {MIN_DAYS} (a few months "
            "are better); until then, run with no bundle to use the starter"
        )
    held_from = int(len(samples) * (1 - _VALIDATION_SHARE))
    last = samples.issued[held_from] - HORIZONS * step_s
    return int(np.searchsorted(samples.issued, last, "right")), held_from


def _fit_front(samples: Samples, recipe: Recipe, seed: int, progress: Progress) -> FrontEnd:
    if recipe.cnn == "starter":
        return starter_bundle().model.front
    vmd = fit_vmd(samples.features.index, recipe.modes, recipe.alpha)
    if recipe.cnn == "none":
        return FrontEnd(vmd, None)
    from edge_pv.training.cnn import fit_cnn  # JAX takes seconds to load

    progress("Training the CNN", 0, 1)
    modes = decompose_all(vmd, samples.features.index, TAIL)
    cnn = fit_cnn(samples, modes, members=2, steps=1500, decay=1.5, seed=seed)
    progress("Training the CNN", 1, 1)
    return FrontEnd(vmd, cnn)


def _fit_heads(rows: Rows, recipe: Recipe, settings: HeadSettings, seed: int) -> Heads:
    return HeadProblem(rows, len(rows.samples), recipe.head, recipe.size, seed).fit(settings)


def _tune(
    rows: Rows, known: int, held_from: int, recipe: Recipe, seed: int, progress: Progress
) -> HeadSettings:
    # Neighbouring rows are nearly alike, so every n-th with n times less penalty ranks the same.
    every = -(-len(rows.samples) // _TUNING_ROWS)
    fitted, held = np.arange(0, known, every), np.arange(held_from, len(rows.samples), every)
    problem = HeadProblem(
        rows.select(np.r_[fitted, held]), len(fitted), recipe.head, recipe.size, seed
    )
    stage, generation = f"Tuning with {recipe.optimizer.upper()}", 0

    def costs(positions: Floats) -> Floats:
        nonlocal generation
        progress(stage, generation, recipe.generations)
        generation += 1
        thinned = np.exp(positions) / (1, 1, every, every)
        return np.array([problem.cost(HeadSettings(*values)) for values in thinned.tolist()])

    found = minimize(
        costs, _LOW, _HIGH, population=recipe.population, evaluations=80, seed=seed
    )
    progress(stage, recipe.generations, recipe.generations)
    return HeadSettings(*np.exp(found.best).round(3).tolist())
