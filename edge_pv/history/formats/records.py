"""JSON that holds lists of records, as portals' APIs give it, or a record on each line."""

import json
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from edge_pv.errors import InputError
from edge_pv.history import limits
from edge_pv.history.dates import looks_like_date
from edge_pv.history.formats.cells import Cells
from edge_pv.history.vocabulary import says

MAX_DEPTH = 20
Record = dict[str, str]
# The column that tells lists apart, where only their keys do.
_NAME = "series name"


def cells(data: bytes, encoding: str) -> Cells:
    limits.check_size(len(data), limits.MAX_JSON_BYTES)
    records = list(_records(_parse(data.decode(encoding, "replace")), {}, 0))
    if not records:
        raise InputError("its JSON holds no list of records with a time; export one, or a CSV")
    names = list(dict.fromkeys(chain.from_iterable(records)))
    limits.check_columns(len(names))
    limits.check_size(len(records) * len(names))
    rows = ([record.get(name, "") for name in names] for record in records)
    return Cells(chain([names], rows), "JSON records", True)


def _parse(text: str) -> Any:
    """Numbers stay as they are written. Several values in a row count as a list."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
    values, at = [], 0
    try:
        while at < len(text):
            if text[at].isspace():
                at += 1
            else:
                value, at = decoder.raw_decode(text, at)
                values.append(value)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}); copy it again") from None
    return values


def _records(node: Any, context: Record, depth: int) -> Iterator[Record]:
    """The records under `node`, each with what the objects around it say of its unit and name."""
    if depth > MAX_DEPTH:
        raise InputError(f"its JSON is nested over {MAX_DEPTH} deep; export a list of records")
    if isinstance(node, dict) and (columns := _columns(node)):
        node = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    elif isinstance(node, dict) and _is_times(list(islice(node, 2))):
        pairs = node.items()
        node = [{"time": t} | (v if isinstance(v, dict) else {"value": v}) for t, v in pairs]
    if _is_table(node):
        limits.check_rows(len(node))
        yield from (context | _flat(item) for item in node)
    elif isinstance(node, list):
        for item in node:
            yield from _records(item, context, depth + 1)
    elif isinstance(node, dict):
        context = context | _said_of_all(node)
        several = sum(map(_is_table, node.values())) > 1
        for key, item in node.items():
            named = {_NAME: f"{context.get(_NAME, '')} {key}".strip()} if several else {}
            yield from _records(item, context | named, depth + 1)


def _is_table(node: Any) -> bool:
    """A list whose first item has a time, and holds no table itself."""
    if not (isinstance(node, list) and node and isinstance(first := node[0], dict | list)):
        return False
    if isinstance(first, list) and any(isinstance(part, dict | list) for part in first[:20]):
        return False
    return any(map(looks_like_date, _flat(first).values())) and not _holds_table(first)


def _holds_table(item: Any, depth: int = 0) -> bool:
    if not isinstance(item, dict) or depth > 3:
        return False
    if _columns(item):
        return True
    firsts = (v[0] for v in item.values() if isinstance(v, list) and v)
    return any(
        any(map(looks_like_date, _flat(first).values())) or _holds_table(first, depth + 1)
        for first in firsts
    ) or any(_holds_table(value, depth + 1) for value in item.values())


def _is_times(items: list[Any]) -> bool:
    return len(items) > 1 and isinstance(items[0], str) and looks_like_date(items[0])


def _columns(node: dict[str, Any]) -> dict[str, list[Any]]:
    """A table that is written as a list for each column."""
    times = next((v for v in node.values() if isinstance(v, list) and _is_times(v)), None)
    return {k: v for k, v in node.items() if times and isinstance(v, list) and len(v) == len(times)}


def _said_of_all(node: dict[str, Any]) -> Record:
    texts = {key: value for key, value in node.items() if isinstance(value, str)}
    units = [text for key, text in texts.items() if says(key, "unit") and not says(key, "time")]
    said = {"unit": units[0]} if units else {}
    if names := [v for k, v in texts.items() if says(k, "series") or k == "type"]:
        said[_NAME] = " ".join(f"#{name}" if name.isdigit() else name for name in names)
    return said


def _flat(item: Any, prefix: str = "", depth: int = 0) -> Record:
    """Nested objects' keys are joined. A list's items are named by their place."""
    if isinstance(item, list) and not depth:
        item = {f"column {at}": value for at, value in enumerate(item, 1)}
    if isinstance(item, dict) and depth < 4:
        parts = (_flat(value, f"{prefix} {key}".strip(), depth + 1) for key, value in item.items())
        return {name: text for part in parts for name, text in part.items()}
    if isinstance(item, bool):
        return {prefix: str(int(item))}
    return {prefix: item if isinstance(item, str) else ""} if prefix else {}
