from contextlib import closing
from pathlib import Path

import click

from edge_pv.cli import options, reading
from edge_pv.errors import InputError
from edge_pv.gateway.backfill import backfill
from edge_pv.gateway.settings import load_settings
from edge_pv.gateway.store import Store
from edge_pv.gateway.worker import Worker, configured_bundle


@click.command()
@options.files
@options.config
@options.site_choice
@reading.hints
def command(
    files: tuple[Path, ...], config: Path, site_id: str | None, read: reading.Reader
) -> None:
    """Give a site its earlier history. Stop the daemon first; what it has stored is kept."""
    settings = load_settings(config)
    site = settings.find_site(site_id)
    history = read(files, site.timezone, site.capacity_kw)
    with closing(Store(settings.state_dir, settings.retention_days)) as store:
        count = backfill(Worker(site, configured_bundle(site), store), history)
        store.commit()
        if store.failed:
            raise InputError(f"nothing was stored: {store.problem}")
    click.echo(f"Added {count} intervals to {site.id}")
