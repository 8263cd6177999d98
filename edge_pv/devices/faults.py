"""A device that gives nothing or sends nothing: dead, silent, or under snow."""

from typing import NamedTuple

import numpy as np

from edge_pv.array.state import COLD_C
from edge_pv.array.temperature import SNOWING_C
from edge_pv.array.window import ArrayWindow
from edge_pv.capacity.features import LONGEST_SNOW_DAYS
from edge_pv.devices.day import DaySummary
from edge_pv.devices.device import DEAD, SILENT, SNOW, Device, News
from edge_pv.series.device_shares import Usual
from edge_pv.series.glossary import POWER, Bools

# A fault is named when it has taken this share of a day, and is over when as much of one is normal.
_WHOLE_DAY = 0.9
# A link is mended within this many days. With no meter to ask, a longer silence is a dead device.
_LONGEST_SILENCE_DAYS = 14
# A day on which snow falls gives under this share of a clear one's energy.
_SNOWY_CLEARNESS = 0.35
_REASONS = {DEAD: "gave nothing while its siblings ran", SILENT: "sent nothing for a day"}


class Winter(NamedTuple):
    """`snowfalls` are the last days on which snow may have fallen."""

    today: int
    may_snow: bool
    snowfalls: list[int]

    def may_be_snow(self, onset: int) -> bool:
        """Whether snow can explain a shortfall that began on the day `onset`, and goes on."""
        is_young = self.today + 1 - onset < LONGEST_SNOW_DAYS
        return self.may_snow and is_young and not {onset - 1, onset}.isdisjoint(self.snowfalls)


def may_have_snowed(window: ArrayWindow, day: slice, clearness: float, failing_anew: int) -> bool:
    """On a cold day that was dark, or on which several devices began to fail at once."""
    air_c = window.known_air_c(day)
    if np.isnan(air_c).all():
        is_cold = window.air_c(POWER).ravel()[day].min() < COLD_C
    else:
        is_cold = np.nanmin(air_c) < SNOWING_C
    return bool(is_cold and (clearness < _SNOWY_CLEARNESS or failing_anew > 1))


def is_failing(day: DaySummary) -> Bools:
    """Which devices have stopped, or been silent, for more than a moment."""
    return day.is_judged & (day.stopped + day.silent > 1 - _WHOLE_DAY)


def follow_fault(
    name: str, device: Device, usual: Usual, day: DaySummary, row: int, winter: Winter
) -> News | None:
    """Move a device on by a day on which it could be judged. It is in `day`'s `row`."""
    today, stopped, silent = winter.today, day.stopped[row], day.silent[row]
    if stopped + silent <= 1 - _WHOLE_DAY:
        ended, device.fault, usual.is_dead = device.fault, None, False
        device.failing_since = device.failing_days = 0
        if ended not in _REASONS:
            return None
        return News(name, "recovery", ended, "runs normally again", today, usual.health)

    device.failing_since = device.failing_since or today
    device.failing_days += 1
    if stopped + silent < _WHOLE_DAY:
        return None
    is_gone = device.failing_days > _LONGEST_SILENCE_DAYS and not day.metered[row]
    fault = DEAD if stopped > silent or is_gone else SILENT
    # Snow silences a microinverter too, since that lives on its panel's power.
    if device.fault not in _REASONS and winter.may_be_snow(device.failing_since):
        fault = SNOW
    if fault == device.fault:
        return None
    # While it was only silent, the site's power held an estimate for it.
    onset = today if device.fault == SILENT else device.failing_since
    device.fault, device.fault_since, usual.is_dead = fault, device.failing_since, fault != SILENT
    if fault == SNOW:
        return None
    reason = "has sent nothing for two weeks" if is_gone and silent > stopped else _REASONS[fault]
    return News(name, "loss", fault, reason, onset, usual.health * (fault == SILENT))
