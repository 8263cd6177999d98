import math
from functools import lru_cache, partial
from pathlib import Path

import click

from edge_pv.bundle.file import load_bundle, starter_bundle
from edge_pv.cli import options
from edge_pv.errors import InputError
from edge_pv.files import replacing
from edge_pv.forecast.features import HORIZONS
from edge_pv.history.checks import check_history
from edge_pv.history.reader import read_history
from edge_pv.replaying import replay
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone, format_time
from edge_pv.station import Station


@click.command()
@options.files
@options.site()
@click.option("--bundle", "bundle_path", type=options.FILE, help="[default: the starter bundle]")
@click.option("--from", "start", metavar="TIME", help="Write only forecasts issued from then on.")
@click.option("--out", type=options.OUTPUT, required=True, help="The CSV file to write.")
@click.option("--steps", default=HORIZONS, show_default=True, help="Points a forecast, up to 48 h.")
@options.step
def command(
    files: tuple[Path, ...],
    site: Site,
    bundle_path: Path | None,
    start: str | None,
    out: Path,
    steps: int,
    step_min: int | None,
) -> None:
    """Write the forecasts that a gateway would have published."""
    options.check_output(out, *files, bundle_path)
    since = options.local_time(start, site.timezone) if start else -math.inf
    bundle = load_bundle(bundle_path) if bundle_path else starter_bundle()
    history = read_history(*files)
    check_history(history, site)
    if since > history.time[-1] + history.spacing_s:
        raise InputError(
            f"--from is after the history's last row, {format_time(history.time[-1])}; "
            "give an earlier time"
        )
    step_min = step_min or bundle.manifest.step_min or history.default_step_min
    station = Station(site, bundle, step_min=step_min, steps=steps)
    stamp = lru_cache(2 * steps)(partial(format_time, zone=find_zone(site.timezone)))
    line, count = "%s,%s" + f",%.{site.decimals}f" * 3 + "\n", 0
    with replacing(out) as file:
        file.write("issued,start,power_kw,p10_kw,p90_kw\n")
        for forecast in replay(station, history):
            if forecast.issued >= since:
                issued, count = stamp(forecast.issued), count + 1
                file.writelines(line % (issued, stamp(t), *kw) for t, *kw in forecast.points())
    aside = "".join(f"; {n} {why} set aside" for why, n in station.timeline.set_aside.items())
    click.echo(f"Wrote {count} forecasts to {out}{aside}", err=True)
