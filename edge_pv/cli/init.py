import re
import shlex
from importlib.resources import files
from pathlib import Path

import click

from edge_pv.cli import options, settings_file
from edge_pv.errors import InputError, printable
from edge_pv.files import replacing
from edge_pv.gateway.config.presets import expand, presets
from edge_pv.gateway.config.settings import BrokerSettings, MqttSettings, is_bare_host
from edge_pv.gateway.config.settings_file import load
from edge_pv.gateway.config.toml_text import site_keys, toml_lines, toml_value
from edge_pv.gateway.discovery import survey
from edge_pv.gateway.doctor import setting_doubts
from edge_pv.series.site import Site

_PRESETS = "\b\nPresets:\n" + "\n".join(f"  {n:20}{p['about']}" for n, p in presets().items())


@click.command(epilog=_PRESETS)
@click.option("--id", "site_id", default="roof", show_default=True, callback=options.check_id)
@options.site(required=False)
@click.option("--host", default="127.0.0.1", show_default=True, help="The MQTT broker.")
@click.option("--port", type=click.IntRange(1, 65535))
@click.option("--preset", type=click.Choice(list(presets())), metavar="NAME", help="See below.")
@click.option("--prefix", help="The preset's root topic, if it is not the usual one.")
@click.option("--device", help="The preset's device.")
@click.option("--username", help="For the broker. Give the password as EDGE_PV_MQTT__PASSWORD.")
@click.option("--discover", is_flag=True, help="Listen to the broker, and propose the inputs.")
@click.option(
    "--seconds",
    type=click.FloatRange(0.1, 3600),
    default=35,
    show_default=True,
    help="How long --discover listens.",
)
@click.option(
    "--state-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where readings and what is learned are kept.  [default: /var/lib/edge-pv or, "
    "if that is closed to this user, ~/.local/state/edge-pv]",
)
@click.option("--out", type=options.OUTPUT, default="edge-pv.toml", show_default=True)
def command(
    site_id: str,
    site: Site | None,
    host: str,
    port: int | None,
    username: str | None,
    discover: bool,
    seconds: float,
    state_dir: Path | None,
    out: Path,
    **source: str | None,
) -> None:
    """Write a commented configuration."""
    if out.is_file():
        raise InputError(f"{out} exists; edit it, or name another file with --out")
    mapping = {key: source[key] for key in ("preset", "prefix", "device") if source[key]}
    if mapping and "preset" not in mapping:
        raise InputError("--prefix and --device belong to a preset; add --preset")
    if mapping and discover:
        raise InputError("give either --preset or --discover")
    if not is_bare_host(host):
        raise InputError("--host must be a bare name or address; give the port with --port")
    try:
        expand(mapping)
    except InputError as error:
        raise InputError(str(error).replace(" needs ", " needs --")) from None
    broker = {"host": host, "port": port, "username": username}
    tables = f"[[sites.inputs]]\n{toml_lines({**mapping})}" if mapping else ""
    if discover:
        given = {key: value for key, value in broker.items() if value}
        tables = _discover(load(BrokerSettings, None, mqtt=given).mqtt, seconds)
    text = files("edge_pv.gateway.config").joinpath("example.toml").read_text("utf-8")
    # In the file, a relative path would start from the file's folder instead of from here.
    own = {"id": site_id, "state_dir": state_dir and str(state_dir.absolute())}
    for key, value in (own | broker | (site_keys(site) if site else {})).items():
        if value is not None and (found := re.search(rf"^(# )?{key} = .*", text, re.MULTILINE)):
            text = text[: found.start()] + _line(key, value) + text[found.end() :]
    if tables:
        text = text.replace('# [[sites.inputs]]\n# preset = "opendtu"\n', tables)
    with replacing(out) as file:
        file.write(text)
    for doubt in setting_doubts(site) if site else ():
        click.secho(f"! {doubt}", fg="yellow", err=True)
    if site and site.capacity_kw >= 300:
        click.echo(
            f"! capacity_kw is in kW, so this is a plant of {site.capacity_kw / 1000:g} MW",
            err=True,
        )
    first = "" if site else "set capacity_kw and timezone in it, then "
    flag = "" if out == settings_file.find() else f" --config {shlex.quote(str(out))}"
    click.echo(f"Wrote {out}. Next, {first}run: edge-pv doctor{flag}", err=True)


def _discover(mqtt: MqttSettings, seconds: float) -> str:
    """The `inputs` tables for what the broker carries. The doubtful ones are off."""
    click.echo("Listening on {}:{} for {:g} s...".format(*mqtt.address, seconds), err=True)
    heard = survey.listen(mqtt, seconds)
    chosen, others = survey.choose(heard)
    tables = []
    for proposal in (*chosen, *others):
        is_on = proposal in chosen
        kind = proposal.table.get("preset", "announced to Home Assistant")
        read = "" if proposal.reading is None else f", {proposal.quantity} = {proposal.reading:.4g}"
        about = printable(f"{proposal.topic} ({kind}{read})")
        click.echo(f"  {'Using' if is_on else 'Also found, left off:'} {about}", err=True)
        lines = f"[[sites.inputs]]\n{toml_lines(proposal.table)}".split("\n")[:-1]
        tables.append(
            f"# {about}\n" + "".join(f"{'' if is_on else '# '}{line}\n" for line in lines)
        )
    if not any(proposal.is_power for proposal in chosen):
        again = "try again by day, or for longer with --seconds"
        if not heard:
            doubt = f"No message came; check the broker's ACL, or {again}"
        elif any(proposal.is_power for proposal in others):
            doubt = "No topic is surely solar power; turn on your panels' topic in the file"
        else:
            doubt = f"No topic that was heard looks like power; {again}, or see docs/inputs.md"
        click.secho(f"! {doubt}", fg="yellow", err=True)
    return "\n".join(tables)


def _line(key: str, value: object) -> str:
    return f"{key} = {toml_value(value)}"
