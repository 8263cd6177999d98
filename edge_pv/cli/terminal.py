"""Progress bars and tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table

from edge_pv.errors import printable

T = TypeVar("T")


def console(stderr: bool = False) -> Console:
    """One that prints users' text as it is, and does not squeeze tables into a pipe."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = 200
    return made


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A reporter of (stage, done, total): bars on a terminal, else a line a stage."""
    errors, stages = console(stderr=True), dict[str, TaskID]()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=errors)

    def report(stage: str, done: int, total: int) -> None:
        if stage not in stages:
            stages[stage] = bars.add_task(stage)
            if not errors.is_terminal:
                errors.print(f"{stage}...")
        bars.update(stages[stage], completed=done, total=total)

    if errors.is_terminal:
        with bars:
            yield report
    else:
        yield report


def track(stage: str, items: Iterable[T], total: int) -> Iterator[T]:
    with progress() as report:
        report(stage, 0, total)
        for done, item in enumerate(items, 1):
            report(stage, done, total)
            yield item


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is set left, and the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for at, name in enumerate(header):
        table.add_column(name, justify="right" if at else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    output = console()
    output.print(f"\n{title}", soft_wrap=True)
    output.print(table)
