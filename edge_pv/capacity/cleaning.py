"""Whether a rise in K is dirt washed off, or added panels: the odds of each, given the dirt."""

import math

from edge_pv.capacity.day import ENVELOPE, kind_of
from edge_pv.capacity.levels import Levels
from edge_pv.capacity.steps import Step

# Each is a rate a day. An expansion's size may lie anywhere in a span of half a unit of log K.
_EXPANSIONS, _EXPANSION_SPAN = 1 / 365, 0.5
_BY_HAND, _SHORT_DIPS, _BY_RAIN = 0.25 / 365, 0.1 / 365, 0.05
# Hardly anyone cleans panels that have lost less than this.
_WORTH_CLEANING = 0.14
# The array model learns a part of lasting dirt. At least this share of it still shows.
_SHOWN = 0.35
# Rain may also fall at night, or on a day that is otherwise bright.
_UNSEEN_RAIN, _RAIN_DAYS = 0.02, 2
# What a dry day may add to the dirt that the site shares with its neighbours, and so cannot see.
_DUST_A_DAY, _MOST_DUST = 0.0012, 0.25
_DIRT_ERROR, _MONTH, _SEASON = 0.015, 30, 150
# By how much one rain's gain differs between roofs.
_UNEVEN = 0.04
# The dirt of the last few days, which a week's median has yet to show.
_BLIND = 0.01


def is_cleaning(step: Step, levels: Levels, own_level: float) -> bool:
    """Rain washes off any part of the dirt. A cleaner, or the end of a short dip, undoes it all.

    `own_level` is that of the site's clear days before the step; NaN if there were none.
    """
    dirt = levels.dirt(step.onset)
    dip, decline = (levels.decline(step.onset, days) for days in (_MONTH, _SEASON))
    # Neither against its references nor under a clear sky does it give more than it has before.
    if step.size < min(-own_level, decline) + _BLIND:
        return True
    error = math.hypot(step.error, _DIRT_ERROR)
    wet = levels.wettest(step.onset - _RAIN_DAYS, step.onset + 1)
    dust = min(_DUST_A_DAY * levels.dry_days(step.onset - _RAIN_DAYS), _MOST_DUST)
    rained = (_UNSEEN_RAIN + wet**2) * _washed_around(step)
    most = max(dirt, dust * min(rained, 1))
    within = 0.5 * math.erfc((step.size - most) / ((error + 0.25 * most) * math.sqrt(2)))
    by_rain = _BY_RAIN * rained * within / (most + 2 * error)
    worth = min(decline / _WORTH_CLEANING, 1) ** 6
    # A season can pass for dirt against a reference, but not against the array's own best days.
    if own_level > -_SHOWN * step.size:
        worth *= 0.03
    by_hand = (
        _BY_HAND * worth * _density(step.size - decline - _BLIND, math.hypot(step.error, _BLIND))
    )
    dip_ended = _SHORT_DIPS * _density(step.size - dip, error + 0.1 * dip)
    return by_rain + by_hand + dip_ended > _EXPANSIONS / _EXPANSION_SPAN


def _washed_around(step: Step) -> float:
    """How much likelier the witnesses' disagreement is after rain than after an expansion.

    New panels show alike against all. Rain washes each neighbour by its own amount, so that the
    site gains more against the clear sky than against them.
    """
    if not any(kind_of(name) == "neighbours" for name in step.sizes):
        return 1.0
    logs = 0.0
    for name, size in step.sizes.items():
        off, error = size - step.size, 0.8 * step.errors[name]
        after_rain = _density(off - _UNEVEN * (name == ENVELOPE), math.hypot(error, _UNEVEN))
        # The floor keeps one stray witness from deciding it.
        logs += math.log((after_rain + 0.05) / (_density(off, error) + 0.05))
    return math.exp(logs)


def _density(distance: float, error: float) -> float:
    return math.exp(-0.5 * (distance / error) ** 2) / (error * math.sqrt(2 * math.pi))
