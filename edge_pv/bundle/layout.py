"""A model as a description and named members, and back."""

from dataclasses import fields
from functools import lru_cache
from typing import Any

from edge_pv.bundle.archive import array_from_bytes, array_to_bytes
from edge_pv.errors import InputError, quote
from edge_pv.forecast import intra_interval, neighbours
from edge_pv.forecast.bands import BANDS_SHAPE
from edge_pv.forecast.far_horizon import FAR_BANDS_SHAPE, FAR_WEIGHTS_SHAPE
from edge_pv.forecast.model import FrontEnd, Heads, HeadsByWeather, Model
from edge_pv.forecast.sensors import MAX_SENSORS, SENSOR_SCALES
from edge_pv.models.cnn import Cnn
from edge_pv.models.elm import Elm
from edge_pv.models.kelm import Kelm
from edge_pv.models.lssvm import Lssvm
from edge_pv.models.mixture import Mixture
from edge_pv.models.vmd import Vmd
from edge_pv.series.glossary import Floats

# Each is a dataclass of arrays with a `predict`. Robust and BP networks are stored as ELMs.
HEAD_TYPES: dict[str, Any] = {"kelm": Kelm, "elm": Elm, "lssvm": Lssvm}
MAX_MODES, MAX_UPDATES, MAX_TYPES = 15, 50, 4
_CNN, _NEIGHBOUR_WEIGHTS = "cnn.onnx", "neighbour_weights"
# Most bundles carry the starter's CNN, and can share one session.
_shared_cnn = lru_cache(2)(Cnn)
# The model's tables, by the names of their members.
_TABLES = {
    "bands": "bands",
    "tail_weights": "far_weights",
    "tail_bands": "far_bands",
    "inside_weights": "intra_weights",
}


def to_members(model: Model) -> tuple[dict[str, Any], dict[str, bytes]]:
    vmd, cnn, heads = model.front.vmd, model.front.cnn, model.heads
    arrays = {member: getattr(model, table) for member, table in _TABLES.items()}
    arrays["vmd.centres"] = vmd.centres
    if model.neighbour_weights is not None:
        arrays[_NEIGHBOUR_WEIGHTS] = model.neighbour_weights
    sets = heads.sets if isinstance(heads, HeadsByWeather) else (heads,)
    parts: dict[str, object] = {"types": heads.types} if isinstance(heads, HeadsByWeather) else {}
    for at, one in enumerate(sets):
        arrays[f"heads{at}.link"] = one.link
        parts |= {f"heads{at}.{k}": head for k, head in enumerate(one.members)}
    for prefix, part in parts.items():
        arrays |= {f"{prefix}.{name}": values for name, values in vars(part).items()}
    members = {f"{name}.npy": array_to_bytes(values) for name, values in arrays.items()}
    if cnn:
        members[_CNN] = cnn.graph
    description = {
        "reads": list(model.inputs),
        "sensors": list(model.sensors),
        "centred": model.centred,
        "short_steps": model.short_steps,
        "alpha": float(vmd.alpha),
        "updates": vmd.updates,
        "head": next(n for n, kind in HEAD_TYPES.items() if kind is type(sets[0].members[0])),
        "weather_types": len(sets),
    }
    return description, members


def arrays_of(members: dict[str, bytes]) -> dict[str, Floats]:
    """The members that are arrays, by their names with no suffix."""
    names = (name.removesuffix(".npy") for name in members if name.endswith(".npy"))
    return {name: array_from_bytes(name, members[f"{name}.npy"]) for name in names}


def from_members(
    description: dict[str, Any], arrays: dict[str, Floats], members: dict[str, bytes]
) -> Model:
    """Shapes that are not checked here fail the known-answer check."""

    def part(kind: Any, prefix: str) -> Any:
        return kind(*(arrays[f"{prefix}.{field.name}"] for field in fields(kind)))

    kind, count = HEAD_TYPES.get(description["head"]), int(description["weather_types"])
    if kind is None:
        raise InputError(f"it has heads of the unknown kind {quote(description['head'])}")
    vmd = Vmd(arrays["vmd.centres"], float(description["alpha"]), int(description["updates"]))
    if len(vmd.centres) > MAX_MODES or vmd.updates > MAX_UPDATES or count > MAX_TYPES:
        raise InputError(
            f"it has over {MAX_MODES} modes, {MAX_UPDATES} VMD updates or {MAX_TYPES} weather types"
        )
    sensors = tuple(description["sensors"])
    if len(sensors) > MAX_SENSORS or not SENSOR_SCALES.keys() >= set(sensors):
        raise InputError(f"it reads the unsupported sensors {quote(sensors)}")
    sets = tuple(
        Heads(
            tuple(part(kind, f"heads{at}.{k}") for k in range(len(vmd.centres) + 1)),
            arrays[f"heads{at}.link"],
        )
        for at in range(count)
    )
    for_neighbours = arrays.get(_NEIGHBOUR_WEIGHTS)
    return Model(
        tuple(map(str, description["reads"])),
        FrontEnd(vmd, _shared_cnn(members[_CNN]) if _CNN in members else None),
        HeadsByWeather(part(Mixture, "types"), sets) if count > 1 else sets[0],
        arrays["bands"].reshape(BANDS_SHAPE),
        arrays["tail_weights"].reshape(FAR_WEIGHTS_SHAPE).astype(float),
        arrays["tail_bands"].reshape(FAR_BANDS_SHAPE),
        arrays["inside_weights"].reshape(intra_interval.WEIGHTS_SHAPE),
        sensors,
        bool(description.get("centred")),
        bool(description.get("short_steps")),
        None if for_neighbours is None else for_neighbours.reshape(neighbours.WEIGHTS_SHAPE),
    )
