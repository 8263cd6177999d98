"""A model as a description and named members, and back."""

from dataclasses import fields
from typing import Any

from edge_pv.bundle.archive import array_from_bytes, array_to_bytes
from edge_pv.errors import InputError, quote
from edge_pv.forecast.bands import BANDS_SHAPE
from edge_pv.forecast.model import FrontEnd, Heads, Model
from edge_pv.forecast.tail import TAIL_BANDS_SHAPE, TAIL_WEIGHTS_SHAPE
from edge_pv.models.cnn import Cnn
from edge_pv.models.elm import Elm
from edge_pv.models.kelm import Kelm
from edge_pv.models.vmd import Vmd
from edge_pv.series.glossary import Floats

# Each is a dataclass of arrays with a `predict`.
HEAD_TYPES: dict[str, Any] = {"kelm": Kelm, "elm": Elm}
MAX_MODES, MAX_UPDATES = 15, 50
_CNN = "cnn.onnx"
_TABLES = {
    "bands": BANDS_SHAPE,
    "tail_weights": TAIL_WEIGHTS_SHAPE,
    "tail_bands": TAIL_BANDS_SHAPE,
}


def to_members(model: Model) -> tuple[dict[str, Any], dict[str, bytes]]:
    vmd, cnn, heads = model.front.vmd, model.front.cnn, model.heads
    arrays = {name: getattr(model, name) for name in _TABLES}
    arrays |= {"vmd.centres": vmd.centres, "heads.link": heads.link}
    for k, head in enumerate(heads.members):
        arrays |= {f"heads.{k}.{name}": values for name, values in vars(head).items()}
    members = {f"{name}.npy": array_to_bytes(values) for name, values in arrays.items()}
    if cnn:
        members[_CNN] = cnn.graph
    description = {
        "reads": list(model.inputs),
        "alpha": float(vmd.alpha),
        "updates": vmd.updates,
        "head": next(n for n, kind in HEAD_TYPES.items() if kind is type(heads.members[0])),
    }
    return description, members


def from_members(description: dict[str, Any], members: dict[str, bytes]) -> Model:
    """Shapes that are not checked here fail the known-answer check."""

    def array(name: str) -> Floats:
        return array_from_bytes(name, members[f"{name}.npy"])

    kind = HEAD_TYPES.get(description["head"])
    if kind is None:
        raise InputError(f"it has heads of the unknown kind {quote(description['head'])}")
    vmd = Vmd(array("vmd.centres"), float(description["alpha"]), int(description["updates"]))
    if len(vmd.centres) > MAX_MODES or vmd.updates > MAX_UPDATES:
        raise InputError(f"its VMD has over {MAX_MODES} modes or {MAX_UPDATES} updates")
    heads = tuple(
        kind(*(array(f"heads.{k}.{field.name}") for field in fields(kind)))
        for k in range(len(vmd.centres) + 1)
    )
    tables = {name: array(name).reshape(shape) for name, shape in _TABLES.items()}
    return Model(
        tuple(map(str, description["reads"])),
        FrontEnd(vmd, Cnn(members[_CNN]) if _CNN in members else None),
        Heads(heads, array("heads.link")),
        **tables,
    )
