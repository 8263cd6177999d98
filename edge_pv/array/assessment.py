"""Giving each closed interval of the window its state and its potential power."""

import math
from typing import NamedTuple

import numpy as np

from edge_pv.array.clipping import AT_LIMIT
from edge_pv.array.hourly_shares import BRIGHTEST_INDEX
from edge_pv.array.potential import estimate_potential
from edge_pv.array.references import light_index, observed
from edge_pv.array.state import CURTAILED, NORMAL, classify, is_normal_output, is_outage
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import NWP_GHI, POWER, THROTTLED, Floats
from edge_pv.series.limits import limit_may_be_active

_ONE_NORMAL = np.full(1, NORMAL, np.float16)


class Assessment(NamedTuple):
    """The states and the potential power [pu] from the position `start` to the open interval."""

    start: int
    states: Floats
    potential: Floats


def assess(window: ArrayWindow, changed: int) -> Assessment:
    """Assess the intervals anew, after values have changed from the position `changed` on.

    The result may start earlier, since an outage is recognised only in hindsight.
    """
    now, power = window.now, window.values(POWER)
    is_reduced = window.running_share < 1 or window.ceiling < math.inf
    if changed == now - 1 and not is_reduced and _last_is_plainly_normal(window):
        return Assessment(changed, _ONE_NORMAL, power[changed:now])

    start = _last_normal_output(window, before=changed)
    states = window.states[:now].copy()
    states[start:] = _classify_from(window, start)
    differing = np.flatnonzero(states[start:] != window.states[start:now])
    if len(differing):
        changed = min(changed, start + int(differing[0]))
    # A curtailed interval is estimated from its whole day.
    first_day = changed - changed % window.slots
    days = range(first_day, now, window.slots)
    potential = np.concatenate([_potential_of_day(window, states, day) for day in days])
    return Assessment(first_day, states[first_day:], potential)


def _last_is_plainly_normal(window: ArrayWindow) -> bool:
    """The usual case, made quick: one more interval of night or of normal output."""
    last = window.now - 1
    if window.states.item(last - 1) != NORMAL or window.values(THROTTLED).item(last) > 0:
        return False
    if limit_may_be_active(window) or window.was_planned_down(last):
        return False
    clear, peak = window.clear(POWER).item(last), window.yearly_peak
    power = window.values(POWER).item(last)
    return bool(clear == 0 or is_normal_output(power / peak, clear / peak))


def _last_normal_output(window: ArrayWindow, before: int) -> int:
    """Its position, or 0. A period of low output is judged whole, so judging starts there."""
    power, clear, peak = window.values(POWER), window.clear(POWER), window.yearly_peak
    # It nearly always lies within the last day, so the weeks before are searched only if not.
    for start in (max(before - window.slots, 0), 0):
        span = slice(start, before)
        normal = is_normal_output(power[span] / peak, clear[span] / peak)
        if len(found := np.flatnonzero(normal & (window.states[span] == NORMAL))):
            return start + int(found[-1])
    return 0


def _classify_from(window: ArrayWindow, start: int) -> Floats:
    # Half a day more shows whether a limit was up through the night, and whether it was cold.
    seen = slice(max(start - window.slots // 2, 0), window.now)
    since = window.outage_since
    starts_in_outage = since is not None and since <= window.time_at(seen.start)
    states = classify(observed(window, seen), starts_in_outage)[start - seen.start :]
    # With no fit, the clear sky is a guess. Only an array that gives nothing at all is then off.
    if not window.models[POWER].fits and np.fmax.reduce(window.values(POWER)[: window.now]) != 0:
        states[is_outage(states)] = NORMAL
    return states


def _potential_of_day(window: ArrayWindow, states: Floats, start: int) -> Floats:
    day = slice(start, start + window.slots)
    power, states = window.values(POWER)[day], states[day]
    held_down = power > AT_LIMIT * window.ceilings[day]
    held_down[: len(states)] |= states == CURTAILED
    clear = window.clear(POWER)[day]
    # More of the array may have run than was thought, so nothing is scaled past a bright sky.
    potential: Floats = np.minimum(
        power / window.availability[day], np.maximum(power, BRIGHTEST_INDEX * clear)
    )
    if held_down.any():
        measured = light_index(window, window.light_sensor, day)
        light = np.where(np.isnan(measured), light_index(window, NWP_GHI, day), measured)
        potential = estimate_potential(potential, clear, held_down, light, window.step_s)
    return np.where(is_outage(states), np.nan, potential[: len(states)])
