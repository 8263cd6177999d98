"""Labels that divide a day, as in 0:30, 1:00, 1:30; or 0.5, 1, 1.5; or p1, p2, p3."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from edge_pv.history.vocabulary import says

_DAY_MIN, _FEWEST = 1440, 8
_STEPS_MIN = 60, 30, 20, 15, 10, 5
# A clock or a number, between words that all labels share. Of a span, its start counts.
_LABEL = re.compile(
    r"(?P<before>\D*?)(?P<number>\d{1,4})(?::(?P<minute>\d\d)(?::00)?|[.,](?P<fraction>\d{1,2}))?"
    r"\s*(?P<half>[ap]m\b)?(?P<until>\D{0,2}[-~\u2013\uff5e]\s*\d[\d:.]*(?:\s*[ap]m\b)?)?(?P<after>\D*)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Intervals:
    """A run of labels that divides a day.

    Attributes
    ----------
    first
        Where it starts in its row or column.
    minutes
        Since midnight, for each label.
    marks
        What a time column's header would say of those: ``start``, ``end`` or nothing.
    spare
        How many more follow, for the day on which daylight saving ends.
    """

    first: int
    minutes: list[int]
    marks: str = ""
    spare: int = 0

    @property
    def places(self) -> range:
        return range(self.first, self.first + len(self.minutes))

    @property
    def spare_places(self) -> range:
        return range(self.places.stop, self.places.stop + self.spare)


def find_intervals(labels: Sequence[str]) -> Intervals | None:
    if len(labels) < _FEWEST:
        return None
    parsed = [_LABEL.fullmatch(unicodedata.normalize("NFKC", label).strip()) for label in labels]
    first = 0
    for words, group in groupby(parsed, lambda one: one and (one["before"], one["after"].strip())):
        run = list(group)
        if words and len(run) >= _FEWEST and (found := _divide(first, [one for one in run if one])):
            return found
        first += len(run)
    return None


def _divide(first: int, run: list[re.Match[str]]) -> Intervals | None:
    numbers = [int(one["number"]) for one in run]
    is_span = all(one["until"] for one in run)
    if all(one["minute"] or one["half"] for one in run):
        minutes = [_clock_minutes(one) for one in run]
    elif all(len(one["number"]) == 4 for one in run):
        minutes = [number // 100 * 60 + number % 100 for number in numbers]
    elif any(one["fraction"] for one in run) or is_span:
        tails = [one["fraction"] or "0" for one in run]
        parts = (int(tail) if "30" in tails else round(60 * float(f"0.{tail}")) for tail in tails)
        minutes = [60 * hour + part for hour, part in zip(numbers, parts, strict=True)]
    elif counted := _count_off(first, numbers):
        return counted
    elif any(word.strip() == "h" or says(word, "hour") for word in run[0].group("before", "after")):
        minutes = [60 * hour for hour in numbers]
    else:
        return None
    minutes[-1] = minutes[-1] or _DAY_MIN
    steps = set(np.diff(minutes).tolist())
    if len(steps) > 1 or steps.pop() not in _STEPS_MIN or minutes[-1] > _DAY_MIN:
        return None
    if minutes[0] == 0 and minutes[-1] == _DAY_MIN:  # midnight at both ends
        minutes.pop()
    return Intervals(
        first, minutes, "start" if is_span else "end" if minutes[-1] == _DAY_MIN else ""
    )


def _clock_minutes(label: re.Match[str]) -> int:
    hour = int(label["number"])
    if label["half"]:
        hour = hour % 12 + 12 * (label["half"].lower() == "pm")
    return 60 * hour + int(label["minute"] or 0)


def _count_off(first: int, numbers: list[int]) -> Intervals | None:
    """Intervals that are numbered from 0 or from 1. The first starts at midnight."""
    if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return None
    for step in _STEPS_MIN:
        count = _DAY_MIN // step
        if (spare := len(numbers) - count) in (0, 60 // step):
            minutes = [number * step for number in numbers[:count]]
            return Intervals(first, minutes, "end" if numbers[0] else "start", spare)
    return None
