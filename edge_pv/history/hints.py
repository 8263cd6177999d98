"""What a user can say about a file, where the file does not say it itself."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

# Takes one line about how a file was read.
Note = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Each is needed only if reading without it raises an error that asks for it.

    Parameters
    ----------
    timezone
        Of times that have no UTC offset.
    power_columns
        Names of the columns (or, in long form, the series) to add up; ``*`` matches anything.
    device_columns
        Names of columns with one device's power each, to keep beside the site's. Default: the
        `power_columns`, if there are several.
    time_columns
        The name of the column with the time, or of the date's and then the clock's.
    weather_columns
        Pairs of a weather quantity's name, such as ``temp_air_c``, and its column's.
    drop_columns
        Names of columns or series to pass over; ``*`` matches anything.
    unit
        ``W``, ``kW``, ``MW``, or for energy ``Wh``, ``kWh``, ``MWh``.
    capacity_kw
        Settles the unit of a power column that names none.
    date_order
        ``dmy``, ``mdy`` or ``ymd``.
    decimal
        ``point`` or ``comma``.
    label
        Whether a time marks the ``start`` or the ``end`` of its interval.
    energy
        Whether an energy column is a ``counter`` or holds the energy of each ``interval``.

    Examples
    --------
    >>> from pathlib import Path
    >>> from edge_pv import read_history
    >>> _ = Path("log.csv").write_text("time,power\\n2026-06-01 12:00,6200\\n2026-06-01 12:15,6400")
    >>> history = read_history("log.csv", hints=Hints(timezone="Europe/Zurich", unit="W"))
    >>> history.columns["power_kw"].tolist()
    [6.2, 6.4]
    """

    timezone: str | None = None
    power_columns: tuple[str, ...] = ()
    device_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    weather_columns: tuple[tuple[str, str], ...] = ()
    drop_columns: tuple[str, ...] = ()
    unit: str | None = None
    capacity_kw: float | None = None
    date_order: str | None = None
    decimal: str | None = None
    label: str | None = None
    energy: str | None = None


def is_named(names: Iterable[str], *wanted: str) -> bool:
    """Whether a user means one of `names`. Case, spaces and a unit in brackets need not match."""
    spellings = [text for name in names for text in (name, re.sub(r"\s*[(\[].*", "", name))]
    patterns = (".*".join(re.escape(" ".join(p.split())) for p in w.split("*", 4)) for w in wanted)
    return any(re.fullmatch(p, text, re.IGNORECASE) for p in patterns for text in spellings)
