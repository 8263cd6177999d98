"""A site's daily K against a neighbour or a light sensor, by the chain of He and Sheng (2026).

The day is screened, a robust ELM gives the expected power, and K is the mode of the intervals' K.
A sensor's light is first laid on the array's planes.
"""

from dataclasses import dataclass, field
from statistics import median

import numpy as np

from edge_pv.capacity import expected, screening
from edge_pv.capacity.day import SENSOR, Day, kind_of
from edge_pv.capacity.expected import Expected
from edge_pv.capacity.series import Series, rows_of
from edge_pv.models import kde
from edge_pv.series.glossary import HOUR_S, Floats

# The paper trains for two weeks. This many of those days must pass the screening.
LEARNING_DAYS, _FEWEST_DAYS = 14, 5
# A day needs this much time, and this many intervals, that can be compared.
_LEAST_COMPARED_S, _FEWEST_COMPARED = 2 * HOUR_S, 3
# In less light than this share of the day's clear peak, meters' offsets spoil the ratio.
_LEAST_LIGHT = 0.2
# The reference's clear-sky level is a high quantile of its last days' high outputs.
_HIGH_DAYS, _HIGH_OF_A_DAY, _HIGH_OF_DAYS = 28, 2 / 3, 4 / 5
# A day is learned this many days later, when the level on both sides of it is known.
_LAG_DAYS = 8
# The ELM may explain this share of a drift by the season, up to this drift. The rest may be dirt.
_SEASONAL_SHARE, _LARGEST_DRIFT = 0.6, 0.2
# K is not known to better than this, so the density's kernel is never narrower.
LEAST_KERNEL = 0.004
# However steady a day's intervals are, its K errs by about this much.
DAY_ERROR = {"neighbours": 0.008, "sensor": 0.025}
# Neighbouring intervals err together, so each counts for a quarter, and at most this many count.
_INTERVALS_A_SAMPLE, _MOST_INTERVALS = 4, 40
# A day's cloud is how far its clearness lies under this.
_CLEAR = 0.9
# A day with more cloud than this shows how much cloud spoils K.
_CLOUDY = 0.15
# That error is raised by this factor after a miss, and lowered by half as much after a hit, so that
# two days in three lie within it.
_CLOUD_ERROR_STEP = 1.1
_CLOUD_ERROR_BOUNDS = 0.03, 1.0


@dataclass(frozen=True)
class Comparison:
    """A screened day: the ELM's inputs, and the log of the power over the reference."""

    day: int
    inputs: Floats
    ratios: Floats


@dataclass
class Reference:
    """Learns the expected power from its first two weeks of days, and then measures K.

    Attributes
    ----------
    series
        Each day's log K plus `learned`, so that learning itself never looks like a step.
    learned
        By how much, in all, learning has raised the log of the expected power.
    waiting
        Days that the ELM has yet to learn.
    highs
        For recent days, the reference's high output over clear-sky sunlight.
    offset
        The summed steps that are taken out of K: the site's confirmed ones, and the reference's.
    cloud_error
        How much a day's K errs, for each unit of clearness that the day lacks.
    uses_gain
        A sensor's light is laid on the planes. If not, the ELM has learned their geometry too.
    gain_fitted, last_gain, gain_offset
        The last `SensorGain`'s time and clear gain, and the sum of its jumps from fit to fit.
    """

    name: str
    layer: Floats = field(default_factory=expected.untuned_layer)
    model: Expected | None = None
    series: Series = field(default_factory=Series)
    learned: float = 0.0
    waiting: list[Comparison] = field(default_factory=list)
    highs: list[float] = field(default_factory=list)
    first_day: int = 0
    offset: float = 0.0
    cloud_error: float = 0.1
    uses_gain: bool = True
    gain_fitted: int = 0
    last_gain: float = 0.0
    gain_offset: float = 0.0

    @property
    def kind(self) -> str:
        return kind_of(self.name)

    def log_k_on(self, day: int) -> float:
        """Over the standing capacity; NaN unless `day` is its latest."""
        return self.series.on(day) - self.learned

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
        while self.waiting and self.waiting[0].day <= day.number - _LAG_DAYS:
            self._learn(self.model, self.waiting.pop(0))
        if compared:
            self._measure(self.model, compared)

    def take_out(self, onset: int, size: float) -> None:
        """Remove a step of log K that began on the day `onset`, from past and coming days."""
        self.series.take_out(onset, size)
        # While it learns, it will take whatever level it finds as its baseline.
        self.offset += size if self.model else 0
        self.waiting = [compared for compared in self.waiting if compared.day >= onset]

    def compare(self, day: Day) -> Comparison | None:
        """The day's usable intervals, or None if the day fails the screening."""
        power, reference = day.power_kw, day.references.get(self.name)
        needed = max(screening.slots_in(_LEAST_COMPARED_S, power), _FEWEST_COMPARED)
        if reference is None or (reference[day.high_sun] >= 0).sum() < needed:
            return None
        log_gain = self._log_gain(day)
        shift = screening.clock_shift(power, reference)
        reference, log_gain = np.roll(reference, shift), np.roll(log_gain, shift)
        if not (clear_level := self._clear_level(day, reference)):
            return None
        light = reference / clear_level

        usable = day.high_sun & (light > _LEAST_LIGHT * day.sunlight.max()) & (power > 0)
        usable &= day.free & screening.is_free(reference) & ~day.shaded
        if usable.sum() < needed or not screening.is_similar(power, reference):
            return None
        sun, sunlight = day.sun.at(usable), day.sunlight[usable]
        inputs = expected.describe(light[usable], sunlight, sun, day.temp_air_c[usable])
        ratios = np.log(power[usable] / reference[usable]) - log_gain[usable]
        return Comparison(day.number, inputs.astype(np.float32), ratios.astype(np.float32))

    @property
    def learning(self) -> expected.Learning:
        has_gain = self.name == SENSOR and self.uses_gain
        return expected.AFTER_PHYSICS if has_gain else expected.FROM_DATA

    def _log_gain(self, day: Day) -> Floats:
        """For each interval; 0 for a neighbour. A new fit of the planes must not move K."""
        if (gain := day.sensor_gain) is None or self.name != SENSOR or not self.uses_gain:
            return np.zeros(len(day.power_kw))
        if gain.fitted != self.gain_fitted:
            self.gain_offset += gain.log_clear_gain - self.last_gain
        self.gain_fitted, self.last_gain = gain.fitted, gain.log_clear_gain
        return gain.log_gain - self.gain_offset

    def _clear_level(self, day: Day, reference: Floats) -> float:
        """What the reference reads in the full sun of a clear day; 0 if it is dark today."""
        lit = day.high_sun & (reference >= 0)
        ratios = np.sort(reference[lit] / day.sunlight[lit])
        if not len(ratios) or ratios[-1] <= 0:
            return 0.0
        high = float(ratios[int(len(ratios) * _HIGH_OF_A_DAY)])
        self.highs = [*self.highs, high][-_HIGH_DAYS:]
        return sorted(self.highs)[int(len(self.highs) * _HIGH_OF_DAYS)] or float(ratios[-1])

    def _start(self) -> None:
        inputs = np.concatenate([compared.inputs for compared in self.waiting])
        ratios = np.concatenate([compared.ratios for compared in self.waiting])
        self.model = Expected.fit(self.layer, inputs, ratios, self.learning)
        for compared in self.waiting:
            self._measure(self.model, compared)
        self.waiting = []

    def _measure(self, model: Expected, compared: Comparison) -> None:
        logs = compared.ratios - model.predict(compared.inputs) - self.offset + self.learned
        log_k = kde.mode(logs, LEAST_KERNEL)
        samples = min(len(logs), _MOST_INTERVALS) / _INTERVALS_A_SAMPLE
        cloud = max(_CLEAR - float(expected.clearness(compared.inputs).mean()), 0)
        error = kde.spread(logs) / samples**0.5 + self.cloud_error * cloud
        if cloud > _CLOUDY and len(lately := self.series.rows["log_k"][-_LAG_DAYS:]):
            # A distant neighbour has other clouds, and a near one the same.
            missed = abs(log_k - median(lately.tolist())) > error
            low, high = _CLOUD_ERROR_BOUNDS
            moved = self.cloud_error * _CLOUD_ERROR_STEP ** (1 if missed else -0.5)
            self.cloud_error = min(max(moved, low), high)
        self.series.add(rows_of([(compared.day, log_k, error**2 + DAY_ERROR[self.kind] ** 2)]))

    def _learn(self, model: Expected, ripe: Comparison) -> None:
        """Teach the ELM a day, with most of that week's K taken out, so that it learns no step."""
        rows = self.series.rows
        if not (near := rows["log_k"][abs(rows["day"] - ripe.day) < _LAG_DAYS].tolist()):
            return
        level = median(near) - self.learned
        level -= _SEASONAL_SHARE * min(max(level, -_LARGEST_DRIFT), _LARGEST_DRIFT)
        lately = (self.waiting or [ripe])[-1].inputs
        before = model.predict(lately)
        model.learn(ripe.inputs, ripe.ratios - level - self.offset, self.learning)
        self.learned += median((model.predict(lately) - before).tolist())
