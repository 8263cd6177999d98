"""What has been learned of an array, for people to read."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from edge_pv.array.fit import Fit
from edge_pv.array.losses import lost_since_kwh
from edge_pv.array.outage import OngoingOutage, ongoing_outage
from edge_pv.array.reductions import ongoing
from edge_pv.array.state import CURTAILED, NORMAL, STATES
from edge_pv.array.sun_bins import BANDS, BIN_CENTRES, bin_corners
from edge_pv.array.window import ArrayWindow
from edge_pv.series.glossary import EPSILON, POWER, Floats
from edge_pv.series.site import Plane
from edge_pv.series.sun import seen_from, sun_orbit

# With fewer clear days, the planes that it has found are little more than its prior.
_FEWEST_CLEAR_DAYS = 3
# A bin is known from this confidence on, which about one clear day gives.
_KNOWN = 0.4
# A shade factor above this cannot be told from the planes' own error.
_LEAST_SHADE = 0.9
_MONTHS = range(1, 13)
_MID_MONTHS = [datetime(2025, month, 15, tzinfo=UTC).timestamp() for month in _MONTHS]


@dataclass(frozen=True)
class ArrayReport:
    """See the `array` topic in docs/array.md."""

    state: str
    since: int | None
    reason: str | None
    available_pct: float
    lost_today_kwh: float
    clear_days: int
    planes: list[Plane]
    clipping_kw: float | None
    shade_loss_pct: float | None
    sure_pct: float
    unsure_months: list[int]


@dataclass(frozen=True)
class ShadeMap:
    """The year's sun path in patches. Angles are in degrees, and azimuths east of north.

    Attributes
    ----------
    azimuth, elevation
        (patches, corners).
    loss
        The share of the planes' output that each loses; NaN if no clear day has shown it yet.
    """

    azimuth: Floats
    elevation: Floats
    loss: Floats


def describe(window: ArrayWindow, midnight: float) -> ArrayReport:
    """`midnight` is the start of the site's local day."""
    model, has_started = window.models[POWER], window.has_started
    state = window.state if has_started else NORMAL
    outage = ongoing_outage(window) if has_started else None
    running_share = window.availability.item(window.now - 1) if has_started else 1.0
    fit, ceiling = _trusted_fit(window), ongoing(window.reductions.ceilings)
    known_by_month = _known_share_by_month(model.fits[-1]) if model.fits else np.zeros(len(_MONTHS))
    return ArrayReport(
        state=STATES[state],
        since=outage.since if outage else _reduced_since(window, state),
        reason=explain(window, outage) if has_started else None,
        available_pct=100 * (min(outage.index, 1) if outage else running_share),
        lost_today_kwh=lost_since_kwh(window, midnight) if has_started else 0.0,
        clear_days=round(model.clear_days),
        planes=fit.layout.planes() if fit else list(window.site.planes),
        clipping_kw=ceiling.level if ceiling else model.clipping_level,
        shade_loss_pct=_shade_loss_pct(fit) if fit else None,
        sure_pct=100 * float(known_by_month.mean()),
        unsure_months=[
            m for m, known in zip(_MONTHS, known_by_month, strict=True) if known < 1 / 2
        ],
    )


def shade_map(window: ArrayWindow) -> ShadeMap | None:
    """None until the array has had a few clear days."""
    if (fit := _trusted_fit(window)) is None:
        return None
    sun = seen_from(*bin_corners(), fit.layout.latitude, fit.layout.longitude)
    by_day = sun.up.mean(axis=1) > 0
    loss = np.where(fit.confidence > _KNOWN, np.maximum(1 - fit.shade.astype(float), 0), np.nan)
    azimuth = np.degrees(np.arctan2(sun.east, sun.north)) % 360
    return ShadeMap(azimuth[by_day], np.degrees(np.arcsin(sun.up[by_day])), loss[by_day])


def explain(window: ArrayWindow, outage: OngoingOutage | None) -> str | None:
    """What keeps the array from running freely, and what that means for the forecast."""
    if outage and outage.is_planned:
        return "the array is off, as planned; the forecast follows the schedule"
    if outage:
        what = f"gives {outage.index:.0%} of its clear-sky power"
        why = "probably under snow" if outage.cause == "snow" else "off"
        if outage.silent:
            what, why = "sends nothing", f"{why}, or its link is down"
        return f"the array {what}, so it is {why}; the forecast stays low until output returns"
    if window.state == CURTAILED:
        return "the inverter is held down; the forecast is what the array could give"
    if round(share := window.running_share, 2) < 1:
        return f"only about {share:.0%} of the array is running; the forecast allows for that"
    if window.has_plan and (share := window.availability.item(window.now - 1)) < 1:
        return f"{share:.0%} of the array is running, as planned; the forecast follows the schedule"
    if ceiling := ongoing(window.reductions.ceilings):
        return f"the power is held under {ceiling.level:,.1f} kW; the forecast stays under it too"
    return None


def _trusted_fit(window: ArrayWindow) -> Fit | None:
    model = window.models[POWER]
    return model.fits[-1] if model.fits and model.clear_days >= _FEWEST_CLEAR_DAYS else None


def _reduced_since(window: ArrayWindow, state: int) -> int | None:
    """The start of the curtailment, the partial outage or the ceiling that goes on."""
    if state == CURTAILED:
        last_free = np.flatnonzero(window.states[: window.now] != CURTAILED).max(initial=0)
        return window.time_at(int(last_free) + 1)
    span = ongoing(window.reductions.partial_outages) or ongoing(window.reductions.ceilings)
    if span is None and window.has_started and window.device_share < 1:
        return window.devices_down_since
    return span.start if span else None


def _shade_loss_pct(fit: Fit) -> float:
    """The share of the clear-sky energy that shade takes, in the part of the year that is known."""
    energy = fit.unshaded(BIN_CENTRES) * fit.confidence
    lost_share = np.where(fit.shade < _LEAST_SHADE, 1 - fit.shade.astype(float), 0)
    return 100 * float(energy @ lost_share / (energy.sum() + EPSILON))


def _known_share_by_month(fit: Fit) -> Floats:
    """The share of each month's clear-sky energy that comes at known positions of the sun."""
    energy = fit.unshaded(BIN_CENTRES).reshape(BANDS, -1)
    known = fit.confidence.reshape(BANDS, -1) > _KNOWN
    by_band = (energy * known).sum(axis=1) / (energy.sum(axis=1) + EPSILON)
    declinations = BIN_CENTRES.declination.reshape(BANDS, -1)[:, 0]
    return np.interp(sun_orbit(_MID_MONTHS).declination, declinations, by_band)
