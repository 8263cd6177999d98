from pathlib import Path

import click

from edge_pv.cli import broker


@click.group()
def command() -> None:
    """Settle a gateway's capacity events."""


@command.command()
@broker.site
@click.option("--event", help="An event's id.  [default: all that are open]")
@broker.key
@broker.connection
def acknowledge(site: str, event: str | None, key: Path, broker: broker.Broker) -> None:
    """Mark events as seen. K stays as it is."""
    broker.order(site, key, action="acknowledge", event=event and event[:200])


@command.command()
@broker.site
@broker.key
@broker.connection
def accept(site: str, key: Path, broker: broker.Broker) -> None:
    """Take the present capacity as the new K = 1."""
    broker.order(site, key, action="accept")
