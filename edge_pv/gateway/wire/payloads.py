"""The shape of every JSON payload. `schemas.py` writes their JSON Schemas."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field

# pydantic needs this one before Python 3.12.
from typing_extensions import TypedDict

from edge_pv.gateway.wire.schedule import MAX_SPANS
from edge_pv.series.glossary import NWP_QUANTITIES, QUANTITIES

SCHEMA: Literal[1] = 1

ArrayState = Literal["normal", "curtailed", "snow", "off"]
_Time = str | float
_Value: Any = NotRequired[float | str | None]
_NWP = dict.fromkeys(NWP_QUANTITIES, _Value)
_MEASURED = {"time": NotRequired[_Time | None]} | dict.fromkeys(QUANTITIES, _Value) | _NWP
# Built from the glossary, which a type checker cannot follow.
_from_fields: Any = TypedDict
Telemetry = _from_fields("Telemetry", _MEASURED)
WeatherPoint = _from_fields("WeatherPoint", {"start": _Time, "end": NotRequired[_Time]} | _NWP)


class WeatherForecast(TypedDict):
    """Means from each start to its end, or else to the next start."""

    issued: NotRequired[_Time]
    points: list[WeatherPoint]  # type: ignore[valid-type]


class PlannedSpan(TypedDict):
    """It needs `available_pct`, which is 0 for a whole outage, or `limit_kw`, or both."""

    start: _Time
    end: _Time
    available_pct: NotRequired[Annotated[float, Field(ge=0, le=100)] | None]
    limit_kw: NotRequired[Annotated[float, Field(ge=0)] | None]


class Schedule(TypedDict):
    """Every planned outage and limit. It replaces the schedule before it."""

    spans: Annotated[list[PlannedSpan], Field(max_length=MAX_SPANS)]


class Point(TypedDict):
    """Mean power from start to end, with the bounds that hold 80% of outcomes.

    `delivered_kw` is that power, less what a limit takes from it.
    """

    start: str
    end: str
    power_kw: float
    p10_kw: float
    p90_kw: float
    delivered_kw: float
    source: Literal["model", "recent_days", "weather_forecast"]


class Energy(TypedDict):
    next_hour: float
    rest_of_today: float
    tomorrow: float


class Forecast(TypedDict):
    """The next 48 hours. The first point starts at `issued`."""

    schema: Literal[1]
    site: str
    issued: str
    step_min: int
    bundle: str
    warming_up: bool
    degraded: bool
    array_state: ArrayState
    array_reason: str | None
    inputs: dict[str, Literal["ok", "bridged", "stale", "night", "missing"]]
    set_aside: dict[str, int]
    problems: list[str]
    energy_kwh: Energy
    energy_p10_kwh: Energy
    energy_p90_kwh: Energy
    energy_delivered_kwh: Energy
    points: list[Point]


class HorizonSkill(TypedDict):
    minutes: int
    rmse_kw: float | None
    bias_kw: float | None
    skill: float | None
    coverage: float | None


class TomorrowSkill(TypedDict):
    """Days' energy as forecast at 20:00 the day before. `error` and `bias` are shares of it."""

    days: int
    error: float | None
    bias: float | None
    coverage: float | None


class Skill(TypedDict):
    """Running daylight scores. Skill is one minus RMSE over that of clear-sky persistence."""

    schema: Literal[1]
    site: str
    bundle: str
    days: float
    skill: float | None
    retrain_advised: bool
    tomorrow: TomorrowSkill
    horizons: list[HorizonSkill]


class Event(TypedDict):
    """A confirmed change of capacity. `k` is the new level over the level before it."""

    schema: Literal[1]
    id: str
    site: str
    kind: Literal["expansion", "loss", "recovery"]
    onset: str
    detected: str
    k: float
    k_low: float
    k_high: float
    standing_k: float
    reference: Literal["neighbours", "sensor", "envelope"]
    confidence: Literal["high", "medium", "low"]
    evidence: dict[str, Any]
    # Events that an earlier release stored lack these.
    cause: NotRequired[
        Literal[
            "snow",
            "off",
            "cleaning",
            "withdrawn",
            "availability",
            "ceiling",
            "shape",
            "dead",
            "silent",
        ]
        | None
    ]
    summary: NotRequired[str]
    added_kw: NotRequired[float | None]
    added_kw_low: NotRequired[float | None]
    added_kw_high: NotRequired[float | None]
    device: NotRequired[str | None]
    device_k: NotRequired[float | None]


class Device(TypedDict):
    """`k` is its last day against its siblings, and `lost_kwh` covers the last eight weeks."""

    name: str
    state: Literal["dead", "reduced", "stopped", "silent", "snow", "idle", "normal"]
    since: str | None
    k: float | None
    standing_k: float
    share_pct: float
    lost_kwh: float


class Devices(TypedDict):
    """Each of the site's devices, the worst first, and the names of those that need looking at."""

    schema: Literal[1]
    site: str
    date: str | None
    failing: list[str]
    devices: list[Device]


class Capacity(TypedDict):
    """The last whole day's K, and the standing state."""

    schema: Literal[1]
    site: str
    date: str | None
    state: Literal["learning", "normal", "expanded", "reduced"]
    k: float | None
    standing_k: float
    trend_pct_per_month: float | None
    reference: Literal["neighbours", "sensor", "envelope"] | None
    confidence: Literal["high", "medium", "low"] | None
    cause: Literal["snow", "off"] | None
    dirt_pct: float | None
    waiting_for: str | None
    unacknowledged: list[str]


class Plane(TypedDict):
    """Degrees from horizontal and clockwise from north, and the nameplate power.

    A single-axis tracker's angles are those of its axis, and a dual-axis tracker's are 0.
    """

    tilt: float
    azimuth: float
    capacity_kw: float
    tracking: Literal["single-axis", "dual-axis"] | None


class Array(TypedDict):
    """The array's state, and what has been learned of it."""

    schema: Literal[1]
    site: str
    state: ArrayState
    since: str | None
    reason: str | None
    available_pct: int
    lost_today_kwh: float
    clear_days: int
    planes: list[Plane]
    clipping_kw: float | None
    shade_loss_pct: float | None
    sure_pct: float
    unsure_months: list[int]


class BundleStatus(TypedDict):
    schema: Literal[1]
    site: str
    version: str
    active: str
    method: str
    trained_until: str
    previous: str | None
    on_probation: bool
    last_change: str | None
    last_refusal: str | None


class Reply(TypedDict):
    """The answer to an order or a chunk. `have` is the offset of the chunk to send next."""

    schema: Literal[1]
    id: str
    state: Literal["receiving", "done", "refused", "unknown"]
    reason: str
    have: int


class EvccSlot(TypedDict):
    """Mean power [W]."""

    start: str
    end: str
    value: float


class Emhass(TypedDict):
    """Mean power [W] by each interval's start."""

    pv_power_forecast: dict[str, float]
    pv_power_forecast_p10: dict[str, float]


class SolcastPeriod(TypedDict):
    """Mean power [kW] over half an hour."""

    period_start: str
    pv_estimate: float
    pv_estimate10: float
    pv_estimate90: float


class SolcastDay(TypedDict):
    """One local day. The estimates are its periods' energy [kWh]."""

    estimate: float
    estimate10: float
    estimate90: float
    detailedForecast: list[SolcastPeriod]


class Discovery(TypedDict):
    """Home Assistant's device discovery."""

    device: dict[str, Any]
    origin: dict[str, str]
    availability: list[dict[str, str]]
    availability_mode: str
    components: dict[str, dict[str, Any]]
