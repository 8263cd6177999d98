"""Days in, events out."""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from edge_pv.capacity.day import ENVELOPE, KINDS, Day, kind_of
from edge_pv.capacity.event import DailyK, Event, Standing
from edge_pv.capacity.expected import untuned_layer
from edge_pv.capacity.levels import SAME_LEVEL, Levels
from edge_pv.capacity.steps import SENSITIVITY, Step, compare, find_step
from edge_pv.capacity.track import LEARNING_DAYS, Track
from edge_pv.models.dtw import Distance, dtw
from edge_pv.series.glossary import DAY_S, Floats

MAX_NEIGHBOURS = 8
# A reference with no usable day for this long gives way to the next kind.
_SILENT_DAYS = {"neighbours": 21, "sensor": 21, "envelope": math.inf}
# A standing K within this of 1 is normal.
_NORMAL = 0.04


@dataclass
class Watch:
    """Follows one site's K against the best references that it has.

    All levels are logs of K on the tracks' scale.

    Attributes
    ----------
    accepted
        The level that is reported as K = 1.
    standing
        The level that confirmed changes add up to.
    lost
        While a loss stands: the standing before it, and the level that ends it.
    since
        The first day after the last change.
    """

    tracks: dict[str, Track] = field(default_factory=dict)
    levels: Levels = field(default_factory=Levels)
    accepted: float = 0.0
    standing: float = 0.0
    lost: list[float] = field(default_factory=list)
    since: int = 0
    today: int = 0
    kind: str | None = None

    def update(self, day: Day, distance: Distance = dtw) -> Event | None:
        """Take the next day. Returns the change that it confirms, if any."""
        if day.number <= self.today:
            return None
        self.today = day.number
        for name in (*day.references, ENVELOPE):
            if name not in self.tracks:
                self.tracks[name] = Track(name, untuned_layer())
        for track in self.tracks.values():
            was_learning = track.model is None
            track.update(day, self.standing, distance)
            if was_learning and track.model and self.kind:
                # A new track measures K from the days that it has just learned. Bring it onto the
                # scale of the older ones, on which those days need not be K = 1.
                track.shift(0, -self.levels.before(self.today))
        voters = self._choose_voters()
        if self.kind is None:
            return None
        self._record_level(voters)
        if not voters:
            return None
        histories = [track.history for track in voters]
        step = find_step(histories, self.today, self.since, SENSITIVITY[self.kind])
        if step is None or (len(voters) == 1 and self._blame_reference(voters[0], step)):
            self._drop_odd_steps(voters, histories)
            step = self._slow_return()
        if step is None:
            return None
        return self._confirm(step, voters, histories, day)

    def accept(self) -> None:
        """Take the standing capacity as the new K = 1."""
        self.accepted = self.standing

    def forget_after(self, day: int) -> None:
        """Drop the days that a clock which ran ahead has added.

        If there are many with data, it is the clock that is behind now, and they are kept.
        """
        ahead = ((track.history[:, 0] > day).sum() for track in self.tracks.values())
        if max(ahead, default=0) > LEARNING_DAYS:
            return
        self.today, self.since = min(self.today, day), min(self.since, day)
        self.levels.rows = self.levels.rows[self.levels.rows[:, 0] <= day]
        for track in self.tracks.values():
            track.history = track.history[track.history[:, 0] <= day]
            track.waiting = [compared for compared in track.waiting if compared.day <= day]
            track.first_day = min(track.first_day, day)

    @property
    def k(self) -> float:
        """The last day's K; NaN if it was screened out."""
        rows = self.levels.rows
        return math.exp(rows[-1, 1] - self.accepted) if len(rows) else math.nan

    def daily_k(self) -> DailyK:
        day, level = self.levels.between(0).T
        # The days before an expansion are kept as if it had been there.
        return DailyK(day, np.exp(level - self.levels.restated(day) - self.accepted))

    def report(self) -> Standing:
        standing = self.standing - self.accepted
        state = "expanded" if standing > _NORMAL else "reduced" if standing < -_NORMAL else "normal"
        trend = self.levels.trend(self.since, self.today)
        return Standing(
            state if self.kind else "learning",
            None if math.isnan(self.k) else round(self.k, 3),
            round(math.exp(standing), 3),
            None if trend is None else round(100 * math.expm1(30 * trend), 1),
            self.kind,
            self._confidence() if self.kind else None,
        )

    def live(self, kind: str) -> list[Track]:
        return [
            track
            for track in self.tracks.values()
            if kind_of(track.name) == kind
            and len(track.history)
            and self.today - track.history[-1][0] <= _SILENT_DAYS[kind]
        ]

    def _choose_voters(self) -> list[Track]:
        for kind in KINDS:
            if voters := self.live(kind):
                self.kind = kind
                return voters
        return []

    def _confidence(self) -> str:
        if self.kind == "envelope":
            return "low"
        return "high" if len(self.live("neighbours")) > 1 else "medium"

    def _record_level(self, voters: list[Track]) -> None:
        known = {row[0] for row in self.levels.rows[-1:]}
        first = max(known) + 1 if known else min(track.history[0][0] for track in voters)
        clouds = [track.cloud for track in self.tracks.values() if not math.isnan(track.cloud)]
        by_day: dict[float, list[float]] = {self.today: []}
        for track in voters:
            for day, level, _ in track.history[track.history[:, 0] >= first].tolist():
                by_day.setdefault(day, []).append(level)
        for day, levels in sorted(by_day.items()):
            cloud = median(clouds) if clouds and day == self.today else math.nan
            learned = median(t.learned for t in voters) if voters and day == self.today else 0.0
            self.levels.add(int(day), median(levels) if levels else math.nan, cloud, learned)

    def _blame_reference(self, voter: Track, step: Step) -> bool:
        """A lone reference may have changed itself: a lesser one that saw nothing says so."""
        others = [t for t in self.tracks.values() if t is not voter and len(t.history)]
        histories = [track.history for track in others]
        size, error = compare(histories, np.array([step.onset]), self.since)[:2, :, 0]
        steady = (np.abs(size) < abs(step.size) / 4) & (np.abs(size - step.size) > 4 * error + 0.05)
        if steady.any():
            voter.shift(step.onset, step.size)
            self.levels.shift(step.onset, step.size)
        return bool(steady.any())

    def _drop_odd_steps(self, voters: list[Track], histories: list[Floats]) -> None:
        """A step against one neighbour alone is that neighbour's, and must not linger in K."""
        if len(voters) < 2:
            return
        # Looked at once, when it is old enough for the others to have shown it too.
        onset = self.today - 7
        size, error = compare(histories, np.arange(onset - 1, onset + 2), self.since)[:2]
        for at, track in enumerate(voters):
            own, others = size[at, 1], np.delete(size[:, 1], at)
            others = others[~np.isnan(others)]
            if not (len(others) and abs(own) > 0.08 + 3 * error[at, 1]):
                continue
            if abs(np.median(others)) < abs(own) / 3:
                found = find_step(
                    [histories[at]], self.today, self.since, SENSITIVITY["neighbours"]
                )
                if found:
                    odd = found.size - float(np.median(others))
                    track.shift(found.onset, odd)
                    # The median of two has taken half of it.
                    self.levels.shift(found.onset, odd / 2 * (len(voters) == 2))

    def _slow_return(self) -> Step | None:
        """A loss that has faded away, as snow melts, with no step to end it."""
        if not self.lost:
            return None
        recent = self.levels.between(self.since + 1)[-10:]
        if len(recent) < 10 or np.quantile(recent[:, 1], 0.2) < self.lost[1] - _NORMAL:
            return None
        error = float(np.std(recent[:, 1])) / 3
        return Step(int(recent[0, 0]), self.lost[0] - self.standing, error, 10, gradual=True)

    def _confirm(self, step: Step, voters: list[Track], histories: list[Floats], day: Day) -> Event:
        sizes = compare(histories, np.array([step.onset]), self.since)[0, :, 0]
        known = sizes[~np.isnan(sizes)]
        kind, reason = self._classify(step, float(np.ptp(known)) if len(known) else 0.0)
        self.since = step.onset
        for track in self.tracks.values():
            if track.model:
                track.waiting = [c for c in track.waiting if c.day >= step.onset]
        assert self.kind is not None
        k, low, high = (round(math.exp(step.size + z * step.error), 3) for z in (0, -1.645, 1.645))
        against = {
            track.name.lstrip("_"): round(math.exp(size), 3)
            for track, size in zip(voters, sizes, strict=True)
            if not math.isnan(size)
        }
        return Event(
            kind=kind,
            onset=day.start - (day.number - step.onset) * DAY_S,
            detected=day.start + DAY_S,
            k=k,
            k_low=low,
            k_high=high,
            standing_k=round(math.exp(self.standing - self.accepted), 3),
            reference=self.kind,
            confidence=self._confidence(),
            evidence={"reason": reason, "days": step.days, "k_by_reference": against},
        )

    def _classify(self, step: Step, spread: float) -> tuple[str, str]:
        """The kind of a step and the reason for it. Brings `standing` and `lost` up to date."""
        before = self.levels.before(step.onset)
        after = self.lost[1] if step.gradual else self.levels.after(step)
        if step.size < 0:
            if not self.lost:
                self.lost = [self.standing, before, self.levels.ceiling(0, step.onset)]
            self.standing += step.size
            return "loss", "fell, and stayed down"
        if self.lost:
            whole, level, ceiling = self.lost
            excess = after - max(ceiling, level, whole)
            # A long loss leaves time for the seasons to move K.
            if excess <= SAME_LEVEL + 0.05 * step.size:
                back = after >= min(level, whole) - SAME_LEVEL or self.standing + step.size >= whole
                self.standing = whole if back else max(self.standing, after - ceiling + whole)
                self.lost = [] if back else self.lost
                return "recovery", "back at the level before the loss" if back else "partly back"
            self.standing, self.lost = whole + min(after - level, step.size), []
            self.levels.raise_past(step.onset, self.standing - whole)
            return "expansion", "above its level before the loss"
        assert self.kind is not None
        if reason := self.levels.return_reason(step, spread, SENSITIVITY[self.kind].wet_below):
            return "recovery", reason
        self.standing += step.size
        self.levels.raise_past(step.onset, step.size)
        return "expansion", "rose with no sign of a repair or a cleaning"
