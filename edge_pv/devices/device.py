"""What the watch keeps of one device."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The test for steps reads eight weeks.
KEPT_DAYS = 56
# For each day. `log_energy` and `log_best` are as in `DaySummary`, with confirmed steps taken out.
# `k` is the energy over what a sound device would have given, and NaN if that is not known.
DAY = np.dtype([(name, "f4") for name in ("log_energy", "log_best", "kwh", "k", "lost_kwh")])
Days = NDArray[Any]
DEAD, SILENT, SNOW = "dead", "silent", "snow"


def no_days() -> Days:
    return np.full(KEPT_DAYS, np.nan, DAY)


@dataclass
class Device:
    """Its days are numbers since 1970.

    Attributes
    ----------
    days
        One `DAY` for each of the watch's last days.
    fault, fault_since
        `DEAD`, `SILENT` or `SNOW`, while it gives or sends nothing.
    failing_since, failing_days
        The first day of its spell without normal output, or 0; and on how many it was judged.
    loss_since
        The onset of its lasting loss, if it has one.
    last_step
        The next step is measured from the days since this one.
    """

    days: Days = field(default_factory=no_days)
    fault: str | None = None
    fault_since: int = 0
    failing_since: int = 0
    failing_days: int = 0
    loss_since: int = 0
    last_step: int = 0


class News(NamedTuple):
    """What is to be reported of a device.

    Attributes
    ----------
    device_k, error
        Its output from now on, over that of a sound one; and the standard error of its log.
    added_share
        By how much it makes the plant larger.
    """

    device: str
    kind: str
    cause: str | None
    reason: str
    onset: int
    device_k: float
    error: float = 0.0
    siblings: tuple[str, ...] = ()
    added_share: float = 0.0
