"""The quick way through a tidy history CSV: NumPy parses it, and no cell becomes a string."""

import io
import warnings

import numpy as np

from edge_pv.history import limits
from edge_pv.history.dates import looks_like_date
from edge_pv.history.series import Series, Table
from edge_pv.series.device_names import is_device_column
from edge_pv.series.glossary import COLUMNS

_LONGEST_TIME = 40


def gather(data: bytes) -> Table | None:
    """None if anything is unusual, which the general reader then explains or passes over."""
    header = data[: limits.MAX_LINE].partition(b"\n")[0]
    time, *names = header.rstrip().decode("ascii", "replace").split(",")
    known = {name for name in names if name in COLUMNS or is_device_column(name)}
    if time != "time" or not names or len(known) < len(names) or b'"' in header:
        return None
    limits.check_columns(len(names))
    limits.check_rows(count := data.count(b"\n") - data.endswith(b"\n"))
    if count < 1 or not data.isascii():
        return None
    # Twice, since empty cells in a row share their commas.
    for empty in (b",,", b",,", b",\n", b",\r"):
        data = data.replace(empty, b",nan" + empty[1:])
    kinds = [("time", f"S{_LONGEST_TIME}"), *((name, "f8") for name in names)]
    try:
        with warnings.catch_warnings(action="ignore"):
            rows = np.loadtxt(io.BytesIO(data), kinds, None, ",", skiprows=1, ndmin=1)
    except ValueError:
        return None
    times = list(map(bytes.decode, rows["time"].tolist()))
    if len(rows) != count or not looks_like_date(times[0]) or max(map(len, times)) == _LONGEST_TIME:
        return None
    every = np.arange(count)
    series = [
        Series(name, {f"column {place}"}, every, rows[name])
        for place, name in enumerate(names, 2)
        if np.isfinite(rows[name]).any()
    ]
    return Table(range(2, count + 2), times, "time", series, names)
