"""The status page's two charts."""

import math
from datetime import UTC, datetime

import numpy as np

from edge_pv.forecast.result import Forecast
from edge_pv.gateway.outputs import site_topics
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.web.chart import Chart
from edge_pv.series.glossary import DAY_S, HOUR_S


def power_unit(capacity_kw: float) -> tuple[str, float]:
    """The unit that suits a site, and how many kW it is."""
    return ("MW", 1000) if capacity_kw >= 2000 else ("kW", 1)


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
    middles = last.issued + step_s * (np.arange(len(last.power_kw)) + 0.5)
    middles, (power, low, high) = (
        middles[middles < end],
        site_topics.powers(last)[:, middles < end] / kw,
    )

    floor = 0.2 * view.site.capacity_kw / kw
    chart = Chart((start, end), (0, float(np.nanmax(np.r_[measured, earlier, high, floor]))))
    chart.band(middles, low, high, "band")
    chart.rule(last.issued, "now")
    chart.line((past + 0.5) * step_s, earlier, "earlier")
    chart.line(middles, power, "forecast")
    chart.line((past + 0.5) * step_s, measured, "measured")
    hours = (datetime.fromtimestamp(t, view.zone) for t in range(int(start), int(end), HOUR_S))
    labels = [(hour.timestamp(), f"{hour:%H}:00") for hour in hours if hour.hour % 4 == 0]
    return chart.html(f"Today's measured and forecast power, in {unit}", labels)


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
    labels = [(d, f"{datetime.fromtimestamp(d * DAY_S, UTC):%d %b}") for d in marks.tolist()]
    return chart.html("The expansion coefficient K, day by day", labels)
