"""Keeping what is known of a site's array up to date as its intervals close."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_pv.array.assessment import assess
from edge_pv.array.availability import follow_availability
from edge_pv.array.ceiling import lift_ceiling, lower_ceiling
from edge_pv.array.curve import ClearSkyCurve
from edge_pv.array.model import ARCHIVE_AGE_DAYS, ArrayModel, RecentDays
from edge_pv.array.outage import outage_start
from edge_pv.array.reductions import Reductions, Spans, changed_to, last_change
from edge_pv.array.state import is_outage
from edge_pv.array.window import POTENTIAL, STATE, ArrayWindow
from edge_pv.parts import Part, Saved, Setting
from edge_pv.series.buffer import PAST_DAYS
from edge_pv.series.glossary import DAY_S, HOUR_S, LIGHT_SENSORS, NWP_GHI, POWER, Floats
from edge_pv.series.recorder import Recorder
from edge_pv.series.site import Site

# The quantities that have an array model, and so a memory beyond the window.
MODELLED = (POWER, *LIGHT_SENSORS, NWP_GHI)
# Output of over this many times the clipping level shows that the inverter has changed too.
_ABOVE_CLIPPING = 1.05
# A model that has seen a year knows every season, and no other one is better.
_YEAR_DAYS = 365


class ArrayTracker(Part):
    """Readings go to its `recorder`, the time goes to `advance`, and results come from `window`.

    Attributes
    ----------
    models
        By quantity. The dict is replaced, and never changed.
    outage_since
        See `ArrayWindow`.
    reductions, judged_until
        The partial outages and ceilings that reach into the window, and the time up to which they
        have been looked for.
    has_learned_all_rows
        Whether the models have been taught the stored rows from before the window.
    clock_is_behind
        The clock has been put back behind the last fit. It may soon be put right again, so the
        models follow it only when a day ends.
    """

    name, title, relearning_days = "array", "the array model", 14
    depends_on = (Setting.PLACE,)

    models: Saved[dict[str, ArrayModel]]
    outage_since: Saved[int | None]
    reductions: Saved[Reductions]
    judged_until: Saved[int]
    has_learned_all_rows: Saved[bool]
    clock_is_behind: Saved[bool]

    def __init__(self, site: Site, step_min: int) -> None:
        self.recorder = Recorder(site, step_min)
        self._curves: dict[str, ClearSkyCurve] = defaultdict(ClearSkyCurve)
        self.reset()
        self._window = self._new_window()

    def reset(self) -> None:
        self.models, self.outage_since = {POWER: ArrayModel()}, None
        self.reductions, self.judged_until = Reductions(), 0
        self.has_learned_all_rows = self.clock_is_behind = False

    def follow_clock(self, now: int, today: int) -> None:
        self.clock_is_behind = any(model.fitted_at > today for model in self.models.values())
        self.reductions = self.reductions.between(0, now)
        self.judged_until = min(self.judged_until, now)

    def is_usable(self) -> bool:
        if not (POWER in self.models and super().is_usable()):
            return False
        latest = [model.fits[-1] for model in self.models.values() if model.fits]
        spans = *self.reductions.partial_outages, *self.reductions.ceilings
        return all(0 < fit.peak < math.inf for fit in latest) and all(s.level > 0 for s in spans)

    @property
    def window(self) -> ArrayWindow:
        """The window, with every reading so far taken into account. Ask for it anew each time."""
        self._assess_changes()
        return self._current_window()

    def advance(self, now: float) -> bool:
        """Close every interval that has ended by `now`. Returns whether the open one changed."""
        today = self._prepare_for(int(now))
        if not self.recorder.advance(now):
            return False
        self._assess_changes()
        if self._today != today:
            self.refit()
        return True

    def load_day(self, start: int, columns: Mapping[str, Floats]) -> None:
        """Take the whole solar day that begins at `start`, given its interval means."""
        self._prepare_for(start + DAY_S)
        self.recorder.buffer.slide_to(start // self.recorder.step_s)
        self.recorder.load(start, columns)
        self.recorder.resume(start + DAY_S)
        self.refit()

    def refit(self) -> None:
        """Fit the models that are due, and drop those of inputs that have gone."""
        if self.clock_is_behind:
            self.models = {name: old.rewound_to(self._today) for name, old in self.models.items()}
            self.clock_is_behind = False
        for name in MODELLED:
            window = self.window
            model = self.models.get(name) or ArrayModel()
            if not np.isnan(window.values(name)[: window.today]).all():
                if model.is_due(self._today):
                    model = model.refitted(_recent_days(window, name), window.prior(name))
                    self.models = self.models | {name: model}
            elif name in self.models and name not in window.names and _has_run_for_weeks(window):
                self.models = {other: kept for other, kept in self.models.items() if other != name}

    def reassess(self) -> None:
        """Assess the whole window anew, after a change to it or to the models."""
        if self.recorder.window.has_started:
            self.recorder.take_first_change()
            self._assess(0)
            self._follow_reductions()
            if not self.clock_is_behind:
                self.refit()

    def follow_change(self, onset: int, factor: float) -> None:
        """From `onset` on, the capacity is `factor` times what it was: scale what came before."""
        model = self.models[POWER]
        self.rescale_past_power(onset, factor, model.limit)
        # A bundle's model may have been trained on days that are still to come here.
        if model.archive.until <= self._today:
            self.models = self.models | {POWER: model.rescaled(factor, onset)}
        self.reassess()

    def begin_partial_outage(self, onset: int, share: float) -> None:
        """Take only this share of the array to have run from `onset` on.

        The hours since then are judged again, so those that contradict it end it at once.
        """
        outages = self.reductions.partial_outages
        start = max(onset, last_change(outages))
        self._reduce(partial_outages=changed_to(outages, share, start))
        self.judged_until = min(self.judged_until, start)
        self._follow_reductions()

    def forget_partial_outages(self) -> None:
        self._reduce(partial_outages=())

    def rescale_past_power(self, onset: int, factor: float, clipping_kw: float) -> None:
        """Scale the window's power before `onset`, up to the clipping level if that still holds."""
        window = self.recorder.window
        since_onset = window.values(POWER)[max(window.position(onset), 0) :]
        limit = clipping_kw / window.site.capacity_kw
        if (since_onset > _ABOVE_CLIPPING * limit).any():
            limit = math.inf
        self.recorder.rescale_power(onset, factor, limit)

    def adopt(self, models: Mapping[str, ArrayModel], reductions: Reductions | None = None) -> None:
        """Take other models of this site, where its own have seen fewer days, and under a year.

        The `reductions` that were found along with the power's model go with it.
        """
        own_days = {name: model.days for name, model in self.models.items()}
        better = {
            name: model
            for name, model in models.items()
            if own_days.get(name, 0) < min(model.days, _YEAR_DAYS)
        }
        if POWER in better and reductions is not None:
            self.reductions, self.judged_until = reductions, self._today
        if better:
            self.models = self.models | better
            self.reassess()

    def finished_model(self) -> ArrayModel:
        """The array's model with every past day in its archive, to be used with another window."""
        window = self.window
        recent = _recent_days(window, POWER)
        model = self.models[POWER].refitted(recent, window.prior(POWER))
        return model.archived(recent, self._today)

    @property
    def _today(self) -> int:
        window = self.recorder.window
        return window.time_at(window.today)

    def _new_window(self) -> ArrayWindow:
        buffer = self.recorder.buffer
        return ArrayWindow(buffer, self.models, self.outage_since, self._curves, self.reductions)

    def _current_window(self) -> ArrayWindow:
        window = self._window
        is_same = window.models is self.models and window.reductions is self.reductions
        if not (is_same and window.outage_since == self.outage_since):
            window = self._window = self._new_window()
        return window

    def _prepare_for(self, now: int) -> int | None:
        """Archive the days that a leap to `now` takes out of the window. Returns today's start."""
        window = self.window
        if not window.has_started:
            return None
        new_day = window.days.start(now)
        if new_day - self._today > DAY_S:
            until = new_day - ARCHIVE_AGE_DAYS * DAY_S
            self.models = {
                name: model.archived(_recent_days(window, name), until)
                for name, model in self.models.items()
            }
        return self._today

    def _assess_changes(self) -> None:
        recorder = self.recorder
        if recorder.has_changes and recorder.window.has_started:
            changed = recorder.take_first_change() or 0
            self._assess(changed)
            self.judged_until = min(self.judged_until, recorder.window.time_at(changed))
            self._follow_reductions()

    def _follow_reductions(self) -> None:
        """Look for changes of the ceiling and the availability, a day at a time."""
        window = self.recorder.window
        start, now, slots = max(window.position(self.judged_until), 0), window.now, window.slots
        self.judged_until = window.time_at(now)
        if not self.models[POWER].is_known:
            return
        per_hour = HOUR_S // window.step_s
        for day in range(start - start % slots, now, slots):
            new = slice(max(start, day), min(now, day + slots))
            if self.reductions.ceilings:
                self._reduce(
                    ceilings=lift_ceiling(self._current_window(), self.reductions.ceilings, new)
                )
            hours = slice(new.start - new.start % per_hour, new.stop - new.stop % per_hour)
            if hours.start < hours.stop:
                outages = self.reductions.partial_outages
                self._reduce(
                    partial_outages=follow_availability(self._current_window(), outages, day, hours)
                )
            if new.stop == day + slots:
                kept = self.reductions.between(window.time_at(0))
                ceilings = lower_ceiling(self._current_window(), kept.ceilings, new.stop)
                self._reduce(partial_outages=kept.partial_outages, ceilings=ceilings)

    def _reduce(self, **spans: Spans) -> None:
        """Take other spans for some of the reductions, and assess what that changes."""
        if all(getattr(self.reductions, name) == new for name, new in spans.items()):
            return
        before, self.reductions = self.reductions, replace(self.reductions, **spans)
        self._assess(
            max(self.recorder.window.position(self.reductions.first_difference(before)), 0)
        )

    def _assess(self, changed: int) -> None:
        window, buffer = self._current_window(), self.recorder.buffer
        if changed >= window.now:
            return
        start, states, potential = assess(window, changed)
        buffer.put_derived(STATE, start, states, np.float16)
        buffer.put_derived(POTENTIAL, start, potential, np.float32)
        if not is_outage(states.item(-1)):
            self.outage_since = None
        elif (first := outage_start(window, window.now)) or self.outage_since is None:
            self.outage_since = window.time_at(first)


def _recent_days(window: ArrayWindow, name: str) -> RecentDays:
    """The window's past days, in the unit of the quantity's name."""
    past = slice(window.today)
    output = usable = window.values(name)[past]
    if name == POWER:
        output, usable = window.unlimited_power(past), window.normal_power(past)
    measured = np.where(np.isnan(usable), np.nan, window.measured(name)[past])
    output, measured = (
        window.unit(name) * values.reshape(PAST_DAYS, -1).astype(float)
        for values in (output, measured)
    )
    return RecentDays(window.time_at(0), output, measured, window.air_c(name)[:PAST_DAYS])


def _has_run_for_weeks(window: ArrayWindow) -> bool:
    """Whether most past days have power, so that a missing input is not the gateway's downtime."""
    has_power = ~np.isnan(window.measured(POWER)[: window.today]).reshape(PAST_DAYS, -1)
    return bool(has_power.any(axis=1).mean() > 1 / 2)
