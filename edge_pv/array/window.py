"""The window, with what the array models say about each of its intervals. It is read-only too."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from edge_pv.array.clear_sky_index import MAX_INDEX, to_index
from edge_pv.array.clipping import AT_LIMIT
from edge_pv.array.curve import ClearSkyCurve
from edge_pv.array.envelope import Envelope, learn_envelope
from edge_pv.array.fit import Fit
from edge_pv.array.model import ArrayModel
from edge_pv.array.new_shade import find_new_shade
from edge_pv.array.plane_fit import Prior
from edge_pv.array.planes import assumed_layout
from edge_pv.array.reductions import Reductions, by_interval, ongoing
from edge_pv.array.state import NORMAL, NORMAL_INDEX
from edge_pv.array.temperature import REFERENCE_AIR_C, fill_air_c, seasonal_air_c
from edge_pv.series.buffer import DAYS, PAST_DAYS, Buffer
from edge_pv.series.glossary import (
    DAY_S,
    FULL_SUN_WM2,
    IRRADIANCE,
    NWP_TEMP_AIR,
    POWER,
    RUNNING,
    TEMP_AIR,
    Bools,
    Floats,
)
from edge_pv.series.memo import Memo, frozen
from edge_pv.series.site import Plane
from edge_pv.series.window import Window

# The buffer's derived columns.
STATE, POTENTIAL = "state", "potential"
# A site with fewer days than this is warming up: its envelope is still partly a guess.
WARM_UP_DAYS = 7

# What an unknown array makes of the sunlight, after its losses and its heating.
_ASSUMED_PERFORMANCE = 0.8
# While it warms up, output of over this many times the envelope raises the envelope at once. That
# is judged only above this share of the peak, which is also added to the envelope as a margin.
_FAR_ABOVE_ENVELOPE, _LOW_SUN = 1.2, 0.1
# No forecast exceeds the most that is known of the array, or its clipping level, by more than this.
_ABOVE_HIGHEST, _ABOVE_CLIPPING = 1.1, 1.02
# Output in this many last days shows that the array can give as much, whatever its model says.
_RECENT_OUTPUT_DAYS = 2
# New shade is looked for in the sunny ones among this many last days.
_NEW_SHADE_DAYS = 21
_T = TypeVar("_T")


class ArrayWindow(Window):
    """Valid for one set of models and reductions. What it works out is kept until the past changes.

    Attributes
    ----------
    models
        By quantity, in the unit of its name. The power always has one.
    outage_since
        The start of the outage that goes on, which may lie before the window.
    found_share, ceiling
        The level of the partial outage that goes on, beyond what the devices show, or else 1; and
        the ceiling [pu], which may be infinite.
    """

    def __init__(
        self,
        buffer: Buffer,
        models: Mapping[str, ArrayModel],
        outage_since: int | None,
        curves: Mapping[str, ClearSkyCurve],
        reductions: Reductions = Reductions(),  # noqa: B008 - frozen
    ) -> None:
        super().__init__(buffer)
        self.models, self.outage_since, self._curves = models, outage_since, curves
        self.reductions = reductions
        partial_outage, ceiling = ongoing(reductions.partial_outages), ongoing(reductions.ceilings)
        self.found_share = partial_outage.level if partial_outage else 1.0
        self.ceiling = ceiling.level / self.site.capacity_kw if ceiling else math.inf
        self._of_measured, self._of_envelope = Memo(), Memo()
        self._states_version = -1
        self._envelopes: dict[str, Envelope] = {}

    # The array's state in each interval.

    @property
    def states(self) -> Floats:
        """Each interval's position in `STATES`; NaN for those that are still to come."""
        derived = self._buffer.derived
        return derived[STATE] if STATE in derived else self._buffer.blank()

    @property
    def state(self) -> int:
        """That of the last closed interval."""
        last = self.states.item(self.now - 1)
        return NORMAL if math.isnan(last) else int(last)

    @property
    def potential(self) -> Floats:
        """What the whole array could have given [pu]; NaN under snow or off.

        It is scaled back in a partial outage, and estimated where the power was held down.
        """
        derived = self._buffer.derived
        return derived[POTENTIAL] if POTENTIAL in derived else self._buffer.blank()

    def normal_power(self, where: slice) -> Floats:
        """The power [pu]; NaN in any state but the normal one, and in a planned outage.

        Work is often done early, late or not at all, so nothing is learned from a planned share.
        """
        left_out = self.states[where] > NORMAL
        if self.has_plan:
            left_out |= self.planned_share(where) < 1
        return np.where(left_out, np.nan, self.values(POWER)[where])

    # Partial outages, ceilings and new shade.

    @property
    def running_share(self) -> float:
        """The availability as it was last found, whatever is planned."""
        return self.found_share * self.device_share

    @property
    def availability(self) -> Floats:
        """The share of the array that runs in each interval, as it was found or is planned.

        The last one found is carried on. A whole outage is one of the `states`, and no share.
        """
        found = _constant(1, self.size)
        if self.reductions.partial_outages:
            found = self._of_measured.get(self._buffer.past_version, self._availability)
        if RUNNING in self.names:
            found = found * self.device_shares
        if not self.has_plan:
            return found
        planned = self.planned_share(slice(None))
        return np.where(planned > NORMAL_INDEX, np.minimum(found, planned), found)

    def planned_off(self, where: slice) -> Bools:
        """Where the schedule leaves so little of the plant running that it counts as off."""
        return self.planned_share(where) <= NORMAL_INDEX

    def was_planned_down(self, position: int) -> bool:
        """Whether the schedule took any of the plant out of one interval."""
        return self.has_plan and self.planned_share(slice(position, position + 1)).item() < 1

    def _availability(self) -> Floats:
        return by_interval(self.reductions.partial_outages, self, elsewhere=1)

    @property
    def ceilings(self) -> Floats:
        """The ceiling in each interval [pu]; infinite where there was none."""
        if not self.reductions.ceilings:
            return _constant(math.inf, self.size)
        return self._of_measured.get(self._buffer.past_version, self._ceilings)

    def _ceilings(self) -> Floats:
        return by_interval(self.reductions.ceilings, self, math.inf) / self.site.capacity_kw

    def unexplained_power(self, where: slice) -> Floats:
        """`normal_power`, with what the devices are known to have lost put back."""
        if RUNNING not in self.names:
            return self.normal_power(where)
        return self.normal_power(where) / self.device_shares[where]

    def whole_power(self, where: slice) -> Floats:
        """`normal_power`, scaled back to the whole array. Forecasts learn from this."""
        return self.normal_power(where) / self.availability[where]

    def unlimited_power(self, where: slice) -> Floats:
        """`whole_power`, but NaN wherever a clear sky would have met the ceiling.

        The array model learns from this. The cloudy intervals among those would mislead it.
        """
        return np.where(self._could_meet_ceiling(where), np.nan, self.whole_power(where))

    def _could_meet_ceiling(self, where: slice) -> Bools:
        return self.clear(POWER)[where] * self.availability[where] > AT_LIMIT * self.ceilings[where]

    def new_shade(self, day: int) -> Floats | None:
        """`find_new_shade` in the days before the one that starts at the position `day`."""
        return self._of_measured.get(self._buffer.past_version, self._new_shade, day)

    def _new_shade(self, day: int) -> Floats | None:
        if not self.models[POWER].is_known:
            return None
        days = slice(max(day - _NEW_SHADE_DAYS * self.slots, 0), day)
        # Not scaled back, since in its first days new shade passes for a partial outage.
        power = np.where(self._could_meet_ceiling(days), np.nan, self.unexplained_power(days))
        clear = self.clear(POWER)[days]
        return find_new_shade(power.reshape(-1, self.slots), clear.reshape(-1, self.slots))

    def most_in_new_shade(self, day: int, where: slice) -> Floats | float:
        """The most power [pu] that the `new_shade` of a day leaves; infinite outside it."""
        if (shade := self.new_shade(day)) is None:
            return math.inf
        shade = np.tile(shade, DAYS)[where]
        return np.where(shade < 1, shade * self.clear(POWER)[where], np.float32(math.inf))

    # The array models' clear sky.

    def prior(self, name: str) -> Prior:
        """What is assumed of a quantity's model before it has seen any output."""
        site, sky = self.site, self.sky
        if name == POWER:
            layout = assumed_layout(site, sky.position)
            return Prior(layout, bool(site.planes), sky.located, capacity_kw=site.capacity_kw)
        # Only the sensor on the array's plane is tilted. Other light is that on the horizontal.
        planes = () if name == IRRADIANCE else (Plane(0, 0, FULL_SUN_WM2),)
        sensor = replace(site, capacity_kw=FULL_SUN_WM2, planes=planes)
        layout = assumed_layout(sensor, sky.position)
        return Prior(
            layout, bool(planes), sky.located, is_array=False, capacity_kw=site.capacity_kw
        )

    def fit(self, name: str) -> Fit:
        """The model's latest fit or, with none, its prior."""
        model = self.models.get(name)
        return model.fits[-1] if model and model.fits else Fit(self.prior(name).layout)

    def clear(self, name: str) -> Floats:
        """The model's clear-sky curve [pu]."""
        return self._of_measured.get(self._buffer.past_version, self._clear, name)

    def _clear(self, name: str) -> Floats:
        model = self.models.get(name) or ArrayModel()
        output = self._curves[name].across(self, self.fit(name))
        output = model.derating * model.delivered(output, self.air_c(name).ravel())
        return (output / self.unit(name)).astype(np.float32)

    @property
    def yearly_peak(self) -> float:
        """The array's highest clear-sky power of the year [pu]."""
        return self._of_measured.get(self._buffer.past_version, self._yearly_peak)

    def _yearly_peak(self) -> float:
        model = self.models[POWER]
        return model.derating * min(self.fit(POWER).peak, model.limit) / self.site.capacity_kw

    def output_of(self, earlier: Fit) -> Floats:
        """The clear-sky curve of one of the array's earlier fits [kW], as `Fit.output` gives it."""
        return self._curves["earlier fit"].across(self, earlier)

    def air_c(self, name: str) -> Floats:
        """The temperature that a quantity's model allows for, as (days, slots) with no gaps.

        Only past days' temperatures go into it, so that the clear-sky curve holds all day.
        """
        shape = DAYS, self.slots
        if name != POWER:
            return np.full(shape, REFERENCE_AIR_C)
        midnights = self.time_at(0) + self.step_s / 2 + DAY_S * np.arange(DAYS)[:, None]
        latitude, _ = self.sky.position
        seasonal = seasonal_air_c(midnights, latitude)
        if self.names.isdisjoint((TEMP_AIR, NWP_TEMP_AIR)):
            return seasonal.repeat(self.slots, axis=1)
        known = self.known_air_c(slice(None)).reshape(shape).astype(float)
        known[PAST_DAYS:] = np.nan
        return fill_air_c(known, seasonal)

    def most_kw(self, share: float = 1.0) -> float:
        """More than any forecast should say: near the array's limit, or all that is known.

        With a `share`, it is for a power that will still be multiplied by that.
        """
        model, site, now = self.models[POWER], self.site, self.now
        recent = slice(now - _RECENT_OUTPUT_DAYS * self.slots, now)
        # A partial outage's share is known only to a few percent, so its power is scaled back too.
        lately = (self.potential if share < 1 else self.values(POWER))[recent]
        # Two intervals in a row must have reached it, so that a stray spike does not count.
        held = np.minimum(lately[1:], lately[:-1])
        lately_kw = float(np.fmax.reduce(held, initial=0)) * site.capacity_kw
        return min(
            _ABOVE_HIGHEST * max(site.capacity_kw, model.highest, lately_kw),
            _ABOVE_CLIPPING * max(model.limit, lately_kw),
            _ABOVE_CLIPPING * self.ceiling * site.capacity_kw / share,
            site.ac_limit_kw or math.inf,
        )

    @property
    def _whole_ceiling(self) -> float:
        """The ceiling [pu], for a power that has been scaled back to the whole array."""
        return self.ceiling / self.running_share

    # The envelope, and the clear-sky index against it.

    def envelope(self, name: str = POWER) -> Envelope:
        # This is asked for many times in a step, so it is kept more cheaply than in a `Memo`.
        # Both counts only rise, so their sum changes whenever one of them does.
        version = self._buffer.past_version + self._buffer.derived_past_version
        if version != self._states_version:
            self._states_version, self._envelopes = version, {}
        if (envelope := self._envelopes.get(name)) is None:
            envelope = self._envelopes[name] = frozen(self._envelope(name))
        if name == POWER and envelope.days < WARM_UP_DAYS:
            return self._raised_by_today(envelope)
        return envelope

    def _envelope(self, name: str) -> Envelope:
        assumed = _ASSUMED_PERFORMANCE * self.sky.sunlight
        if name == POWER and self.site.planes:
            stated = ClearSkyCurve().across(self, Fit(self.prior(name).layout))
            assumed = stated / self.site.capacity_kw
        everywhere = slice(self.size)
        values, model = self._potential_values(name, everywhere), self.models.get(name)
        if model is None or not model.fits:
            return learn_envelope(values, self.sky, self.step_s, assumed)
        modelled, days = self.clear(name), round(model.days)
        if name == POWER:
            # The past days are taken as the array would give them now.
            most = np.minimum(
                self.most_in_new_shade(self.today, everywhere), np.float32(self._whole_ceiling)
            )
            values, modelled = np.minimum(values, most), np.minimum(modelled, most)
        return learn_envelope(values, self.sky, self.step_s, assumed, modelled, days)

    def _raised_by_today(self, envelope: Envelope) -> Envelope:
        """The first days may have been dull, or the capacity too low. Today may show that."""
        today = slice(self.today, self.now)
        clear, power = envelope.clear[today], self.potential[today]
        ratios = power / (envelope.peak * (clear + _LOW_SUN))
        highest = float(np.fmax.reduce(ratios, initial=0, where=clear > _LOW_SUN))
        if highest <= _FAR_ABOVE_ENVELOPE:
            return envelope
        return replace(envelope, peak=envelope.peak * highest)

    def index(self, name: str, where: slice) -> Floats:
        """The clear-sky index; NaN where a daytime value is missing. Night needs no readings.

        The power's is that of the `potential` power, up to the present ceiling.
        """
        envelope = self.envelope(name)
        clear, values = envelope.clear[where], self._potential_values(name, where)
        shares = values / envelope.peak
        shares[clear == 0] = 0
        return np.minimum(to_index(shares, clear, envelope.usual_index), MAX_INDEX)

    def of_past_days(self, compute: Callable[["ArrayWindow"], _T]) -> _T:
        """The result of a function of the past days and the envelopes, kept until those change."""
        version = self.envelope().peak, self._states_version
        return self._of_envelope.get(version, self._apply, compute)

    def of_past_measurements(self, compute: Callable[..., _T], *arguments: Hashable) -> _T:
        """The same for `compute(window, *arguments)`, if that does not read the envelopes."""
        return self._of_measured.get(self._buffer.past_version, self._apply, compute, *arguments)

    def _apply(self, compute: Callable[..., _T], *arguments: Hashable) -> _T:
        return compute(self, *arguments)

    def _potential_values(self, name: str, where: slice) -> Floats:
        if name != POWER:
            return self.values(name)[where]
        potential = self.potential[where]
        return np.minimum(potential, self._whole_ceiling) if self.ceiling < math.inf else potential


@cache
def _constant(value: float, size: int) -> Floats:
    return np.broadcast_to(np.float32(value), size)
