"""A site's daily K against a neighbour or a light sensor, by the chain of He and Sheng."""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from edge_pv.capacity import screening
from edge_pv.capacity.day import Day
from edge_pv.capacity.expected import Expected, clearness, describe, design, untuned_layer
from edge_pv.capacity.witness import Witness, rows_of
from edge_pv.models import kde
from edge_pv.series.glossary import HOUR_S, Floats

LEARNING_DAYS, _FEWEST_DAYS = 14, 5
# A day is learned this many days later, when the level on both sides of it is known.
_LAG = 8
_SEASONAL = 0.6
# However steady a day's intervals are, its K is uncertain by this much, and more under cloud.
_DAY_ERROR = {"neighbours": 0.008, "sensor": 0.025}


@dataclass(frozen=True)
class Comparison:
    """A screened day: the model's inputs, and the log of power over the reference."""

    day: int
    inputs: Floats
    ratios: Floats


@dataclass
class Track(Witness):
    """Learns the expected power from its first two weeks of days, and then measures K.

    Attributes
    ----------
    waiting
        Days that the model has yet to learn.
    highs
        For recent days, the reference's high output over clear-sky sunlight.
    offset
        The summed steps that are taken out of K: the site's confirmed ones, and the reference's.
    cloud_error
        How much a day's K errs, for each unit of clearness that the day lacks.
    """

    layer: Floats = field(default_factory=untuned_layer)
    model: Expected | None = None
    waiting: list[Comparison] = field(default_factory=list)
    highs: list[float] = field(default_factory=list)
    first_day: int = 0
    offset: float = 0.0
    cloud_error: float = 0.1

    def days_to_go(self, today: int) -> int:
        """The fewest days that it still needs to learn."""
        seen = today + 1 - self.first_day if self.first_day else 0
        return 0 if self.model else max(LEARNING_DAYS - seen, _FEWEST_DAYS - len(self.waiting), 0)

    def update(self, day: Day) -> None:
        """Take the next day."""
        if compared := self.compare(day):
            self.first_day = self.first_day or day.number
            self.waiting.append(compared)
        if self.model is None:
            if not self.days_to_go(day.number):
                self._start()
            return
        if compared:
            self._measure(compared)
        while self.waiting and self.waiting[0].day <= day.number - _LAG:
            self._learn(self.model, self.waiting.pop(0))

    def shift(self, since: int, size: float) -> None:
        super().shift(since, size)
        # While it learns, it will take whatever level it finds as its baseline.
        self.offset += size if self.model else 0
        self.waiting = [compared for compared in self.waiting if compared.day >= since]

    def _learn(self, model: Expected, ripe: Comparison) -> None:
        near = self.history["level"][abs(self.history["day"] - ripe.day) < _LAG].tolist()
        if near:
            # Only a modest drift is left in, for the model to explain by season if it can.
            level = median(near)
            level -= _SEASONAL * min(max(level, -0.2), 0.2)
            lately, before = (self.waiting or [ripe])[-1].inputs, model.weights
            model.learn(ripe.inputs, ripe.ratios - level - self.offset)
            self.learned += median(
                (design(model.layer, lately) @ (model.weights - before)).tolist()
            )

    def compare(self, day: Day) -> Comparison | None:
        """The day's usable intervals, or None if the day fails the screening."""
        power, reference = day.power_kw, day.references.get(self.name)
        needed = max(screening.slots_in(2 * HOUR_S, power), 3)
        if reference is None or (reference[day.high_sun] >= 0).sum() < needed:
            return None
        reference = screening.align(power, reference)
        lit = day.high_sun & (reference >= 0)
        ratio = np.sort(reference[lit] / day.sunlight[lit])
        if not len(ratio) or ratio[-1] <= 0:
            return None
        self.highs = [*self.highs[-27:], float(ratio[len(ratio) * 2 // 3])]
        clear = sorted(self.highs)[len(self.highs) * 4 // 5] or ratio[-1]
        light = reference / clear

        rows = lit & (light > 0.2 * day.sunlight.max()) & day.free & (power > 0)
        rows &= screening.is_free(reference) & ~day.shaded
        if rows.sum() < needed or not screening.is_similar(power, reference):
            return None
        clear_share = np.minimum(light[rows] / day.sunlight[rows], 1.2)
        inputs = describe(light[rows], clear_share, day.sun.at(rows), day.temp_air_c[rows])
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
        logs = compared.ratios - self.model.predict(compared.inputs) - self.offset
        # Neighbouring intervals err together, so they count for a quarter each.
        error = 2 * kde.spread(logs) / np.sqrt(min(len(logs), 40))
        cloud, level = max(0.9 - float(clearness(compared.inputs).mean()), 0), kde.mode(logs, 0.004)
        error += self.cloud_error * cloud
        if cloud > 0.15 and len(self.history):
            # A distant neighbour has other clouds. Two in three days should lie within their error.
            missed = abs(level - median(self.history["level"][-9:].tolist())) > error
            self.cloud_error = min(max(self.cloud_error * (1.1 if missed else 0.955), 0.03), 1)
        variance = error**2 + _DAY_ERROR[self.kind] ** 2
        self.add(rows_of([(compared.day, level, variance)]))
