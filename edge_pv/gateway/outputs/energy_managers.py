"""A forecast in the shapes that energy managers read.

They plan with the power that they will get, so they are given `Forecast.delivered`.
"""

from datetime import UTC
from itertools import count, product
from typing import Any

import numpy as np

from edge_pv.array.state import STATES
from edge_pv.engine import reports
from edge_pv.forecast.result import FIRST_ENERGY_SHARES, Forecast
from edge_pv.gateway.outputs import site_topics
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.wire import payloads
from edge_pv.gateway.wire.topics import topic
from edge_pv.series.glossary import HOUR_S, Floats
from edge_pv.version import __version__

# Every step, and every zone's midnight, is a multiple of this.
_FINE_S, _EVCC_S, _SOLCAST_S = 300, 900, 1800


def _fine(last: Forecast) -> Floats:
    return np.repeat(site_topics.powers(last), last.step_s // _FINE_S, axis=1)


def evcc(last: Forecast) -> list[payloads.EvccSlot]:
    """Always quarter hours: evcc takes any shorter slot for one."""
    start, size = last.issued - last.issued % _EVCC_S, _EVCC_S // _FINE_S
    fine = np.pad(_fine(last)[0], ((last.issued - start) // _FINE_S, 0), "edge")
    watts = (1000 * fine[: len(fine) // size * size].reshape(-1, size).mean(axis=1)).round(1)
    edges = [site_topics.time_text(start + i * _EVCC_S, UTC) for i in range(len(watts) + 1)]
    return [
        {"start": edges[i], "end": edges[i + 1], "value": w} for i, w in enumerate(watts.tolist())
    ]


def emhass(last: Forecast) -> payloads.Emhass:
    def watts(power_kw: Floats) -> dict[str, float]:
        # EMHASS holds the last value to the end of its horizon.
        steps = zip(count(last.issued, last.step_s), [*power_kw.tolist(), 0.0])
        return {site_topics.time_text(start, UTC): round(1000 * kw, 1) for start, kw in steps}

    return {"pv_power_forecast": watts(last.power_kw), "pv_power_forecast_p10": watts(last.p10_kw)}


def solcast(durable: DurableStation, last: Forecast, day: int) -> payloads.SolcastDay:
    """Today (0) or tomorrow (1).

    Today's past is what was forecast for it one step ahead or, before the start, a typical day.
    """
    first, start, end = (int(last.midnight(durable.zone, d)) for d in (0, day, day + 1))
    fine, width = np.zeros((3, 52 * HOUR_S // _FINE_S)), last.step_s // _FINE_S
    usual = np.repeat(
        reports.usual_kw(durable.station, -((first - last.issued) // last.step_s)), width
    )
    passed = (last.issued - first) // _FINE_S
    fine[:, :passed] = usual[len(usual) - passed :]
    for time, stored in site_topics.issued(durable.store, durable.id, first, last.issued).items():
        fine[:, (time - first) // _FINE_S :][:, :width] = stored.delivered[:, :1]
    ahead = fine[:, passed:][:, : len(last.power_kw) * width]
    ahead[:] = _fine(last)[:, : ahead.shape[1]]
    length, size = (end - start) // _SOLCAST_S, _SOLCAST_S // _FINE_S
    span = fine[:, (start - first) // _FINE_S :][:, : length * size]
    periods = span.reshape(3, length, size).mean(axis=2).round(durable.site.decimals)
    power, _low, _high = periods
    # Predbat takes every day's unit from today's list over its total, so that may be neither zero
    # nor rounded.
    if not day and not power.any():
        periods[:, 0] += 10.0**-durable.site.decimals
    total, low, high = (periods.sum(axis=1) / 2).round(durable.site.decimals + 1).tolist()
    return {
        "estimate": total,
        "estimate10": low,
        "estimate90": high,
        "detailedForecast": [
            {
                "period_start": site_topics.time_text(start + i * _SOLCAST_S, durable.zone),
                "pv_estimate": kw,
                "pv_estimate10": p10,
                "pv_estimate90": p90,
            }
            for i, (kw, p10, p90) in enumerate(periods.T.tolist())
        ],
    }


def discovery(
    site: str, step_s: int, status_topics: list[str], has_devices: bool = False
) -> tuple[str, payloads.Discovery]:
    """The topic and payload that make a site a device in Home Assistant."""
    device, components = f"edge_pv_{site}", {}

    def add(key: str, name: str, source: str, template: str, **more: Any) -> None:
        platform = "binary_sensor" if more.get("device_class") == "problem" else "sensor"
        if platform == "binary_sensor":
            template = f"'ON' if {template} else 'OFF'"
        entity = f"{device}_{key}".lower().replace("-", "_")
        components[key] = {
            "platform": platform,
            "name": name,
            "unique_id": f"{device}_{key}",
            "default_entity_id": f"{platform}.{entity}",
            # The same, for Home Assistant before 2025.10.
            "object_id": entity,
            "state_topic": topic(site, source),
            "value_template": f"{{{{ {template} }}}}",
        } | more

    power = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}
    energy = {"device_class": "energy", "unit_of_measurement": "kWh"}
    for key, name, at in (("now", "Power now", 0), ("in_1h", "Power in an hour", HOUR_S // step_s)):
        add(f"power_{key}", name, "forecast", f"value_json.points[{at}].power_kw", **power)
    for key in ("next_hour", "rest_of_today"):
        name = f"Energy {key.replace('_', ' ')}"
        add(f"energy_{key}", name, "forecast", f"value_json.energy_kwh.{key}", **energy)
    for day in ("today", "tomorrow"):
        attributes = {"json_attributes_topic": topic(site, f"solcast/{day}")} | energy
        add(f"energy_{day}", f"Energy {day}", f"solcast/{day}", "value_json.estimate", **attributes)
    for span, bound in product(FIRST_ENERGY_SHARES, ("p10", "p90")):
        name = f"Energy {span.replace('_', ' ')} {bound}"
        value = f"value_json.energy_{bound}_kwh.{span}"
        add(f"energy_{span}_{bound}", name, "forecast", value, **energy)
    add("array", "Array", "array", "value_json.state", device_class="enum", options=list(STATES))
    add("lost_today", "Energy lost today", "array", "value_json.lost_today_kwh", **energy)
    share = {"unit_of_measurement": "%", "state_class": "measurement"}
    add("available", "Available", "array", "value_json.available_pct", **share)
    percent = "(100 * value_json.skill) | round(1) if value_json.skill is not none else none"
    add("skill", "Skill", "skill", percent, **share)
    add("k", "Expansion coefficient K", "capacity", "value_json.k", state_class="measurement")
    add("capacity", "Capacity", "capacity", "value_json.state")
    for key, name, source, condition in (
        ("problem", "Problem", "forecast", "value_json.degraded or value_json.problems"),
        ("capacity_changed", "Capacity changed", "capacity", "value_json.unacknowledged"),
        ("retrain", "Retraining advised", "skill", "value_json.retrain_advised"),
    ):
        add(key, name, source, condition, device_class="problem")
    if has_devices:
        # Home Assistant does not record attributes of over 16 kB, so it gets only the worst.
        failing = "{{ {'failing': value_json.failing[:20]} | tojson }}"
        names = {
            "json_attributes_topic": topic(site, "devices"),
            "json_attributes_template": failing,
        }
        add(
            "device",
            "Device failing",
            "devices",
            "value_json.failing",
            device_class="problem",
            **names,
        )
    return f"homeassistant/device/{device}/config", {
        "device": {"identifiers": [device], "name": f"Solar forecast {site}", "model": "edge-pv"},
        "origin": {"name": "edge-pv", "sw_version": __version__},
        "availability": [{"topic": name} for name in status_topics],
        "availability_mode": "all",
        "components": components,
    }
