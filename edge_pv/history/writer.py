"""Writing history and forecast CSV files."""

import gzip
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from functools import lru_cache, partial
from pathlib import Path
from typing import IO

from edge_pv.files import replacing
from edge_pv.history.table import History
from edge_pv.series.glossary import COLUMNS
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, format_time

# A step's start, power, p10 and p90.
Point = tuple[int, float, float, float]


@contextmanager
def _text_file(path: Path) -> Iterator[IO[str]]:
    if path.suffix != ".gz":
        with replacing(path) as file:
            yield file
        return
    with replacing(path, "wb") as packed, gzip.open(packed, "wt", 6, "utf-8", newline="") as file:
        yield file


def write_history(path: Path, history: History, zone: tzinfo) -> None:
    names = [name for name in COLUMNS if name in history.columns]
    with _text_file(path) as file:
        file.write(",".join(["time", *names]) + "\n")
        for time, values in history.rows():
            cells = (f"{values[name] + 0:.10g}" if name in values else "" for name in names)
            file.write(f"{format_time(time, zone)},{','.join(cells)}\n")


def write_forecasts(path: Path, forecasts: Iterable[Iterable[Point]], site: Site) -> int:
    """Each forecast is issued at its first point's start. Returns how many there were."""
    stamp = lru_cache(1200)(partial(format_time, zone=find_zone(site.timezone)))
    powers, count = f",%.{site.decimals}f" * 3 + "\n", 0
    dark = powers % (0, 0, 0)
    with _text_file(path) as file:
        file.write("issued,start,power_kw,p10_kw,p90_kw\n")
        for points in map(list, forecasts):
            issued, count = stamp(points[0][0]), count + 1
            lines = [
                f"{issued},{stamp(start)}{powers % (kw, p10, p90) if p90 else dark}"
                for start, kw, p10, p90 in points
            ]
            file.write("".join(lines))
    return count
