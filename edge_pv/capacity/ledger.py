"""The changes of capacity that stand, and what a new step or later days make of them."""

from dataclasses import dataclass, field

import numpy as np

from edge_pv.capacity.levels import Levels
from edge_pv.capacity.steps import Step

# A standing K within this of 1 is normal.
NORMAL = 0.04
# A step undoes another if they differ by less than this, plus a share: seasons and dirt move K.
_SAME, _SAME_SHARE = 0.06, 0.15
# An expansion that is gone again within this many days never was one.
_FLEETING_DAYS = 90
# The days that can contradict an alarm: the later half of its life, within these bounds.
_REVIEW_DAYS, _FEWEST_REVIEWED = (14, 180), 6


@dataclass(frozen=True)
class Change:
    """A step of log K that stands. Days are numbers since 1970."""

    size: float
    onset: int
    confirmed: int


@dataclass(frozen=True)
class Finding:
    """What is to be reported, and by how much it moves the standing log K from the day `onset`."""

    kind: str
    cause: str | None
    reason: str
    onset: int
    change: float


@dataclass
class Ledger:
    """All in logs of K.

    Attributes
    ----------
    standing, accepted
        What all confirmed changes add up to; and what is reported as K = 1.
    accepted_level
        By how much the daily K lay off the standing capacity when that was accepted.
    changes
        Those that have been neither undone nor accepted, oldest first.
    """

    standing: float = 0.0
    accepted: float = 0.0
    changes: list[Change] = field(default_factory=list)
    accepted_level: float = 0.0

    def accept(self, level: float) -> None:
        self.accepted, self.accepted_level, self.changes = self.standing, level, []

    @property
    def lost(self) -> float:
        """The size of the losses that stand."""
        return -sum(change.size for change in self.changes if change.size < 0)

    def is_repair(self, step: Step) -> bool:
        """Whether a rise makes up for about all of them."""
        return self.lost > 0 and step.size >= self.lost - _slack(self.lost)

    def enter(self, step: Step, today: int, levels: Levels) -> Finding:
        """Book a step that is no cleaning."""
        last = self.changes[-1] if self.changes else None
        if step.size < 0:
            young = last is not None and step.onset - last.onset <= _FLEETING_DAYS
            if last and young and abs(step.size + last.size) <= _slack(last.size):
                self.changes.pop()
                return self._book(
                    "recovery", "withdrawn", "the rise did not last", step.onset, -last.size
                )
            self.changes.append(Change(step.size, step.onset, today))
            return self._book("loss", None, "fell, and stayed down", step.onset, step.size)

        losses = [change for change in self.changes if change.size < 0]
        lost = self.lost
        self.changes = [change for change in self.changes if change.size > 0]
        # Dirt may have come or gone during a long loss, so both the step and K itself must say so.
        reached = levels.since(step.onset)
        if not losses or min(step.size, reached) > lost + _slack(lost):
            self.changes.append(Change(step.size - lost, step.onset, today))
            why = (
                "above its level before the loss"
                if losses
                else "rose with no sign of a repair or a cleaning"
            )
            return self._book("expansion", None, why, step.onset, step.size)
        if max(step.size, reached) >= lost - _slack(lost):
            return self._book(
                "recovery", None, "back at the level before the loss", step.onset, lost
            )
        self.changes.append(Change(step.size - lost, losses[0].onset, today))
        return self._book("recovery", None, "partly back", step.onset, step.size)

    def review(self, levels: Levels, today: int) -> Finding | None:
        """Withdraw the last change, if K has since gone back with no step to show it."""
        if not self.changes:
            return None
        last = self.changes[-1]
        first = today - int(np.clip((today - last.confirmed) // 2, *_REVIEW_DAYS))
        seen = levels.known(first)["level"]
        if first < last.confirmed or len(seen) < _FEWEST_REVIEWED:
            return None
        if last.size > 0:
            # Panels that were added to a dirty array show in full only after the next rain.
            seen = seen + min(levels.dirt(last.onset), levels.dirt(today + 1))
        # Even the days that most bear the change out show too little of it.
        if np.quantile(seen / -last.size, 0.2) < 0.55:
            return None
        self.changes.pop()
        return self._book(
            "recovery",
            "withdrawn",
            "later days did not bear the change out",
            last.onset,
            -last.size,
        )

    def _book(
        self, kind: str, cause: str | None, reason: str, onset: int, change: float
    ) -> Finding:
        self.standing += change
        return Finding(kind, cause, reason, onset, change)


def _slack(size: float) -> float:
    return _SAME + _SAME_SHARE * abs(size)
