"""The state of a site's inputs, as each forecast reports it."""

import math

import numpy as np

from edge_pv.array.state import NORMAL
from edge_pv.array.window import ArrayWindow
from edge_pv.forecast.features import HORIZONS
from edge_pv.series.gaps import BRIDGE_S
from edge_pv.series.glossary import CONTROLS, NWP_GHI, POWER, QUANTITIES, Floats
from edge_pv.series.window import Window

# Inverters sleep through twilight: below this share of the envelope's peak, silence is normal.
_AWAKE = 0.05


def input_states(window: ArrayWindow) -> dict[str, str]:
    """``ok``, ``bridged``, ``stale``, ``night`` or ``missing``, for power and each input in use."""
    states = {POWER: "missing"}
    for name in window.names:
        if name not in QUANTITIES or name in CONTROLS:
            continue
        if not math.isnan(window.values(name)[window.now - 1]):
            states[name] = "ok"
        elif name == POWER or window.is_in_use(name):
            states[name] = _state_in_gap(window, name)
    if window.is_in_use(NWP_GHI):
        states[NWP_GHI] = "ok" if window.weather_coverage(HORIZONS).all() else "stale"
    return states


def intervals_without_normal_power(window: ArrayWindow) -> int:
    """The daylight intervals since the last power that was measured in the normal state."""
    if window.state == NORMAL and not math.isnan(window.values(POWER)[window.now - 1]):
        return 0
    return _missed_intervals(window, POWER, window.normal_power(_last_day(window)))


def silence(window: Window, name: str) -> int | None:
    """Intervals since the last usable value, or weather forecast; None if there is none."""
    if name == NWP_GHI:
        return window.weather_age
    known = np.flatnonzero(~np.isnan(window.values(name)[: window.now]))
    return window.now - 1 - int(known[-1]) if len(known) else None


def _state_in_gap(window: ArrayWindow, name: str) -> str:
    missed = _missed_intervals(window, name, window.values(name)[_last_day(window)])
    if missed * window.step_s > BRIDGE_S:
        return "stale"
    if QUANTITIES[name].solar and window.envelope().clear[window.now - 1] <= _AWAKE:
        return "night"
    return "bridged" if missed else "ok"


def _last_day(window: ArrayWindow) -> slice:
    return slice(window.now - window.slots, window.now)


def _missed_intervals(window: ArrayWindow, name: str, last_day: Floats) -> int:
    """Since the last of a day's values. If they follow the sun, daylight alone counts."""
    known = np.flatnonzero(~np.isnan(last_day))
    if not len(known):
        return len(last_day)
    if QUANTITIES[name].solar:
        return int((window.envelope().clear[_last_day(window)][known[-1] + 1 :] > _AWAKE).sum())
    return len(last_day) - 1 - int(known[-1])
