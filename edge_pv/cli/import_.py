from datetime import UTC
from pathlib import Path

import click
import numpy as np

from edge_pv.cli import options, reading
from edge_pv.history.reader import read_history
from edge_pv.history.table import History, merge
from edge_pv.history.writer import write_history
from edge_pv.series.glossary import DAY_S, HOUR_S, POWER
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, format_span, format_time


@click.command()
@options.files
@click.option("--timezone", help="Of times that have no UTC offset, such as Europe/Zurich.")
@reading.hints
@click.option("--out", type=options.OUTPUT, required=True, help="The history CSV to write.")
def command(files: tuple[Path, ...], timezone: str | None, read: reading.Reader, out: Path) -> None:
    """Turn exports from inverters, meters and portals into a history CSV."""
    options.check_output(out, *files)
    zone = find_zone(timezone) if timezone else UTC
    history = read_history(*files, hints=read.hints(timezone), note=click.echo)
    write_history(out, _with_gaps(history), zone)
    step_s, known = history.spacing_s, ~np.isnan(history.columns[POWER])
    time, power = history.time[known], history.columns[POWER][known]
    gaps = np.diff(time) - step_s
    gaps = gaps[gaps >= step_s]
    longest = f", the longest {format_span(gaps.max())}; they stay missing" if len(gaps) else ""
    click.echo(
        f"Wrote {out}\n"
        f"  rows with power: {len(time)}, with a step of {format_span(step_s)}\n"
        f"  span: {format_time(time[0], zone)} to {format_time(time[-1] + step_s, zone)}\n"
        f"  gaps: {len(gaps)}{longest}\n"
        f"  energy: {power.sum() * step_s / HOUR_S:,.2f} kWh, with a peak of {power.max():,.3f} kW"
    )
    if timezone:
        hour = (time + step_s / 2 - Site(1, timezone).solar_midnight_s) % DAY_S / HOUR_S
        if power[(hour > 22) | (hour < 3)].clip(0).sum() > 0.05 * power.clip(0).sum():
            click.echo(
                "Much of this power comes at night; check the column, the zone, and AM or PM"
            )


def _with_gaps(history: History) -> History:
    """With an empty row for each missing interval, so that a spreadsheet's plot shows the gaps."""
    first, step_s = history.time[0], history.spacing_s
    count = (history.time[-1] - first) // step_s + 1
    if ((history.time - first) % step_s).any() or count > 10 * len(history):
        return history
    return merge([History(first + step_s * np.arange(count), {}), history])
