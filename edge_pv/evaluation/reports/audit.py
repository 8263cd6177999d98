"""The audit as a table and as a page."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo

import numpy as np

from edge_pv.capacity.event import Event
from edge_pv.evaluation.audit import Audit
from edge_pv.evaluation.reports import page
from edge_pv.evaluation.reports.devices import device_parts
from edge_pv.models import kde
from edge_pv.series.glossary import DAY_S
from edge_pv.series.times import format_day

HEADER = "Site", "State", "Standing K", "Events", "Last change", "Trend", "Reference", "Confidence"
_EVENT_HEADER = "Change", "Cause", "Onset", "Detected", "Size", "K, 90%", "Added kW, 90%", "Why"
_COLOURS = {"expansion": page.RED, "loss": page.ORANGE, "recovery": page.GREEN}


def ranked_rows(audits: Sequence[Audit], zones: Mapping[str, tzinfo]) -> list[list[str]]:
    rows = []
    for found in sorted(audits, key=lambda audit: -audit.urgency):
        if not (standing := found.standing):
            rows.append([found.site, "not audited", *[""] * (len(HEADER) - 2)])
            continue
        zone = zones[found.site]
        last, trend = found.events[-1] if found.events else None, standing.trend_pct_per_month
        rows.append(
            [
                found.site,
                standing.state + (f" ({standing.cause})" if standing.cause else ""),
                f"{standing.standing_k:.2f}",
                str(len(found.events)),
                f"{last.kind} on {format_day(last.onset, zone)}: {last.summary}" if last else "",
                "" if trend is None else f"{trend:+.1f}%/month",
                f"{len(found.references)} neighbours"
                if len(found.references) > 1
                else _in_words(found.references),
                standing.confidence or "",
            ]
        )
    return rows


def _in_words(references: list[str]) -> str:
    return "own clear days" if references == ["envelope"] else ", ".join(references)


def audit_page(audits: Sequence[Audit], zones: Mapping[str, tzinfo]) -> str:
    parts = [
        page.paragraph(
            "K is a site's measured power over what its references lead one to expect. "
            "The standing K is what its confirmed changes add up to."
        ),
        page.table(HEADER, ranked_rows(audits, zones)),
    ]
    for found in sorted(audits, key=lambda audit: -audit.urgency):
        parts += _site(found, zones[found.site])
    return page.page("Capacity audit", parts)


def _site(found: Audit, zone: tzinfo) -> Iterator[str]:
    yield page.heading(found.site)
    if found.problem:
        yield page.paragraph(f"Not audited: {found.problem}")
        return
    yield page.paragraph(f"Compared with: {_in_words(found.references)}")
    yield _plot(found)
    if found.devices.devices:
        yield from device_parts(found.devices, found.site)
    if found.events:
        yield page.table(_EVENT_HEADER, [_event_row(event, zone) for event in found.events])


def _event_row(event: Event, zone: tzinfo) -> list[str]:
    dates = format_day(event.onset, zone), format_day(event.detected, zone)
    exact = event.k_low == event.k_high
    sizes = event.summary, "" if exact else f"{event.k_low:.2f} to {event.k_high:.2f}"
    added = f"{event.added_kw_low:g} to {event.added_kw_high:g}" if event.added_kw else ""
    return [event.kind, event.cause or "capacity", *dates, *sizes, added, event.evidence["reason"]]


def _plot(found: Audit) -> str:
    start, k, standing = found.days.T
    figure = page.new_figure()
    series, density = figure.subplots(1, 2, sharey=True, width_ratios=(5, 1))
    series.plot(start / DAY_S, k, ".", color=page.BLUE, markersize=3, label="daily K")
    series.step(start / DAY_S, standing, color="black", linewidth=1, label="standing K")
    for kind, colour in _COLOURS.items():
        if onsets := [e.onset / DAY_S for e in found.events if e.kind == kind and not e.device]:
            place = series.get_xaxis_transform()
            series.vlines(onsets, 0, 1, colour, "dashed", label=kind, transform=place, lw=1)
    known = k[~np.isnan(k)] if np.isfinite(k).any() else np.ones(1)
    low, high = np.quantile(known, (0.005, 0.995))
    levels = np.linspace(min(low, 0.9) - 0.05, max(high, 1.1) + 0.05, 300)
    density.fill_betweenx(levels, kde.density(known, levels, 0.005), color=page.BLUE, alpha=0.5)
    density.set(xlabel="density", xticks=[], ylim=(levels[0], levels[-1]))
    series.set_ylabel("K")
    page.date_axis(series)
    figure.legend(loc="outside upper left", ncols=5)
    return page.image(figure, f"K over time for {found.site}, and its density")
