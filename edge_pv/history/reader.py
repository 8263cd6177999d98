"""Reading history files as people have them."""

import logging
from collections.abc import Sequence
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from edge_pv.errors import InputError, printable, quote
from edge_pv.history import means
from edge_pv.history.cells import open_cells
from edge_pv.history.dates import read_times
from edge_pv.history.hints import Hints, Note
from edge_pv.history.interpret import Interpreter
from edge_pv.history.layout import find_layout
from edge_pv.history.numbers import decimal_mark
from edge_pv.history.series import Series, choose_power, gather
from edge_pv.history.table import History, merge
from edge_pv.history.vocabulary import weather_in
from edge_pv.series.glossary import POWER, TEMP_AIR, WIND_DIRECTION

log = logging.getLogger(__name__)


def read_history(
    *paths: str | PathLike[str], hints: Hints | None = None, note: Note | None = None
) -> History:
    """Read and merge files: history CSVs, or exports from inverters, meters and portals.

    `note` is told how each file was understood. With none, that is logged as a warning, except
    for a history CSV that lost no row. Raises `InputError`, which names the hint that is needed.

    Examples
    --------
    >>> text = "time,power_kw\\n2026-06-01T10:00Z,6.2\\n2026-06-01T10:15Z,6.4"
    >>> _ = Path("roof.csv").write_text(text)
    >>> read_history("roof.csv").time.tolist()
    [1780308000, 1780308900]
    """
    if not paths:
        raise InputError("no history file given; name at least one")
    parts, hints = [], hints or Hints()
    for path in map(Path, paths):
        notes: list[str] = []
        try:
            history, is_plain = _read_file(path, hints, notes.append)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        parts.append(history)
        if note or not is_plain or any("set aside" in line for line in notes):
            (note or log.warning)("\n  ".join(map(printable, [str(path), *dict.fromkeys(notes)])))
    return _join(parts, note or log.warning)


def _read_file(path: Path, hints: Hints, note: Note) -> tuple[History, bool]:
    """The file's history, and whether it is a history CSV with no other columns."""
    with open_cells(path) as cells:
        note(f"read as: {cells.description}")
        layout = find_layout(cells.rows)
        lines, times, series = gather(layout, cells.rows, hints.power_columns)
    power = choose_power(series, hints.power_columns)
    time_label = layout.time_label
    clock, offsets = read_times(times, hints.date_order, time_label, note)
    if (undated := np.isnan(clock)).any():
        place = f"line {lines[undated.argmax()]}: {quote(times[undated.argmax()])}"
        if undated.all() or undated.sum() > 0.05 * len(clock) + 10:
            raise InputError(f"{undated.sum()} rows have no readable time ({place}); mend them")
        note(f"{undated.sum()} set aside: rows with no readable time ({place})")
    mark = {"point": ".", "comma": ","}.get(hints.decimal or "") or decimal_mark(
        chain(*(one.cells for one in (*power, *series))), cells.point_is_decimal
    )
    if mark == ",":
        note("numbers: with decimal commas")
    weather: dict[str, Series] = {}
    for one in sorted(series, key=lambda one: weather_in(one.label) != one.label):
        if (name := weather_in(one.label)) and not any(one is part for part in power):
            weather.setdefault(name, one)
    reader = Interpreter(clock, offsets, time_label, lines, mark, hints, note)
    is_export = [one.label.lower() for one in power] != [POWER] or bool(hints.unit or hints.label)
    history = (
        _as_means(reader, power, weather) if is_export else _as_given(reader, power[0], weather)
    )
    if np.isnan(history.columns[POWER]).all():
        raise InputError("it has no usable power; export a period in which the station ran")
    used = {one.label for one in (*power, *weather.values())}
    offered = (
        [one.label for one in series]
        if layout.series is not None
        else [layout.labels[at] for at in layout.values]
    )
    if unused := [quote(label, 90) for label in offered if label not in used]:
        note(
            f"not used: {', '.join(unused[:8])}"
            + f" and {len(unused) - 8} more" * (len(unused) > 8)
        )
    return history, not (is_export or unused) and all(n == s.label for n, s in weather.items())


def _as_given(reader: Interpreter, power: Series, weather: dict[str, Series]) -> History:
    """A history CSV keeps its rows, so that the engine sees what a gateway would have."""
    parts = []
    for name, one in ({POWER: power} | weather).items():
        time, values, unit = reader.read(one, name)
        reader.describe(one, name, unit)
        parts.append(History(time, {name: values * unit.factor + unit.offset if unit else values}))
    return merge(parts)


def _as_means(reader: Interpreter, power: list[Series], weather: dict[str, Series]) -> History:
    spans = [reader.power(one) for one in power]
    if not all(len(part.start) for part in spans):
        raise InputError("a counter needs at least two readings; export a longer period")
    step_s = min(means.grid_step(part.start) for part in spans)
    # Hourly rows in a zone with a half-hour offset keep their own grid.
    phases = {int(phase) for part in spans for phase in np.unique(part.start % step_s)}
    origin = phases.pop() if len(phases) == 1 and min(phases) % 900 == 0 else 0
    gridded = [means.on_grid(part, step_s, origin) for part in spans]
    if not all(len(time) for time, _ in gridded):
        raise InputError("it has no usable power; export a longer period")
    time, total = means.add_up(gridded)
    reader.set_aside(np.isnan(total).sum(), "intervals in which a part of the sum is missing")
    parts = [History(time, {POWER: total})]
    for name, one in weather.items():
        part = _regrid(reader.weather(one, name), name, step_s, origin)
        # An inverter's own temperature often has no more of a name than that.
        if name == TEMP_AIR and (part.columns[name] > 50).sum() > 0.01 * len(part):
            reader.set_aside(len(part), f"values of {quote(one.label)}, too hot to be the air's")
        else:
            parts.append(part)
    return merge(parts)


def _regrid(spans: means.Spans, name: str, step_s: int, origin: int = 0) -> History:
    if name != WIND_DIRECTION:
        time, values = means.on_grid(spans, step_s, origin)
        return History(time, {name: values})
    (time, east), (_, north) = (
        means.on_grid(
            means.Spans(spans.start, spans.seconds, f(np.radians(spans.values))), step_s, origin
        )
        for f in (np.sin, np.cos)
    )
    return History(time, {name: np.degrees(np.arctan2(east, north)).round(6) % 360})


def _join(parts: Sequence[History], note: Note) -> History:
    """Files with longer rows are laid on the finest grid, and a later file wins an overlap."""
    step_s = min(part.spacing_s for part in parts)
    pieces = []
    for part in parts:
        if part.spacing_s == step_s or step_s < 60:
            pieces.append(part)
            continue
        for name, values in part.columns.items():
            pieces.append(_regrid(means.held(part.time, values, False), name, step_s))
    history = merge(pieces)
    overwritten = sum(
        int(
            (
                abs(
                    history.columns[POWER][np.searchsorted(history.time, p.time)] - p.columns[POWER]
                )
                > 1e-6
            ).sum()
        )
        for p in pieces
        if POWER in p.columns
    )
    if overwritten:
        note(f"{overwritten} times have another power in a later file, which replaces it")
    return history
