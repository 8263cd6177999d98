"""A comparison as a table and as a page."""

from collections.abc import Sequence

import numpy as np

from edge_pv.evaluation.compare import Entry
from edge_pv.evaluation.reports import page
from edge_pv.evaluation.reports.backtest import Table, last_days, plot_actual
from edge_pv.series.glossary import HOUR_S, SHOWN_HORIZONS
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, format_span, format_time


def ranking(entries: Sequence[Entry], site: Site) -> Table:
    outcomes = entries[0].outcomes
    aheads = [format_span((h + 1) * outcomes.step_s) for h in SHOWN_HORIZONS]
    since = format_time(outcomes.issued[0], find_zone(site.timezone))[:10]
    return (
        f"Best first, tested from {since}: daylight RMSE in % of capacity",
        ("Method", "Over persistence", *aheads, f"R², {aheads[0]}", "Training", "Bundle"),
        [
            [
                *(e.name, f"{e.ratio:.3f}"),
                *(f"{100 * kw / site.capacity_kw:.2f}" for kw in e.rmse_kw),
                f"{e.r2:.4f}",
                "" if e.seconds is None else f"{e.seconds:.0f} s",
                f"{len(e.bundle.data) / 1000:.0f} kB" if e.bundle else "",
            ]
            for e in entries
        ],
    )


def bars(entries: Sequence[Entry], width: int = 40) -> list[str]:
    """Each entry's RMSE over persistence's, for a terminal."""
    longest, top = max(len(e.name) for e in entries), max(max(e.ratio for e in entries), 1e-9)
    return [
        f"{e.name:{longest}}  {'█' * round(width * e.ratio / top)} {e.ratio:.3f}" for e in entries
    ]


def compare_page(entries: Sequence[Entry], site: Site) -> str:
    title, header, rows = ranking(entries, site)
    step_s = entries[0].outcomes.step_s
    base = next(e for e in entries if e.name == "clear-sky persistence").rmse_kw.clip(1e-9)
    by_horizon, days_figure = page.new_figure(4), page.new_figure(3.6)
    axes, series = by_horizon.subplots(), days_figure.subplots()
    hours = (np.array(SHOWN_HORIZONS) + 1) * step_s / HOUR_S
    for entry in (e for e in entries if e.bundle):
        axes.plot(hours, entry.rmse_kw / base, marker=".", label=entry.name)
        days, (actual, power) = last_days(entry.outcomes, HOUR_S // step_s - 1, entry.guess)
        series.plot(days, power, linewidth=1, label=entry.name)
    axes.axhline(1, color=page.GREY, linestyle="dashed", label="clear-sky persistence")
    axes.set(xlabel="hours ahead", ylabel="RMSE over persistence's")
    plot_actual(series, days, actual, find_zone(site.timezone))
    for figure in (by_horizon, days_figure):
        figure.legend(loc="outside upper left", ncols=4)
    return page.page(
        "Methods compared",
        [
            *(page.paragraph(title), page.table(header, rows)),
            *(page.heading("Error by horizon"), page.image(by_horizon, "RMSE by horizon")),
            *(page.heading("The last days, an hour ahead"), page.image(days_figure, "Forecasts")),
        ],
    )
