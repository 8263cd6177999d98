from contextlib import closing
from pathlib import Path

import click

from edge_pv.cli import options, settings_file
from edge_pv.errors import InputError
from edge_pv.gateway.config.settings import load_settings
from edge_pv.gateway.outputs import site_topics
from edge_pv.gateway.state.rows import StoredRows
from edge_pv.gateway.state.store import Store
from edge_pv.history.writer import with_delivered, write_forecasts, write_history
from edge_pv.series.times import END_TIME, find_zone


@click.command()
@settings_file.option
@options.site_choice
@click.option("--from", "start", metavar="TIME", help="Leave out what is earlier.")
@click.option("--forecasts", is_flag=True, help="Write the last 30 days' forecasts instead.")
@click.option("--out", type=options.OUTPUT, required=True, help="The CSV file to write.")
def command(
    config: Path | None, site_id: str | None, start: str | None, forecasts: bool, out: Path
) -> None:
    """Write a site's stored history as a history CSV. The daemon may be running."""
    settings = load_settings(config)
    site = settings.find_site(site_id)
    since = options.local_time(start, site.timezone) if start else 0
    with closing(Store(settings.state_dir, read_only=True)) as store:
        options.check_output(out, config, store.path)
        if forecasts:
            issued = site_topics.issued(store, site.id, since, END_TIME)
        else:
            history = StoredRows(store, site.id).history(since)
    if not len(issued if forecasts else history):
        raise InputError(f"nothing is stored for {site.id} in that time; let the daemon run first")
    if forecasts:
        has_limits = any(one.limited is not None for one in issued.values())
        points = (
            with_delivered(one.points(), one.delivered[0]) if has_limits else one.points()
            for one in issued.values()
        )
        count = write_forecasts(out, points, site.site, has_limits)
        click.echo(f"Wrote {count} forecasts to {out}", err=True)
    else:
        write_history(out, history, find_zone(site.timezone))
        click.echo(f"Wrote {len(history)} rows to {out}", err=True)
