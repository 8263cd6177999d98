"""What one array gives under a clear sky, for any position of the sun, remembered for years.

A light sensor, or a weather forecast's light, is modelled as one more small array.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from edge_pv.array import clear_sky
from edge_pv.array.cells import BANDS, SLOTS, YEAR, Cells, look_up
from edge_pv.array.clipping import AT_LIMIT, find_limit
from edge_pv.array.fit import MOST_PLANES, Problem, fit_layout
from edge_pv.array.planes import Layout, warmth_factor
from edge_pv.array.shade import learn_shade
from edge_pv.series.glossary import DAY_S, Bools, Floats
from edge_pv.series.quick import or_zero
from edge_pv.series.record import PAST_DAYS
from edge_pv.series.sun import Orbit, seen_from, sun_orbit

_HALF_LIFE_DAYS = 500
# Even a dark winter lets the sun through in this many days. If not, the model is too high.
_REACH_DAYS = 60
# With fewer clear days than this it is fitted every day or two, and with one plane.
_YOUNG, _REFIT_DAYS = 10, 7
# Earlier fits are kept for the capacity watch, which needs one that a change has not yet reached.
_FITS = 4
# A day joins the sums for good at this age, before it leaves the record.
KEPT_AFTER_DAYS = PAST_DAYS - _REFIT_DAYS


@dataclass(frozen=True)
class Days:
    """Whole solar days, as arrays of (days, slots); NaN where missing or not normal.

    Attributes
    ----------
    start
        Of the first day [s since 1970].
    output
        As the array of today would have given it: scaled by any change of capacity since.
    measured
        The same, unscaled.
    """

    start: int
    output: Floats
    measured: Floats
    temp_air_c: Floats

    @property
    def step_s(self) -> int:
        return DAY_S // self.output.shape[1]

    @property
    def starts(self) -> Floats:
        return self.start + DAY_S * np.arange(len(self.output), dtype=float)

    @property
    def end(self) -> int:
        return self.start + DAY_S * len(self.output)

    @cached_property
    def orbit(self) -> Orbit:
        middles = (np.arange(self.output.shape[1]) + 0.5) * self.step_s
        return sun_orbit(self.starts[:, None] + middles)


@dataclass(frozen=True)
class Guess:
    """What is assumed before any output is seen, and which parts of that the user has stated.

    A light sensor is no array: it has one plane, and no capacity to watch.
    """

    layout: Layout
    planes_given: bool
    place_given: bool
    is_array: bool = True


def _by_cell(value: float) -> Floats:
    return np.full(BANDS * SLOTS, value, np.float16)


@dataclass(frozen=True)
class Fit:
    """The model as it stood at one time.

    Attributes
    ----------
    shade, sureness
        By cell: see `learn_shade`.
    until, clear_days
        The end of the last day that it has seen [s since 1970], and how many were clear.
    """

    layout: Layout
    shade: Floats = field(default_factory=lambda: _by_cell(1))
    sureness: Floats = field(default_factory=lambda: _by_cell(0))
    until: int = 0
    clear_days: float = 0.0

    def unshaded(self, orbit: Orbit) -> Floats:
        """The planes' output in air of 15 °C, at the sun's mean distance."""
        angles = orbit.hour_angle.ravel(), orbit.declination.ravel()
        sun = seen_from(*angles, self.layout.latitude, self.layout.longitude)
        return self.layout.output(sun).reshape(orbit.hour_angle.shape)

    def output(self, orbit: Orbit) -> Floats:
        """The clear-sky output in air of 15 °C, with no inverter's limit."""
        return self.unshaded(orbit) * look_up(self.shade, orbit) * orbit.strength

    @cached_property
    def peak(self) -> float:
        """The planes' highest output of the year."""
        return float(self.unshaded(YEAR).max())

    def scaled(self, factor: float) -> "Fit":
        return replace(self, layout=replace(self.layout, sizes=self.layout.sizes * factor))


@dataclass
class ArrayModel:
    """Planes, times a correction for shade, up to a clipping level. Outputs are in kW.

    Recent days are judged again at each fit, with hindsight. They join the sums for good only
    after three weeks, by which time late readings, snow and changes of capacity are known.

    Attributes
    ----------
    cells, kept_days, kept_clear_days, kept_until
        The sums; how many days with output, and clear ones, they hold; and the last one's end.
    fits
        The latest, after up to `_FITS` weekly ones before it. Empty until it has seen any output.
    limit, highest
        Where it clips (infinite if nowhere), and the most that it has given on two days.
    reaches
        For recent days, the highest output over the model's.
    days, clear_days
        As the `kept_` ones, with the recent days of the last fit.
    fitted_at
        The end of the last fit's last day.
    """

    cells: Cells = field(default_factory=Cells)
    kept_days: float = 0.0
    kept_clear_days: float = 0.0
    kept_until: int = 0
    fits: list[Fit] = field(default_factory=list)
    limit: float = math.inf
    highest: float = 0.0
    reaches: list[float] = field(default_factory=list)
    days: float = 0.0
    clear_days: float = 0.0
    fitted_at: int = 0

    @property
    def level(self) -> float:
        """The share of the model's output that the array has lately shown it can reach."""
        if len(self.reaches) < 2:
            return 1.0
        return min(sorted(self.reaches)[-2], 1.0)

    def fit_before(self, time: int) -> Fit | None:
        """The latest fit that has seen nothing from `time` on."""
        return next((fit for fit in reversed(self.fits) if fit.until <= time), None)

    def in_air(self, output: Floats, temp_air_c: Floats) -> Floats:
        """What becomes of a `Fit`'s output in this air, and behind the inverter."""
        return np.minimum(output * warmth_factor(temp_air_c), self.limit)

    def is_due(self, today: int) -> bool:
        """Whether `learn` should be called on the day that starts at `today`."""
        days = 1 if self.days < _REFIT_DAYS * 2 else 2 if self.clear_days < _YOUNG else _REFIT_DAYS
        return not 0 <= today - self.fitted_at < days * DAY_S

    def learn(self, recent: Days, guess: Guess) -> None:
        """Fit the model again, to its sums and the `recent` days."""
        end, young = recent.end, self.clear_days < _YOUNG
        self._fit(recent, guess)
        if self.fits:
            expected = self.in_air(self.fits[-1].output(recent.orbit), recent.temp_air_c)
            reaches = clear_sky.reach(recent.output, expected)
            # A young model changes so much that reaches against its earlier fits mean nothing.
            if not young:
                reaches = np.append(self.reaches, reaches[recent.starts >= self.fitted_at])
            self.reaches = reaches[reaches > 0][-_REACH_DAYS:].tolist()
        self.keep(recent, end - KEPT_AFTER_DAYS * DAY_S)
        self.fitted_at = end

    def keep(self, recent: Days, until: int) -> None:
        """Add the `recent` days that end by `until` to the sums for good."""
        leaving = recent.starts + DAY_S <= until
        if self.fits and (chosen := leaving & self._is_new(recent)).any():
            self.cells, days, clear_days = self._add(recent, chosen, self.fits[-1])
            self.kept_days, self.kept_clear_days = days, clear_days
            self.kept_until = int(recent.starts[chosen][-1]) + DAY_S

    def rescale(self, factor: float, onset: int) -> None:
        """Follow a change of capacity. The inverter is taken to be the same."""
        if self.fits:
            # An alarm may be withdrawn months on. The days kept since its onset are right already.
            since = max(self.kept_until - onset, 0) / DAY_S
            factor **= max(1 - since / min(self.kept_days + 1, _HALF_LIFE_DAYS), 0)
            self.cells = replace(self.cells, output=self.cells.output * np.float32(factor))
            # Later fits have seen some of each capacity, and describe neither.
            before = [fit for fit in self.fits if fit.until <= onset + DAY_S] or self.fits[:1]
            self.fits = [fit.scaled(factor) for fit in before]
            self.highest *= min(factor, 1) if math.isinf(self.limit) else 1
            self.reaches, self.fitted_at = [], 0

    def rewind(self, now: int) -> None:
        """Follow a clock that has been put back."""
        self.kept_until, self.fitted_at = min(self.kept_until, now), min(self.fitted_at, now)

    def _is_new(self, recent: Days) -> Bools:
        """Which days have output that the sums lack."""
        return (recent.starts + DAY_S // 2 >= self.kept_until) & (recent.output > 0).any(axis=1)

    def _add(self, recent: Days, chosen: Bools, fit: Fit) -> tuple[Cells, float, float]:
        """The sums, the days and the clear days, with the `chosen` days added."""
        # Output is kept as in air of 15 °C at the sun's mean distance, unless it is clipped.
        orbit, clipped = recent.orbit, recent.output >= AT_LIMIT * self.limit
        conditions = orbit.strength * warmth_factor(recent.temp_air_c)
        output = np.where(clipped, self.limit, recent.output / conditions)
        unshaded = fit.unshaded(orbit)
        shaded = np.minimum(unshaded * look_up(fit.shade, orbit), self.limit)
        level = _typical_top(clear_sky.reach(output, shaded), self.level if self.reaches else 0.0)
        clear = clear_sky.judge(output, shaded, np.minimum(unshaded, self.limit), level)
        fade = 0.5 ** (int(chosen.sum()) / _HALF_LIFE_DAYS)
        cells = self.cells.plus(
            Orbit(*(values[chosen] for values in orbit)),
            or_zero(output[chosen]),
            clear.weight[chosen],
            clear.sky[chosen] * min(recent.step_s / 900, 1),
            fade,
        )
        clear_days = fade * self.kept_clear_days + float(clear.days[chosen].sum())
        return cells, self.kept_days + int(chosen.sum()), clear_days

    def _fit(self, recent: Days, guess: Guess) -> None:
        tops = np.sort(or_zero(recent.measured).max(axis=1))
        self.highest = max(self.highest * 0.5 ** (_REFIT_DAYS / 5000), float(tops[-2]))
        self.limit = find_limit(recent.measured, self.highest, self.limit)
        new = self._is_new(recent)
        start = self.fits[-1] if self.fits else None
        if self.clear_days < _YOUNG and (size := _size_of_best_days(recent, guess)):
            # From the guess again, lest the first dull days stick.
            start, self.reaches = Fit(guess.layout).scaled(size), []
        if start is None:
            return
        if guess.planes_given and len(start.layout.sizes) != len(guess.layout.sizes):
            start = Fit(guess.layout).scaled(start.layout.sizes.sum() / guess.layout.sizes.sum())
        cells, self.days, self.clear_days = self._add(recent, new, start)
        if not (seen := cells.seen()).output.any():
            return
        problem = Problem(seen, self.limit, guess.layout, guess.planes_given, guess.place_given)
        most = MOST_PLANES if guess.is_array and self.clear_days >= _YOUNG else 1
        layout = fit_layout(problem, start.layout, most)
        planes = np.minimum(
            layout.output(problem.sun(layout.latitude, layout.longitude)), self.limit
        )
        fit = Fit(layout, *learn_shade(seen, planes, recent.step_s), recent.end, self.clear_days)
        earlier = [old for old in self.fits if guess.is_array and old.until < fit.until]
        if len(earlier) > 1 and earlier[-1].until - earlier[-2].until < _REFIT_DAYS * DAY_S:
            earlier.pop()
        self.fits = [*earlier[-_FITS:], fit]


def _size_of_best_days(recent: Days, guess: Guess) -> float:
    """Their output over the guess's; 0 if there are none."""
    plain = Fit(guess.layout).output(recent.orbit) * warmth_factor(recent.temp_air_c)
    return _typical_top(clear_sky.reach(recent.output, plain), 0.0)


def _typical_top(reaches: Floats, at_least: float) -> float:
    """The high end of some days' reaches. Cloud edges lift the very highest above a clear sky."""
    known = reaches[reaches > 0]
    if not len(known):
        return at_least
    return max(float(np.quantile(known, 0.85)), 0.8 * float(known.max()), at_least)
