import time
from pathlib import Path

import click

from edge_pv.cli import settings_file
from edge_pv.errors import InputError, printable
from edge_pv.gateway import doctor
from edge_pv.gateway.config.settings import load_settings
from edge_pv.gateway.mqtt.client import Client
from edge_pv.gateway.state.durable import configured_bundle


@click.command()
@settings_file.option
@click.option("--site", "site_id", help="Only this site.")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 3600),
    default=30,
    show_default=True,
    help="How long to listen; 0 checks the settings alone.",
)
@click.option("--acl", is_flag=True, help="Print the Mosquitto ACL lines that the inputs need.")
def command(config: Path | None, site_id: str | None, seconds: float, acl: bool) -> None:
    """Check the settings, listen briefly, and show what each input reads."""
    settings = load_settings(config)
    if acl:
        click.echo("\n".join(doctor.acl_lines(settings)))
        return
    sites = [settings.find_site(site_id)] if site_id else settings.sites
    settings.load_keys()
    Client(settings.mqtt)  # reads the password and the certificates
    if settings.state_dir.is_file():
        raise InputError(f"state_dir: {settings.state_dir} is a file; name a folder")
    for site in sites:
        configured_bundle(site)
    click.echo(f"{config} is valid." if config else "The EDGE_PV_ variables are valid.")
    doubts = [f"{site.id}: {doubt}" for site in sites for doubt in doctor.setting_doubts(site.site)]
    for doubt in doubts:
        click.secho(f"  ! {doubt}", fg="yellow")
    if not seconds:
        return
    click.echo("Listening on {}:{} for {:g} s...".format(*settings.mqtt.address, seconds))
    probes, count = doctor.listen(settings.mqtt, sites, seconds), len(doubts)
    for probe in probes:
        reads = ", ".join(f"{name} = {values[-1]:.6g}" for name, values in probe.values.items())
        heard = f"{probe.messages} message{'s' * (probe.messages != 1)}{reads and ', last '}{reads}"
        click.echo(printable(f"{probe.site.id}: {probe.topic}: {heard}"))
        # Under the data clock, the sun's height now says nothing about the readings.
        sun = doctor.sun_height(probe.site, time.time()) if settings.clock == "wall" else 0.0
        for fault in probe.faults(sun, settings.clock == "data"):
            click.secho(printable(f"  ! {fault}"), fg="yellow")
            count += 1
    if count:
        raise InputError(f"{count} thing{'s look' if count > 1 else ' looks'} wrong; see above")
    click.echo("Nothing looks wrong.")
