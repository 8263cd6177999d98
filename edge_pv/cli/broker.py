"""Options for the commands that talk to a gateway."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import click

from edge_pv.bundle import signing
from edge_pv.cli import options, settings_file
from edge_pv.gateway.config.settings import BrokerSettings, MqttSettings
from edge_pv.gateway.config.settings_file import load
from edge_pv.gateway.updates.remote import Remote
from edge_pv.gateway.wire.topics import topic

site = click.option("--site", required=True, callback=options.check_id, help="The site's id.")
key = click.option("--key", type=options.FILE, required=True, help="The private key.")


class Broker:
    def __init__(self, settings: MqttSettings, patience_s: float) -> None:
        self.settings, self.patience_s = settings, patience_s

    @contextmanager
    def listen(self, site: str, *names: str) -> Iterator[Remote]:
        with Remote(self.settings, [topic(site, n) for n in names], self.patience_s) as remote:
            yield remote

    def order(self, site: str, key: Path, **fields: object) -> None:
        secret = signing.load_private_key(key)
        with self.listen(site, "reply") as remote:
            click.echo(f"{site}: {remote.command(site, secret, **fields)}")


def connection(command: options.Command) -> options.Command:
    """Adds the broker's options, and passes them on as one `broker`."""

    @click.option(
        "--config",
        type=options.FILE,
        help=f"Settings whose [mqtt] table is used.  {settings_file.DEFAULT}",
    )
    @click.option("--host", help="The broker.  [default: the settings', else 127.0.0.1]")
    @click.option("--port", type=click.IntRange(1, 65535))
    @click.option(
        "--timeout",
        type=click.FloatRange(0, 86400, min_open=True),
        default=60,
        show_default=True,
        help="Seconds to wait for any progress.",
    )
    @wraps(command)
    def with_broker(config: Path | None, timeout: float, **given: Any) -> Any:
        flags = {name: value for name in ("host", "port") if (value := given.pop(name))}
        # A file that was not asked for must not lend its password to another broker.
        if not (config or flags or "EDGE_PV_MQTT__HOST" in os.environ):
            found = settings_file.find()
            config = found if found and os.access(found, os.R_OK) else None
        settings = load(BrokerSettings, config).mqtt.model_copy(update=flags)
        return command(broker=Broker(settings, timeout), **given)

    return with_broker
