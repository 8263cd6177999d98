"""A fleet's table of sites."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from edge_pv.errors import InputError, quote
from edge_pv.history import formats
from edge_pv.history.hints import Hints
from edge_pv.history.vocabulary import plain
from edge_pv.series.site import SITE_ID, Site

MAX_SITES = 200_000
_NUMBERS = "capacity_kw", "latitude", "longitude", "ac_limit_kw"
_SUFFIXES = ".csv", ".csv.gz", ".xlsx", ".xls", ".parquet", ".json", ".zip"


@dataclass(frozen=True)
class Member:
    """A row of the table. `neighbours` is None where the nearest sites are to be used."""

    id: str
    site: Site
    file: Path
    hints: Hints
    neighbours: tuple[str, ...] | None


def read_fleet(path: Path) -> tuple[list[Member], dict[str, str]]:
    """The usable rows, and what is wrong with each other one. Raises `InputError`."""
    try:
        data, *others = formats.unpack(path).values()
        if others:
            raise InputError("it holds several tables; unpack it, and give the one of sites")
        cells = formats.read_cells(data)
        rows = [[cell.strip() for cell in row] for row in islice(cells.rows, MAX_SITES + 100)]
        names = [
            [re.sub("^(name|site)$", "id", plain(c.lower()).replace(" ", "_")) for c in row]
            for row in rows[:20]
        ]
        start = next((at for at, row in enumerate(names) if {"id", "timezone"} <= {*row}), None)
        if start is None or "capacity_kw" not in names[start]:
            raise InputError("it needs the columns id, capacity_kw and timezone")
        if len(rows) - start > MAX_SITES + 1:
            raise InputError(f"it has over {MAX_SITES} sites; split it")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    members: dict[str, Member] = {}
    problems = {}
    for line, row in enumerate(rows[start + 1 :], start + 2):
        # Reversed, so that of an id and a name, the first column is used.
        given = {
            name: cell for name, cell in reversed([*zip(names[start], row, strict=False)]) if cell
        }
        try:
            if any(row[len(names[start]) :]):
                raise InputError("it has more cells than the header; write decimals with a point")
            if given.get("id") in members:
                raise InputError("its id is used twice; give each site its own")
            if given:
                member = _member(given, path.parent)
                members[member.id] = member
        except InputError as error:
            problems[f"{given.get('id', '')[:64]} (line {line})".strip()] = str(error)
    if not members and not problems:
        raise InputError(f"{path}: it lists no sites; add a row for each")
    return list(members.values()), problems


def _member(given: dict[str, str], folder: Path) -> Member:
    name, numbers = given.get("id", ""), {}
    if not re.fullmatch(SITE_ID, name):
        raise InputError("its id must be up to 64 ASCII letters, digits, - and _")
    for key in given.keys() & _NUMBERS:
        try:
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", given[key]) and key.endswith("_kw"):
                raise ValueError
            numbers[key] = float(given[key].replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise InputError(f"{key} is {quote(given[key])}; write it like 1234.5") from None
    if "capacity_kw" not in numbers:
        raise InputError("capacity_kw is empty; fill it in")
    site = Site(timezone=given.get("timezone", ""), planes=(), **numbers)
    usual = [folder / f"{name}{suffix}" for suffix in _SUFFIXES]
    file = folder / given["file"] if "file" in given else next(filter(Path.exists, usual), usual[0])
    hints = Hints(
        timezone=site.timezone,
        capacity_kw=site.capacity_kw,
        power_columns=(given["power_column"],) if "power_column" in given else (),
        unit=given.get("unit"),
    )
    neighbours = tuple(given["neighbours"].split()) if "neighbours" in given else None
    return Member(name, site, file, hints, neighbours)
