"""One site's station, made durable.

Everything done to the station is first noted in a journal. The engine is deterministic, so the
last snapshot and the journal since give back the very station that a crash has cut off.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import numpy as np
from pydantic_core import to_json

from edge_pv.bundle.file import Bundle, load_bundle, starter_bundle
from edge_pv.engine import reports, snapshot
from edge_pv.engine.rebuild import rebuild
from edge_pv.engine.stage_replay import replay_for_reset_stages
from edge_pv.engine.station import Station
from edge_pv.errors import BundleFault, InputError
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.result import Forecast
from edge_pv.gateway.config.settings import SiteSettings
from edge_pv.gateway.state.clock import Move, WallClock, data_ticks
from edge_pv.gateway.state.journal import Entry, Journal, Kind
from edge_pv.gateway.state.recovery import recover
from edge_pv.gateway.state.rows import StoredRows
from edge_pv.gateway.state.slots import Slots
from edge_pv.gateway.state.store import Store
from edge_pv.gateway.wire.messages import Values, Weather
from edge_pv.series.glossary import DAY_S, DEFAULT_STEP_MIN, NWP_GHI, POWER
from edge_pv.series.limits import is_held_down
from edge_pv.series.schedule import PlannedSpan
from edge_pv.series.times import find_zone, format_time

log = logging.getLogger(__name__)


def configured_bundle(settings: SiteSettings, load: Callable[..., Bundle] = load_bundle) -> Bundle:
    """The settings' bundle for a site, or the starter. Raises `InputError`."""
    try:
        bundle = load(settings.bundle) if settings.bundle else starter_bundle()
        if settings.step_min:
            bundle.check_step(settings.step_min)
    except InputError as error:
        raise InputError(f"site {settings.id}: bundle: {error}") from None
    return bundle


class DurableStation:
    """Recovers from the store when it is made. `progress` is called often during long work.

    Attributes
    ----------
    outbox
        Events by id, until the broker has confirmed them.
    followers, neighbours
        The daemon's stations that use this site as a neighbour, and those that it uses.
    on_entry, on_forecast
        Called when there is something new to save, and to publish.
    needs_rebuild
        The engine has failed in a way that it could not heal by itself.
    """

    def __init__(
        self,
        settings: SiteSettings,
        configured: Bundle,
        store: Store,
        progress: Callable[[], None] = lambda: None,
    ) -> None:
        self.id, self.site, self.zone = settings.id, settings.site, find_zone(settings.timezone)
        self.store, self.rows, self._progress = store, StoredRows(store, self.id), progress
        self.slots = Slots(store.path.parent / "bundles" / self.id, configured)
        self._step_min = settings.step_min or configured.manifest.step_min or DEFAULT_STEP_MIN
        self.step_s = 60 * self._step_min
        self.forecast: Forecast | None = None
        self.outbox = store.events(self.id, delivered_too=False)
        self.followers: list[DurableStation] = []
        self.neighbours: list[DurableStation] = []
        self._shared = 0, 0.0
        self.on_entry: Callable[[], None] = lambda: None
        self.on_forecast: Callable[[], None] = lambda: None
        self._failure: tuple[int, str] | None = None
        self.needs_rebuild = False
        self.last_power_kw = 0.0
        self.journal = Journal(store, self.id)
        self._clock = WallClock(self.step_s, self.rows.has_measurements)
        # Stored forecasts that lie ahead are dropped once the clock has run this far with no jump.
        self._clock_trusted_from: float | None = None
        # False while the journal is replayed: what came of it then is stored already.
        self._live = False
        self.station, is_exact, journal_from = recover(store, self.id, self._new_station, progress)
        self._replay_journal(is_exact, journal_from)

    @property
    def time(self) -> int | None:
        """The start of the open interval: the site's own clock."""
        return self.station.time

    @property
    def failure(self) -> str | None:
        """What `problems` says for a day after a failure, since a night hides most kinds."""
        if self._failure is None:
            return None
        time, text = self._failure
        return text if abs((self.time or 0) - time) < DAY_S else None

    def read(self, time: float, values: Values) -> None:
        self._do(Kind.READING, time, values)
        self.last_power_kw = values.get(POWER, self.last_power_kw)
        last = self.forecast
        # A logger that sends an interval's mean does so just after the interval's end.
        if last and 0 < last.issued - time <= self.step_s:
            self._reissue_if_mended(POWER)

    def read_neighbour(self, name: str, time: float, power_kw: float) -> None:
        self._do(Kind.NEIGHBOUR, name, time, power_kw)

    def expect(self, weather: Weather) -> None:
        self._do(Kind.WEATHER, weather)

    def take_forecast(self, weather: Weather) -> None:
        """As `expect`. A site that had no weather forecast gets the benefit at once."""
        self.expect(weather)
        self._reissue_if_mended(NWP_GHI)

    def plan(self, spans: list[PlannedSpan]) -> bool:
        """Replace the schedule. Returns whether that changed it; if so, it forecasts again."""
        if spans == reports.schedule(self.station):
            return False
        self._do(Kind.SCHEDULE, [astuple(span) for span in spans])
        if self.forecast:
            self.reissue()
        return True

    def _reissue_if_mended(self, name: str) -> None:
        last = self.forecast
        if (
            last
            and last.inputs.get(name) != "ok"
            and reports.inputs(self.station).get(name) == "ok"
        ):
            self._do(Kind.REISSUE)

    def follow_data(self, time: float) -> None:
        """Close each interval up to a reading's time in turn, as `replay` does."""
        if (start := self.time) is None:
            self._do(Kind.START, time)
        elif time >= start + self.step_s:
            for tick in data_ticks(start, time, self.step_s):
                self._tick(tick)

    def follow_clock(self, now: float) -> None:
        """Go straight to the wall clock's interval, be it ahead or, after a correction, behind."""
        start = self.time
        move = self._clock.look(start, now)
        if move is Move.TICK:
            self._tick(now)
        elif move is Move.JUMP and start is not None:
            self._jump(start, now)

    def _tick(self, now: float) -> None:
        # Whichever site's turn comes first, it sees its neighbours' intervals that end now.
        for near in self.neighbours:
            near.share_ended(now)
        self._do(Kind.TICK, now)

    def share_ended(self, now: float) -> None:
        """Give the followers the open interval's power, if that interval has ended by `now`."""
        if (start := self.time) is not None and start + self.step_s <= now:
            self._share(start, reports.open_means(self.station))

    def _share(self, start: int, means: Values) -> None:
        if POWER not in means or is_held_down(means):
            return
        shared_start, shared_kw = self._shared
        if start != shared_start or not math.isclose(means[POWER], shared_kw, rel_tol=1e-6):
            self._shared = start, means[POWER]
            for follower in self.followers:
                follower.read_neighbour(self.id, start, means[POWER])

    def _jump(self, start: int, now: float) -> None:
        log.warning("%s: the clock went from %s to %s", self.id, *map(format_time, (start, now)))
        self.station.skip_to(jumped_from := start + self.step_s)
        if now < start:
            self.rows.protect(jumped_from, int(now - now % self.step_s))
        else:
            self.rows.reinstate(start, int(now))
        self._clock_trusted_from = now + DAY_S
        self.rebuild(int(now))
        self._do(Kind.REISSUE)

    def reissue(self) -> None:
        if self.time is not None:
            self._do(Kind.REISSUE)

    def use(self, bundle: Bundle) -> None:
        """Switch at once, with a new forecast for the open interval."""
        self.station.use(bundle)
        self.save()
        self.reissue()

    def rebuild(self, now: int, relearn: bool = False) -> None:
        """Put the station at `now`, from the stored rows. See `engine.rebuild`."""
        for row in snapshot.coming_weather(self.station):
            self.rows.amend(*row)
        rebuild(self.station, self.rows.between, now, relearn=relearn, progress=self._progress)
        self.save()

    @property
    def needs_upkeep(self) -> bool:
        return self.journal.is_long or self._needs_mending

    def do_upkeep(self) -> None:
        """The work that can wait for a quiet moment. Relearning takes seconds for each year."""
        if self.time is not None and self._needs_mending:
            self.needs_rebuild = False
            self.rebuild(self.time, relearn=not reports.has_learned_all_rows(self.station))
            if reports.needs_replay(self.station):
                replay_for_reset_stages(self.station, self.rows.between, self._progress)
                self.save()
            if self.forecast:
                self.reissue()
        elif self.journal.is_long:
            self.save()

    @property
    def _needs_mending(self) -> bool:
        # With the store failed, the rows lack what the window holds.
        if self.time is None or self.store.failed:
            return False
        station = self.station
        has_to_learn = reports.needs_replay(station) or not reports.has_learned_all_rows(station)
        return self.needs_rebuild or has_to_learn

    def active_bundle(self) -> Bundle:
        """The slots' active bundle, going back past any that no longer loads or fits."""
        while True:
            try:
                bundle = self.slots.bundle(self.slots.state.active)
                bundle.check_step(self._step_min)
            except InputError as error:
                self._roll_back(f"{self.slots.state.active} cannot be used: {error}")
            else:
                return bundle

    def _new_station(self) -> Station:
        return Station(self.site, self.active_bundle(), step_min=self._step_min, site_id=self.id)

    def save(self, everything: bool = False) -> None:
        """Snapshot the station. `everything` also makes up for writes that the store has lost."""
        if everything:
            for row in reports.rows(self.station):
                self.rows.amend(*row)
            for event_id, payload in self.outbox.items():
                self.store.add_event(self.id, event_id, payload)
        if not self.store.failed:
            self.store.put_snapshot(self.id, snapshot.dump(self.station), self.step_s)
            self.rows.drop_protected(self.time or 0)
        self.journal.clear()
        self.on_entry()

    def confirm(self, event_id: str) -> None:
        self.outbox.pop(event_id, None)
        self.store.mark_delivered(self.id, event_id)
        self.on_entry()

    def row_closed(self, start: int, values: Values) -> None:
        self.rows.put(start, values)
        self._share(start, values)

    def row_amended(self, start: int, values: Values) -> None:
        row = self.rows.amend(start, values)
        if POWER in values:
            # Only the whole row tells whether that power was held down.
            self._share(start, row)

    def _replay_journal(self, is_exact: bool, readings_from: int) -> None:
        if not is_exact:
            # An earlier release, or other settings, may have stored less of those intervals.
            self.station.tell_rows_to(self)
        for entry in self.journal.recover():
            if entry.kind != Kind.READING or entry.arguments[0] >= readings_from:
                self._apply(entry)
            self._progress()
        self._live = True
        self.station.tell_rows_to(self)
        if not is_exact:
            self.save()

    def _do(self, kind: Kind, *arguments: Any) -> None:
        if self.journal.is_flushed:
            self.on_entry()
        entry = Entry(kind, arguments)
        self.journal.add(entry)
        self._apply(entry)
        if self.journal.is_too_long:
            self.save()

    def _apply(self, entry: Entry) -> None:
        station = self.station
        try:
            match entry:
                case Kind.READING, (time, values):
                    station.observe(time, values)
                case Kind.NEIGHBOUR, (name, time, power_kw):
                    station.observe_neighbour(name, time, power_kw)
                case Kind.WEATHER, (points,):
                    for start, values in points:
                        station.expect(start, values)
                case Kind.SCHEDULE, (spans,):
                    station.plan([PlannedSpan(*fields) for fields in spans])
                case Kind.START, (time,):
                    station.skip_to(time)
                case Kind.TICK, (time,):
                    self._issue(time)
                case Kind.REISSUE, _:
                    self._issue(None)
        except Exception as error:  # one site's fault must not stop the others, or a restart
            # A rebuild that did not help is tried again a day later, and not at every step.
            if self.failure is None:
                text = f"the engine failed ({type(error).__name__}); see the log"
                self._failure, self.needs_rebuild = (self.time or 0, text), True
            log.exception("%s: the engine failed", self.id)

    def _issue(self, now: float | None) -> None:
        station = self.station
        try:
            forecast = station.forecast() if now is None else station.advance(now)
        except BundleFault as error:
            if station.bundle.manifest.method == "starter":
                raise
            forecast = self._fall_back(f"{station.bundle.id} failed: {error}")
        events = station.take_events()
        if forecast:
            self.forecast = forecast
        if not (forecast and self._live):
            return
        for event in events:
            log.warning("%s: %s: %s", self.id, event.kind, event.summary)
            event_id, payload = event.id(self.id), to_json(event.as_json(self.id, self.zone))
            self.outbox[event_id] = payload
            self.store.add_event(self.id, event_id, payload)
        rows = np.array([forecast.power_kw, forecast.p10_kw, forecast.p90_kw], "<f4")
        if forecast.limited_kw is not None:
            rows = np.vstack([rows, forecast.limited_kw], dtype="<f4")
        self.store.add_forecast(self.id, forecast.issued, self.step_s, rows[:, :HORIZONS].tobytes())
        self._drop_misdated_forecasts(forecast.issued)
        self.on_forecast()

    def _drop_misdated_forecasts(self, now: int) -> None:
        if self._clock_trusted_from is None:
            self._clock_trusted_from = now + DAY_S
        elif now >= self._clock_trusted_from:
            self.store.drop_forecasts(self.id, now)
            self._clock_trusted_from = math.inf

    def _fall_back(self, reason: str) -> Forecast:
        failed = self.station.bundle.id
        self._roll_back(reason)
        bundle = self.active_bundle()
        self.station.use(starter_bundle() if bundle.id == failed else bundle)
        self.journal.ask_for_snapshot()
        return self.station.forecast()

    def _roll_back(self, reason: str) -> None:
        log.error("%s: going back a bundle, because %s", self.id, reason)
        self.slots.roll_back(f"rolled back, because {reason}")
