"""A site's daily K against one reference."""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from edge_pv.capacity import screening
from edge_pv.capacity.day import ENVELOPE, Day, kind_of
from edge_pv.capacity.expected import Expected, clearness, describe
from edge_pv.models import kde
from edge_pv.models.dtw import Distance
from edge_pv.series.glossary import HOUR_S, Floats

LEARNING_DAYS = 14
# A site that yields under this share of what is expected is off.
OFF = 0.02
_KEPT_DAYS = 60
# A day is learned this many days later, when the level on both sides of it is known.
_LAG = 8
_SEASONAL = 0.6
# However steady a day's intervals are, its K is uncertain by this much, and more under cloud.
_DAY_ERROR = {"neighbours": 0.008, "sensor": 0.025, "envelope": 0.03}
_CLOUD_ERROR, _OFF_ERROR = 0.06, 0.03


@dataclass(frozen=True)
class Comparison:
    """A screened day: the model's inputs, and the log of power over the reference."""

    day: int
    inputs: Floats
    ratios: Floats


@dataclass
class Track:
    """Learns the expected power from its first two weeks of days, and then measures K.

    Attributes
    ----------
    history
        Rows of day, log K and its variance.
    waiting
        Days that the model has yet to learn.
    highs
        For recent days, the reference's high output over clear-sky sunlight.
    offset
        The summed steps of the reference itself, which are taken out of K.
    cloud
        The last day's mean clearness at the reference; NaN if unknown.
    learned
        By how much the last day's learning has raised the log of the expected power.
    """

    name: str
    layer: Floats
    model: Expected | None = None
    history: Floats = field(default_factory=lambda: np.empty((0, 3)))
    waiting: list[Comparison] = field(default_factory=list)
    highs: list[float] = field(default_factory=list)
    first_day: int = 0
    offset: float = 0.0
    cloud: float = float("nan")
    learned: float = 0.0

    def update(self, day: Day, standing: float, distance: Distance) -> None:
        """Take the next day. `standing` is the log K that confirmed changes account for."""
        compared, self.learned = self.compare(day, distance), 0.0
        if self.model is None:
            if compared and not _is_off(compared):
                self.first_day = self.first_day or day.number
                self.waiting.append(compared)
            if len(self.waiting) >= 5 and day.number - self.first_day >= LEARNING_DAYS - 1:
                self._start()
            return
        if compared:
            self._measure(compared)
            if not _is_off(compared):
                self.waiting.append(compared)
        while self.waiting and self.waiting[0].day <= day.number - _LAG:
            ripe = self.waiting.pop(0)
            days, levels, _ = self.history.T
            near = levels[(abs(days - ripe.day) < _LAG) & (levels > np.log(OFF))].tolist()
            if near:
                # Only a modest drift is left in, for the model to explain by season if it can.
                level = median(near)
                level -= _SEASONAL * min(max(level - standing, -0.2), 0.2)
                lately = (self.waiting or [ripe])[-1].inputs
                before = self.model.predict(lately)
                self.model.learn(ripe.inputs, ripe.ratios - level - self.offset)
                self.learned += float(np.median(self.model.predict(lately) - before))

    def shift(self, since: float, step: float) -> None:
        """Take a step that was the reference's, not the site's, out of K."""
        self.offset += step
        self.history[self.history[:, 0] >= since, 1] -= step

    def compare(self, day: Day, distance: Distance) -> Comparison | None:
        """The day's usable intervals, or None if the day fails the screening."""
        power, self.cloud = day.power_kw, float("nan")
        reference = day.sunlight if self.name == ENVELOPE else day.references.get(self.name)
        needed = max(screening.slots_in(2 * HOUR_S, power), 3)
        if reference is None or (reference[day.high_sun] >= 0).sum() < needed:
            return None
        if self.name != ENVELOPE:
            reference = screening.align(power, reference)
        lit = day.high_sun & (reference >= 0)
        ratio = np.sort(reference[lit] / day.sunlight[lit])
        if not len(ratio) or ratio[-1] <= 0:
            return None
        self.highs = [*self.highs[-27:], float(ratio[len(ratio) * 2 // 3])]
        clear = sorted(self.highs)[len(self.highs) * 4 // 5] or ratio[-1]
        light = reference / clear
        if self.name != ENVELOPE:
            self.cloud = float(light[lit].sum() / day.sunlight[lit].sum())

        rows = lit & (light > 0.2 * day.sunlight.max()) & (power >= 0)
        if rows.sum() < needed:
            return None
        if power[rows].any():
            rows &= day.free & (power > 0)
            if self.name != ENVELOPE:
                rows &= screening.is_free(reference)
            elif not screening.is_smooth(power):
                return None
            if rows.sum() < needed or not screening.is_similar(power, reference, distance):
                return None
        clear_share = np.minimum(light[rows] / day.sunlight[rows], 1.2)
        inputs = describe(light[rows], clear_share, day.sun.at(rows), day.temp_air_c[rows])
        with np.errstate(divide="ignore"):
            ratios = np.log(power[rows] / reference[rows])
        return Comparison(day.number, inputs.astype(np.float32), ratios.astype(np.float32))

    def _start(self) -> None:
        inputs = np.concatenate([compared.inputs for compared in self.waiting])
        ratios = np.concatenate([compared.ratios for compared in self.waiting])
        self.model = Expected.fit(self.layer, inputs, ratios)
        for compared in self.waiting:
            self._measure(compared)
        self.waiting = []

    def _measure(self, compared: Comparison) -> None:
        """The day's K is the mode of its intervals' K."""
        assert self.model is not None
        level, error = np.log(OFF), _OFF_ERROR
        if not _is_off(compared):
            logs = compared.ratios - self.model.predict(compared.inputs) - self.offset
            level = max(kde.mode(logs, 0.004), level)
            # Neighbouring intervals err together, so they count for a quarter each.
            error = 2 * kde.spread(logs) / np.sqrt(min(len(logs), 40))
            error += _CLOUD_ERROR * max(0.9 - clearness(compared.inputs).mean(), 0)
        row = compared.day, level, error**2 + _DAY_ERROR[kind_of(self.name)] ** 2
        self.history = np.vstack([self.history[1 - _KEPT_DAYS :], row])


def _is_off(compared: Comparison) -> bool:
    return bool(np.isinf(compared.ratios[0]))
