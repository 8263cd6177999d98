"""The arrays behind a site's window: four weeks of interval means, today, and three days ahead."""

from functools import cache

import numpy as np

from edge_pv.parts import Part, Saved, Setting
from edge_pv.series.glossary import (
    COLUMNS,
    DAY_S,
    FULL_SUN_WM2,
    LIMIT,
    LISTENING,
    PLANNED_LIMIT,
    POWER,
    QUANTITIES,
    Floats,
    IntraInterval,
)
from edge_pv.series.memo import Memo
from edge_pv.series.site import Site
from edge_pv.series.solar_day import SolarDays

PAST_DAYS = 28
# Today, and enough beyond it for the weather behind a 48-hour forecast issued late in the day.
DAYS = PAST_DAYS + 4

_PU_KW_COLUMNS = frozenset({POWER, LIMIT, PLANNED_LIMIT})
_WM2_COLUMNS = frozenset(name for name in COLUMNS if name.endswith("_wm2"))


class Buffer(Part):
    """Columns of whole solar days, which slide once a day. NaN is missing.

    Power, its limits and irradiance are in pu. The arrays can be changed only through the methods
    here, which count each change, so that what is worked out from them never goes stale. They are
    saved to make a restart quick and exact, and can always be rebuilt from the stored rows and the
    schedule.

    Attributes
    ----------
    first, open_interval
        The interval at position 0, and the first one that has not ended (None before any).
    measured
        The columns of the stored rows.
    screened
        The measured quantities again, with NaN for the values that have been set aside.
    derived
        What has been worked out about each interval.
    intra_interval
        Of the last closed interval, by quantity.
    weather_heard
        The open interval when a weather forecast last came; 0 if there was none yet.
    version, past_version, derived_past_version
        They count all changes, those to the measurements before today, and those to the derived
        columns before today.
    """

    name, title = "window", "the window of recent weeks"
    depends_on = Setting.STEP, Setting.CAPACITY, Setting.PLACE

    first: Saved[int]
    open_interval: Saved[int | None]
    measured: Saved[dict[str, Floats]]
    screened: Saved[dict[str, Floats]]
    derived: Saved[dict[str, Floats]]
    intra_interval: Saved[dict[str, IntraInterval[float]]]
    weather_heard: Saved[int | None]

    def __init__(self, site: Site, step_s: int) -> None:
        self.site, self.step_s, self.days = site, step_s, SolarDays(site, step_s)
        self.slots = DAY_S // step_s
        self.size, self.today = DAYS * self.slots, PAST_DAYS * self.slots
        self.version = self.past_version = self.derived_past_version = 0
        self.memo, self.past_memo = Memo(), Memo()
        self.reset()

    def reset(self) -> None:
        self.first, self.open_interval, self.weather_heard = 0, None, None
        self.measured, self.screened, self.derived, self.intra_interval = {}, {}, {}, {}
        self._count_change(0)

    def after_restore(self) -> None:
        for columns in (self.measured, self.screened, self.derived):
            columns.update({name: _read_only_view(old.copy()) for name, old in columns.items()})
        self._count_change(0)

    def is_usable(self) -> bool:
        return all(c.shape == (self.size,) and not np.isinf(c).any() for c in self._columns())

    def unit(self, name: str) -> float:
        """What 1 in a column is, in the unit of its name."""
        if name in _PU_KW_COLUMNS:
            return self.site.capacity_kw
        return FULL_SUN_WM2 if name in _WM2_COLUMNS else 1.0

    def blank(self) -> Floats:
        """A column that is all NaN."""
        return _blank(self.size)

    def slide_to(self, interval: int) -> None:
        """Make the day of `interval` today. Columns that this leaves empty are dropped."""
        if self.first and 0 <= interval - self.first - self.today < self.slots:
            return
        first = self.days.start(interval * self.step_s) // self.step_s - self.today
        shift, self.first = first - self.first, first
        for column in self._columns():
            _shift(_writable(column), shift)
        for name, column in list(self.measured.items()):
            if name != POWER and np.isnan(column).all():
                del self.measured[name]
                self.screened.pop(name, None)
        self._count_change(0)

    def put_measured(self, name: str, position: int, values: Floats | float) -> None:
        """Write from `position` on. A quantity's values count as usable until they are screened."""
        dtype = np.float16 if name == LISTENING else np.float32
        self._put(self.measured, name, position, values, dtype)
        if name in QUANTITIES:
            self._put(self.screened, name, position, values, np.float32)
        self._count_change(position)

    def put_screened(self, name: str, position: int, values: Floats) -> None:
        self._put(self.screened, name, position, values, np.float32)
        self._count_change(position)

    def put_derived(self, name: str, position: int, values: Floats | float, dtype: type) -> None:
        self._put(self.derived, name, position, values, dtype)
        self.derived_past_version += position < self.today

    def _columns(self) -> list[Floats]:
        return [*self.measured.values(), *self.screened.values(), *self.derived.values()]

    def _count_change(self, position: int) -> None:
        self.version += 1
        self.past_version += position < self.today

    def _put(
        self,
        columns: dict[str, Floats],
        name: str,
        position: int,
        values: Floats | float,
        dtype: type,
    ) -> None:
        if not 0 <= position < self.size:
            raise IndexError(f"position {position} lies outside the window")
        if name not in columns:
            columns[name] = _read_only_view(np.full(self.size, np.nan, dtype))
        column = _writable(columns[name])
        if isinstance(values, np.ndarray):
            column[position : position + len(values)] = values
        else:
            column[position] = values


def _read_only_view(values: Floats) -> Floats:
    view = values.view()
    view.setflags(write=False)
    return view


def _writable(column: Floats) -> Floats:
    """The array behind a read-only view. A copy of a column is no view, and is writable itself."""
    return column if column.base is None else column.base


def _shift(column: Floats, shift: int) -> None:
    """Move a column's values toward its start by `shift` positions, which may be negative."""
    kept = max(len(column) - abs(shift), 0)
    if shift > 0:
        column[:kept], column[kept:] = column[len(column) - kept :], np.nan
    else:
        column[len(column) - kept :], column[: len(column) - kept] = column[:kept], np.nan


@cache
def _blank(size: int) -> Floats:
    values = np.full(size, np.nan, np.float32)
    values.setflags(write=False)
    return values
