"""The names of measured quantities, with their units and the values that are possible.

docs/architecture.md explains the other words that the code uses. Times are in seconds since
1970-01-01 UTC throughout.
"""

import math
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_T = TypeVar("_T")

# Added to a divisor that may be zero. It is far below any measured value.
EPSILON = 1e-30

HOUR_S = 3600
DAY_S = 86400
STEPS_MIN = (5, 10, 15, 30, 60)
DEFAULT_STEP_MIN = 15
# The horizons that tables show: 1, 2, 4, 8 and 16 steps ahead.
SHOWN_HORIZONS = (0, 1, 3, 7, 15)
FULL_SUN_WM2 = 1000.0
MAX_NEIGHBOURS = 8
# What files and devices write, in any case, for a value that is missing.
MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "na", "n/a", "#n/a", "nan", "none", "null", "unavailable", "unknown"}
)

POWER = "power_kw"
IRRADIANCE = "irradiance_wm2"
TEMP_AIR = "temp_air_c"
WIND_DIRECTION = "wind_direction_deg"
THROTTLED = "throttled"
LIMIT = "limit_kw"
PLANNED_AVAILABLE = "planned_available_pct"
PLANNED_LIMIT = "planned_limit_kw"
PLANNED_LIMIT_TIME = "planned_limit_time_pct"
# A site's light sensor is one of these. The one on the array's plane is preferred.
LIGHT_SENSORS = (IRRADIANCE, "ghi_wm2")
NWP_GHI = "nwp_ghi_wm2"
NWP_DIRECT = "nwp_direct_wm2"
NWP_TEMP_AIR = "nwp_temp_air_c"
NWP_HUMIDITY = "nwp_humidity_pct"


@dataclass(frozen=True)
class Quantity:
    """What a sensor can report. Power's limits are multiples of the site's capacity."""

    low: float
    high: float
    # An unchanging value is a frozen sensor after this long; None where that is natural.
    stuck_after_s: int | None = None
    # Follows the sun: never below zero, and zero all night.
    solar: bool = False


# The ranges lie a little beyond what real sensors report, with their offsets and cloud edges.
_SUNLIGHT = Quantity(-50, 2000, HOUR_S, solar=True)

QUANTITIES = {
    POWER: Quantity(-0.1, 3, HOUR_S, solar=True),
    IRRADIANCE: _SUNLIGHT,
    "ghi_wm2": _SUNLIGHT,
    "dni_wm2": _SUNLIGHT,
    "dhi_wm2": _SUNLIGHT,
    TEMP_AIR: Quantity(-70, 65, 12 * HOUR_S),
    "temp_module_c": Quantity(-70, 110, 12 * HOUR_S),
    "humidity_pct": Quantity(0, 105),
    "pressure_hpa": Quantity(450, 1100, DAY_S),
    "wind_speed_ms": Quantity(0, 90),
    WIND_DIRECTION: Quantity(0, 360),
    # 1 while the inverter is held below what it could make.
    THROTTLED: Quantity(0, 1),
    # The setpoint: the most that the plant is allowed to give. It may be anything for "no limit".
    LIMIT: Quantity(0, math.inf),
}
# No power is possible above this [pu], so a higher limit is none. A setpoint is cut to it.
NO_LIMIT_PU = QUANTITIES[POWER].high
# They say how the plant is run. A site may send them only at times, so their silence is no fault.
CONTROLS = frozenset({THROTTLED, LIMIT})

# What the schedule comes to in an interval. It is known ahead, and missing where there is none.
PLANNED = {
    PLANNED_AVAILABLE: Quantity(0, 100),
    PLANNED_LIMIT: QUANTITIES[LIMIT],
    # For how much of the interval that limit holds; missing if for all of it.
    PLANNED_LIMIT_TIME: Quantity(0, 100),
}

# Weather forecasts, which may be read ahead of their time too.
NWP_QUANTITIES = {
    NWP_GHI: _SUNLIGHT,
    NWP_DIRECT: _SUNLIGHT,
    NWP_TEMP_AIR: QUANTITIES[TEMP_AIR],
    NWP_HUMIDITY: QUANTITIES["humidity_pct"],
}

# What a forecast said before its day began. A gateway stores it beside the latest forecast.
DAY_BEFORE = {name: name.replace("nwp_", "nwp_day_before_") for name in NWP_QUANTITIES}


class IntraInterval(NamedTuple, Generic[_T]):
    """What the readings within an interval say beyond their mean, or the names of those columns.

    Attributes
    ----------
    last
        The last reading.
    late
        The mean over the last third.
    spread
        The standard deviation.
    """

    last: _T
    late: _T
    spread: _T


INTRA_COLUMNS = {
    POWER: IntraInterval("power_last_kw", "power_late_kw", "power_spread_kw"),
    IRRADIANCE: IntraInterval(
        "irradiance_last_wm2", "irradiance_late_wm2", "irradiance_spread_wm2"
    ),
    "ghi_wm2": IntraInterval("ghi_last_wm2", "ghi_late_wm2", "ghi_spread_wm2"),
}
# The quantity that each of those columns describes.
INTRA_QUANTITY = {column: name for name, columns in INTRA_COLUMNS.items() for column in columns}

# Every column that a history may have. A power's limits are multiples of the capacity.
COLUMNS = (
    QUANTITIES
    | PLANNED
    | NWP_QUANTITIES
    | {detail: QUANTITIES[name] for detail, name in INTRA_QUANTITY.items()}
    | {older: NWP_QUANTITIES[name] for name, older in DAY_BEFORE.items()}
)

# Followed by a name, it is the power of one of the site's devices, such as an inverter.
DEVICE_PREFIX = "power_kw."

# A gateway's stored rows have three more kinds of column. The first is 1 if the gateway was running
# through the interval; without it, silence says nothing about the array. The second, followed by a
# name, is a neighbour's mean power [kW]. The third is the share of the plant that its devices show
# to be running; it is missing where that is all of it.
LISTENING = "listening"
NEIGHBOUR_PREFIX = "neighbour_kw."
RUNNING = "running"
# The columns that may be stored before their interval has ended.
WEATHER_COLUMNS = frozenset([*NWP_QUANTITIES, *DAY_BEFORE.values()])

# An interval's start, and its values that are not missing, in the units of their names.
Row = tuple[int, dict[str, float]]
