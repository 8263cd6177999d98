"""The options that say how to read a history file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from edge_pv.cli import options
from edge_pv.cli.options import Command
from edge_pv.errors import InputError
from edge_pv.history.dates import ORDERS
from edge_pv.history.hints import Hints
from edge_pv.history.reader import read_history
from edge_pv.history.table import History
from edge_pv.series.glossary import MAX_NEIGHBOURS
from edge_pv.series.units import find_unit

_COLUMNS = {
    "power_columns": (
        "NAME",
        "The column with the PV power. Repeat it, or use *, to add several up.",
    ),
    "device_columns": ("NAME", "A column with one inverter's power, beside the total. Use *."),
    "time_columns": ("NAME", "The column with the time. Repeat it for a date and a clock."),
    "weather_columns": ("QUANTITY=NAME", "A weather column, such as temp_air_c=Outside."),
    "drop_columns": ("NAME", "A column to pass over."),
}
_CHOICES = {
    "date_order": (list(ORDERS), "Of dates such as 01/02/24."),
    "decimal": (["point", "comma"], "The decimal mark."),
    "label": (["start", "end"], "Which end of its interval a time marks."),
    "energy": (["counter", "interval"], "What an energy column holds."),
}


@dataclass(frozen=True)
class Reader:
    given: Hints

    def hints(self, timezone: str | None, capacity_kw: float | None = None) -> Hints:
        return replace(self.given, timezone=timezone, capacity_kw=capacity_kw)

    def __call__(self, files: Iterable[Path], timezone: str, capacity_kw: float) -> History:
        return read_history(*files, hints=self.hints(timezone, capacity_kw))


def hints(command: Command) -> Command:
    """Adds the options, and passes them on as one `read`."""

    @wraps(command)
    def with_reader(**given: Any) -> Any:
        said = {name: given.pop(name) for name in ("unit", *_COLUMNS, *_CHOICES)}
        pairs = [text.partition("=") for text in said["weather_columns"]]
        if not all(name for _, _, name in pairs):
            raise click.UsageError("write --weather-column like temp_air_c=Outside")
        said["weather_columns"] = tuple((quantity, name) for quantity, _, name in pairs)
        find_unit(said["unit"])
        return command(read=Reader(Hints(**said)), **given)

    decorated: Command = with_reader
    for name, (choices, text) in reversed(_CHOICES.items()):
        flag = f"--{name.replace('_', '-')}"
        decorated = click.option(flag, type=click.Choice(choices), help=text)(decorated)
    unit = click.option("--unit", help="Of the power column: W, kW, MW, Wh, kWh or MWh.")
    decorated = unit(decorated)
    for name, (metavar, text) in reversed(_COLUMNS.items()):
        flag = f"--{name.replace('_', '-').removesuffix('s')}"
        decorated = click.option(flag, name, multiple=True, metavar=metavar, help=text)(decorated)
    return decorated


def neighbours(paths: Iterable[Path], timezone: str) -> dict[str, History]:
    """The histories that --reference names, each under its file's stem."""
    named = options.by_stem(paths)
    if len(named) > MAX_NEIGHBOURS:
        raise InputError(f"there are over {MAX_NEIGHBOURS} references; keep the nearest")
    try:
        return {n: read_history(path, hints=Hints(timezone=timezone)) for n, path in named.items()}
    except InputError as error:
        if " --" not in str(error):
            raise
        raise InputError(
            f"{error}. Such flags do not apply to a --reference, so give them to `edge-pv import`, "
            "and use the file that it writes"
        ) from None
