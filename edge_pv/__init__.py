"""Short-term solar forecasts on a PV station's gateway.

The names here are the whole Python interface; docs/interfaces.md describes them. Each is imported
when first used, so that the daemon never loads what training needs.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from edge_pv.version import __version__ as __version__

if TYPE_CHECKING:
    from edge_pv.bundle.file import Bundle as Bundle
    from edge_pv.bundle.file import load_bundle as load_bundle
    from edge_pv.capacity.event import Event as Event
    from edge_pv.engine.replaying import replay as replay
    from edge_pv.engine.station import Station as Station
    from edge_pv.errors import InputError as InputError
    from edge_pv.evaluation.river_forecaster import RiverForecaster as RiverForecaster
    from edge_pv.forecast.result import Forecast as Forecast
    from edge_pv.history.hints import Hints as Hints
    from edge_pv.history.reader import read_history as read_history
    from edge_pv.history.table import History as History
    from edge_pv.series.schedule import PlannedSpan as PlannedSpan
    from edge_pv.series.site import Plane as Plane
    from edge_pv.series.site import Site as Site
    from edge_pv.training.heads import fit_head as fit_head
    from edge_pv.training.optimizers import minimize as minimize
    from edge_pv.training.pipeline import train as train
    from edge_pv.training.recipe import Recipe as Recipe
    from edge_pv.training.recipe import method as method

# Otherwise onnxruntime sends usage reports, and keeps a device id in the home folder. It reads
# this as it starts (see Privacy.md in its wheel), and every way into edge-pv passes here first.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

_HOMES = {
    "Bundle": "bundle.file",
    "load_bundle": "bundle.file",
    "Event": "capacity.event",
    "InputError": "errors",
    "RiverForecaster": "evaluation.river_forecaster",
    "Forecast": "forecast.result",
    "Hints": "history.hints",
    "read_history": "history.reader",
    "History": "history.table",
    "replay": "engine.replaying",
    "PlannedSpan": "series.schedule",
    "Plane": "series.site",
    "Site": "series.site",
    "Station": "engine.station",
    "fit_head": "training.heads",
    "minimize": "training.optimizers",
    "train": "training.pipeline",
    "Recipe": "training.recipe",
    "method": "training.recipe",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
