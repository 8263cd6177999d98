"""Everything done to a station since its last snapshot, so that it can be done again."""

from collections.abc import Iterator
from enum import StrEnum
from typing import Any, NamedTuple

from edge_pv.gateway.state.store import Store

# What a restart may have to replay, in readings' worth of work.
_MAX_EFFORT = 24_000
_FORECAST_EFFORT, _ITEM_EFFORT = 500, 3
# A reading may hold a value for each of a site's devices.
_VALUES_A_READING = 16
# The readings' worth that is kept in memory between commits, so that a flood does not grow it.
_MAX_HELD = 1000


class Kind(StrEnum):
    """The letters are stored, so their meanings are fixed. Each is followed by its arguments."""

    READING = "r"  # time, values
    NEIGHBOUR = "n"  # name, time, power [kW]
    WEATHER = "w"  # a list of each interval's start and values
    SCHEDULE = "p"  # a list of each span's fields, in the order of `PlannedSpan`
    START = "s"  # time; sets the station's clock, with no forecast
    TICK = "t"  # time
    REISSUE = "f"


class Entry(NamedTuple):
    kind: str
    arguments: tuple[Any, ...]

    @property
    def effort(self) -> int:
        if self.kind in (Kind.WEATHER, Kind.SCHEDULE):
            (items,) = self.arguments
            return _ITEM_EFFORT * len(items)
        if self.kind == Kind.READING:
            _, values = self.arguments
            return 1 + len(values) // _VALUES_A_READING
        return _FORECAST_EFFORT if self.kind in (Kind.TICK, Kind.REISSUE) else 1


class Journal:
    """One site's entries. They wait in memory until `flush`."""

    def __init__(self, store: Store, site: str) -> None:
        self._store, self._site = store, site
        self._held: list[tuple[Any, ...]] = []
        self._effort = self._effort_flushed = 0

    @property
    def is_flushed(self) -> bool:
        return not self._held

    @property
    def is_long(self) -> bool:
        """A snapshot should take its place at the next quiet moment."""
        return self._effort >= _MAX_EFFORT

    @property
    def is_too_long(self) -> bool:
        """A snapshot must take its place now."""
        return self._effort >= 2 * _MAX_EFFORT

    def add(self, entry: Entry) -> None:
        self._held.append((entry.kind, *entry.arguments))
        self._effort += entry.effort
        if self._effort - self._effort_flushed >= _MAX_HELD:
            self.flush()

    def flush(self) -> None:
        """Hand the new entries to the store."""
        if self._held:
            self._store.add_journal(self._site, self._held)
            self._held, self._effort_flushed = [], self._effort

    def recover(self) -> Iterator[Entry]:
        """The entries that an earlier run has stored."""
        for kind, *arguments in self._store.journal(self._site):
            entry = Entry(kind, tuple(arguments))
            self._effort += entry.effort
            yield entry

    def ask_for_snapshot(self) -> None:
        """The station has changed in a way that no entry describes."""
        self._effort = max(self._effort, _MAX_EFFORT)

    def clear(self) -> None:
        """A snapshot has taken its place."""
        self._held, self._effort, self._effort_flushed = [], 0, 0

    def last_tick(self) -> float | None:
        """The last time that the stored entries tell the station, if there is any."""
        ticks = [entry.arguments[0] for entry in self.recover() if entry.kind == Kind.TICK]
        return ticks[-1] if ticks else None
