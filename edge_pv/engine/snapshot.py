"""A station's state as bytes: a zip with a header, and two members for each part."""

import io
import json
import logging
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

from edge_pv.engine import codec
from edge_pv.engine.codec import Plain
from edge_pv.engine.station import Station
from edge_pv.parts import Part, Setting, saved_fields
from edge_pv.series.buffer import Buffer
from edge_pv.series.glossary import WEATHER_COLUMNS, Row
from edge_pv.series.window import Window
from edge_pv.upgrades.snapshot import is_old_snapshot, upgrade_snapshot

log = logging.getLogger(__name__)

FORMAT = 4
_HEADER = "header.json"
# Floats pack little better at zlib's higher levels, which take several times as long.
_COMPRESSION_LEVEL = 1


@dataclass
class Restored:
    """What is left to do after `restore`.

    Attributes
    ----------
    time
        The station's time when the snapshot was made.
    has_window
        If not, `rows` must be added to the stored ones, and the station must then be rebuilt.
    weather_heard
        When a weather forecast last came, for that rebuild.
    unusable
        The parts that have had to start again.
    """

    time: int | None = None
    has_window: bool = False
    rows: list[Row] = field(default_factory=list)
    weather_heard: int | None = None
    unusable: list[Part] = field(default_factory=list)


def dump(station: Station) -> bytes:
    """Any part that is unusable starts again first, so that no such state is stored."""
    station.heal()
    window, file = station.array.window, io.BytesIO()
    header = {"format": FORMAT, "time": station.time, "settings": _settings(station)}
    if station.time is not None and window.weather_age is not None:
        header["weather_heard"] = window.time_at(window.now - window.weather_age)
    members = {_HEADER: json.dumps(header).encode()}
    for part in station.parts:
        if saved_fields(part):
            members[f"{part.name}.json"], members[f"{part.name}.arrays"] = codec.encode(part)
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(
                zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, _COMPRESSION_LEVEL
            )
    return file.getvalue()


def restore(station: Station, data: bytes) -> Restored:
    """Load into a new station each part that still applies to its settings.

    Damage to one part costs only that part. Damage to the whole raises an error of any kind.
    """
    header, read, rows = _open(data)
    restored = Restored(header["time"], rows=rows, weather_heard=header.get("weather_heard"))
    settings, buffer = _settings(station), station.recorder.buffer
    changed = {setting for setting in Setting if header["settings"][setting] != settings[setting]}
    for part in station.parts:
        try:
            if changed.isdisjoint(part.depends_on) and _load(part, read):
                restored.has_window |= part is buffer
            elif part is buffer and _load(
                old := Buffer(station.site, header["settings"]["step"]), read
            ):
                restored.rows += _coming_weather(Window(old))
        except Exception as error:  # damage can surface as any error of zip, JSON or NumPy
            log.error("the stored state of %s is unusable (%r)", part.title, error)
            part.reset()
            restored.unusable.append(part)
    # A new bundle has been trained on the past already, so only a new step calls for a replay.
    if Setting.STEP in changed:
        for part in station.parts:
            if Setting.STEP in part.depends_on:
                station.restarts.ask_for_replay(part)
    station.adopt_from_bundle()
    return restored


def nothing_restored(station: Station) -> Restored:
    """What is left to do for a new station whose snapshot could not be opened at all."""
    return Restored(unusable=station.parts)


def coming_weather(station: Station) -> list[Row]:
    """The weather forecasts for intervals that have not been closed, which no row holds yet."""
    return _coming_weather(station.recorder.window)


def _coming_weather(window: Window) -> list[Row]:
    if not window.has_started or WEATHER_COLUMNS.isdisjoint(window.names):
        return []
    # What is planned for them may yet change, so it is stored only as they close.
    rows = (
        (start, {name: value for name, value in values.items() if name in WEATHER_COLUMNS})
        for start, values in window.rows(window.now, window.size)
    )
    return [(start, values) for start, values in rows if values]


def _load(part: Part, read: Callable[[str], Plain | None]) -> bool:
    """Returns whether the snapshot has that part."""
    if (plain := read(part.name)) is None:
        return False
    codec.load(part, plain)
    if not part.is_usable():
        raise ValueError("it holds impossible values")
    return True


def _open(data: bytes) -> tuple[Plain, Callable[[str], Plain | None], list[Row]]:
    """The header, a function that reads a part by name, and any rows that came with it."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.namelist()
    if is_old_snapshot(members):
        header, parts, rows = upgrade_snapshot(data)
        return header, parts.get, sorted(rows.items())

    def read(name: str) -> Plain | None:
        if f"{name}.json" not in members:
            return None
        return codec.decode(archive.read(f"{name}.json"), archive.read(f"{name}.arrays"))

    return json.loads(archive.read(_HEADER)), read, []


def _settings(station: Station) -> dict[str, Any]:
    site = station.site
    planes = [asdict(plane) for plane in site.planes]
    return {
        Setting.BUNDLE: station.bundle.id,
        Setting.STEP: station.step_s,
        Setting.CAPACITY: site.capacity_kw,
        Setting.PLACE: [site.latitude, site.longitude, site.timezone, planes],
    }
