"""The status page's map of devices by day."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from edge_pv.devices.report import DeviceStatus
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.gateway.web.markup import Html, badge, legend, rough_energy, tag
from edge_pv.series.glossary import DAY_S, Floats

# The page shows only the worst so many. The `devices` topic has them all.
_SHOWN = 24
# A day's colour changes at these values of K: sound, 10% short, 30% short, and next to nothing.
_K_EDGES = 0.9, 0.7, 0.1


def device_section(view: SiteView) -> Iterator[str]:
    found = view.devices()
    if not found.devices:
        return
    failing, count = len(found.failing), len(found.devices)
    rows = [_row(view, device) for device in found.devices[:_SHOWN]]
    dates = tag(
        "span", *(tag("time", _date(day)) for day in found.days[:1] + found.days[-1:]), kind="dates"
    )
    yield tag(
        "section",
        tag("h2", "Devices ", badge(f"{failing} failing" if failing else "ok")),
        tag(
            "div", tag("div", tag("span", "Device"), dates, tag("span", "Lost")), *rows, kind="map"
        ),
        legend(k0="normal", k1="over 10% short", k2="30%", k3="nothing", unknown="not known"),
        tag(
            "p",
            "Each day's energy against the device's likest siblings. ",
            f"These are the worst {_SHOWN} of {count}. " if count > _SHOWN else "",
            "Lost energy counts outages and confirmed losses.",
        ),
    )


def _row(view: SiteView, device: DeviceStatus) -> str:
    state = "" if device.state == "normal" else badge(device.state)
    since = tag("time", f" since {_date(device.since)}") if device.since else ""
    lost = rough_energy(view, device.lost_kwh) if device.lost_kwh else ""
    name = tag("span", tag("b", device.name), " ", state, since)
    return tag("div", name, _strip(device.daily_k), tag("span", lost))


def _strip(daily_k: Floats) -> Html:
    """One path for each colour, with a cell for each day."""
    shortfalls = (daily_k[:, None] < _K_EDGES).sum(axis=1)
    kinds = np.where(np.isnan(daily_k), "unknown", np.char.add("k", shortfalls.astype(str)))
    paths = []
    for kind in np.unique(kinds):
        cells = "".join(f"M{day} 0h.9v1h-.9z" for day in np.flatnonzero(kinds == kind))
        paths.append(f'<path class="{kind}" d="{cells}"/>')
    box = f'viewBox="0 0 {max(len(daily_k), 1)} 1" preserveAspectRatio="none"'
    return Html(f'<svg role="img" aria-label="K by day" {box}>{"".join(paths)}</svg>')


def _date(day: int) -> str:
    return f"{datetime.fromtimestamp(day * DAY_S, UTC):%d\xa0%b}"
