"""Methods and baselines on one split of one history."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from edge_pv.bundle.file import Bundle, starter_bundle
from edge_pv.evaluation.backtest import Outcomes, backtest
from edge_pv.evaluation.online_baselines import online_baselines
from edge_pv.evaluation.scores import r2, shown_rmse
from edge_pv.history.table import History
from edge_pv.series.glossary import Floats
from edge_pv.series.site import Site
from edge_pv.training.pipeline import Progress, train
from edge_pv.training.recipe import Recipe


@dataclass(frozen=True)
class Entry:
    """One contender. A baseline has no `bundle`, and only a trained one has `seconds`.

    Attributes
    ----------
    rmse_kw
        At `SHOWN_HORIZONS`.
    ratio
        The mean of those over clear-sky persistence's.
    r2
        One step ahead.
    """

    name: str
    guess: Floats
    outcomes: Outcomes
    rmse_kw: Floats
    ratio: float
    r2: float
    bundle: Bundle | None
    seconds: float | None


def compare(
    history: History,
    site: Site,
    recipes: Sequence[Recipe],
    since: float,
    *,
    step_min: int,
    seed: int = 0,
    progress: Progress = lambda *_: None,
) -> list[Entry]:
    """Train on what precedes `since`, and score on the rest. The best comes first."""
    past, total = history.before(since), len(recipes) + 1
    progress("Comparing", 0, total)
    # First, because it is quick and finds a test period that is too short.
    outcomes = backtest(history, site, {since: starter_bundle()}, step_min)
    entries = [
        _entry("starter", outcomes.power, outcomes, starter_bundle()),
        _entry("clear-sky persistence", outcomes.persistence, outcomes),
        _entry("last value", outcomes.last_value, outcomes),
    ]
    online = online_baselines(history, site, outcomes)
    entries += [_entry(name, guess, outcomes) for name, guess in online.items()]
    for done, recipe in enumerate(recipes, 1):
        progress("Comparing", done, total)
        began = time.perf_counter()
        bundle = train(past, site, recipe, step_min=step_min, seed=seed)
        seconds = time.perf_counter() - began
        outcomes = backtest(history, site, {since: bundle}, step_min)
        entries.append(_entry(recipe.name, outcomes.power, outcomes, bundle, seconds))
    progress("Comparing", total, total)
    return sorted(entries, key=lambda entry: entry.ratio)


def _entry(
    name: str,
    guess: Floats,
    outcomes: Outcomes,
    bundle: Bundle | None = None,
    seconds: float | None = None,
) -> Entry:
    errors, base = shown_rmse(outcomes, guess), shown_rmse(outcomes, outcomes.persistence)
    first = outcomes.scored[:, 0]
    fit = r2(guess[first, 0], outcomes.actual[first, 0])
    ratio = float((errors / base.clip(1e-9)).mean())
    return Entry(name, guess, outcomes, errors, ratio, fit, bundle, seconds)
