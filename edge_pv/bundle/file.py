"""Packing, checking and loading bundles. The format is described in docs/interfaces.md."""

import json
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from importlib.resources import files
from os import PathLike
from pathlib import Path

import numpy as np
from pydantic import ValidationError
from pydantic_core import from_json, to_json

from edge_pv.array.model import ArrayModel
from edge_pv.bundle import archive, known_answer, layout
from edge_pv.bundle.array_model import dump_model, load_model
from edge_pv.bundle.manifest import FORMAT, Manifest
from edge_pv.capacity.report import standing
from edge_pv.capacity.state import dump_watch, load_watch
from edge_pv.capacity.watch import Watch
from edge_pv.errors import InputError, quote
from edge_pv.files import replacing
from edge_pv.forecast.model import Model
from edge_pv.upgrades.bundle import upgrade_bundle

_MANIFEST, _ANSWER, _BASELINE = "manifest.json", "known_answer.npy", "capacity.json"
_ARRAY_FACTS, _ARRAY_TABLE = "array.json", "array.npy"
_MAX_MANIFEST_BYTES = 256 * 2**10
# With room for a signature.
_MAX_FILE_BYTES = archive.MAX_BYTES + 2048


@dataclass(frozen=True)
class Bundle:
    """A checked model with its manifest. `id` is a digest of everything in it.

    Examples
    --------
    >>> starter = starter_bundle()
    >>> starter.manifest.method, len(starter.id)
    ('starter', 12)
    """

    id: str
    manifest: Manifest
    model: Model = field(repr=False)
    data: bytes = field(repr=False)
    # The capacity watch's trained state, as `capacity.state` writes it.
    baseline: bytes | None = field(default=None, repr=False)

    def array_model(self) -> ArrayModel | None:
        """A new copy of the array model that it carries, if any."""
        return (
            _load_array(archive.unpack(self.data))
            if _ARRAY_FACTS in self.manifest.checksums
            else None
        )

    def check_step(self, step_min: int) -> None:
        """Raises `InputError` unless it can forecast in steps of that length."""
        if self.manifest.step_min not in (None, step_min):
            raise InputError(
                f"the bundle was trained for {self.manifest.step_min}-minute steps, and the site "
                f"uses {step_min}; train with --step {step_min}, or change the site's step"
            )

    def save(self, path: str | PathLike[str]) -> None:
        with replacing(Path(path), "wb") as file:
            file.write(self.data)


def make_bundle(
    manifest: Manifest, model: Model, baseline: Watch | None = None, array: ArrayModel | None = None
) -> Bundle:
    description, members = layout.to_members(model)
    if baseline:
        members[_BASELINE] = dump_watch(baseline)
    if array:
        facts, table = dump_model(array)
        members[_ARRAY_FACTS], members[_ARRAY_TABLE] = to_json(facts), archive.array_to_bytes(table)
    members[_ANSWER] = archive.array_to_bytes(known_answer.answer(model))
    checksums = {name: sha256(content).hexdigest() for name, content in members.items()}
    manifest = manifest.model_copy(update={"model": description, "checksums": checksums})
    text = manifest.model_dump_json(indent=1).encode()
    return parse_bundle(archive.pack({_MANIFEST: text} | members))


def load_bundle(path: str | PathLike[str]) -> Bundle:
    """Read and check a bundle file. Raises `InputError`.

    Examples
    --------
    >>> starter_bundle().save("copy.epv")
    >>> load_bundle("copy.epv").id == starter_bundle().id
    True
    """
    try:
        return parse_bundle(read_bytes(Path(path)))
    except InputError as error:
        raise InputError(f"the bundle {path} cannot be used: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}); check the path") from None
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"it is over the size limit of {archive.MAX_BYTES >> 20} MB")
    return data


@cache
def starter_bundle() -> Bundle:
    """The bundle that ships in the package, for sites that have none of their own."""
    return parse_bundle(files(__package__).joinpath("starter.epv").read_bytes())


def parse_bundle(data: bytes) -> Bundle:
    members = archive.unpack(data)
    text = members.pop(_MANIFEST, b"")
    manifest = _parse_manifest(text)
    for name in sorted(members.keys() | manifest.checksums.keys()):
        if name not in members or sha256(members[name]).hexdigest() != manifest.checksums.get(name):
            raise InputError(f"its member {quote(name)} fails its checksum; copy the file again")
    try:
        arrays = upgrade_bundle(manifest.format, layout.arrays_of(members))
        model = layout.from_members(manifest.model, arrays, members)
        expected = arrays[_ANSWER.removesuffix(".npy")]
        if _BASELINE in members:
            standing(load_watch(members[_BASELINE]))
        with np.errstate(all="ignore"):
            if _ARRAY_FACTS in members:
                _load_array(members)
            gap = np.abs(known_answer.answer(model) - expected).max()
    except InputError:
        raise
    except Exception as error:  # a wrong shape or type, from NumPy or onnxruntime
        raise InputError(f"its model is malformed ({quote(error, 120)}); train it again") from None
    if not gap <= known_answer.TOLERANCE:
        raise InputError(f"it fails its known-answer check by {gap:.2g}; train it again")
    return Bundle(sha256(text).hexdigest()[:12], manifest, model, data, members.get(_BASELINE))


def _load_array(members: dict[str, bytes]) -> ArrayModel:
    table = archive.array_from_bytes(_ARRAY_TABLE, members[_ARRAY_TABLE])
    return load_model(from_json(members[_ARRAY_FACTS]), table)


def _parse_manifest(text: bytes) -> Manifest:
    try:
        version = json.loads(text[:_MAX_MANIFEST_BYTES])["format"]
        if version > FORMAT:
            raise InputError(
                f"it is in format {quote(version)}, newer than this release's {FORMAT}; "
                "upgrade edge-pv"
            )
        return Manifest.model_validate_json(text)
    except InputError:
        raise
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"its manifest is wrong at {quote(key)}; train it again") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError("it has no readable manifest, so it is not a bundle") from None
