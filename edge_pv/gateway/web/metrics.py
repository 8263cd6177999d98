"""The daemon's state in Prometheus's text format."""

import logging
import math
from collections.abc import Iterable, Iterator

from edge_pv.devices.report import FAILING
from edge_pv.gateway.outputs.site_view import SiteView
from edge_pv.series.glossary import SHOWN_HORIZONS

log = logging.getLogger(__name__)

_HELP = {
    "broker_connected": "1 while the site is online.",
    "problems": "How many problems the site reports.",
    "messages_total": "Messages received since the daemon started.",
    "set_aside_total": "Messages, readings and intervals that were not used.",
    "forecast_issued_timestamp_seconds": "When the last forecast was issued.",
    "forecast_power_watts": "The forecast power, by minutes ahead.",
    "input_ok": "0 while an input is stale or missing.",
    "skill_ratio": "One minus RMSE over that of clear-sky persistence.",
    "rmse_watts": "The running daylight RMSE.",
    "k_ratio": "The last day's expansion coefficient.",
    "standing_k_ratio": "The capacity that confirmed changes add up to, over the accepted one.",
    "unacknowledged_events": "Capacity events that nobody has acknowledged.",
    "running_ratio": "The share of the plant that is running.",
    "device_ok": "0 while a device is dead, reduced, stopped or silent.",
    "device_k_ratio": "A device's last day, against its siblings.",
    "device_lost_watthours": "The energy that a device has lost in the last eight weeks.",
    "bundle_info": "The active bundle.",
}


def metrics(views: Iterable[SiteView]) -> str:
    samples: dict[str, list[str]] = {name: [] for name in _HELP}
    for view in views:
        try:
            of_site = list(_samples(view))
        except Exception:  # one site's fault must not cost the others' metrics
            log.exception("%s: failed to write its metrics", view.id)
            continue
        for name, labels, value in of_site:
            if math.isfinite(value):
                samples[name].append(f'edge_pv_{name}{{site="{view.id}"{labels}}} {value:.10g}\n')
    return "".join(
        f"# HELP edge_pv_{name} {_HELP[name]}\n"
        f"# TYPE edge_pv_{name} {'counter' if name.endswith('_total') else 'gauge'}\n"
        + "".join(lines)
        for name, lines in samples.items()
    )


def _samples(view: SiteView) -> Iterator[tuple[str, str, float]]:
    last, capacity, skill = view.forecast, view.capacity(), view.skill()
    yield "broker_connected", "", view.online
    yield "problems", "", len(view.problems)
    yield "messages_total", "", view.messages
    for reason, count in view.set_aside.items():
        yield "set_aside_total", f',reason="{reason}"', count
    for horizon in SHOWN_HORIZONS:
        ahead = f',minutes="{(horizon + 1) * view.step_s // 60}"'
        yield "forecast_power_watts", ahead, 1000 * last.power_kw[horizon] if last else math.nan
        yield "skill_ratio", ahead, skill.skill[horizon]
        yield "rmse_watts", ahead, 1000 * skill.rmse_kw[horizon]
    if last:
        yield "forecast_issued_timestamp_seconds", "", last.issued
        for name, state in last.inputs.items():
            yield "input_ok", f',input="{name}"', state not in ("stale", "missing")
    yield "k_ratio", "", math.nan if capacity["k"] is None else capacity["k"]
    yield "standing_k_ratio", "", capacity["standing_k"]
    yield "unacknowledged_events", "", view.open_events
    yield "running_ratio", "", view.running_share
    for device in view.devices().devices:
        # Of all the labels, only this is users' text. It holds no line break.
        name = device.name.replace("\\", "\\\\").replace('"', '\\"')
        label = f',device="{name}"'
        yield "device_ok", label, device.state not in FAILING
        yield "device_k_ratio", label, device.last_k
        yield "device_lost_watthours", label, 1000 * device.lost_kwh
    yield "bundle_info", f',id="{view.bundle_id}"', 1
