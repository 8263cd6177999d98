"""A watch as JSON, for bundles and for the gateway's state."""

from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from edge_pv.capacity.expected import INPUTS, Expected, design
from edge_pv.capacity.levels import Levels
from edge_pv.capacity.track import Comparison, Track
from edge_pv.capacity.watch import Watch
from edge_pv.series.glossary import Floats


def dump_watch(watch: Watch) -> bytes:
    return to_json(asdict(watch), fallback=np.ndarray.tolist, inf_nan_mode="constants")


def load_watch(text: bytes) -> Watch:
    """Raises `ValueError`, `KeyError` or `TypeError` if `text` is not from `dump_watch`."""
    state = from_json(text)
    tracks = {name: _track(**track) for name, track in state.pop("tracks").items()}
    levels = state.pop("levels")
    return Watch(tracks, Levels(_rows(levels["rows"], 4), levels["raised"]), **state)


def _rows(rows: Any, width: int) -> Floats:
    return np.array(rows, float).reshape(-1, width)


def _track(layer: Any, model: Any, history: Any, waiting: Any, **rest: Any) -> Track:
    layer = np.array(layer, float).reshape(INPUTS + 1, -1)
    size = design(layer, np.zeros((1, INPUTS))).shape[1]
    shapes = {"gram": (size, size), "moment": size, "weights": size}
    return Track(
        layer=layer,
        model=model
        and Expected(layer, *(np.array(model[n], float).reshape(s) for n, s in shapes.items())),
        history=_rows(history, 3),
        waiting=[
            Comparison(c["day"], *(np.array(c[n], np.float32) for n in ("inputs", "ratios")))
            for c in waiting
        ],
        **rest,
    )
