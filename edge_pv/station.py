"""The engine: readings in, forecasts and events out. It has no clock, socket or file."""

from collections.abc import Mapping

import numpy as np

from edge_pv.bundle.file import Bundle, starter_bundle
from edge_pv.capacity.event import Event, Standing
from edge_pv.capacity.monitor import Monitor
from edge_pv.capacity.state import load_watch
from edge_pv.errors import InputError
from edge_pv.forecast import health, tail
from edge_pv.forecast.features import HORIZONS, extract, nwp_coverage
from edge_pv.forecast.learner import Learner
from edge_pv.forecast.result import SOURCES, Forecast
from edge_pv.forecast.skill import Skill
from edge_pv.series.envelope import to_shares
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
    """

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

    def forecast(self) -> Forecast:
        """The forecast from the open interval on, with all that is known by now."""
        timeline, envelope = self.timeline, self.timeline.envelope(POWER)
        clear = envelope.clear[timeline.now : timeline.now + max(self._steps, HORIZONS)]
        covered = nwp_coverage(timeline, self._steps)[HORIZONS:].tolist()
        sources = SOURCES[:1] * HORIZONS + tuple([SOURCES[1 + known] for known in covered])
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
            inputs=health.input_states(timeline),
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
        inputs, _, covered = tail.tail_inputs(timeline, features, len(clear))
        return tail.extend(near, inputs, covered, model.tail_weights, model.tail_bands, self.step_s)

    def take_events(self) -> list[Event]:
        """The changes of capacity that have been confirmed since the last call."""
        events, self._events = self._events, []
        return events

    def capacity(self) -> Standing:
        """The last day's K, and the standing state."""
        return self.monitor.watch.report()

    def skill(self) -> Skill:
        """How the first 16 steps have scored lately."""
        trained_skill = self.bundle.manifest.scores.skill
        return self.learner.scoreboard.report(self.site.capacity_kw, trained_skill)
