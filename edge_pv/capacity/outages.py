"""Snow and outages as events: one loss when a spell has lasted, and one recovery."""

from dataclasses import dataclass

from edge_pv.array.outage import OngoingOutage
from edge_pv.capacity.day import Day

# The days of daylight that a spell must last, with and without a witness that saw the sun.
_DAYS_IN_SUN, _DAYS = 0.9, 2.9


@dataclass(frozen=True)
class Outage:
    """A spell that has been reported. `onset` is a day's number, `k` the output that was left."""

    cause: str
    onset: int
    k: float


def begun(day: Day) -> Outage | None:
    """The day's spell, if it was not planned, and has lasted long enough to report."""
    spell = day.outage
    if spell is None or spell.is_planned:
        return None
    if spell.age_days < (_DAYS_IN_SUN if spell.sun_seen else _DAYS):
        return None
    # A spell is marked from the dusk before, so the first day that it covers is counted back.
    onset = day.number + 1 - max(round(spell.age_days), 1)
    return Outage(spell.cause, onset, round(spell.index, 3))


def has_ended(day: Day) -> bool:
    return day.outage is None and day.has_run


def reason(spell: OngoingOutage) -> str:
    what = "sent nothing" if spell.silent else "gave next to nothing"
    return what + (" while a reference saw sunshine" if spell.sun_seen else " for days")
