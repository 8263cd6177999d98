"""The forecast, as a list of stages. docs/methods.md says what each one is for."""

from collections.abc import Container
from functools import lru_cache
from typing import Any

from edge_pv.array.report import explain
from edge_pv.array.state import STATES
from edge_pv.array.window import WARM_UP_DAYS, ArrayWindow
from edge_pv.errors import BundleFault
from edge_pv.forecast.availability import Availability
from edge_pv.forecast.bands import Bands
from edge_pv.forecast.correction import BiasCorrection
from edge_pv.forecast.delivery import Delivery
from edge_pv.forecast.energy import EnergyBands
from edge_pv.forecast.far_horizon import FarHorizon, WeatherCorrection
from edge_pv.forecast.features import HORIZONS
from edge_pv.forecast.input_states import input_states
from edge_pv.forecast.intra_interval import IntraIntervalCorrection
from edge_pv.forecast.model import Model
from edge_pv.forecast.neighbours import NeighbourCorrection
from edge_pv.forecast.outcomes import AwaitedOutcomes
from edge_pv.forecast.persistence import PersistenceBlend
from edge_pv.forecast.prediction import ExtractFeatures, Predict, ToPower
from edge_pv.forecast.result import MODEL, RECENT_DAYS, WEATHER_FORECAST, Forecast
from edge_pv.forecast.skill import Scoreboard
from edge_pv.forecast.stage import Draft, Stage
from edge_pv.parts import Part, PartFault


class Forecaster:
    """One site's stages, with what they have learned.

    Its methods raise `BundleFault` if the model fails, and `PartFault` if anything else does.

    Parameters
    ----------
    trained_rows
        How many of this site's own issue times the model was trained on.
    """

    def __init__(self, model: Model, bundle_id: str, step_s: int, trained_rows: int) -> None:
        self._bundle_id = bundle_id
        far_horizon, self._awaited = FarHorizon(model), AwaitedOutcomes(step_s)
        self.stages: list[Stage] = [
            ExtractFeatures(model),
            Predict(model),
            BiasCorrection(step_s, trained_rows, model.short_steps),
            WeatherCorrection(step_s, far_horizon),
            IntraIntervalCorrection(step_s, model.intra_weights),
            NeighbourCorrection(step_s, model.neighbour_weights),
            PersistenceBlend(step_s),
            Bands(model.bands, step_s),
            self._awaited,
            far_horizon,
            ToPower(),
            Availability(),
            Delivery(),
        ]
        self.scoreboard, self.energy = Scoreboard(step_s), EnergyBands()
        self.parts: list[Stage] = [*self.stages, self.scoreboard, self.energy]
        # Most stages need few of these, and at each step the empty calls would add up.
        self._learn, self._on_day, self._on_interval = (
            [getattr(part, hook) for part in self.parts if _overrides(part, hook)]
            for hook in ("learn", "on_day", "on_interval")
        )

    def forecast(self, window: ArrayWindow, steps: int, left_out: Container[Part] = ()) -> Forecast:
        """The forecast from the open interval on."""
        draft = Draft.start(window, steps)
        for stage in self.stages:
            if stage.is_needed(draft) and stage not in left_out:
                _call(stage.apply, draft)
        power_kw, p10_kw, p90_kw = draft.power_kw
        return Forecast(
            issued=window.time_at(window.now),
            step_s=window.step_s,
            power_kw=power_kw,
            p10_kw=p10_kw,
            p90_kw=p90_kw,
            sources=_sources(window, steps),
            bundle_id=self._bundle_id,
            inputs=input_states(window),
            warming_up=window.envelope().days < WARM_UP_DAYS,
            array_state=STATES[window.state],
            array_reason=explain(window, draft.outage),
            energy_shares=self.energy.shares,
            limited_kw=draft.limited_kw,
        )

    def learn(self, window: ArrayWindow) -> None:
        """Learn from what has become known. Call it once after intervals have closed."""
        for outcome in _call(self._awaited.take_outcomes, window):
            for learn in self._learn:
                _call(learn, outcome)
        if self._awaited.take_new_day(window):
            for on_day in self._on_day:
                _call(on_day)
        for on_interval in self._on_interval:
            _call(on_interval, window)


def _overrides(stage: Stage, hook: str) -> bool:
    return getattr(type(stage), hook) is not getattr(Stage, hook)


def _call(method: Any, *arguments: Any) -> Any:
    """Call a method of a stage, and blame that stage if it fails."""
    try:
        return method(*arguments)
    except BundleFault:
        raise
    except Exception as error:
        raise PartFault(method.__self__) from error


def _sources(window: ArrayWindow, steps: int) -> tuple[str, ...]:
    if steps <= HORIZONS:
        return (MODEL,) * steps
    return _near_and_far_sources(window.weather_coverage(steps)[HORIZONS:].tobytes())


@lru_cache(8)
def _near_and_far_sources(covered: bytes) -> tuple[str, ...]:
    far = (WEATHER_FORECAST if known else RECENT_DAYS for known in covered)
    return (*[MODEL] * HORIZONS, *far)
