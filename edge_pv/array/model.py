"""The array model: what an array gives under a clear sky, learned over years.

It is planes, times a shade factor for each position of the sun, up to a clipping level. A light
sensor, or a weather forecast's light, is modelled as one more small array.

A day is first *recent*: it is weighed anew at each fit. After three weeks, when late readings, snow
and changes of capacity are known, it is *archived* in sums by the sun's position.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge_pv.array.clear_periods import daily_top_ratios, find_clear_periods
from edge_pv.array.clipping import AT_LIMIT, daily_tops, find_clipping_level
from edge_pv.array.fit import Fit
from edge_pv.array.layout_search import MOST_PLANES, fit_layout
from edge_pv.array.plane_fit import Prior, Problem
from edge_pv.array.shade import learn_shade
from edge_pv.array.sun_bins import BINS_PER_BAND, BinSums, interpolate
from edge_pv.array.temperature import temperature_factor
from edge_pv.series.buffer import PAST_DAYS
from edge_pv.series.glossary import DAY_S, Bools, Floats
from edge_pv.series.quick import or_zero
from edge_pv.series.sun import Orbit, sun_orbit

# Over a year, so that each season is still remembered when it comes round again.
_ARCHIVE_HALF_LIFE_DAYS = 500
# The highest output ever fades far more slowly, at about the pace at which modules age.
_HIGHEST_HALF_LIFE_DAYS = 5000
# The days whose top ratios are kept. Even a dark winter has some sun in so many, so if none of
# them reaches the fit, the model is derated.
_TOP_RATIO_DAYS = 60
# Until it has seen this many clear days, a model is young, and is fitted with one plane.
_YOUNG_CLEAR_DAYS = 10
# It is fitted daily in its first days, then every second day while it is young, then weekly.
_FIRST_DAYS, _YOUNG_REFIT_DAYS, _REFIT_DAYS = 14, 2, 7
# The capacity watch needs a fit that a change has not reached yet, so this many weekly ones stay.
_EARLIER_FITS = 4
# A day must be archived at the last fit before it leaves the window.
ARCHIVE_AGE_DAYS = PAST_DAYS - _REFIT_DAYS
# A clear day is taken to lie at this quantile of the days' top ratios, since cloud edges lift the
# very highest. In dull weeks it is at least this share of the best day's.
_CLEAR_QUANTILE, _SHARE_OF_BEST_DAY = 0.85, 0.8


@dataclass(frozen=True)
class RecentDays:
    """Whole solar days, as arrays of (days, slots); NaN where missing or not in the normal state.

    Attributes
    ----------
    start
        Of the first day [s since 1970].
    output
        As today's whole array would have given it: scaled back in a partial outage, and scaled by
        any change of capacity since. It is NaN too where a ceiling hides it.
    measured
        As it was measured.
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


class Archive(NamedTuple):
    """Days summed by the sun's position.

    Attributes
    ----------
    days, clear_days
        How many days with output, and how many clear ones, the sums hold.
    until
        The end of the last of them [s since 1970].
    """

    sums: BinSums
    days: float = 0.0
    clear_days: float = 0.0
    until: int = 0


@dataclass(frozen=True)
class ArrayModel:
    """It never changes: learning gives a new one. Outputs are in kW, or in a sensor's own unit.

    Attributes
    ----------
    fits
        Some weekly fits, and last the latest. Empty until it has seen any output.
    clipping_level
        None if the output has shown none.
    highest
        The second highest of its `daily_tops`, so that one day's fault does not count.
    top_ratios
        For the last days with output: see `daily_top_ratios`.
    days, clear_days
        As in the archive, with the recent days of the last fit added.
    fitted_at
        The end of the last fit's last day [s since 1970].
    """

    archive: Archive = field(default_factory=lambda: Archive(BinSums()))
    fits: tuple[Fit, ...] = ()
    clipping_level: float | None = None
    highest: float = 0.0
    top_ratios: tuple[float, ...] = ()
    days: float = 0.0
    clear_days: float = 0.0
    fitted_at: int = 0

    @property
    def limit(self) -> float:
        """The clipping level; infinite if there is none."""
        return self.clipping_level or math.inf

    @cached_property
    def derating(self) -> float:
        """The second-highest of the `top_ratios`, up to 1: how much of the fit is still reached."""
        if len(self.top_ratios) < 2:
            return 1.0
        return min(sorted(self.top_ratios)[-2], 1.0)

    @property
    def is_young(self) -> bool:
        return self.clear_days < _YOUNG_CLEAR_DAYS

    @property
    def is_known(self) -> bool:
        """Whether it has seen enough days for a shortfall against it to mean anything."""
        return self.days >= _FIRST_DAYS and bool(self.fits)

    def fit_before(self, time: int) -> Fit | None:
        """The latest fit that has seen nothing from `time` on."""
        return next((fit for fit in reversed(self.fits) if fit.until <= time), None)

    def delivered(self, output: Floats, temp_air_c: Floats) -> Floats:
        """What becomes of a `Fit`'s output in this air, and behind the inverter."""
        return np.minimum(output * temperature_factor(temp_air_c), self.limit)

    def is_due(self, today: int) -> bool:
        """Whether it should be `refitted` on the day that starts at `today`."""
        if self.days < _FIRST_DAYS:
            every_days = 1
        else:
            every_days = _YOUNG_REFIT_DAYS if self.is_young else _REFIT_DAYS
        return not 0 <= today - self.fitted_at < every_days * DAY_S

    def refitted(self, recent: RecentDays, prior: Prior) -> "ArrayModel":
        """The model, fitted to its archive and the `recent` days. The oldest are then archived."""
        model = self._with_clipping_level(recent)._with_new_fit(recent, prior)
        # A level that the planes never pass is no limit, but the flat top of a tracker's curve.
        if not model.is_young and AT_LIMIT * model.fits[-1].peak < model.limit:
            model = replace(model, clipping_level=None)
        # A young model changes so much that ratios to its earlier fits mean nothing.
        model = model._with_top_ratios(recent, keep_earlier=not self.is_young)
        model = model.archived(recent, recent.end - ARCHIVE_AGE_DAYS * DAY_S)
        return replace(model, fitted_at=recent.end)

    def archived(self, recent: RecentDays, until: int) -> "ArrayModel":
        """The model, with the `recent` days that end by `until` in its archive."""
        chosen = (recent.starts + DAY_S <= until) & self._not_archived(recent)
        if not (self.fits and chosen.any()):
            return self
        return replace(self, archive=self._archive_with(recent, chosen, self.fits[-1]))

    def rescaled(self, factor: float, onset: int) -> "ArrayModel":
        """The model of an array whose capacity changed by `factor` at `onset`.

        The inverter is taken to be the same.
        """
        if not self.fits:
            return self
        archive = self.archive
        # An alarm may be withdrawn months on. The days archived since its onset are right already.
        days_since = max(archive.until - onset, 0) / DAY_S
        remembered_days = min(archive.days + 1, _ARCHIVE_HALF_LIFE_DAYS)
        factor **= max(1 - days_since / remembered_days, 0)
        sums = replace(archive.sums, output=archive.sums.output * np.float32(factor))
        # Later fits have seen some of each capacity, and describe neither.
        fits_before = [fit for fit in self.fits if fit.until <= onset + DAY_S] or self.fits[:1]
        return replace(
            self,
            archive=archive._replace(sums=sums),
            fits=tuple(fit.scaled(factor) for fit in fits_before),
            highest=self.highest if self.clipping_level else self.highest * min(factor, 1),
            top_ratios=(),
            fitted_at=0,
        )

    def rewound_to(self, now: int) -> "ArrayModel":
        """After the clock was put back, so that the coming days are not taken for archived ones."""
        archive = self.archive._replace(until=min(self.archive.until, now))
        return replace(self, archive=archive, fitted_at=min(self.fitted_at, now))

    def _not_archived(self, recent: RecentDays) -> Bools:
        """Which days have output that the archive lacks."""
        noons = recent.starts + DAY_S // 2
        return (noons >= self.archive.until) & (recent.output > 0).any(axis=1)

    def _with_clipping_level(self, recent: RecentDays) -> "ArrayModel":
        second_highest_day = float(np.sort(daily_tops(recent.measured))[-2])
        faded = self.highest * 0.5 ** (_REFIT_DAYS / _HIGHEST_HALF_LIFE_DAYS)
        highest = max(faded, second_highest_day)
        level = find_clipping_level(recent.measured, highest, self.limit)
        return replace(self, highest=highest, clipping_level=None if math.isinf(level) else level)

    def _with_new_fit(self, recent: RecentDays, prior: Prior) -> "ArrayModel":
        model, start = self, self.fits[-1] if self.fits else None
        if self.is_young and (size := _size_over_prior(recent, prior)):
            # It starts from the prior again, so that its first dull days leave no trace.
            model, start = replace(self, top_ratios=()), Fit(prior.layout).scaled(size)
        if start is None:
            return model
        if prior.planes_given and not start.layout.has_planes_like(prior.layout):
            start = Fit(prior.layout).scaled(start.layout.sizes.sum() / prior.layout.sizes.sum())

        known = model._archive_with(recent, model._not_archived(recent), start)
        model = replace(model, days=known.days, clear_days=known.clear_days)
        if not (measured := known.sums.means()).output.any():
            return model
        problem = Problem(measured, model.limit, prior)
        most_planes = MOST_PLANES if prior.is_array and not model.is_young else 1
        layout = fit_layout(problem, start.layout, most_planes)
        unshaded = layout.output(problem.sun(layout.latitude, layout.longitude))
        shade, confidence = learn_shade(measured, np.minimum(unshaded, model.limit), recent.step_s)
        fit = Fit(layout, shade, confidence, recent.end, known.clear_days)
        earlier = _weekly_fits(self.fits, before=fit.until) if prior.is_array else []
        return replace(model, fits=(*earlier, fit))

    def _with_top_ratios(self, recent: RecentDays, keep_earlier: bool) -> "ArrayModel":
        if not self.fits:
            return self
        expected = self.delivered(self.fits[-1].output(recent.orbit), recent.temp_air_c)
        ratios = daily_top_ratios(recent.output, expected)
        if keep_earlier:
            ratios = np.append(self.top_ratios, ratios[recent.starts >= self.fitted_at])
        return replace(self, top_ratios=tuple(ratios[ratios > 0][-_TOP_RATIO_DAYS:].tolist()))

    def _archive_with(self, recent: RecentDays, chosen: Bools, fit: Fit) -> Archive:
        """The archive with the `chosen` days added. `fit` helps to tell their clear periods."""
        archive, orbit, limit = self.archive, recent.orbit, self.limit
        # Output is kept as in the reference air at the sun's mean distance, unless it is clipped.
        conditions = orbit.distance_factor * temperature_factor(recent.temp_air_c)
        output = np.where(recent.output >= AT_LIMIT * limit, limit, recent.output / conditions)
        unshaded = fit.unshaded(orbit)
        shaded = np.minimum(unshaded * interpolate(fit.shade, orbit), limit)
        reached_before = self.derating if self.top_ratios else 0.0
        clear_ratio = max(_clear_day_ratio(daily_top_ratios(output, shaded)), reached_before)
        clear = find_clear_periods(output, shaded, np.minimum(unshaded, limit), clear_ratio)

        count = int(chosen.sum())
        fade = 0.5 ** (count / _ARCHIVE_HALF_LIFE_DAYS)
        share_of_bin = min(recent.step_s * BINS_PER_BAND / DAY_S, 1)
        sums = archive.sums.plus(
            Orbit(*(values[chosen] for values in orbit)),
            or_zero(output[chosen]),
            clear.weight[chosen],
            clear.by_interval[chosen] * share_of_bin,
            fade,
        )
        return Archive(
            sums,
            days=archive.days + count,
            clear_days=fade * archive.clear_days + float(clear.by_day[chosen].sum()),
            until=int(recent.starts[chosen][-1]) + DAY_S if count else archive.until,
        )


def _weekly_fits(fits: tuple[Fit, ...], before: int) -> list[Fit]:
    """The fits that are worth keeping beside a new one: a few, about a week apart."""
    earlier = [fit for fit in fits if fit.until < before]
    if len(earlier) > 1 and earlier[-1].until - earlier[-2].until < _REFIT_DAYS * DAY_S:
        earlier.pop()
    return earlier[-_EARLIER_FITS:]


def _size_over_prior(recent: RecentDays, prior: Prior) -> float:
    """The best days' output over that of the assumed layout; 0 if there is no output."""
    assumed = Fit(prior.layout).output(recent.orbit) * temperature_factor(recent.temp_air_c)
    return _clear_day_ratio(daily_top_ratios(recent.output, assumed))


def _clear_day_ratio(top_ratios: Floats) -> float:
    """What a clear day gives over the model, from some days' top ratios; 0 if none is known."""
    known = top_ratios[top_ratios > 0]
    if not len(known):
        return 0.0
    return max(float(np.quantile(known, _CLEAR_QUANTILE)), _SHARE_OF_BEST_DAY * float(known.max()))
