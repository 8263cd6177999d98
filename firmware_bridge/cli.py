"""The `edge-pv-bridge` command."""

import logging
import os
import signal
from pathlib import Path

import click

from edge_pv.errors import InputError
from edge_pv.version import __version__


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--config", type=click.Path(path_type=Path), required=True, help="The settings.")
@click.option("--once", is_flag=True, help="Print what each device reads, and publish nothing.")
@click.version_option(__version__, prog_name="edge-pv-bridge")
def main(config: Path, once: bool) -> None:
    """Poll inverters and weather sensors over Modbus, and publish their telemetry."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _serve(config, once)
    except InputError as error:
        raise click.ClickException(str(error)) from None
    except ModuleNotFoundError as error:
        raise click.ClickException(
            f"the bridge needs {error.name}; install edge-pv again with: pip install '.[bridge]'"
        ) from None


def _serve(config: Path, once: bool) -> None:
    from edge_pv.gateway.config.settings_file import load
    from edge_pv.gateway.logs import start_logging
    from firmware_bridge.bridge import Bridge
    from firmware_bridge.poller import make_pollers
    from firmware_bridge.settings import BridgeSettings

    settings = load(BridgeSettings, config)
    start_logging("error" if once else "info")
    # It would report each failed request of a sleeping inverter.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    if not once:
        bridge = Bridge(settings)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: bridge.stop())
        bridge.run()
        return
    pollers = [poller for site in make_pollers(settings.devices).values() for poller in site]
    for poller in pollers:
        values = ", ".join(f"{name} = {value:g}" for name, value in poller.poll().items())
        models = "".join(
            f"model {model.id} at {model.address}; " for model in poller.models if model.is_read
        )
        click.echo(f"{poller.device.name}: {poller.fault or models + (values or 'no values now')}")
        if poller.source and not poller.fault:
            click.echo(f"  power_kw is {poller.source.about}")
    if any(poller.fault for poller in pollers):
        raise InputError("not every device could be read")
