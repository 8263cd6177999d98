"""The engine: readings in, forecasts and events out. It has no clock, socket or file."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from edge_pv.bundle.file import Bundle, starter_bundle
from edge_pv.capacity.event import DailyK, Event, Standing
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.state import load_watch
from edge_pv.errors import InputError
from edge_pv.forecast import health, tail
from edge_pv.forecast.features import HORIZONS, extract, nwp_coverage
from edge_pv.forecast.learner import Learner
from edge_pv.forecast.result import MODEL, RECENT_DAYS, WEATHER_FORECAST, Baselines, Forecast
from edge_pv.forecast.skill import Skill
from edge_pv.series.envelope import DAYLIGHT, to_shares
from edge_pv.series.glossary import DEFAULT_STEP_MIN, POWER, Floats
from edge_pv.series.site import Site
from edge_pv.series.timeline import Timeline

_WARM_UP_DAYS, _OUTAGE_S = 7, 2 * 3600


class Station:
    """One site's forecaster. The same calls always give the same forecasts.

    Parameters
    ----------
    bundle
        The trained model. Default: the starter bundle.
    step_min
        5, 10, 15, 30 or 60. Default: the bundle's step, else 15.
    steps
        How many points a forecast has. Default, and at most: 48 hours' worth.

    Examples
    --------
    >>> from edge_pv import Site, Station
    >>> station = Station(Site(9.8, "Europe/Zurich", 47.4, 8.1), steps=4)
    >>> noon = 1_780_308_000  # 2026-06-01, 12:00 in Zurich
    >>> station.observe(noon - 60, {"power_kw": 6.2})
    >>> forecast = station.advance(noon)
    >>> forecast.issued == noon, len(forecast.power_kw), forecast.warming_up
    (True, 4, True)
    >>> station.advance(noon + 60) is None  # still the same interval
    True
    """

    # `timeline`, `learner` and `monitor` are for this package alone; others use the verbs below.

    def __init__(
        self,
        site: Site,
        bundle: Bundle | None = None,
        *,
        step_min: int | None = None,
        steps: int | None = None,
    ) -> None:
        bundle = bundle or starter_bundle()
        self.site = site
        self.timeline = Timeline(site, step_min or bundle.manifest.step_min or DEFAULT_STEP_MIN)
        self.step_s = self.timeline.step_s
        reach = tail.REACH_S // self.step_s
        if steps is not None and not 1 <= steps <= reach:
            raise InputError(f"steps is {steps}; ask for 1 to {reach}, which is 48 hours")
        self._steps = steps or reach
        self.monitor = Monitor()
        self._events: list[Event] = []
        self.use(bundle)

    def use(self, bundle: Bundle) -> None:
        """Forecast with another bundle. The history stays; online learning starts again."""
        bundle.check_step(self.step_s // 60)
        self.bundle = bundle
        own_rows = bundle.manifest.data.samples if bundle.manifest.site else 0
        self.learner = Learner(bundle.model.bands, self.step_s, own_rows)
        self.adopt_baseline()

    def adopt_baseline(self) -> None:
        """Take the bundle's capacity baseline, unless the site already has one of its own.

        Retraining on recent data would otherwise make a standing alarm vanish.
        """
        if self.bundle.baseline and self.monitor.watch.kind is None:
            self.monitor.watch = load_watch(self.bundle.baseline)

    def observe(self, time: float, values: Mapping[str, float]) -> None:
        """Take the measurements made at `time` [s since 1970], under the glossary's names."""
        self.timeline.observe(time, values)

    def observe_neighbour(self, name: str, time: float, power_kw: float) -> None:
        """Take a nearby station's power, as a reference for the capacity watch."""
        self.monitor.add_neighbour(self.timeline, name, time, power_kw)

    def expect(self, start: float, values: Mapping[str, float]) -> None:
        """Take a weather forecast (``nwp_*`` names) for the interval that holds `start`."""
        self.timeline.expect(start, values)

    def advance(self, now: float) -> Forecast | None:
        """Tell the time. If it lies in a later interval than before, forecast from there."""
        before = (self.timeline.open_interval or 0) * self.step_s
        if not self.timeline.advance(now):
            return None
        self.learner.settle(self.timeline)
        # After an outage, its readings may still be on their way.
        for event in self.monitor.update(
            self.timeline, before if now - before > _OUTAGE_S else now
        ):
            self._events.append(event)
            # The envelope passes over an outage by itself.
            if 0.2 < event.k < 5:
                self.timeline.restate(event.onset, event.k)
        return self.forecast()

    def skip_to(self, now: float) -> None:
        """Close the intervals that have ended by `now`, with no forecast."""
        self.timeline.advance(now)

    def forecast(self) -> Forecast:
        """The forecast from the open interval on, with all that is known by now."""
        timeline, envelope = self.timeline, self.timeline.envelope(POWER)
        clear = envelope.clear[timeline.now : timeline.now + max(self._steps, HORIZONS)]
        covered = nwp_coverage(timeline, self._steps)[HORIZONS:].tolist()
        far = [WEATHER_FORECAST if known else RECENT_DAYS for known in covered]
        sources = (MODEL,) * HORIZONS + tuple(far)
        shares: Floats = np.zeros((3, self._steps))
        if clear.any():
            shares = to_shares(self._index(clear), clear, envelope.usual_index)[:, : self._steps]
        power, low, high = np.minimum(
            shares * (envelope.peak * self.site.capacity_kw), self.site.ac_limit_kw or np.inf
        )
        return Forecast(
            issued=(timeline.record.first + timeline.now) * self.step_s,
            step_s=self.step_s,
            power_kw=power,
            p10_kw=low,
            p90_kw=high,
            sources=sources[: self._steps],
            bundle_id=self.bundle.id,
            inputs=self.inputs(),
            warming_up=envelope.days < _WARM_UP_DAYS,
        )

    def _index(self, clear: Floats) -> Floats:
        """Rows of the clear-sky index, its p10 and its p90. Dark hours need no model."""
        timeline, model, near = self.timeline, self.bundle.model, None
        features = extract(timeline, model.inputs, model.sensors)
        if clear[:HORIZONS].any():
            gap = health.gap(timeline, POWER)
            near = self.learner.refine(timeline, features, model.predict(features), gap)
            if len(clear) == HORIZONS:
                return near
        far = tail.tail_inputs(timeline, features, len(clear))
        return tail.extend(near, far, model.tail_weights, model.tail_bands, self.step_s)

    def baselines(self) -> Baselines | None:
        """What to hold the forecast against. None if the last daylight interval has no power."""
        timeline, envelope = self.timeline, self.timeline.envelope(POWER)
        index = timeline.index(POWER, slice(timeline.now - 1, timeline.now))
        if np.isnan(index).any():
            return None
        clear = envelope.clear[timeline.now : timeline.now + self._steps]
        peak_kw = envelope.peak * self.site.capacity_kw
        return Baselines(
            clear_kw=np.where(clear > DAYLIGHT, peak_kw * clear, 0),
            persistence_kw=peak_kw * to_shares(index, clear, envelope.usual_index),
        )

    # What it has been told.

    @property
    def time(self) -> int | None:
        """The start of the open interval; None until it has been told the time."""
        interval = self.timeline.open_interval
        return None if interval is None else interval * self.step_s

    def on_close(self, listener: Callable[[int, dict[str, float]], None]) -> None:
        """Have `listener` called with an interval's start and means as it is closed or amended."""
        self.timeline.on_close = listener

    def intervals(self) -> Iterator[tuple[int, dict[str, float]]]:
        """The start and the means of each closed interval of the last four weeks."""
        return self.timeline.rows()

    def measured_kw(self, count: int) -> Floats:
        """The power of the last `count` closed intervals; NaN if missing or set aside."""
        now = self.timeline.now
        return self.timeline.values(POWER)[now - count : now] * self.site.capacity_kw

    def inputs(self) -> dict[str, str]:
        """The state of each input, as in `Forecast.inputs`."""
        return health.input_states(self.timeline)

    def silence(self, name: str) -> int | None:
        """For how many intervals an input has had no new value; None if it has none at all."""
        return health.silence(self.timeline, name)

    def set_aside(self) -> dict[str, int]:
        """How many messages, readings and intervals were not used, by reason."""
        return dict(+self.timeline.set_aside)

    def count_set_aside(self, reason: str, count: int = 1) -> int:
        """Count something that was dropped before it got here. Returns that reason's total."""
        counts = self.timeline.set_aside
        counts[reason] = max(counts[reason] + count, 0)
        return counts[reason]

    # The capacity watch, and the scores.

    def take_events(self) -> list[Event]:
        """The changes of capacity that have been confirmed since the last call."""
        events, self._events = self._events, []
        return events

    def capacity(self) -> Standing:
        """The last day's K, and the standing state."""
        return self.monitor.watch.report()

    @property
    def watched_day(self) -> int:
        """The last day that the watch has had [days since 1970]; 0 before any."""
        return self.monitor.watch.today

    def daily_k(self) -> DailyK:
        """K on each usable day of about the last year."""
        return self.monitor.watch.daily_k()

    def open_events(self) -> list[Event]:
        """The events that nobody has acknowledged."""
        return list(self.monitor.unacknowledged)

    def acknowledge(self, events: list[Event]) -> None:
        """Mark some of the open events as seen."""
        self.monitor.unacknowledged = [e for e in self.open_events() if e not in events]

    def accept_capacity(self) -> None:
        """Take the standing capacity as the new K = 1."""
        self.monitor.watch.accept()

    def skill(self) -> Skill:
        """How the first 16 steps have scored lately."""
        trained_skill = self.bundle.manifest.scores.skill
        return self.learner.scoreboard.report(self.site.capacity_kw, trained_skill)
