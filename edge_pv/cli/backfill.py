from contextlib import closing
from pathlib import Path

import click

from edge_pv.cli import options, reading, settings_file
from edge_pv.errors import InputError
from edge_pv.gateway.config.settings import load_settings
from edge_pv.gateway.state.backfill import backfill
from edge_pv.gateway.state.durable import DurableStation, configured_bundle
from edge_pv.gateway.state.store import Store


@click.command()
@options.files
@settings_file.option
@options.site_choice
@reading.hints
def command(
    files: tuple[Path, ...], config: Path | None, site_id: str | None, read: reading.Reader
) -> None:
    """Give a site its earlier history. Stop the daemon first; what it has stored is kept."""
    settings = load_settings(config)
    site = settings.find_site(site_id)
    history = read(files, site.timezone, site.capacity_kw)
    with closing(Store(settings.state_dir, settings.retention_days)) as store:
        count = backfill(DurableStation(site, configured_bundle(site), store), history)
        store.commit()
        if store.failed:
            raise InputError(f"nothing was stored: {store.problem}")
    click.echo(f"Added {count} intervals to {site.id}")
