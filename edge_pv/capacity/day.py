"""One day of a site, and of its references, as the watch takes it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from edge_pv.capacity.screening import is_free
from edge_pv.series.glossary import DAY_S, Bools, Floats
from edge_pv.series.sun import Sun, sun_direction, usual_sunlight

# The names of a site's own references. A neighbour's name cannot start with an underscore.
SENSOR, ENVELOPE = "_sensor", "_envelope"
# The kinds of reference, best first.
KINDS = ("neighbours", "sensor", "envelope")


def kind_of(reference: str) -> str:
    return {SENSOR: "sensor", ENVELOPE: "envelope"}.get(reference, "neighbours")


@dataclass(frozen=True)
class Day:
    """Interval means from one solar midnight to the next; NaN is missing.

    Parameters
    ----------
    start
        Seconds since 1970.
    power_kw
        As measured, with throttled intervals missing.
    position
        Latitude and longitude, known or guessed.
    references
        Neighbours' power and, under `SENSOR`, the site's irradiance, each in any fixed unit.
    """

    start: int
    power_kw: Floats
    temp_air_c: Floats
    position: tuple[float, float]
    references: dict[str, Floats] = field(default_factory=dict)

    @property
    def number(self) -> int:
        """Days since 1970, at the day's noon."""
        return (self.start + DAY_S // 2) // DAY_S

    @cached_property
    def sun(self) -> Sun:
        slots = len(self.power_kw)
        return sun_direction(self.start + (np.arange(slots) + 0.5) * DAY_S / slots, *self.position)

    @cached_property
    def sunlight(self) -> Floats:
        return usual_sunlight(self.sun, self.position[0])

    @cached_property
    def high_sun(self) -> Bools:
        """Low sun is where shade and angles differ most. A northern winter has no other."""
        return self.sun.up > max(min(0.2, 0.6 * self.sun.up.max()), 0.08)

    @cached_property
    def free(self) -> Bools:
        return is_free(self.power_kw)
