"""A site's stored interval rows: its only history."""

import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from pydantic_core import to_json

from edge_pv.gateway.state.store import Store, decode
from edge_pv.history.table import History, from_rows, merge
from edge_pv.series.glossary import COLUMNS, DAY_S, PLANNED, QUANTITIES, Row

_NEVER = 2**62
# Rows are read this many at a time, which bounds the memory.
_PAGE = 200
# A longer row is packed with zlib. It has many devices, whose names take most of it.
_LONGEST_PLAIN_ROW = 900
# When the clock is put back, the rows of this long after its new time are protected.
_PROTECTED_S = 31 * DAY_S


class StoredRows:
    """Values are in the units of their names, and always finite."""

    def __init__(self, store: Store, site: str) -> None:
        self._store, self._site = store, site

    def put(self, start: int, values: dict[str, float]) -> None:
        """Store a row, in place of any that has this start."""
        # Seven digits are all that the engine keeps.
        rounded = {name: float(f"{v:.7g}") for name, v in values.items() if math.isfinite(v)}
        self._store.write(
            "REPLACE INTO intervals VALUES (?, ?, ?)", self._site, start, _packed(rounded)
        )

    def amend(self, start: int, values: dict[str, float]) -> dict[str, float]:
        """Add values to a row, or replace them. Returns the whole row."""
        row = self._row(start) | values
        self.put(start, row)
        return row

    def fill(self, start: int, values: dict[str, float]) -> bool:
        """Add values to a row unless it has a measurement. Returns whether they were added."""
        stored = self._row(start)
        if _has_measurement(stored) or not _has_measurement(values):
            return False
        self.put(start, values | stored)
        return True

    def between(self, since: float, until: float = _NEVER) -> Iterator[Row]:
        """Those that start from `since` on and before `until`, oldest first."""
        query = "start, means FROM intervals WHERE site = ? AND start >= ? AND start < ?"
        while page := self._store.read(
            f"{query} ORDER BY start LIMIT {_PAGE}", self._site, since, until
        ):
            yield from ((start, _values(means)) for start, means in page)
            since = page[-1][0] + 1

    def history(self, since: float = 0) -> History:
        """The rows with a measurement or a plan, as a history CSV holds them."""
        wanted = QUANTITIES.keys() | PLANNED
        kept = (row for row in self.between(since) if not wanted.isdisjoint(row[1]))
        pages = [from_rows(())]
        while page := list(islice(kept, _PAGE)):
            history = from_rows(page)
            pages.append(history.only({*COLUMNS, *history.devices}))
        return merge(pages)

    def has_measurements(self, since: float, until: float) -> bool:
        return any(_has_measurement(values) for _, values in self.between(since, until))

    def last_measured(self, until: float | None = None) -> int | None:
        """The start of the latest row with a measurement; with `until`, of those before then."""
        query, before = "start, means FROM intervals WHERE site = ? AND start < ?", until or _NEVER
        while page := self._store.read(
            f"{query} ORDER BY start DESC LIMIT {_PAGE}", self._site, before
        ):
            for before, means in page:
                if _has_measurement(_values(means)):
                    return int(before)
        return None

    def protect(self, jumped_from: int, jumped_to: int) -> None:
        """The clock has been put back, so rows are about to be written again. Keep a copy.

        Only later will it show whether the clock was wrong before, or is wrong now.
        """
        insert = "INSERT OR IGNORE INTO protected VALUES (?, ?, ?, ?, ?)"
        for start, values in self.between(jumped_to, min(jumped_from, jumped_to + _PROTECTED_S)):
            if _has_measurement(values):
                self._store.write(
                    insert, self._site, jumped_from, start, jumped_to, _packed(values)
                )

    def reinstate(self, jumped_from: int, jumped_to: int) -> None:
        """The clock has leapt ahead. Put the protected rows back, if this is its return.

        It is, if it reverses over half of the jump back.
        """
        undone = "site = ?1 AND jumped_from > ?2 AND 2 * (?3 - ?2) > jumped_from - jumped_to"
        values = self._site, jumped_from, jumped_to
        # Of two copies of a row, the one from the first jump back is written last.
        self._store.write(
            f"REPLACE INTO intervals SELECT site, start, means FROM protected WHERE {undone} "
            "ORDER BY jumped_from",
            *values,
        )
        self._store.write(f"DELETE FROM protected WHERE {undone}", *values)

    def drop_protected(self, now: int) -> None:
        """Drop the copies once the clock has run normally past the time that it jumped from."""
        self._store.write(
            "DELETE FROM protected WHERE site = ? AND jumped_from < ?", self._site, now
        )

    def _row(self, start: int) -> dict[str, float]:
        found = self._store.read(
            "means FROM intervals WHERE site = ? AND start = ?", self._site, start
        )
        return _values(found[0][0]) if found else {}


def _has_measurement(values: dict[str, float]) -> bool:
    """A row may hold only weather forecasts, a plan, neighbours, or that the gateway listened."""
    return not QUANTITIES.keys().isdisjoint(values)


def _packed(values: dict[str, float]) -> bytes:
    text = to_json(values)
    return text if len(text) <= _LONGEST_PLAIN_ROW else zlib.compress(text)


def _values(means: bytes) -> dict[str, float]:
    """A damaged row may hold anything, and only its finite numbers are kept."""
    with suppress(zlib.error, TypeError):
        means = means if means[:1] == b"{" else zlib.decompress(means)
    values = decode(means, {})
    if not isinstance(values, dict):
        return {}
    return {n: v for n, v in values.items() if isinstance(v, float | int) and abs(v) < _NEVER}
