"""The watch itself: days in, events out."""

import math
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from edge_pv.array.availability import LARGEST_PARTIAL
from edge_pv.capacity import reductions
from edge_pv.capacity.changes import (
    Change,
    Changes,
    Finding,
    after_a_fall,
    after_a_rise,
    explained_by_devices,
    resized,
    review,
    withdrawn,
)
from edge_pv.capacity.classifier import Classifier
from edge_pv.capacity.clear_days import ClearDays
from edge_pv.capacity.day import ENVELOPE, KINDS, Day
from edge_pv.capacity.event import AVAILABILITY, CEILING, DEVICES, SHAPE, Z_90, Event, with_added_kw
from edge_pv.capacity.record import RECORDED_DAYS, Record
from edge_pv.capacity.reference import Reference
from edge_pv.capacity.reference_step import changed_reference, is_denied_by_clear_days
from edge_pv.capacity.series import Table
from edge_pv.capacity.shape import (
    NewShape,
    find_new_shape,
    loss_by,
    mended_since,
    recovery_from_shape,
)
from edge_pv.capacity.site_step import Evidence, Step, find_steps
from edge_pv.capacity.steps import SURE_Z
from edge_pv.capacity.verdict import judge
from edge_pv.series.glossary import EPSILON, Floats

# A reference with no usable day for this long gives way to the next kind.
_SILENT_DAYS = 21
# What is accepted includes the drift of the daily K over this many last days.
_ACCEPTED_DAYS = 90
# A new reference takes its level from this many last days with a K.
_JOINING_DAYS = 7


@dataclass(frozen=True)
class ReferenceChange:
    """From the day `onset` on, a reference has given `factor` times what it should."""

    onset: int
    found: int
    factor: float


@dataclass
class Watch:
    """Follows one site's K against all the references that it has. Days are numbers since 1970.

    Attributes
    ----------
    references, own
        Each neighbour and the light sensor, by name; and the site's own clear days.
    outage, shape
        The whole outage and the new shape of the day that have been reported, and have not ended.
    changed_references
        The last change of each reference that has had one.
    last_step
        The onset of the last step in K. The next one is measured from the days since.
    last_onsets
        By cause, that of the last loss, so that one that was accepted is not reported again.
    kind
        The best kind of reference that it has; None while it learns.
    """

    references: dict[str, Reference] = field(default_factory=dict)
    own: ClearDays = field(default_factory=ClearDays)
    record: Record = field(default_factory=Record)
    changes: Changes = field(default_factory=Changes)
    outage: reductions.Outage | None = None
    shape: NewShape | None = None
    changed_references: dict[str, ReferenceChange] = field(default_factory=dict)
    last_step: int = 0
    last_onsets: dict[str, int] = field(default_factory=dict)
    today: int = 0
    kind: str | None = None

    def update(self, day: Day, classifier: Classifier) -> list[Event]:
        """Take the next day. Returns the events that it confirms."""
        if day.number <= self.today:
            return []
        self.measure(day)
        self.outage, of_outage = reductions.follow_outage(day, self.outage)
        events = [self._report(day, of_outage)] if of_outage else []
        is_reported = any(change.cause == SHAPE for change in self.changes.standing)
        new_shape = None if is_reported else find_new_shape(day, self.last_onsets.get(SHAPE, 0))
        if found := self._from_array_state(day, new_shape):
            # The search for steps starts again here, so that an error in its size raises no second
            # alarm. A ceiling does not affect K.
            if found.cause != CEILING:
                self.last_step = max(self.last_step, found.onset)
            return [*events, self._report(day, found)]
        # While the day's shape is changing, the mode of its intervals may jump from one part of
        # the day to the other.
        if not new_shape and (event := self._from_daily_k(day, classifier)):
            events.append(event)
        return events

    def measure(self, day: Day) -> None:
        """Work out the day's K against each reference, and record the best."""
        self.today = day.number
        if self.shape:
            day = replace(day, shaded=day.shaded | self.shape.shaded_in(len(day.power_kw)))
        for name in day.references:
            if name not in self.references:
                self.references[name] = Reference(name)
        for reference in self.references.values():
            was_learning = reference.model is None
            reference.update(day)
            if was_learning and reference.model:
                # A new reference is aligned with the site's recent K, which need not be 1.
                lately = self.record.known()["log_k"][-_JOINING_DAYS:].tolist()
                reference.take_out(0, self.changes.log_capacity - median(lately) if lately else 0)
        if day.weeks:
            self.own.update(day, self._log_capacity_over_model(len(day.weeks.power_kw)))
        self._record(day)

    def evidence(self) -> Evidence:
        series = [reference.series for reference in self.references.values()]
        table = Table.of([*series, self.own.series, self.own.peaks])
        peaks = np.where(np.isfinite(table.variance[-1]), table.log_k[-1], np.nan)
        wetness = self.record.wetness(table.days)
        return Evidence(table.select(slice(-1)), peaks, wetness, self.today, self.last_step)

    def evidence_on(self, day: Day) -> Evidence:
        """With what the day itself tells, once it has been measured."""
        return self.evidence()._replace(may_snow=day.may_snow, is_clipping=day.is_clipping)

    def accept(self, faults_too: bool = True) -> None:
        """Take the standing capacity as the new K = 1, with any drift that no step has shown.

        Unless `faults_too`, the losses whose cause is known still stand. The devices' always do.
        """
        changes = self.changes
        # The day that confirmed a ceiling or a shape was recorded without it.
        first = max([self.today - _ACCEPTED_DAYS, *(one.confirmed + 1 for one in changes.standing)])
        drift = self.record.median(first) - changes.log_capacity
        changes.accepted_drift = 0.0 if math.isnan(drift) else drift
        found = (one for one in changes.standing if one.cause != DEVICES)
        changes.accept([change for change in found if faults_too or not change.cause])

    def follow_devices(self, change: Change) -> None:
        """Take a step that the devices have shown out of K, so that it raises no second alarm."""
        self._move_to(explained_by_devices(self.changes, change), change.onset)

    def accept_smaller_plant(self, left: float, running: float) -> None:
        """From tomorrow on, the plant is smaller.

        `left` is its output over the old plant's, and `running` the same over the new plant's.
        """
        onset, changes = self.today + 1, self.changes
        fault = Change(math.log(left) - changes.log_device_share, onset, self.today, DEVICES, False)
        self._move_to(explained_by_devices(changes, fault), onset)
        gone = replace(fault, size=math.log(left / running))
        changes.standing = explained_by_devices(changes, replace(gone, size=-gone.size))
        changes.accept([gone])

    def live(self, kind: str | None) -> list[Reference]:
        """The references of one kind that have had a usable day lately."""
        return [
            reference
            for reference in self.references.values()
            if reference.kind == kind and self.today - reference.series.last_day <= _SILENT_DAYS
        ]

    @property
    def standing_k(self) -> float:
        return round(math.exp(self.changes.total()), 3)

    @property
    def confidence(self) -> str:
        if self.kind in (None, "envelope"):
            return "low"
        return "high" if len(self.live("neighbours")) > 1 else "medium"

    # Measuring.

    def _log_capacity_over_model(self, days: int) -> Floats:
        """For each of the last days, the log of its standing capacity over the array model's."""
        numbers = np.arange(self.today + 1 - days, self.today + 1)
        scale = np.full(days, float(self.changes.log_running_share))
        for move in self.changes.moves:
            scale[numbers < move.onset] -= move.size
        return scale

    def _record(self, day: Day) -> None:
        """Today's K is the median of the best kind of reference."""
        by_kind = {kind: [r.log_k_on(self.today) for r in self.live(kind)] for kind in KINDS}
        own = self.own.series.on(self.today)
        by_kind["envelope"] = [own] if self.own.series.last_day else []
        self.kind = next((kind for kind in KINDS if by_kind[kind]), self.kind)
        known = [log_k for log_k in by_kind.get(self.kind or "", []) if not math.isnan(log_k)]
        log_k = median(known or [math.nan]) + self.changes.log_capacity

        clear_kwh = day.weeks.clear_kw[-1].sum() if day.weeks else math.nan
        model_yield = math.log((clear_kwh + EPSILON) / (day.sunlight.sum() + EPSILON))
        installed = self.changes.accepted + self.changes.total(lambda one: one.resizes_model)
        self.record.add(self.today, log_k, day.clearness, own + model_yield - installed)

    # Finding changes.

    def _from_array_state(self, day: Day, new_shape: NewShape | None) -> Finding | None:
        changes, onsets = self.changes, self.last_onsets
        after_day = max(onsets.get(AVAILABILITY, 0), self.last_step)
        return (
            reductions.begun_partial_outage(day, changes, after_day)
            or reductions.ended_partial_outage(day, changes, self.record)
            or reductions.follow_ceiling(day, changes, onsets.get(CEILING, 0))
            or self._follow_shape(day, new_shape)
        )

    def _follow_shape(self, day: Day, new: NewShape | None) -> Finding | None:
        if new and new.has_lasted:
            self.shape = new
            return loss_by(new, self.changes, self.today)
        if self.shape and (onset := mended_since(self.shape, day)):
            self.shape = None
            return recovery_from_shape(self.changes, onset)
        return None

    def _from_daily_k(self, day: Day, classifier: Classifier) -> Event | None:
        evidence = self.evidence_on(day)
        for step in find_steps(evidence):
            if verdict := judge(evidence, step, classifier, self.changes):
                self.last_step = step.onset
                if verdict == "cleaning":
                    return self._report(day, _cleaning(step), step)
                if standing := resized(self.changes, step.size, step.onset):
                    self._move_to(standing, step.onset)
                    return None
                return self._report(day, self._change_of_capacity(day, step), step)
        if blamed := changed_reference(evidence):
            name = list(self.references)[blamed.series]
            self.references[name].take_out(blamed.onset, blamed.size)
            factor = math.exp(-blamed.size)
            self.changed_references[name] = ReferenceChange(blamed.onset, self.today, factor)
        found = review(self.changes, self.record, self.today) or self._denied(day, evidence)
        # The change is undone from its own onset, but the news dates from today.
        return replace(self._report(day, found), onset=day.start) if found else None

    def _denied(self, day: Day, evidence: Evidence) -> Finding | None:
        last = self.changes.last
        # On a plateau, the clear days cannot show that panels were added.
        if last is None or (last.size > 0 and day.is_clipping):
            return None
        if not is_denied_by_clear_days(evidence, last.onset, last.size):
            return None
        # The step is back in the reference's K, where it must now be found and named.
        self.last_step = 0
        return withdrawn(self.changes, last, "the site's own clear days did not show it")

    def _change_of_capacity(self, day: Day, step: Step) -> Finding:
        if step.size > 0:
            rise = Change(step.size, step.onset, self.today)
            return after_a_rise(self.changes, rise, reached=step.pooled(self._levels(step)))
        # Panels are seldom taken away, so a large loss is a fault, and the model keeps its size.
        cause = AVAILABILITY if day.partial_outage else None
        resizes_model = not cause and step.size > math.log(LARGEST_PARTIAL)
        fall = Change(step.size, step.onset, self.today, cause, resizes_model)
        return after_a_fall(self.changes, fall)

    def _levels(self, step: Step) -> Floats:
        """Each series' log K since a step, over the standing capacity."""
        learned = [reference.learned for reference in self.references.values()]
        return step.by_series.level - np.array([*learned, 0]) - self.changes.accepted_drift

    # Reporting them.

    def _report(self, day: Day, found: Finding, step: Step | None = None) -> Event:
        """Let a finding move the standing capacity, and make its event."""
        scale_before = self.changes.log_running_share
        if found.standing is not None:
            self._move_to(found.standing, found.onset)
        if found.kind == "loss" and found.cause:
            self.last_onsets[found.cause] = found.onset

        k, error = math.exp(found.size), step.error if step else 0.0
        low, high = (round(k * math.exp(z * error), 3) for z in (-Z_90, Z_90))
        is_barely_proven = abs(found.size) < SURE_Z * error and self.confidence == "high"
        event = Event(
            kind=found.kind,
            onset=day.start_of(found.onset),
            detected=day.start_of(self.today + 1),
            k=round(k, 3),
            k_low=low,
            k_high=high,
            standing_k=self.standing_k,
            reference=self.kind or "envelope",
            confidence="medium" if is_barely_proven else self.confidence,
            evidence={
                "reason": found.reason,
                "days": step.days if step else self.today + 1 - found.onset,
                "k_by_reference": self._k_by_reference(step) if step else {},
            },
            cause=found.cause,
        )
        if found.kind != "expansion":
            return event
        # The part of the rise that only made up for a loss is no addition.
        gain = k - math.exp(found.size - self.changes.standing[-1].size)
        return with_added_kw(event, day.size_kw * math.exp(scale_before) * gain, error * k / gain)

    def _move_to(self, standing: list[Change], onset: int) -> None:
        self.changes.forget_moves(before=self.today - RECORDED_DAYS)
        if size := self.changes.move_to(standing, onset).size:
            self.own.take_out(onset, size)
            self.record.take_out(onset, size)
            for reference in self.references.values():
                reference.take_out(onset, size)

    def _k_by_reference(self, step: Step) -> dict[str, float]:
        steps = zip([*self.references, ENVELOPE], *step.by_series[:2], strict=True)
        return {
            name.lstrip("_"): round(math.exp(size), 3)
            for name, size, error in steps
            if math.isfinite(error)
        }


def _cleaning(step: Step) -> Finding:
    return Finding("recovery", "cleaning", "won back what dirt had taken", step.onset, step.size)
