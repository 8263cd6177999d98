"""A site's state as the payloads of its own topics."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from itertools import count, pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from edge_pv.engine import reports
from edge_pv.engine.station import Station
from edge_pv.forecast.energy import score_days
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.result import Energy, Forecast
from edge_pv.gateway.state.durable import DurableStation
from edge_pv.gateway.state.slots import CONFIGURED
from edge_pv.gateway.state.store import Store
from edge_pv.gateway.wire import payloads
from edge_pv.gateway.wire.payloads import SCHEMA
from edge_pv.series.glossary import DAY_S, Floats
from edge_pv.series.times import format_time
from edge_pv.version import __version__

# Successive forecasts, and sites in one zone, share nearly all their times.
time_text = lru_cache(4096)(format_time)


def powers(forecast: Forecast) -> Floats:
    """Rows of power, p10 and p90 [kW]."""
    return np.array([forecast.power_kw, forecast.p10_kw, forecast.p90_kw], float)


class Stored(NamedTuple):
    """The first steps of a forecast that was issued, and the same under a limit, if any."""

    issued: int
    step_s: int
    powers: Floats
    limited: Floats | None = None

    @property
    def delivered(self) -> Floats:
        return self.powers if self.limited is None else self.limited

    @property
    def power_kw(self) -> Floats:
        power, _low, _high = self.powers
        return power

    def points(self) -> Iterator[tuple[int, float, float, float]]:
        return zip(count(self.issued, self.step_s), *self.powers.tolist())


def issued(store: Store, site: str, since: float, until: float) -> dict[int, Stored]:
    return {
        time: Stored(
            time, step_s, *np.frombuffer(points, "<f4").reshape(-1, 3, HORIZONS).astype(float)
        )
        for time, step_s, points in store.forecasts(site, since, until)
        if len(points) in (12 * HORIZONS, 24 * HORIZONS)
    }


def forecast(durable: DurableStation, last: Forecast, problems: list[str]) -> payloads.Forecast:
    zone, decimals = durable.zone, durable.site.decimals
    end = last.issued + last.step_s * len(last.power_kw)
    times = [time_text(time, zone) for time in range(last.issued, end + 1, last.step_s)]
    rows_kw = np.vstack([powers(last), last.delivered_kw]).round(decimals)
    rows = np.minimum(rows_kw, durable.site.ac_limit_kw or np.inf).tolist()
    energies = last.energies(zone)
    delivered = energies if last.limited_kw is None else last.delivered().energies(zone)
    sources: Any = last.sources

    def by_span(name: str, energies: dict[str, Energy] = energies) -> Any:
        return {span: round(getattr(one, name), decimals) for span, one in energies.items()}

    return {
        "schema": SCHEMA,
        "site": durable.id,
        "issued": times[0],
        "step_min": last.step_s // 60,
        "bundle": last.bundle_id,
        "warming_up": last.warming_up,
        "degraded": last.degraded,
        "array_state": cast(Any, last.array_state),
        "array_reason": last.array_reason,
        "inputs": cast(Any, last.inputs),
        "set_aside": reports.set_aside(durable.station),
        "problems": problems,
        "energy_kwh": by_span("kwh"),
        "energy_p10_kwh": by_span("p10_kwh"),
        "energy_p90_kwh": by_span("p90_kwh"),
        "energy_delivered_kwh": by_span("kwh", delivered),
        "points": [
            {
                "start": a,
                "end": b,
                "power_kw": kw,
                "p10_kw": low,
                "p90_kw": high,
                "delivered_kw": given,
                "source": source,
            }
            for (a, b), kw, low, high, given, source in zip(
                pairwise(times), *rows, sources, strict=True
            )
        ],
    }


def skill(durable: DurableStation) -> payloads.Skill:
    def known(value: float, decimals: int = 3) -> float | None:
        return None if math.isnan(value) else round(float(value), decimals)

    scores, decimals = durable.station.skill(), durable.site.decimals
    days = score_days(reports.scored_days(durable.station))
    return {
        "schema": SCHEMA,
        "site": durable.id,
        "bundle": durable.station.bundle.id,
        "days": round(scores.days, 1),
        "skill": known(scores.skill.mean()),
        "retrain_advised": scores.retrain_advised,
        "tomorrow": {
            "days": days.days,
            "error": known(days.error),
            "bias": known(days.bias),
            "coverage": known(days.coverage),
        },
        "horizons": [
            {
                "minutes": (h + 1) * durable.step_s // 60,
                "rmse_kw": known(scores.rmse_kw[h], decimals),
                "bias_kw": known(scores.bias_kw[h], decimals),
                "skill": known(scores.skill[h]),
                "coverage": known(scores.coverage[h]),
            }
            for h in range(HORIZONS)
        ],
    }


def capacity(durable: DurableStation) -> payloads.Capacity:
    day = reports.watched_day(durable.station)
    head = {
        "schema": SCHEMA,
        "site": durable.id,
        "date": _date(day),
    }
    open_events = {
        "unacknowledged": [event.id(durable.id) for event in reports.open_events(durable.station)]
    }
    return cast(payloads.Capacity, head | vars(durable.station.capacity()) | open_events)


def devices(durable: DurableStation) -> payloads.Devices:
    found = reports.devices(durable.station)
    return {
        "schema": SCHEMA,
        "site": durable.id,
        "date": _date(found.days[-1] if found.days else None),
        "failing": [device.name for device in found.failing],
        "devices": [
            {
                "name": device.name,
                "state": cast(Any, device.state),
                "since": _date(device.since),
                "k": None if math.isnan(device.last_k) else round(device.last_k, 3),
                "standing_k": round(device.standing_k, 3),
                "share_pct": float(f"{100 * device.share:.3g}"),
                "lost_kwh": float(f"{device.lost_kwh:.3g}"),
            }
            for device in found.devices
        ],
    }


def _date(day: int | None) -> str | None:
    return f"{datetime.fromtimestamp(day * DAY_S, UTC):%Y-%m-%d}" if day else None


def array(station: Station, site_id: str) -> payloads.Array:
    def kw(value: float) -> float:
        return float(f"{value:.3g}")

    found = reports.array(station)
    return {
        "schema": SCHEMA,
        "site": site_id,
        "state": cast(Any, found.state),
        "since": None if found.since is None else time_text(found.since, station.zone),
        "reason": found.reason,
        "available_pct": round(found.available_pct),
        "lost_today_kwh": kw(found.lost_today_kwh),
        "clear_days": found.clear_days,
        "planes": [
            {
                "tilt": round(p.tilt),
                "azimuth": round(p.azimuth),
                "capacity_kw": kw(p.capacity_kw),
                "tracking": cast(Any, p.tracking),
            }
            for p in found.planes
        ],
        "clipping_kw": found.clipping_kw and kw(found.clipping_kw),
        "shade_loss_pct": found.shade_loss_pct and round(found.shade_loss_pct, 1),
        "sure_pct": round(found.sure_pct),
        "unsure_months": found.unsure_months,
    }


def bundle(durable: DurableStation, refusal: str | None) -> payloads.BundleStatus:
    active, state = durable.station.bundle, durable.slots.state
    previous = (
        durable.slots.bundle(CONFIGURED).id if state.previous == CONFIGURED else state.previous
    )
    return {
        "schema": SCHEMA,
        "site": durable.id,
        "version": __version__,
        "active": active.id,
        "method": active.manifest.method,
        "trained_until": active.manifest.data.end,
        "previous": previous,
        "on_probation": state.probation_from is not None,
        "last_change": state.note or None,
        "last_refusal": refusal,
    }
