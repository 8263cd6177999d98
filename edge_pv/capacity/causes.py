"""Why K has stepped. Log K is capacity, plus season, less dirt, snow and passing dips.

Each of those makes steps at some rate a day, and of some size. A cause's weight is its rate times
the density of the step's size under it. A step is a change of capacity only if that outweighs all
the other causes together.
"""

import math
from dataclasses import dataclass
from enum import Enum

from edge_pv.capacity.day import ENVELOPE, kind_of
from edge_pv.capacity.ledger import Ledger
from edge_pv.capacity.levels import Levels
from edge_pv.capacity.steps import LEAST_FALL, Step

_YEAR, _SEASON, _MONTH = 365, 150, 30
# A change of capacity may be of any size in a span of half a unit of log K.
_CHANGES, _CHANGE_SPAN = 1 / _YEAR, 0.5
_REPAIRS, _PARTIAL_REPAIRS = 1 / 3, 0.2 / _YEAR
# How often the references' learning of a season moves K, and how exactly that is known.
_RELEARNINGS, _RELEARNING_ERROR = 0.7 / _YEAR, 0.025
_BY_RAIN, _BY_HAND, _UNSEEN_WASHES = 0.05, 0.25 / _YEAR, 3 / _YEAR
_DIPS, _SHORT_DIPS = 3 / _YEAR, 0.1 / _YEAR
# Snow on a part of the array is gone with this half-life [days]; deep snow lies longer.
_SNOWFALLS, _SNOW_LIES, _DEEP_SNOW_LIES = 16 / _YEAR, 3.4, 5.2
MOST_DIRT = 0.35
# Hardly anyone cleans panels that have lost less than this.
_WORTH_CLEANING = 0.14
# The array model learns a part of lasting dirt. At least this share of it still shows.
_SHOWN = 0.35
# Rain may also fall at night, or on a day that is otherwise bright.
_UNSEEN_RAIN, _RAIN_DAYS = 0.02, 2
# What a dry day may add to the dirt that the site shares with its neighbours, and so cannot see.
_DUST_A_DAY, _MOST_DUST = 0.0012, 0.25
_DIRT_ERROR = 0.015
# By how much one rain's gain differs between roofs.
_UNEVEN = 0.04
# The dirt of the last few days, which a week's median has yet to show.
_BLIND = 0.01


class Cause(Enum):
    CAPACITY = "a change of capacity"
    SEASON = "the references' models have met a new season"
    CLEANING = "dirt has been washed off"
    DIP = "a dip that was never reported has ended"
    SNOW = "snow lies on a part of the array"


@dataclass(frozen=True)
class Case:
    """A step, and what is known around it.

    Attributes
    ----------
    own_level
        That of the site's clear days before the step; NaN if there were none.
    age_days
        From the onset to today, both included.
    """

    step: Step
    levels: Levels
    ledger: Ledger
    own_level: float
    age_days: int
    may_snow: bool


def find_cause(case: Case) -> Cause:
    others = {Cause.SEASON: _season(case)}
    if case.step.size > 0:
        others |= {Cause.CLEANING: _rain(case) + _hand(case), Cause.DIP: _dip(case)}
    elif case.may_snow:
        others[Cause.SNOW] = _snow(case)
    if _capacity(case) > sum(others.values()):
        return Cause.CAPACITY
    return max(others, key=others.__getitem__)


def _capacity(case: Case) -> float:
    """While a loss stands, a rise about as large is its repair. A smaller one adds no panels."""
    step, lost = case.step, case.ledger.lost
    if step.size < 0 or not lost:
        return _CHANGES / _CHANGE_SPAN
    if case.ledger.is_repair(step):
        return _REPAIRS / _CHANGE_SPAN
    return _PARTIAL_REPAIRS / lost if step.size >= LEAST_FALL else 0.0


def _season(case: Case) -> float:
    """A model that meets a new season can learn so fast that K jumps, with no change in power."""
    unexplained = case.step.size + case.levels.learning_across(case.step.onset)
    return _RELEARNINGS * _density(unexplained, _RELEARNING_ERROR)


def _snow(case: Case) -> float:
    """It changes from day to day, and goes; a fault is steady."""
    step = case.step
    if step.error > max(0.06, -0.15 * step.size):
        return _SNOWFALLS / _CHANGE_SPAN
    lies = _SNOW_LIES if step.size > math.log(0.3) else _DEEP_SNOW_LIES
    return _SNOWFALLS / _CHANGE_SPAN * 0.5 ** (case.age_days / lies)


def _dip(case: Case) -> float:
    """The rise ends where K has mostly been, or was a few weeks ago."""
    step, levels = case.step, case.levels
    over = levels.above_usual(step.onset)
    # Under a deep dip, such as snow, even the usual level may have been measured badly.
    error = (0.05 if step.size < MOST_DIRT else 0.15) * step.size
    short = levels.decline(step.onset, _MONTH)
    short_error = math.hypot(step.error, _DIRT_ERROR) + 0.1 * short
    return _DIPS * _density(max(over, 0), error) + _SHORT_DIPS * _density(
        step.size - short, short_error
    )


def _rain(case: Case) -> float:
    """It washes off any part of the dirt, and the dust that the neighbours had too."""
    step, levels = case.step, case.levels
    # Rainy days seldom have a K, so the rise may have come on any day since the last that had.
    first = min(levels.last_known_before(step.onset), step.onset - _RAIN_DAYS)
    wet = levels.wettest(first, step.onset + 1)
    dust = min(_DUST_A_DAY * levels.dry_days(first), _MOST_DUST)
    rained = (_UNSEEN_RAIN + wet**2) * _washed_around(step)
    # A loss that stands may itself have been partly dirt.
    booked = wet * min(case.ledger.lost, MOST_DIRT)
    most = max(levels.dirt(step.onset), dust * min(rained, 1), booked)
    error = math.hypot(step.error, _DIRT_ERROR)
    return _BY_RAIN * rained * _up_to(step.size, most, error + 0.25 * most, error)


def _hand(case: Case) -> float:
    """A cleaner undoes all of the season's decline, and an unseen shower any part of it."""
    step, own = case.step, case.own_level
    decline = case.levels.decline(step.onset, _SEASON)
    worth = min(decline / _WORTH_CLEANING, 1) ** 6
    # A season can pass for dirt against a reference, but not against the array's own best days.
    if own > -_SHOWN * step.size:
        worth *= 0.03
    error = math.hypot(step.error, _BLIND)
    whole = _BY_HAND * worth * _density(step.size - decline - _BLIND, error)
    shown = min(-own, decline) if own < 0 else 0.0
    return whole + _UNSEEN_WASHES * _up_to(step.size, shown, _BLIND, _BLIND)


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


def _up_to(size: float, most: float, most_error: float, error: float) -> float:
    """The density of a size that may be anything from 0 to about `most`."""
    return 0.5 * math.erfc((size - most) / (most_error * math.sqrt(2))) / (most + 2 * error)
