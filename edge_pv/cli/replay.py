import json
import math
from pathlib import Path

import click

from edge_pv.bundle.file import load_bundle, starter_bundle
from edge_pv.cli import options, reading
from edge_pv.engine import reports
from edge_pv.engine.replaying import replay
from edge_pv.engine.station import Station
from edge_pv.errors import InputError
from edge_pv.files import replacing
from edge_pv.forecast.features import HORIZONS
from edge_pv.gateway.outputs import site_topics
from edge_pv.history.checks import check_history
from edge_pv.history.writer import with_delivered, write_forecasts
from edge_pv.series.glossary import LIMIT, PLANNED_LIMIT
from edge_pv.series.site import Site
from edge_pv.series.times import format_time


@click.command()
@options.files
@options.site()
@click.option("--bundle", "bundle_path", type=options.FILE, help="[default: the starter bundle]")
@click.option("--from", "start", metavar="TIME", help="Write only forecasts issued from then on.")
@click.option("--out", type=options.OUTPUT, required=True, help="The CSV file to write.")
@click.option("--steps", default=HORIZONS, show_default=True, help="Points a forecast, up to 48 h.")
@options.step
@options.references
@click.option("--events", type=options.OUTPUT, help="Write the capacity events, as JSON lines.")
@click.option("--array", type=options.OUTPUT, help="Write the array topic's last payload, as JSON.")
@reading.hints
def command(
    files: tuple[Path, ...],
    site: Site,
    bundle_path: Path | None,
    start: str | None,
    out: Path,
    steps: int,
    step_min: int | None,
    references: tuple[Path, ...],
    events: Path | None,
    array: Path | None,
    read: reading.Reader,
) -> None:
    """Write the forecasts that a gateway would have published."""
    for output in filter(None, (out, events, array)):
        options.check_output(output, *files, *references, bundle_path)
    since = options.local_time(start, site.timezone) if start else -math.inf
    bundle = load_bundle(bundle_path) if bundle_path else starter_bundle()
    history = read(files, site.timezone, site.capacity_kw)
    check_history(history, site)
    if since > history.time[-1] + history.spacing_s:
        raise InputError(
            f"--from is after the history's last row, {format_time(history.time[-1])}; "
            "give an earlier time"
        )
    step_min = step_min or bundle.manifest.step_min or history.default_step_min
    station = Station(site, bundle, step_min=step_min, steps=steps)
    neighbours = reading.neighbours(references, site.timezone)
    has_limits = LIMIT in history.columns or PLANNED_LIMIT in history.columns
    wanted = (
        with_delivered(forecast.points(), forecast.delivered_kw)
        if has_limits
        else forecast.points()
        for forecast in replay(station, history, neighbours)
        if forecast.issued >= since
    )
    count = write_forecasts(out, wanted, site, has_limits)
    if events:
        raised = (event for event in station.take_events() if event.detected > since)
        with replacing(events) as file:
            file.writelines(
                json.dumps(event.as_json(_site_id(files), station.zone)) + "\n" for event in raised
            )
    if array:
        with replacing(array) as file:
            file.write(json.dumps(site_topics.array(station, _site_id(files))) + "\n")
    aside = "".join(f"; {n} {why} set aside" for why, n in reports.set_aside(station).items())
    click.echo(f"Wrote {count} forecasts to {out}{aside}", err=True)


def _site_id(files: tuple[Path, ...]) -> str:
    return next(iter(options.by_stem(files[:1])))
