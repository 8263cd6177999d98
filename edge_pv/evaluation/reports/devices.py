"""An audit's map of devices by day."""

from collections.abc import Iterator
from datetime import UTC

import matplotlib as mpl
import numpy as np

from edge_pv.devices.report import DeviceMap, DeviceStatus
from edge_pv.evaluation.reports import page
from edge_pv.series.glossary import DAY_S
from edge_pv.series.times import format_day

# Only the worst so many are shown, so that their names stay readable.
_SHOWN = 40
_HEADER = "Device", "State", "Since", "Standing K", "Share of the plant", "Lost kWh"
# The colours run between these values of K.
_LOWEST_K, _SOUND_K = 0.5, 1.0
_LONGEST_LABEL = 24


def device_parts(found: DeviceMap, site: str) -> Iterator[str]:
    shown = found.devices[:_SHOWN]
    more = f" Only {_SHOWN} of {len(found.devices)} are shown." * (len(found.devices) > _SHOWN)
    yield page.paragraph(
        f"Each device's daily energy against its likest siblings, the worst first.{more} "
        "Grey is not known. Lost energy counts outages and confirmed losses."
    )
    yield _plot(found.days, shown, site)
    if rows := [_row(device) for device in shown if device.state != "normal" or device.lost_kwh]:
        yield page.table(_HEADER, rows)


def _row(device: DeviceStatus) -> list[str]:
    since = format_day(device.since * DAY_S, UTC) if device.since else ""
    figures = f"{device.standing_k:.2f}", f"{device.share:.1%}", f"{device.lost_kwh:,.1f}"
    return [device.name, device.state, since, *figures]


def _plot(days: list[int], devices: list[DeviceStatus], site: str) -> str:
    k = np.full((len(devices), days[-1] + 1 - days[0]), np.nan)
    k[:, np.array(days) - days[0]] = [device.daily_k for device in devices]
    figure = page.new_figure(height=0.8 + 0.2 * len(devices))
    axes = figure.subplots()
    mesh = axes.pcolormesh(
        np.arange(days[0], days[-1] + 2),
        np.arange(len(devices) + 1) - 0.5,
        k,
        cmap=mpl.colormaps["OrRd_r"].with_extremes(bad="#d4d4d4", under="black"),
        vmin=_LOWEST_K,
        vmax=_SOUND_K,
    )
    axes.set_yticks(range(len(devices)), [device.name[-_LONGEST_LABEL:] for device in devices])
    axes.invert_yaxis()
    axes.grid(visible=False)
    page.date_axis(axes)
    figure.colorbar(mesh, extend="min", label="K", aspect=12)
    return page.image(figure, f"K by device and day for {site}")
