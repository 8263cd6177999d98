"""Examples for the capacity watch's classifier: real histories, with steps put into their daily K.

A change of capacity multiplies the power, so it adds the same to every log K from its onset on.
A history is therefore measured only once, and any number of steps can be put into the result.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.features import Features, describe
from edge_pv.capacity.site_step import HOLD_DAYS, OWN, Evidence, Step, find_steps
from edge_pv.capacity.soiling import MOST_DIRT, WORTH_CLEANING, only_undoes_dirt
from edge_pv.capacity.steps import ONSETS
from edge_pv.capacity.watch import Watch
from edge_pv.history.table import History
from edge_pv.series.glossary import Bools, Floats
from edge_pv.series.site import Site
from edge_pv.training.baseline import each_day

# Shorter intervals than this tell little more of a day's K, and take longer.
_SHORTEST_STEP_MIN = 15
# The sizes that are put in [log]: from +8% to three times, evenly in their own logs.
_SIZES = 0.08, 1.1
# Most real changes are confirmed within this many days with a K, so few are still open later.
_FIRST_DAYS = 7
# A step counts as found if its onset is right within this many days.
_ONSET_DAYS = 5
# What else is put in, and how often it is taken to happen in a site-year. The histories hold little
# of it: their sensors are tended, and their climates have rain all year.
_REFERENCE_STEPS_A_YEAR, _FIRST_RAINS_A_YEAR, _CLEANERS_A_YEAR = 0.2, 0.5, 0.1
# So is the end of a dip of these many days, which was too brief or too cloudy to be reported.
_DIPS_A_YEAR, _DIP_DAYS = 2.0, (3, 15)
# A dry season lasts this many days, and its dirt takes this much [log] a day. Both are assumed.
# This share of the changes of capacity come in one.
_DRY_DAYS, _DIRT_A_DAY, _DRY_SHARE = (40, 170), (0.0005, 0.003), 0.2
# In this share of the changes, the array model has followed a part already. It does so after three
# weeks, and at once where the inverters' limit has changed.
_FOLLOWED_SHARE = 0.15
# This share of the losses follow weeks of growth that was too slow to be a step, as on a plant that
# is being commissioned, or whose shade is retreating.
_AFTER_GROWTH_SHARE, _GROWTH_DAYS = 0.15, (20, 90)
# This share of the days lose their clear days. A site has none in its first month.
_SHARE_WITH_NO_CLEAR_DAYS = 0.1
# The share of the days that also get an example of each thing that is no change.
_DAYS_WITH_OTHERS = 0.2
# A step in a history is taken to be real if it is this large, and all show this share of it.
_REAL_SIZE, _REAL_SHARE = 0.15, 0.6


class Example(NamedTuple):
    """A step that the watch would have put to its classifier.

    Attributes
    ----------
    weight
        How many days of a real site it stands for.
    untouched_day
        Its day, if nothing was put in; else 0.
    """

    features: Features
    is_rise: bool
    is_change: bool
    weight: float = 1.0
    untouched_day: int = 0


class Examples(NamedTuple):
    """Those of one site with one choice of references, and the days on which it was watched."""

    examples: list[Example]
    days: int
    references: int


def daily_evidence(
    history: History, site: Site, neighbours: Mapping[str, History]
) -> list[Evidence]:
    """What the watch would have had on each day, from its first K on."""
    watch, seen = Watch(), []
    for day in each_day(
        history, site, neighbours, max(history.default_step_min, _SHORTEST_STEP_MIN)
    ):
        watch.measure(day)
        if watch.kind:
            seen.append(watch.evidence_on(day))
    return seen


def make_examples(days: list[Evidence], seed: int) -> list[Examples]:
    """For the site with power alone, with its first reference, and with all of them."""
    random, quiet = np.random.default_rng(seed), _without_real_changes(days)
    references = len(days[-1].table.log_k) - 1
    made = []
    for count in sorted({0, min(references, 1), references}):
        kept = [_with_references(day, count) for day in quiet]
        made.append(
            Examples([one for day in kept for one in _of_day(day, random)], len(kept), count)
        )
    return made


def _with_references(evidence: Evidence, count: int) -> Evidence:
    chosen = [*range(min(count, len(evidence.table.log_k) - 1)), OWN]
    return evidence._replace(table=evidence.table.select(chosen))


def _without_real_changes(days: list[Evidence]) -> list[Evidence]:
    """Less the weeks from each step that the references and the clear days all show, snow apart."""
    left_out = set[int]()
    for evidence in days:
        for step in find_steps(evidence):
            shown = step.by_series.size[np.isfinite(step.by_series.error)] / step.size
            is_plain = abs(step.size) > _REAL_SIZE and len(shown) >= 2 and shown.min() > _REAL_SHARE
            if is_plain and not evidence.may_snow:
                left_out.update(range(step.onset, step.onset + ONSETS + _ONSET_DAYS))
    return [evidence for evidence in days if evidence.today not in left_out]


def _judged_steps(evidence: Evidence) -> Iterator[Step]:
    """Those on which the classifier decides."""
    return (step for step in find_steps(evidence) if not only_undoes_dirt(evidence, step))


def _of_day(evidence: Evidence, random: np.random.Generator) -> Iterator[Example]:
    for step in _judged_steps(evidence):
        yield Example(describe(evidence, step), step.size > 0, False, 1.0, evidence.today)

    if random.random() < _SHARE_WITH_NO_CLEAR_DAYS:
        evidence = _without_clear_days(evidence)
        for step in _judged_steps(evidence):
            yield Example(describe(evidence, step), step.size > 0, False)

    onset = evidence.today + 1 - int(random.integers(HOLD_DAYS, ONSETS))
    size = random.choice([-1, 1]) * math.exp(random.uniform(*np.log(_SIZES)))
    since_onset, everywhere = evidence.table.days >= onset, np.ones(len(evidence.table.log_k))
    dirty, dirt = _after_a_dry_season(evidence, onset, random)
    changed = _plus(
        dirty if random.random() < _DRY_SHARE else evidence, everywhere, size * since_onset
    )
    if size < 0 and random.random() < _AFTER_GROWTH_SHARE:
        still_to_grow = ((onset - evidence.table.days) / random.uniform(*_GROWTH_DAYS)).clip(0, 1)
        changed = _plus(changed, everywhere, size * random.uniform(0.5, 2) * still_to_grow)
    if random.random() < _FOLLOWED_SHARE:
        changed = _against_another_model(changed, size * random.random())
    for step in _judged_steps(changed):
        if step.size * size > 0 and abs(step.onset - onset) <= _ONSET_DAYS:
            yield Example(
                describe(changed, step), size > 0, True, min(_FIRST_DAYS / step.days, 1) ** 2
            )
            break

    if random.random() > _DAYS_WITH_OTHERS:
        return
    others = [(_after_rain(dirty, dirt, onset, random), _FIRST_RAINS_A_YEAR)]
    in_dip = ~since_onset & (evidence.table.days >= onset - random.integers(*_DIP_DAYS))
    others.append((_plus(evidence, everywhere, -abs(size) * in_dip), _DIPS_A_YEAR))
    if dirt[OWN] > WORTH_CLEANING:
        others.append((_plus(dirty, np.full(len(dirt), dirt[OWN]), since_onset), _CLEANERS_A_YEAR))
    if references := len(everywhere) - 1:
        one_reference = np.arange(len(everywhere)) == random.integers(references)
        rate = _REFERENCE_STEPS_A_YEAR * references
        others.append((_plus(evidence, one_reference, size * since_onset), rate))
    for other, a_year in others:
        # A dip's own start is a real loss, so only the steps at this onset count.
        for step in (one for one in _judged_steps(other) if one.onset > onset - _DIP_DAYS[0]):
            weight = a_year * (ONSETS - HOLD_DAYS) / 365 / _DAYS_WITH_OTHERS
            yield Example(describe(other, step), step.size > 0, False, weight)


def _after_a_dry_season(
    evidence: Evidence, end: int, random: np.random.Generator
) -> tuple[Evidence, Floats]:
    """With dirt that has built up until the day `end`; and how much of it each series shows.

    The references get dirty too, each at a pace of its own, and that hides a part of the site's.
    """
    days, columns = random.uniform(*_DRY_DAYS), evidence.table.days
    dirt = np.full(len(evidence.table.log_k), min(days * random.uniform(*_DIRT_A_DAY), MOST_DIRT))
    dirt[:OWN] *= random.uniform(-0.2, 1.3, len(dirt) - 1).clip(max=1)
    dirty = _plus(evidence, -dirt, np.clip(1 - (end - columns) / days, 0, 1))
    # The array model has learned a part of the dirt, so clean panels lie above it.
    dirty = _against_another_model(dirty, -random.random() * dirt[OWN])
    dirty = dirty._replace(wetness=np.where(columns > end - days, 0, evidence.wetness))
    return dirty, dirt


def _after_rain(dirty: Evidence, dirt: Floats, onset: int, random: np.random.Generator) -> Evidence:
    """It washes off half of the dirt or more. Rain at night leaves the day hardly darker."""
    since_onset, wetness = dirty.table.days >= onset, dirty.wetness.copy()
    wetness[np.count_nonzero(~since_onset) - 1] += random.random() ** 0.5
    washed = dirt * random.uniform(0.5, 1, len(dirt))
    return _plus(dirty._replace(wetness=wetness), washed, since_onset)


def _without_clear_days(evidence: Evidence) -> Evidence:
    variance = evidence.table.variance.copy()
    variance[OWN] = np.inf
    table = evidence.table._replace(variance=variance)
    return evidence._replace(table=table, peaks=np.full(len(evidence.peaks), np.nan))


def _against_another_model(evidence: Evidence, higher: float) -> Evidence:
    """As if the array model were so much higher [log]."""
    by_series = np.zeros(len(evidence.table.log_k))
    by_series[OWN] = -higher
    return _plus(evidence, by_series, np.ones(len(evidence.peaks)))


def _plus(evidence: Evidence, by_series: Floats | Bools, by_column: Floats | Bools) -> Evidence:
    table = evidence.table._replace(log_k=evidence.table.log_k + np.outer(by_series, by_column))
    return evidence._replace(table=table, peaks=evidence.peaks + by_series[OWN] * by_column)
