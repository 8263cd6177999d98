"""Reading history files as people have them."""

import logging
from collections.abc import Sequence
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from edge_pv.errors import InputError, printable, quote
from edge_pv.history import formats, means, plain, rows, wide
from edge_pv.history.dates import read_times
from edge_pv.history.devices import choose_devices, stated_devices
from edge_pv.history.hints import Hints, Note
from edge_pv.history.interpret import Interpreter
from edge_pv.history.layout import NoTableError, find_layout, read_head
from edge_pv.history.numbers import decimal_mark
from edge_pv.history.series import Series, Table, candidates, choose_power, choose_weather
from edge_pv.history.table import History, merge
from edge_pv.series.glossary import DEVICE_PREFIX, POWER, TEMP_AIR, WIND_DIRECTION, Floats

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
        try:
            parts.append(_read_file(path, hints, note))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    history, overwritten = _join(parts)
    if overwritten:
        (note or log.warning)(
            f"{overwritten} times have another power in a later file, which replaces it"
        )
    return history


def _read_file(path: Path, hints: Hints, note: Note | None) -> History:
    parts, tables = [], formats.unpack(path)
    for member, data in tables.items():
        notes = [f"{path}: {member}" if member else str(path)]
        try:
            history, is_plain = _read_table(data, hints, notes.append)
            parts.append(history)
        except InputError as error:
            if len(tables) == 1 or not isinstance(error, NoTableError):
                raise InputError(f"{quote(member)}: {error}" if member else str(error)) from None
            notes[1:], is_plain = ["not used: it has no dated rows"], False
        if note or not is_plain or any("set aside" in line for line in notes):
            (note or log.warning)("\n  ".join(map(printable, dict.fromkeys(notes))))
    if not parts:
        raise InputError("none of its files has rows with a date and values; give a table")
    history, overwritten = _join(parts)
    if overwritten > 0.02 * len(history) + 2:
        raise InputError(
            f"its tables give different powers for {overwritten} times, so they are not of one "
            "site; unpack it, and give each site's own"
        )
    return history


def _read_table(data: bytes, hints: Hints, note: Note) -> tuple[History, bool]:
    """Its history, and whether it is a history CSV with no other columns."""
    table, point_is_decimal = _find_table(data, hints, note)
    series = candidates(table, hints)
    stated = {} if hints.power_columns or hints.device_columns else stated_devices(series)
    others = [one for one in series if not (stated and one.label.lower().startswith(DEVICE_PREFIX))]
    if stated and not any(one.label.lower() == POWER for one in others):
        power = []
    else:
        power = choose_power(others, hints.power_columns)
    devices = stated or choose_devices(series, power, hints)
    taken = {*power, *devices.values()}
    weather = choose_weather([one for one in series if one not in taken], hints.weather_columns)
    clock, offsets = _read_clock(table, hints, note)
    texts = [one.cells for one in (*power, *series) if not isinstance(one.cells, np.ndarray)]
    mark = {"point": ".", "comma": ","}.get(hints.decimal or "") or decimal_mark(
        chain(*texts), point_is_decimal
    )
    if mark == ",":
        note("numbers: with decimal commas")
    reader = Interpreter(table, clock, offsets, mark, hints, note)
    has_own_names = all(one.label.lower() == POWER for one in power) and len(power) < 2
    is_export = not has_own_names or bool(hints.unit or hints.label or hints.device_columns)
    if is_export:
        power = power or list(devices.values())
        reader.find_label(power[0], [one for one in series if one not in power])
        history = _as_means(reader, power, devices, weather)
    else:
        history = _as_given(reader, ({POWER: power[0]} if power else {}) | devices | weather)
    if all(np.isnan(history.columns[name]).all() for name in (POWER, *history.devices)):
        raise InputError("it has no usable power; export a period in which the station ran")
    if devices:
        note(f"devices: {len(devices)}, each kept as {DEVICE_PREFIX}NAME")
    used = {one.label for one in (*taken, *weather.values())}
    if unused := [quote(label, 90) for label in table.offered if label not in used]:
        more = f" and {len(unused) - 8} more" * (len(unused) > 8)
        note(f"not used: {', '.join(unused[:8])}{more}")
    return history, not (is_export or unused) and all(n == s.label for n, s in weather.items())


def _find_table(data: bytes, hints: Hints, note: Note) -> tuple[Table, bool]:
    """Also whether a point in it is surely a decimal one."""
    if not (hints.time_columns or hints.decimal) and (table := plain.gather(data)):
        note("read as: a history CSV")
        return table, True
    cells = formats.read_cells(data)
    note(f"read as: {cells.description}")
    head = read_head(cells.rows)
    if not (table := wide.gather(head, cells.rows, hints, note)):
        layout = find_layout(head, hints)
        table = rows.gather(layout, chain(head[layout.first_row :], cells.rows), hints, note)
    return table, cells.point_is_decimal


def _read_clock(table: Table, hints: Hints, note: Note) -> tuple[Floats, Floats]:
    clock, offsets = read_times(table.times, hints.date_order, table.time_label, note)
    if (undated := np.isnan(clock)).any():
        first = int(undated.argmax())
        place = f"line {table.lines[first]}: {quote(table.times[first])}"
        if undated.all() or undated.sum() > 0.05 * len(clock) + 10:
            raise InputError(
                f"{undated.sum()} rows have no readable time ({place}); mend them, or name "
                "another column with --time-column"
            )
        note(f"{undated.sum()} set aside: rows with no readable time ({place})")
    return clock, offsets


def _as_given(reader: Interpreter, columns: dict[str, Series]) -> History:
    """A history CSV keeps its rows, so that the engine sees what a gateway would have."""
    parts = []
    for name, one in columns.items():
        if name.startswith(DEVICE_PREFIX):
            # A device's name may look like a unit, and is none.
            (time, values, _), unit = reader.read(one, POWER), None
        else:
            time, values, unit = reader.read(one, name)
            reader.describe(one, name, unit)
        parts.append(History(time, {name: values * unit.factor + unit.offset if unit else values}))
    if all(part.time is parts[0].time for part in parts):
        history = History(parts[0].time, {n: v for part in parts for n, v in part.columns.items()})
    else:
        history = merge(parts)
    if POWER in history.columns:
        return history
    # The sum is missing where a device is, so that the engine estimates that one.
    total = sum(history.columns[name] for name in history.devices)
    return History(history.time, {POWER: np.asarray(total)} | history.columns)


def _as_means(
    reader: Interpreter, power: list[Series], devices: dict[str, Series], weather: dict[str, Series]
) -> History:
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
    parts, summed = [History(time, {POWER: total})], dict(zip(power, gridded, strict=True))
    for name, one in devices.items():
        starts, power_kw = summed.get(one) or means.on_grid(reader.power(one), step_s, origin)
        parts.append(History(starts, {name: power_kw}))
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


def _join(parts: Sequence[History]) -> tuple[History, int]:
    """Parts with longer rows are laid on the finest grid, and a later one wins an overlap.

    Also returns how many powers have been replaced by another.
    """
    if len(parts) == 1:
        return parts[0], 0
    step_s = min(part.spacing_s for part in parts)
    pieces = []
    for part in parts:
        if part.spacing_s == step_s or step_s < 60:
            pieces.append(part)
            continue
        for name, values in part.columns.items():
            pieces.append(_regrid(means.held(part.time, values, False), name, step_s))
    history = merge(pieces)
    overwritten = 0
    for piece in pieces:
        if POWER in piece.columns:
            final = history.columns[POWER][history.time.searchsorted(piece.time)]
            overwritten += int((abs(final - piece.columns[POWER]) > 1e-6).sum())
    return history, overwritten
