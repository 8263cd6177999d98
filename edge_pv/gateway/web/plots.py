"""The status page's charts."""

import math
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from edge_pv.array.report import ShadeMap
from edge_pv.forecast.result import Forecast
from edge_pv.gateway.outputs import site_topics
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.web.chart import Chart
from edge_pv.gateway.web.markup import power_unit
from edge_pv.series.glossary import DAY_S, HOUR_S, Bools, Floats

_DAYS, _SHADE_EDGES = 14, (0.1, 0.3, 0.6)


def today(view: SiteView, last: Forecast) -> str:
    step_s = last.step_s
    start, end = last.midnight(view.zone, 0), last.midnight(view.zone, 1)
    unit, kw = power_unit(view.site.capacity_kw)
    past = np.arange(math.ceil(start / step_s), last.issued // step_s)
    measured = view.measured_kw(len(past)) / kw
    lag = HOUR_S // step_s - 1
    stored = view.issued(start - HOUR_S, last.issued)
    issue_times = ((past - lag) * step_s).tolist()
    earlier = np.array(
        [stored[t].power_kw[lag] / kw if t in stored else np.nan for t in issue_times]
    )
    chart = _power_chart(view, last, start, end, np.r_[measured, earlier])
    chart.rule(last.issued, "now")
    chart.line((past + 0.5) * step_s, earlier, "earlier")
    chart.line((past + 0.5) * step_s, measured, "measured")
    return chart.html(
        f"Today's measured and forecast power, in {unit}", _hours(view, start, end, 4)
    )


def tomorrow(view: SiteView, last: Forecast) -> str:
    start, end = last.midnight(view.zone, 1), last.midnight(view.zone, 2)
    chart = _power_chart(view, last, start, end, np.empty(0))
    return chart.html("Tomorrow's forecast power, with p10 and p90", _hours(view, start, end, 6))


def _power_chart(view: SiteView, last: Forecast, start: float, end: float, others: Floats) -> Chart:
    """The forecast between two times, with room for some `others`."""
    _, kw = power_unit(view.site.capacity_kw)
    middles, shown = _steps_between(last, start, end)
    power, low, high = site_topics.powers(last)[:, shown] / kw
    floor = 0.2 * view.site.capacity_kw / kw
    chart = Chart((start, end), (0, float(np.nanmax(np.r_[others, high, floor]))))
    chart.band(middles[shown], low, high, "band")
    chart.line(middles[shown], power, "forecast")
    if (cut := last.delivered_kw[shown] < last.power_kw[shown]).any():
        # It leaves the forecast's line a step before the limit, and joins it a step after.
        drawn = cut | np.r_[cut[1:], False] | np.r_[False, cut[:-1]]
        delivered = np.where(drawn, last.delivered_kw[shown] / kw, np.nan)
        chart.line(middles[shown], delivered, "delivered")
    return chart


def is_limited(view: SiteView, last: Forecast, day: int) -> bool:
    """Whether the chart of today (0) or tomorrow (1) has a line for what is delivered."""
    start, end = last.midnight(view.zone, day), last.midnight(view.zone, day + 1)
    _, shown = _steps_between(last, start, end)
    return bool((last.delivered_kw < last.power_kw)[shown].any())


def _steps_between(last: Forecast, start: float, end: float) -> tuple[Floats, Bools]:
    """The middle of each step, and which of those lie between two times."""
    middles = last.issued + last.step_s * (np.arange(len(last.power_kw)) + 0.5)
    return middles, (start < middles) & (middles < end)


def _hours(view: SiteView, start: float, end: float, every: int) -> list[tuple[float, str]]:
    hours = (datetime.fromtimestamp(t, view.zone) for t in range(int(start), int(end), HOUR_S))
    return [(hour.timestamp(), f"{hour:%H}:00") for hour in hours if hour.hour % every == 0]


def fortnight(view: SiteView, last: Forecast) -> str:
    """Each past day's energy as a bar, and its forecast of the evening before as a whisker."""
    _, kw = power_unit(view.site.capacity_kw)
    midnights = [last.midnight(view.zone, day) for day in range(-_DAYS, 1)]
    ago = [int(last.issued - time) // last.step_s for time in midnights]
    measured, usual = view.measured_kw(ago[0]), view.usual_kw(ago[0])
    days = [slice(ago[0] - start, ago[0] - end) for start, end in pairwise(ago)]
    made = np.array([np.nansum(measured[day]) for day in days]) * last.step_s / HOUR_S / kw
    # Silence at night is no gap.
    partly = np.array(
        [usual[day] @ np.isnan(measured[day]) > 0.05 * usual[day].sum() for day in days]
    )
    evenings = view.evening_forecasts()
    said, low, high = np.array([evenings.get(time, [np.nan] * 3) for time in midnights[:-1]]).T / kw
    floor, places = 0.5 * view.site.capacity_kw / kw, np.arange(_DAYS) + 0.5
    chart = Chart((0, _DAYS), (0, float(np.nanmax(np.r_[made, high, floor]))))
    chart.bars(places[~partly], made[~partly], 0.7, "made")
    chart.bars(places[partly], made[partly], 0.7, "partly")
    chart.whiskers(places, low, high, "evening")
    chart.dots(places, said, "evening said")
    labels = [
        (places[at], f"{datetime.fromtimestamp(midnights[at], view.zone):%d %b}")
        for at in range(1, _DAYS, 4)
    ]
    return chart.html("Each day's energy, and its forecast of the evening before", labels)


def shade(found: ShadeMap) -> str:
    """As seen by someone who faces the noon sun."""
    ahead = 180 if np.cos(np.radians(found.azimuth)).mean() < 0 else 0
    turns = (found.azimuth - ahead + 180) % 360 - 180
    # In the tropics and the Arctic, some patches lie across the chart's two ends.
    whole = np.ptp(turns, axis=1) < 180
    reach = max(float(np.abs(turns[whole]).max()), 100)
    chart = Chart((-reach, reach), (0, float(found.elevation.max())))
    kinds = np.where(np.isnan(found.loss), -1, np.searchsorted(_SHADE_EDGES, found.loss))
    for number in np.unique(kinds).tolist():
        chosen = whole & (kinds == number)
        chart.patches(
            turns[chosen], found.elevation[chosen], "unknown" if number < 0 else f"shade{number}"
        )
    names = "north", "east", "south", "west"
    labels = [(turn, names[(ahead + turn) // 90 % 4]) for turn in (-90, 0, 90)]
    return chart.html("Shade by the sun's direction and height", labels)


def coefficient(view: SiteView, events: list[tuple[float, str]]) -> str:
    """Daily K, with a rule for each (onset, kind). Empty until there is a K."""
    daily = view.daily_k()
    day, k = daily.day, daily.k
    if not len(day):
        return ""
    first, last = min(day[0], day[-1] - 14) - 1, day[-1] + 1
    chart = Chart((first, last), (min(k.min(), 0.9), max(min(k.max(), 4), 1.1)))
    chart.line(np.array([first, last]), np.ones(2), "now")
    for onset, kind in events:
        if first <= onset / DAY_S <= last:
            chart.rule(onset / DAY_S - 0.5, kind)
    chart.dots(day, k, "k")
    marks = np.linspace(first, last, 9)[1::2].round()
    form = "%b %Y" if last - first > 150 else "%d %b"
    labels = [(d, f"{datetime.fromtimestamp(d * DAY_S, UTC):{form}}") for d in marks.tolist()]
    return chart.html("The expansion coefficient K, day by day", labels)
