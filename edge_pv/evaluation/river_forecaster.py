"""A station behind river's interface for forecasters."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from river.time_series.base import Forecaster

from edge_pv.bundle.file import Bundle
from edge_pv.engine.station import Station
from edge_pv.errors import InputError
from edge_pv.series.glossary import COLUMNS, POWER
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone

Features = Mapping[str, Any]


class RiverForecaster(Forecaster):  # type: ignore[misc]
    """`y` is an interval's mean power [kW], or None. It needs the `train` extra.

    `x` holds the interval's start as ``time``, in seconds since 1970 or as a datetime, which is
    local if it has no zone. Without one, an interval follows the one before. Weather may come with
    it, under the history CSV's names. Of the `xs` of a forecast only ``time`` and the ``nwp_*``
    values are read, since the rest would not have been known.

    The parameters are those of `Station`.

    Examples
    --------
    >>> from river import evaluate, metrics
    >>> from edge_pv.demo.simulation import SITE, simulate
    >>> rows = [({"time": time}, values["power_kw"]) for time, values in simulate(days=3).rows()]
    >>> errors = evaluate.evaluate(rows, RiverForecaster(SITE), metrics.MAE(), horizon=4).get()
    >>> errors[0] < errors[3] < 0.1 * SITE.capacity_kw
    True
    """

    def __init__(
        self, site: Site, bundle: Bundle | None = None, step_min: int | None = None
    ) -> None:
        self.site, self.bundle, self.step_min = site, bundle, step_min
        self._station = Station(site, bundle, step_min=step_min)

    def learn_one(self, y: float | None, x: Features | None = None) -> None:
        station, x = self._station, x or {}
        start = self._start(x, station.time)
        station.observe(start, _known({**x, POWER: y}))
        station.expect(start, _known(x))
        station.advance(start + station.step_s)

    def forecast(self, horizon: int, xs: Iterable[Features] | None = None) -> list[float]:
        """The power [kW] at the times in `xs`, or else in the next `horizon` intervals."""
        station, wanted = self._station, list(xs or [{}] * horizon)
        if station.time is None:
            raise InputError("it has learned nothing yet; call learn_one first")
        if len(wanted) != horizon:
            raise InputError(f"xs has {len(wanted)} items; give one for each of {horizon} steps")
        steps, start = [], float(station.time - station.step_s)
        for x in wanted:
            start = self._start(x, start + station.step_s)
            station.expect(start, _known(x))
            steps.append(int(start - station.time) // station.step_s)
        power_kw = station.forecast().power_kw
        if not all(0 <= step < len(power_kw) for step in steps):
            raise InputError("it forecasts the 48 hours after what it has learned; ask for those")
        return [float(power_kw[step]) for step in steps]

    def _start(self, x: Features, otherwise: float | None) -> float:
        time = x.get("time", otherwise)
        if isinstance(time, datetime):
            return time.replace(tzinfo=time.tzinfo or find_zone(self.site.timezone)).timestamp()
        if time is None or isinstance(time, str):
            raise InputError(
                "x needs a time; give the interval's start, as a datetime or in seconds"
            )
        return float(time)


def _known(x: Features) -> dict[str, float]:
    return {name: math.nan if v is None else float(v) for name, v in x.items() if name in COLUMNS}
