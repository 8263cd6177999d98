"""Turning one file's series into a history, and saying how."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC
from typing import NamedTuple

import numpy as np

from edge_pv.errors import InputError, quote
from edge_pv.history import evidence, means
from edge_pv.history.hints import Hints, Note
from edge_pv.history.local_time import misfits, to_utc
from edge_pv.history.means import Spans
from edge_pv.history.numbers import is_code, read_numbers
from edge_pv.history.series import Series, Table
from edge_pv.history.vocabulary import says, unit_in
from edge_pv.series.glossary import (
    COLUMNS,
    DAY_S,
    HOUR_S,
    INTRA_COLUMNS,
    LIMIT,
    POWER,
    Floats,
    Ints,
)
from edge_pv.series.times import find_zone, format_span, format_time
from edge_pv.series.units import Unit, find_unit


class _Times(NamedTuple):
    """Each row's time or NaN; the distinct ones in order; and which of those each dated row has."""

    by_row: Floats
    starts: Ints
    places: Ints


def _may_be_counter(label: str) -> bool:
    unit = unit_in(label, POWER)
    return unit.energy if unit else says(label, "energy") or "yield" in label.lower()


class Interpreter:
    """Reads the series of one table. Raises `InputError`.

    `clock` and `offsets` are from `dates.read_times`.
    """

    def __init__(
        self, table: Table, clock: Floats, offsets: Floats, mark: str, hints: Hints, note: Note
    ) -> None:
        self._table, self._clock, self._offsets = table, clock, offsets
        self._mark, self._hints, self._note = mark, hints, note
        self._ends = hints.label == "end"
        self._zone = find_zone(hints.timezone) if hints.timezone else None
        self._local = np.isnan(offsets) & ~np.isnan(clock)
        self._times: dict[int, _Times] = {}
        if not self._local.any():
            self._question_zone_column()
            note("times: with the UTC offset that the file states")
        elif self._zone is None:
            raise InputError("its times have no UTC offset; add --timezone, such as Europe/Zurich")
        else:
            note(f"times: local, in {hints.timezone}")

    def _question_zone_column(self) -> None:
        """Some portals put a zone's winter offset, or their own, beside the site's local clock."""
        if not (self._table.zone and self._zone):
            return
        label, cell = self._table.zone
        is_offset = any(c.isdigit() for c in cell)
        if is_offset and evidence.differs_from_zone(self._clock, self._offsets, self._zone):
            hours = np.nanmedian(self._offsets) / HOUR_S
            fixed = (
                f"Etc/GMT{-hours:+.0f}" if hours % 1 == 0 else "with a zone that has that offset"
            )
            raise InputError(
                f"its column {quote(label)} says {quote(cell)}, but {self._hints.timezone} has "
                "another offset on those days; if the times are the local clock's, add "
                f"--drop-column {quote(label)}, and if the column is right, give --timezone {fixed}"
            )

    def find_label(self, power: Series, others: Iterable[Series]) -> None:
        """Settle whether a time marks its interval's end, unless the user has said so."""
        if self._hints.label or not (reason := self._reason_for_ends(power, others)):
            return
        self._ends = True
        self._note(f"times: mark each interval's end, as {reason} (--label start if not)")

    def _reason_for_ends(self, power: Series, others: Iterable[Series]) -> str | None:
        if says(self._table.time_label, "end"):
            return "the header says"
        clock = self._clock[power.rows]
        order = np.argsort(clock, kind="stable")
        counters = (
            read_numbers(one.cells, self._mark, POWER)[0][order]
            for one in others
            if one.rows is power.rows and _may_be_counter(one.label)
        )
        values = read_numbers(power.cells, self._mark, POWER)[0][order]
        if _may_be_counter(power.label) and means.is_counter(values):
            return None
        if (told := evidence.counter_says_end(values, counters)) is not None:
            return "the counter beside the power shows" if told else None
        if not evidence.runs_to_midnight(clock):
            return None
        first = np.nanmin(clock, keepdims=True)
        if self._zone and (to_utc(first, self._zone) % DAY_S == 0).all():
            raise InputError(
                "its rows run from 01:00 to 00:00, so either each time marks an hour's end, or "
                "the export was cut at midnight UTC; add --label end or --label start"
            )
        return "the rows run from one step after midnight up to midnight"

    def read(self, series: Series, quantity: str) -> tuple[Ints, Floats, Unit | None]:
        """Times in order and without repeats, their values, and the unit if the file gives one."""
        values, unreadable, unit = read_numbers(series.cells, self._mark, quantity)
        time, starts, at = self._utc(series.rows)
        if (unreadable := unreadable & ~np.isnan(time)).any():
            first = int(unreadable.argmax())
            place = f"line {self._table.lines[series.rows[first]]}: {quote(series.cells[first])}"
            if quantity == POWER and unreadable.sum() > (~np.isnan(values)).sum():
                raise InputError(
                    f"{place} is not a number; name the right column with --power-column, "
                    "or the decimal mark with --decimal"
                )
            self.set_aside(
                unreadable.sum(), f"unreadable values in {quote(series.label)} ({place})"
            )
        codes = is_code(values)
        if quantity == LIMIT:
            # A high code says that the limit is lifted, as it does in a message.
            codes &= values < 0
        if codes.any():
            self.set_aside(
                codes.sum(), f"codes such as {values[codes][0]:g} in {quote(series.label)}"
            )
            values[codes] = np.nan
        values = values[~np.isnan(time)]
        merged, known = np.full(len(starts), np.nan), ~np.isnan(values)
        merged[at[known]] = values[known]
        if quantity == POWER and (differing := (merged[at[known]] != values[known]).sum()):
            if differing > 0.2 * known.sum() + 2:
                raise InputError(
                    f"{differing} rows repeat a time with another value; if they are several "
                    "devices, give each a file or a column, and if the clock has 12 hours, AM or PM"
                )
            self.set_aside(
                differing, "rows that repeat a time with another value (the last is kept)"
            )
        return starts, merged, unit or unit_in(series.label, quantity)

    def describe(self, series: Series, quantity: str, unit: Unit | None) -> None:
        self._note(f"{quantity}: {quote(series.label)}" + (f", in {unit.name}" if unit else ""))

    def weather(self, series: Series, quantity: str) -> Spans:
        time, values, unit = self.read(series, quantity)
        values = values * unit.factor + unit.offset if unit else values
        limits = COLUMNS[quantity]
        # A power's limits depend on the capacity, so the engine checks those.
        impossible = ((values < limits.low) | (values > limits.high)) & (
            quantity not in INTRA_COLUMNS[POWER]
        )
        self.describe(series, quantity, unit)
        self.set_aside(impossible.sum(), f"impossible values in {quote(series.label)}")
        return means.held(time, np.where(impossible, np.nan, values), self._ends)

    def power(self, series: Series) -> Spans:
        time, values, unit = self.read(series, POWER)
        if np.isnan(values).all():
            raise InputError(f"{quote(series.label)} has no values; export a period with some")
        if means.usual_gap(time) > 1.1 * HOUR_S:
            gap = format_span(means.usual_gap(time))
            raise InputError(f"it has a row every {gap}; export values for each hour, or finer")
        stated_unit = find_unit(self._hints.unit) if self._hints.unit else None
        if stated_unit and unit and unit != stated_unit:
            self._note(f"--unit {stated_unit.name} overrides the file's own unit, {unit.name}")
        unit = stated_unit or unit or self._fit(series, values)
        values, how = values * unit.factor, "power"
        low, high = np.nanquantile(values, (0.02, 0.98))
        if -low > 5 * max(high, 0):
            values, how = -values, "negative power"
        spans, stated = means.held(time, values, self._ends), self._hints.energy
        if unit.energy and (stated == "counter" if stated else means.is_counter(values)):
            spans, how = means.from_counter(time, values), "a counter (--energy interval if not)"
            if 1 < len(np.unique(spans.values[spans.values > 0].round(6))) < 4 < len(time) / 24:
                how += "; it ticks too coarsely for this step, so the power is rough"
        elif unit.energy:
            spans = replace(spans, values=values * HOUR_S / spans.seconds)
            how = "energy for each interval (--energy counter if not)"
        self._note(f"{POWER}: {quote(series.label)}, in {unit.name}, as {how}")
        if len(filled := evidence.looks_filled(spans.start, spans.values)):
            self._note(
                f"{len(filled)} rows look filled in: they lie on long straight lines, the first at "
                f"{format_time(spans.start[filled[0]], self._zone or UTC)}; empty them if they are"
            )
        # Standby draw stays. A code that a logger has averaged with real values does not.
        producing = spans.values[spans.values > 0]
        scale = np.quantile(producing, 0.99) if len(producing) else np.inf
        impossible = (spans.values < -0.1 * scale) | (spans.values > 10 * scale)
        self.set_aside(impossible.sum(), "values far outside the range of the rest")
        return replace(spans, values=np.where(impossible, np.nan, spans.values))

    def _fit(self, series: Series, values: Floats) -> Unit:
        """The one unit of power in which the values suit the site's capacity."""
        capacity, peak = self._hints.capacity_kw, np.nanquantile(np.abs(values), 0.99)
        if capacity and not (says(series.label, "energy") or means.is_counter(values)):
            for unit in map(find_unit, ("W", "kW", "MW")):
                if 0.2 < peak * unit.factor / capacity < 2:
                    return replace(unit, name=f"{unit.name} (by the capacity; --unit if not)")
        raise InputError(
            f"{quote(series.label)} names no unit, and reaches {peak:.4g}; add --unit W, kW or MW, "
            "or for energy Wh, kWh or MWh"
        )

    def _utc(self, rows: Ints) -> _Times:
        """Series that share their rows share the work, and the notes."""
        if id(rows) not in self._times:
            time, local = (self._clock - self._offsets)[rows], self._local[rows]
            if local.any():
                time[local] = self._localize(self._clock[rows][local])
            starts, at = np.unique(time[~np.isnan(time)].astype(np.int64), return_inverse=True)
            self._times[id(rows)] = _Times(time, starts, at)
        return self._times[id(rows)]

    def _localize(self, clock: Floats) -> Floats:
        zone, step = self._zone or UTC, means.usual_gap(np.unique(clock).astype(np.int64))
        time = to_utc(clock, zone)
        if self._ends or (misfits(time) and not self._hints.label):
            # A row that is labelled by its end is on the clock that held at its start.
            shifted = to_utc(clock - step, zone) + step
            if self._ends:
                time = shifted
            elif misfits(shifted) == 0:
                time = shifted
                self._note(
                    "times: taken as each interval's start, though the changes of the clock "
                    "suggest its end; add --label end to move the rows back"
                )
        self.set_aside(
            np.isnan(time).sum(),
            "rows in the hour that daylight saving skips (if this clock never changes, give a "
            "fixed --timezone, such as Etc/GMT-1 for UTC+1)",
        )
        return time

    def set_aside(self, count: int, what: str) -> None:
        if count:
            self._note(f"{count} set aside: {what}")
