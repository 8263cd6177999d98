"""The changes of capacity that stand, and what a new step or later days make of them.

Sizes are logs of K, and days are numbers since 1970.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edge_pv.capacity.event import CEILING, DEVICES, SHAPE
from edge_pv.capacity.record import Record

# A step undoes another if they differ by less than this, plus a share: seasons and dirt move K.
_SAME, _SAME_SHARE = 0.06, 0.15
# For this long after a change is confirmed, a smaller step the same way corrects its size.
_SETTLING_DAYS = 3
# Two tests may date one change this many days apart.
_SAME_ONSET_DAYS = 5
_ROUNDING = 1e-6
# An expansion that is gone again within this many days never was one.
_FLEETING_DAYS = 90
# An alarm is reviewed over the recent half of the days since it was raised, within these bounds.
# So many of them must have a K.
_REVIEW_DAYS, _FEWEST_REVIEWED = (14, 180), 6
# It is withdrawn if this share of those days show under this share of the change.
_DAYS_AGAINST, _SHARE_SHOWN = 0.8, 0.45


@dataclass(frozen=True)
class Change:
    """A change that stands.

    Attributes
    ----------
    cause
        As in `Event`.
    resizes_model
        The array's model takes it as a new size. Otherwise it is a fault, which may be mended.
    """

    size: float
    onset: int
    confirmed: int
    cause: str | None = None
    resizes_model: bool = True

    @property
    def scales_power(self) -> bool:
        """A ceiling or new shade takes only some hours, and K is measured in the others."""
        return self.cause not in (CEILING, SHAPE)


@dataclass(frozen=True)
class Move:
    """From the day `onset` on, the power's scale moved by `size`, and the installed size too."""

    onset: int
    size: float
    installed: float


@dataclass(frozen=True)
class Finding:
    """What is to be reported.

    Attributes
    ----------
    size
        The new level over the level before it.
    standing
        The changes that stand from then on; None if it leaves them as they are.
    """

    kind: str
    cause: str | None
    reason: str
    onset: int
    size: float
    standing: list[Change] | None = None


@dataclass
class Changes:
    """The standing capacity, as an accepted one and the changes since.

    Attributes
    ----------
    standing
        Those that have been neither undone nor accepted, oldest first.
    accepted, accepted_drift
        What the accepted changes add up to, and how far the daily K then lay off the capacity.
    moves
        Of the last year and more, oldest first.
    """

    standing: list[Change] = field(default_factory=list)
    accepted: float = 0.0
    accepted_drift: float = 0.0
    moves: list[Move] = field(default_factory=list)

    def total(self, which: Callable[[Change], bool] = lambda _: True) -> float:
        """What the standing changes, or some of them, add up to."""
        return sum(change.size for change in self.standing if which(change))

    @property
    def log_capacity(self) -> float:
        """All that has been confirmed since the watch began."""
        return self.accepted + self.total()

    @property
    def log_running_share(self) -> float:
        """The log of the share of the array's model that the standing faults leave running."""
        return self.total(lambda change: change.scales_power and not change.resizes_model)

    @property
    def log_device_share(self) -> float:
        """The part of that which the device watch has reported."""
        return self.total(lambda change: change.cause == DEVICES)

    @property
    def log_found_share(self) -> float:
        """The rest of it."""
        return self.log_running_share - self.log_device_share

    @property
    def _found_in_k(self) -> list[Change]:
        """Those that scale the power, apart from the devices' faults, which only those can end."""
        return [one for one in self.standing if one.scales_power and one.cause != DEVICES]

    @property
    def losses(self) -> list[Change]:
        """Those that a rise of K could make up for."""
        return [change for change in self._found_in_k if change.size < 0]

    @property
    def lost(self) -> float:
        return -sum(change.size for change in self.losses)

    @property
    def last(self) -> Change | None:
        """The latest that scales the power."""
        return next(reversed(self._found_in_k), None)

    def above_standing(self, log_k: Any) -> Any:
        """How far a recorded log K, or an array of them, lies above what is expected now."""
        return log_k - self.log_capacity - self.accepted_drift

    def mended_by(self, rise: float) -> list[Change]:
        """The latest losses, as many as come nearest to a rise; none unless they are about it."""
        losses = self.losses
        misses = {n: rise + sum(one.size for one in losses[n:]) for n in range(len(losses))}
        first = min(misses, key=lambda n: abs(misses[n]), default=None)
        return [] if first is None or not is_about(rise, rise - misses[first]) else losses[first:]

    def without(self, *ended: Change) -> list[Change]:
        return [change for change in self.standing if change not in ended]

    def move_to(self, standing: list[Change], onset: int) -> Move:
        """Let other changes stand from the day `onset` on."""
        new = Changes(standing)
        size, installed = (
            new.total(which) - self.total(which)
            for which in (lambda one: one.scales_power, lambda one: one.resizes_model)
        )
        self.standing = standing
        self.moves.append(move := Move(onset, size, installed))
        return move

    def forget_moves(self, before: int) -> None:
        self.moves = [move for move in self.moves if move.onset >= before]

    def accept(self, changes: list[Change]) -> None:
        """Take some of the standing changes as normal, and as all that is installed."""
        for change in changes:
            self.accepted += change.size
            if change.scales_power and not change.resizes_model:
                self.moves.append(Move(change.onset, 0.0, change.size))
        self.standing = self.without(*changes)


def is_about(size: float, other: float) -> bool:
    """Whether two steps are as large as each other, for all that K can tell."""
    return abs(size - other) <= _SAME + _SAME_SHARE * abs(other)


def explained_by_devices(changes: Changes, change: Change) -> list[Change]:
    """The standing changes after one that the devices have shown, which is given as a step.

    It takes the place of an alarm from K that was its first sign. All the devices' faults stand as
    one change, since their shares add up, and do not multiply.
    """
    last = changes.last
    standing = changes.standing
    if last and abs(last.onset - change.onset) <= _SAME_ONSET_DAYS:
        is_same = last.size * change.size > 0 and abs(last.size) < 2 * abs(change.size)
        standing = changes.without(last) if is_same else standing
    if change.cause != DEVICES:
        return [*standing, change]
    others, size = [one for one in standing if one.cause != DEVICES], change.size
    size += changes.log_device_share
    return [*others, replace(change, size=size)] if abs(size) > _ROUNDING else others


def resized(changes: Changes, size: float, onset: int) -> list[Change] | None:
    """The standing changes, if a step is only the rest of the last one; else None.

    A change is sized from its first few days, and against a model that has yet to follow it.
    """
    last = changes.last
    if last is None or onset > last.confirmed + _SETTLING_DAYS or not 0 < size / last.size < 1:
        return None
    return [*changes.without(last), replace(last, size=last.size + size)]


def after_a_fall(changes: Changes, fall: Change) -> Finding:
    """A loss, unless it has no known cause and only undoes a young expansion."""
    last = changes.last
    is_young = last is not None and last.size > 0 and fall.onset - last.onset <= _FLEETING_DAYS
    if last and is_young and not fall.cause and is_about(-fall.size, last.size):
        reason, standing = "the rise did not last", changes.without(last)
        return Finding("recovery", "withdrawn", reason, fall.onset, fall.size, standing)
    reason = "a part of the array has stopped" if fall.cause else "fell, and stayed down"
    return Finding("loss", fall.cause, reason, fall.onset, fall.size, [*changes.standing, fall])


def after_a_rise(changes: Changes, rise: Change, reached: float) -> Finding:
    """A recovery as far as losses stand, and an expansion beyond that.

    Dirt may have come or gone during a long loss. So `reached`, which is how far the daily K now
    lies above the standing capacity, has a say too.
    """
    losses, lost = changes.losses, changes.lost
    if (mended := changes.mended_by(rise.size)) and mended != losses:
        reason, standing = "back at the level before the last loss", changes.without(*mended)
        return Finding("recovery", mended[0].cause, reason, rise.onset, rise.size, standing)
    kept, low_estimate, high_estimate = changes.without(*losses), *sorted((rise.size, reached))
    if not losses or (low_estimate > lost and not is_about(low_estimate, lost)):
        reason = "above its level before the loss" if losses else "rose to a new level"
        added = Change(rise.size - lost, rise.onset, rise.confirmed)
        return Finding("expansion", None, reason, rise.onset, rise.size, [*kept, added])
    first = losses[0]
    if high_estimate > lost or is_about(high_estimate, lost):
        reason = "back at the level before the loss"
        return Finding("recovery", first.cause, reason, rise.onset, rise.size, kept)
    left = Change(rise.size - lost, first.onset, rise.confirmed, first.cause, first.resizes_model)
    return Finding("recovery", first.cause, "partly back", rise.onset, rise.size, [*kept, left])


def review(changes: Changes, record: Record, today: int) -> Finding | None:
    """Withdraw the last change, if K has since gone back with no step to show it."""
    if (last := changes.last) is None:
        return None
    fewest, most = _REVIEW_DAYS
    first = today - min(max((today - last.confirmed) // 2, fewest), most)
    log_k = record.known(first)["log_k"]
    if first < last.confirmed or len(log_k) < _FEWEST_REVIEWED:
        return None
    # K may have lain off the capacity before the change, so the days just before it have a say too.
    later_changes = changes.total(lambda change: change.confirmed > last.confirmed)
    by_days_before = log_k - later_changes - record.median(last.onset - fewest, last.onset)
    by_capacity = changes.above_standing(log_k) + last.size
    shown = np.fmax(by_days_before / last.size, by_capacity / last.size)
    if np.mean(shown < _SHARE_SHOWN) < _DAYS_AGAINST:
        return None
    return withdrawn(changes, last, "later days did not bear the change out")


def withdrawn(changes: Changes, last: Change, reason: str) -> Finding:
    """A change is undone, from its own onset on."""
    return Finding("recovery", "withdrawn", reason, last.onset, -last.size, changes.without(last))
