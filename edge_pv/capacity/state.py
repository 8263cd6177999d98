"""A watch as JSON, for bundles and for the gateway's state."""

from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from edge_pv.capacity.changes import Change, Changes, Move
from edge_pv.capacity.clear_days import ClearDays
from edge_pv.capacity.expected import INPUTS, Expected, design, untuned_layer
from edge_pv.capacity.record import DAY, Record
from edge_pv.capacity.reductions import Outage
from edge_pv.capacity.reference import Comparison, Reference
from edge_pv.capacity.series import Series, rows_of
from edge_pv.capacity.shape import NewShape
from edge_pv.capacity.watch import ReferenceChange, Watch
from edge_pv.upgrades.watch import upgrade_watch

FORMAT = 4


def dump_watch(watch: Watch) -> bytes:
    state = asdict(watch) | {"format": FORMAT}
    return to_json(state, fallback=lambda array: array.tolist(), inf_nan_mode="constants")


def load_watch(text: bytes) -> Watch:
    """Raises `ValueError`, `KeyError` or `TypeError` if `text` is not from `dump_watch`."""
    stored = from_json(text)
    if stored.get("format", 1) > FORMAT:
        raise ValueError("the capacity watch was stored by a newer release")
    state = upgrade_watch(stored)
    parts: dict[str, Any] = {
        "references": {name: _reference(**one) for name, one in state["references"].items()},
        "own": ClearDays(**{name: _series(one) for name, one in state["own"].items()}),
        "record": Record(np.array(list(map(tuple, state["record"]["rows"])), DAY)),
        "changes": _changes(**state["changes"]),
        "outage": state["outage"] and Outage(**state["outage"]),
        "shape": state["shape"] and NewShape(**state["shape"]),
        "changed_references": {
            name: ReferenceChange(**one) for name, one in state["changed_references"].items()
        },
    }
    return Watch(**state | parts)


def _series(stored: dict[str, Any]) -> Series:
    return Series(rows_of(stored["rows"]))


def _changes(standing: Any, moves: Any, **rest: Any) -> Changes:
    return Changes([Change(**one) for one in standing], moves=[Move(**m) for m in moves], **rest)


def _reference(layer: Any, model: Any, series: Any, waiting: Any, **rest: Any) -> Reference:
    layer = np.array(layer, float).reshape(INPUTS + 1, -1)
    if np.array_equal(layer, untuned_layer()):
        layer = untuned_layer()  # one copy for all
    size = design(layer, np.zeros((1, INPUTS))).shape[1]
    shapes = {"gram": (size, size), "moment": size, "weights": size}
    return Reference(
        layer=layer,
        model=model
        and Expected(layer, *(np.array(model[n], float).reshape(s) for n, s in shapes.items())),
        series=_series(series),
        waiting=[
            Comparison(c["day"], *(np.array(c[n], np.float32) for n in ("inputs", "ratios")))
            for c in waiting
        ],
        **rest,
    )
