from pathlib import Path

import click

from edge_pv.cli import broker
from edge_pv.series.device_names import check_name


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


@command.command()
@broker.site
@click.option("--device", required=True, help="Its name, as on the devices topic.")
@broker.key
@broker.connection
def retire(site: str, device: str, key: Path, broker: broker.Broker) -> None:
    """Take a device to be gone for good, and the plant to be smaller."""
    broker.order(site, key, action="retire", device=check_name(device))
