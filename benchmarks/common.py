"""The real sites, timing and tables."""

import csv
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from edge_pv.history.reader import read_history
from edge_pv.history.table import History
from edge_pv.series.glossary import QUANTITIES
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, parse_time

SITES = Path(os.environ.get("BENCH_SITES", Path(__file__).parents[2] / "shared/data/sites"))
FARMS = SITES.with_name("stations")


@dataclass(frozen=True)
class RealSite:
    name: str
    site: Site
    test_from: float
    folder: Path = SITES

    def history(self, nwp: bool = False) -> History:
        whole = read_history(self.folder / f"{self.name}.csv.gz")
        return whole if nwp else whole.only(QUANTITIES)

    def local(self, text: str) -> float:
        return parse_time(text, find_zone(self.site.timezone))


def real_site(name: str, folder: Path = SITES) -> RealSite:
    if not folder.exists():
        sys.exit("This needs real histories: see docs/benchmarks.md, and set BENCH_SITES.")
    rows = csv.DictReader((folder / "sites.csv").read_text().splitlines())
    row = next(row for row in rows if row["name"] == name)
    north, east = (float(row[key]) if row[key] else None for key in ("latitude", "longitude"))
    site = Site(float(row["capacity_kw"]), row["timezone"], north, east)
    return RealSite(name, site, parse_time(row["test_from"], find_zone(site.timezone)), folder)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of some runs."""
    spans = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        spans.append(time.perf_counter() - began)
    return min(spans)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
