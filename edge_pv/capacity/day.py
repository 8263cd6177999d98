"""One day of a site, and of its references, as the watch takes it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_pv.array.clipping import AT_LIMIT
from edge_pv.array.outage import OngoingOutage
from edge_pv.capacity.screening import is_free
from edge_pv.series.glossary import DAY_S, Bools, Floats
from edge_pv.series.irradiance import usual_sunlight
from edge_pv.series.solar_day import day_number
from edge_pv.series.sun import Sun, sun_direction

# The names of a site's own references: its light sensor, and its array model under a clear sky.
# A neighbour's name cannot start with an underscore.
SENSOR, ENVELOPE = "_sensor", "_envelope"
# The kinds of reference, best first.
KINDS = ("neighbours", "sensor", "envelope")

# The sun is high above this sine of its elevation (12°), or in a northern winter above this share
# of noon's, but never under the last (5°). Shade and angles differ most in lower sun.
_HIGH_SUN, _HIGH_SHARE_OF_NOON, _LOWEST_SUN = 0.2, 0.6, 0.08


def kind_of(reference: str) -> str:
    return {SENSOR: "sensor", ENVELOPE: "envelope"}.get(reference, "neighbours")


@dataclass(frozen=True)
class Weeks:
    """The four weeks up to and including a day, as (days, slots).

    Attributes
    ----------
    power_kw
        As measured. It is NaN where it is missing or not normal, or could have met a ceiling.
    any_power_kw
        The same with those intervals left in, since the array could give at least as much.
    clear_kw, clear_days
        The clear-sky power before clipping, from an array model that is too old to have learned
        a recent change; and how many clear days that model had seen.
    sky
        The clear-sky index by a light sensor or the neighbours; NaN with neither.
    forecast_overcast
        Where a weather forecast spoke of overcast.
    near_shade
        As (slots,): the times of day at which the model knows of shade, now or a month on.
    """

    power_kw: Floats
    any_power_kw: Floats
    clear_kw: Floats
    clear_days: float
    sky: Floats
    forecast_overcast: Bools
    near_shade: Bools


@dataclass(frozen=True)
class SensorGain:
    """What the array's planes make of the light that its sensor reads: see `sensor_gain.py`.

    Attributes
    ----------
    log_gain
        For each interval.
    log_clear_gain
        For the whole day, had it been clear.
    fitted
        The time of the later of the two models' fits [s since 1970].
    """

    log_gain: Floats
    log_clear_gain: float
    fitted: int


@dataclass(frozen=True)
class Reduction:
    """A partial outage or a ceiling that holds at a day's end.

    Attributes
    ----------
    since
        Its start [s since 1970].
    age_days
        The clear-sky sunshine that it has lasted for, in days' worth.
    share
        Of a clear day's energy, the part that it leaves.
    """

    since: int
    age_days: float
    share: float


@dataclass(frozen=True)
class Day:
    """Interval means from one solar midnight to the next; NaN is missing.

    Parameters
    ----------
    start
        Seconds since 1970.
    power_kw
        As measured, where the array was in its normal state.
    position
        Latitude and longitude, known or guessed.
    references
        Neighbours' power and, under `SENSOR`, the site's irradiance, each in any fixed unit.
    shaded
        Where the array model knows of shade, which comes and goes with the seasons.
    clearness
        The day's energy over the clear sky's; NaN if too little of it is known.
    may_snow, is_freezing
        Snow may still lie from the last two weeks; and it may have fallen in the last few days.
    has_run
        The array gave normal output for an hour or more.
    size_kw, limit_kw
        The array's nameplate power before any recent change, and its clipping level.
    weeks
        None until the array has a model that is old enough.
    outage, partial_outage, ceiling
        Those that go on at the day's end.
    shift_days
        By how much the watch's count of days is ahead of the calendar.
    """

    start: int
    power_kw: Floats
    temp_air_c: Floats
    position: tuple[float, float]
    references: dict[str, Floats] = field(default_factory=dict)
    sensor_gain: SensorGain | None = None
    shaded: Bools | np.bool_ = np.False_
    clearness: float = np.nan
    may_snow: bool = False
    is_freezing: bool = False
    has_run: bool = False
    size_kw: float = np.nan
    limit_kw: float = np.inf
    weeks: Weeks | None = None
    outage: OngoingOutage | None = None
    partial_outage: Reduction | None = None
    ceiling: Reduction | None = None
    shift_days: int = 0

    @property
    def number(self) -> int:
        """The day in the watch's count."""
        return day_number(self.start) + self.shift_days

    def start_of(self, number: int) -> int:
        """The start of another of the site's days."""
        return self.start + (number - self.number) * DAY_S

    def number_at(self, time: int) -> int:
        """The day that a time lies in."""
        return self.number + (time - self.start) // DAY_S

    @cached_property
    def sun(self) -> Sun:
        slots = len(self.power_kw)
        return sun_direction(self.start + (np.arange(slots) + 0.5) * DAY_S / slots, *self.position)

    @cached_property
    def sunlight(self) -> Floats:
        return usual_sunlight(self.sun, self.position[0])

    @cached_property
    def high_sun(self) -> Bools:
        in_winter = _HIGH_SHARE_OF_NOON * self.sun.up.max()
        return self.sun.up > max(min(_HIGH_SUN, in_winter), _LOWEST_SUN)

    @property
    def is_clipping(self) -> bool:
        """Whether the power has reached the inverters' limit in the last weeks."""
        return bool(self.weeks and (self.weeks.power_kw > AT_LIMIT * self.limit_kw).any())

    @cached_property
    def free(self) -> Bools:
        return is_free(self.power_kw)
