"""An array model as plain facts and arrays, for snapshots and bundles."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from edge_pv.array.cells import BANDS, SLOTS, Cells
from edge_pv.array.model import ArrayModel, Fit
from edge_pv.array.planes import Layout
from edge_pv.series.glossary import Floats
from edge_pv.series.site import MAX_PLANES

_NUMBERS = "kept_days", "kept_clear_days", "highest", "days", "clear_days"
_TIMES = "kept_until", "fitted_at"
_SUMS, _MOST_FITS, _MOST_REACHES = len(vars(Cells())), 8, 100


def dump_model(model: ArrayModel) -> tuple[dict[str, Any], Floats]:
    """Facts that fit JSON, and a table with a column for each cell."""
    facts = {name: getattr(model, name) for name in (*_NUMBERS, *_TIMES, "reaches")}
    facts["limit"] = None if math.isinf(model.limit) else model.limit
    facts["fits"] = [
        {name: np.asarray(value).tolist() for name, value in asdict(fit.layout).items()}
        | {"until": fit.until, "clear_days": fit.clear_days}
        for fit in model.fits
    ]
    maps = [values for fit in model.fits for values in (fit.shade, fit.sureness)]
    return facts, np.array([*vars(model.cells).values(), *maps], np.float32)


def load_model(facts: dict[str, Any], table: Floats) -> ArrayModel:
    """Raises `ValueError`, `KeyError` or `TypeError` if they are not from `dump_model`."""
    if len(facts["fits"]) > _MOST_FITS or len(facts["reaches"]) > _MOST_REACHES:
        raise ValueError("its array model is too large")
    table = table.reshape(_SUMS + 2 * len(facts["fits"]), BANDS * SLOTS)
    maps = table[_SUMS:].astype(np.float16).reshape(-1, 2, BANDS * SLOTS)
    numbers: dict[str, Any] = {name: float(facts[name]) for name in _NUMBERS}
    model = ArrayModel(
        cells=Cells(*table[:_SUMS].copy()),
        fits=[_fit(fit, *pair) for fit, pair in zip(facts["fits"], maps, strict=True)],
        limit=float(facts["limit"] or math.inf),
        reaches=[float(reach) for reach in facts["reaches"]],
        **numbers | {name: int(facts[name]) for name in _TIMES},
    )
    amounts = [*numbers.values(), *model.reaches]
    if not (all(0 <= n < math.inf for n in amounts) and model.limit > 0 < model.level):
        raise ValueError("its array model has impossible numbers")
    return model


def _fit(facts: dict[str, Any], shade: Floats, sureness: Floats) -> Fit:
    planes = np.array([facts[name] for name in ("sizes", "slopes_east", "slopes_north")], float)
    sizes, east, north = planes
    shared = [float(facts[name]) for name in ("latitude", "longitude", "haze")]
    fit = Fit(
        Layout(sizes, east, north, *shared),
        shade,
        sureness,
        int(facts["until"]),
        float(facts["clear_days"]),
    )
    if not (len(sizes) <= MAX_PLANES and (sizes > 0).all() and 0 < fit.peak < math.inf):
        raise ValueError("its array model has impossible planes")
    if not ((shade >= 0) & (shade < 2)).all():
        raise ValueError("its array model has impossible shade")
    return fit
