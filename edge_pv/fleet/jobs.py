"""Training and auditing many sites. Jobs carry their files, so workers need no shared disk."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

from edge_pv.capacity.event import Event, Standing
from edge_pv.errors import InputError, quote
from edge_pv.evaluation.audit import Audit, audit
from edge_pv.files import replacing
from edge_pv.fleet.table import Member
from edge_pv.fleet.workers import Workers
from edge_pv.history.limits import MAX_BYTES
from edge_pv.history.reader import read_history
from edge_pv.history.table import History
from edge_pv.series.glossary import MAX_NEIGHBOURS
from edge_pv.series.places import nearest
from edge_pv.series.times import find_zone, parse_time
from edge_pv.training.pipeline import train
from edge_pv.training.recipe import Recipe
from edge_pv.version import __version__


class Packed(NamedTuple):
    """A site, and the bytes of its file. In a group, the site's neighbours follow it."""

    member: Member
    data: bytes


@dataclass(frozen=True)
class Result:
    """`state` is ``done``, ``skipped`` (done by an earlier run) or ``failed``."""

    id: str
    state: str
    problem: str = ""


def train_fleet(
    members: Sequence[Member], folder: Path, recipe: Recipe, seed: int, workers: Workers
) -> Iterator[Result]:
    """Writes ID.epv for each site."""
    return _run(_train, {m.id: [m] for m in members}, (recipe, seed), folder, ".epv", workers)


def audit_fleet(
    members: Sequence[Member], folder: Path, start: str, workers: Workers
) -> Iterator[Result]:
    """Writes ID.audit.json for each site. A `start` with no offset is each site's local time."""
    by_id, groups = {member.id: member for member in members}, {}
    for member, near in zip(members, nearest([m.site for m in members]), strict=True):
        named = member.neighbours or [members[at].id for at in near]
        if (unknown := set(named) - (by_id.keys() - {member.id})) or len(named) > MAX_NEIGHBOURS:
            wrong = (
                f"{quote(min(unknown))} is no other site of the table" if unknown else "too many"
            )
            yield Result(member.id, "failed", f"neighbours: {wrong}; name up to {MAX_NEIGHBOURS}")
        else:
            groups[member.id] = [member, *(by_id[name] for name in named)]
    yield from _run(_audit, groups, (start,), folder, ".audit.json", workers)


def load_audit(folder: Path, name: str) -> Audit:
    stored = from_json((folder / f"{name}.audit.json").read_bytes())
    events = [Event(**event) for event in stored["events"]]
    days = np.array(stored["days"], float).reshape(-1, 3)
    return Audit(name, None, events, Standing(**stored["standing"]), stored["references"], days)


def _run(
    job: Callable[..., bytes],
    groups: Mapping[str, list[Member]],
    options: tuple[Any, ...],
    folder: Path,
    suffix: str,
    workers: Workers,
) -> Iterator[Result]:
    """A site is skipped while its output exists and nothing that went into it has changed."""
    waiting, stamps = {}, folder / ".done"
    try:
        stamps.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made ({error.strerror}); choose another") from None
    for name, group in groups.items():
        facts = [(m.id, m.site, m.hints, sha256(data).digest()) for m, data in map(_pack, group)]
        stamp = sha256(repr((__version__, options, facts)).encode()).digest()
        mark = stamps / f"{name}{suffix}"
        if not group[0].file.is_file():
            yield Result(name, "failed", f"there is no file {group[0].file}; check the table")
        elif (folder / mark.name).exists() and mark.exists() and mark.read_bytes() == stamp:
            yield Result(name, "skipped")
        else:
            waiting[name] = stamp
    calls = ((name, (list(map(_pack, groups[name])), *options)) for name in waiting)
    for name, future in workers.as_done(job, calls):
        try:
            for path, data in ((folder, future.result()), (stamps, waiting[name])):
                with replacing(path / f"{name}{suffix}", "wb") as file:
                    file.write(data)
        except Exception as error:  # one site's fault, or its worker's, must not stop the rest
            yield Result(
                name, "failed", str(error) if isinstance(error, InputError) else repr(error)
            )
        else:
            yield Result(name, "done")


def _pack(member: Member) -> Packed:
    try:
        with member.file.open("rb") as file:
            return Packed(member, file.read(MAX_BYTES + 1))
    except OSError:
        return Packed(member, b"")


def _unpack(member: Member, data: bytes) -> History:
    with TemporaryDirectory() as folder:
        path = Path(folder, member.file.name)
        path.write_bytes(data)
        try:
            return read_history(path, hints=member.hints, note=lambda _: None)
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(member.file))) from None


def _train(group: list[Packed], recipe: Recipe, seed: int) -> bytes:
    ((member, data),) = group
    return train(_unpack(member, data), member.site, recipe, seed=seed, site_id=member.id).data


def _audit(group: list[Packed], start: str) -> bytes:
    (member, own), *others = group
    history, neighbours = _unpack(member, own), {}
    for other, data in others:
        with suppress(InputError):  # reported when its own turn comes
            neighbours[other.id] = _unpack(other, data)
    since = parse_time(start, find_zone(member.site.timezone))
    found = audit(member.id, history, member.site, neighbours, since)
    if found.problem:
        raise InputError(found.problem)
    return to_json(asdict(found), fallback=np.ndarray.tolist, inf_nan_mode="null")
