"""The engine: readings in, forecasts and events out. It has no clock, socket or file."""

from collections.abc import Iterable, Mapping
from copy import copy

from edge_pv.array.tracker import ArrayTracker
from edge_pv.bundle.file import Bundle, starter_bundle
from edge_pv.capacity import report
from edge_pv.capacity.event import Event, Standing
from edge_pv.capacity.monitor import Monitor
from edge_pv.devices.watch import DeviceWatch
from edge_pv.engine.adoption import adopt_from_bundle
from edge_pv.engine.healing import Restarts
from edge_pv.errors import BundleFault, InputError
from edge_pv.forecast.correction import Correction
from edge_pv.forecast.far_terms import REACH_S
from edge_pv.forecast.forecaster import Forecaster
from edge_pv.forecast.result import Forecast
from edge_pv.forecast.skill import Skill
from edge_pv.parts import Part, PartFault, Setting, copy_state, saved_fields
from edge_pv.series.glossary import DEFAULT_STEP_MIN, HOUR_S
from edge_pv.series.memo import Memo
from edge_pv.series.recorder import RowListener
from edge_pv.series.schedule import PlannedSpan
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone

# After a leap of the time by more than this, the broker may still hold readings from before it.
_BACKLOG_AFTER_S = 2 * HOUR_S
# How often a forecast is tried, with a part started again after each failure.
_TRIES = 6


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
    site_id
        The site's name on a gateway, by which a bundle is known to be its own.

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
    >>> station.plan([PlannedSpan(noon + 900, noon + 7200, limit_kw=2)])
    >>> limited = station.advance(noon + 900)
    >>> bool(limited.delivered_kw[0] <= 2 < limited.power_kw[0])
    True
    """

    # Its parts are for this package alone. Others use its methods, and `reports.py`.

    def __init__(
        self,
        site: Site,
        bundle: Bundle | None = None,
        *,
        step_min: int | None = None,
        steps: int | None = None,
        site_id: str | None = None,
    ) -> None:
        bundle = bundle or starter_bundle()
        self.site, self.site_id, self.zone = site, site_id, find_zone(site.timezone)
        self.array = ArrayTracker(site, step_min or bundle.manifest.step_min or DEFAULT_STEP_MIN)
        self.recorder, self.step_s = self.array.recorder, self.array.recorder.step_s
        most_steps = REACH_S // self.step_s
        if steps is not None and not 1 <= steps <= most_steps:
            raise InputError(f"steps is {steps}; ask for 1 to {most_steps}, which is 48 hours")
        self.steps = steps or most_steps
        self.monitor, self.restarts, self.report_memo = Monitor(), Restarts(), Memo()
        self.device_watch = DeviceWatch()
        self._events: list[Event] = []
        self.bundle, self.forecaster = bundle, self._new_forecaster(bundle)
        self.adopt_from_bundle()

    @property
    def parts(self) -> list[Part]:
        """All that has state. The window comes first, since the others are checked against it."""
        recorder = self.recorder
        own = [
            recorder.buffer,
            recorder,
            recorder.schedule,
            recorder.devices,
            self.array,
            self.device_watch,
            self.monitor,
            self.restarts,
        ]
        return [*own, *self.forecaster.parts]

    @property
    def time(self) -> int | None:
        """The start of the open interval; None until it has been told the time."""
        return self.recorder.time

    # What it is told.

    def observe(self, time: float, values: Mapping[str, float]) -> None:
        """Take the measurements made at `time` [s since 1970], under the glossary's names.

        ``power_kw.NAME`` is the power of one of the site's devices.
        """
        self.recorder.observe(time, values)

    def observe_neighbour(self, name: str, time: float, power_kw: float) -> None:
        """Take a nearby station's power, for the forecast and for the capacity watch."""
        self.recorder.observe_neighbour(name, time, power_kw)

    def expect(self, start: float, values: Mapping[str, float]) -> None:
        """Take a weather forecast (``nwp_*`` names) for the interval that holds `start`."""
        self.recorder.expect(start, values)

    def plan(self, spans: Iterable[PlannedSpan]) -> None:
        """Replace the schedule of outages and limits, from the open interval on.

        Where spans overlap the lowest wins, and one that covers a part of an interval counts in
        proportion. With no spans, nothing is planned.
        """
        self.recorder.plan(spans)

    def use(self, bundle: Bundle) -> None:
        """Forecast with another bundle. The history stays; what corrected the old one does not."""
        forecaster = self._new_forecaster(bundle)
        for old, new in zip(self.forecaster.parts, forecaster.parts, strict=True):
            if Setting.BUNDLE not in old.depends_on:
                copy_state(old, new)
        self.bundle, self.forecaster = bundle, forecaster
        self.adopt_from_bundle()

    def tell_rows_to(self, listener: RowListener) -> None:
        self.recorder.listener = listener

    def count_set_aside(self, reason: str, count: int = 1) -> int:
        """Count something that was dropped before it got here. Returns that reason's total."""
        counts = self.recorder.set_aside
        counts[reason] = max(counts[reason] + count, 0)
        return counts[reason]

    # Time, and the forecast.

    def advance(self, now: float) -> Forecast | None:
        """Tell the time. If it lies in a later interval than before, forecast from there."""
        before = self.time or 0
        if not self.skip_to(now):
            return None
        try:
            self.forecaster.learn(self.array.window)
        except PartFault as fault:
            if not self.heal():
                self._restart(fault.part, fault)
        self._watch_capacity(until=before if now - before > _BACKLOG_AFTER_S else now)
        if self.recorder.buffer.days.start(int(now)) > before:
            self.heal()
        forecast = self.forecast()
        self.forecaster.energy.remember(forecast, self.zone)
        return forecast

    def skip_to(self, now: float) -> bool:
        """Close the intervals that have ended by `now`, with no forecast. True if any did."""
        before, now = self.time, int(now)
        try:
            self.array.advance(now)
        except Exception as error:
            self._restart(self.array, error)
            self.array.advance(now)
        return self.time != before

    def forecast(self) -> Forecast:
        """The forecast from the open interval on, with all that is known by now.

        A stage that fails starts again, and a correction that fails is left out. Raises
        `BundleFault` if the bundle's model fails, and any other error if nothing mends it.
        """
        left_out: list[Part] = []
        for _ in range(_TRIES):
            try:
                return self.forecaster.forecast(self.array.window, self.steps, left_out)
            except BundleFault:
                raise
            except Exception as error:
                if self.heal():
                    continue
                if not (isinstance(error, PartFault) and saved_fields(error.part)):
                    break
                self._restart(error.part, error)
                if isinstance(error.part, Correction):
                    left_out.append(error.part)
        return self._forecast_with_new_array(left_out)

    def skill(self) -> Skill:
        """How the first 16 steps have scored lately."""
        trained_skill = self.bundle.manifest.scores.skill
        return self.forecaster.scoreboard.report(self.site.capacity_kw, trained_skill)

    # The capacity watch.

    def take_events(self) -> list[Event]:
        """The changes of capacity that have been confirmed since the last call."""
        events, self._events = self._events, []
        return events

    def capacity(self) -> Standing:
        """The last day's K, and what the confirmed changes of capacity add up to."""
        return report.standing(self.monitor.watch)

    def acknowledge(self, events: list[Event]) -> None:
        """Mark some of the open events as seen."""
        self.monitor.unacknowledged = [e for e in self.monitor.unacknowledged if e not in events]

    def accept_capacity(self, devices_too: bool = True) -> None:
        """Take the capacity after all confirmed changes as the new K = 1.

        With `devices_too`, dead devices are retired, and the others' losses are taken as normal.
        """
        self.monitor.accept(self.array)
        if devices_too:
            self.device_watch.accept(self.array, self.monitor)

    def retire_device(self, name: str) -> None:
        """Take a device to be gone for good, and the plant to be smaller. Raises `InputError`."""
        self.device_watch.retire(self.array, self.monitor, name)

    # Keeping its parts sound.

    def adopt_from_bundle(self) -> None:
        adopt_from_bundle(self.bundle, self.site_id, self.array, self.monitor)

    def heal(self) -> bool:
        """Start each part again whose state is unusable. Returns whether there was any."""
        # The window is no learned state: it is mended by a rebuild.
        unusable = [part for part in self.parts[1:] if not part.is_usable()]
        for part in unusable:
            self._restart(part)
        return bool(unusable)

    def _watch_capacity(self, until: float) -> None:
        try:
            self._events += self.device_watch.update(self.array, self.monitor, until)
        except Exception as error:
            self._restart(self.device_watch, error)
        try:
            self._events += self.monitor.update(self.array, until)
        except Exception as error:
            if not self.heal():
                self._restart(self.monitor, error)

    def _forecast_with_new_array(self, left_out: list[Part]) -> Forecast:
        """The array model may have misled a stage. It is given up only if that mends the fault."""
        array = self.array
        kept = copy(array)
        try:
            array.reset()
            array.reassess()
            forecast = self.forecaster.forecast(array.window, self.steps, left_out)
        except Exception:
            copy_state(kept, array)
            array.reassess()
            raise
        self._restart(array)
        return forecast

    def _restart(self, part: Part, error: Exception | None = None) -> None:
        self.restarts.restart(part, self.time or 0, error)
        if part is self.array:
            self.array.reassess()

    def _new_forecaster(self, bundle: Bundle) -> Forecaster:
        bundle.check_step(self.step_s // 60)
        trained_rows = bundle.manifest.data.samples if bundle.manifest.site else 0
        return Forecaster(bundle.model, bundle.id, self.step_s, trained_rows)
