import signal
from pathlib import Path

import click

from edge_pv.cli import settings_file
from edge_pv.gateway.config.settings import load_settings
from edge_pv.gateway.daemon import Daemon
from edge_pv.gateway.logs import start_logging


@click.command()
@settings_file.option
def command(config: Path | None) -> None:
    """Run the daemon: readings in and forecasts out, over MQTT."""
    settings = load_settings(config)
    start_logging(settings.log_level)
    daemon = Daemon(settings)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: daemon.stop())
    daemon.run()
