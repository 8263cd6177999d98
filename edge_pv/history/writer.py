"""Writing history and forecast CSV files."""

import csv
import gzip
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from functools import lru_cache, partial
from pathlib import Path
from typing import IO

from edge_pv.files import replacing
from edge_pv.history.table import History
from edge_pv.series.glossary import COLUMNS, Floats
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, format_time

# A step's start, power, p10 and p90, and perhaps what is delivered.
Point = tuple[int, *tuple[float, ...]]
# Where a point has its p90. If that is zero, so is the rest.
_P90 = 3


@contextmanager
def _text_file(path: Path) -> Iterator[IO[str]]:
    if path.suffix != ".gz":
        with replacing(path) as file:
            yield file
        return
    with replacing(path, "wb") as packed, gzip.open(packed, "wt", 6, "utf-8", newline="") as file:
        yield file


def write_history(path: Path, history: History, zone: tzinfo) -> None:
    names = [name for name in COLUMNS if name in history.columns] + history.devices
    with _text_file(path) as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *names])
        for time, values in history.rows():
            cells = (f"{values[name] + 0:.10g}" if name in values else "" for name in names)
            file.write(f"{format_time(time, zone)},{','.join(cells)}\n")


def with_delivered(points: Iterable[Point], delivered_kw: Floats) -> Iterator[Point]:
    return ((*point, kw) for point, kw in zip(points, delivered_kw.tolist(), strict=True))


def write_forecasts(
    path: Path, forecasts: Iterable[Iterable[Point]], site: Site, has_delivered: bool = False
) -> int:
    """Each forecast is issued at its first point's start. Returns how many there were."""
    names = ["power_kw", "p10_kw", "p90_kw"] + ["delivered_kw"] * has_delivered
    stamp = lru_cache(1200)(partial(format_time, zone=find_zone(site.timezone)))
    powers, count = f",%.{site.decimals}f" * len(names) + "\n", 0
    dark = powers % ((0,) * len(names))
    with _text_file(path) as file:
        file.write(",".join(["issued", "start", *names]) + "\n")
        for points in map(list, forecasts):
            issued, count = stamp(points[0][0]), count + 1
            lines = [
                f"{issued},{stamp(point[0])}{powers % point[1:] if point[_P90] else dark}"
                for point in points
            ]
            file.write("".join(lines))
    return count
