import time
from pathlib import Path

import click

from edge_pv.bundle import signing
from edge_pv.bundle.file import load_bundle, parse_bundle, read_bytes, starter_bundle
from edge_pv.cli import broker, describe, options, terminal
from edge_pv.errors import InputError, printable
from edge_pv.files import replacing
from edge_pv.gateway.wire.messages import parse_json
from edge_pv.gateway.wire.topics import topic

_file = click.argument("file", type=options.FILE)


@click.group()
def command() -> None:
    """Inspect, sign and deploy bundles."""


@command.command()
@click.argument("file", type=options.FILE, required=False)
@click.option("--json", "as_json", is_flag=True, help="Print the manifest.")
def show(file: Path | None, as_json: bool) -> None:
    """Describe a bundle; with no FILE, the starter."""
    bundle = load_bundle(file) if file else starter_bundle()
    if as_json:
        click.echo(bundle.manifest.model_dump_json(indent=1))
        return
    describe.print_facts(bundle)
    signed = signing.split_signed(bundle.data)[1]
    click.echo(f"Signed   {'yes; check by whom with bundle verify' if signed else 'no'}")
    describe.print_scores(bundle)


@command.command()
@click.argument("name", type=options.OUTPUT)
def keygen(name: Path) -> None:
    """Make a key pair: NAME.key signs, and NAME.pub goes to gateways."""
    stem = str(name).removesuffix(".key")
    signing.generate_keys(Path(f"{stem}.key"), Path(f"{stem}.pub"))
    click.echo(f"Wrote {stem}.key, to keep secret, and {stem}.pub, to list under trusted_keys")


@command.command()
@_file
@broker.key
@click.option("--out", type=options.OUTPUT, help="[default: FILE itself]")
def sign(file: Path, key: Path, out: Path | None) -> None:
    """Sign a bundle. A gateway takes only bundles signed later than its last."""
    options.check_output(out or file, key)
    bundle = load_bundle(file)
    signed = signing.sign_bundle(bundle.data, signing.load_private_key(key))
    with replacing(out or file, "wb") as written:
        written.write(signed)
    click.echo(f"Signed {bundle.id}, in {out or file}")


@command.command()
@_file
@click.option("--key", "keys", type=options.FILE, required=True, multiple=True, help="A .pub file.")
def verify(file: Path, keys: tuple[Path, ...]) -> None:
    """Check a bundle's signature and contents."""
    trusted = [signing.load_public_key(path) for path in keys]
    try:
        body, envelope = signing.split_signed(read_bytes(file))
        signing.check_body(signing.unseal(envelope, trusted), body)
        click.echo(f"{file} is the bundle {parse_bundle(body).id}, whole and signed by that key")
    except InputError as error:
        raise InputError(f"{file} fails: {error}") from None


@command.command()
@_file
@broker.site
@broker.connection
def push(file: Path, site: str, broker: broker.Broker) -> None:
    """Send a signed bundle to a gateway, and wait for its answer."""
    try:
        data = read_bytes(file)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    with broker.listen(site, "reply") as remote, terminal.progress() as report:
        done = remote.push(site, data, lambda *sent: report("Sending", *sent))
        report("Sending", 1, 1)
    click.echo(f"{site}: {done}")


@command.command()
@broker.site
@broker.key
@broker.connection
def rollback(site: str, key: Path, broker: broker.Broker) -> None:
    """Make a gateway go back to its previous bundle."""
    broker.order(site, key, action="rollback")


@command.command()
@broker.site
@broker.connection
def status(site: str, broker: broker.Broker) -> None:
    """Show which bundle a gateway runs."""
    heard: dict[str, bytes] = {}
    with broker.listen(site, "status", "bundle") as remote:
        until = time.monotonic() + min(broker.patience_s, 5)
        while not heard.keys() >= {"status", "bundle"} and (message := remote.receive(until)):
            heard[message.topic.removeprefix(topic(site, ""))] = message.payload
    if not isinstance(state := parse_json(heard.get("bundle") or b"null"), dict):
        raise InputError(f"the broker knows no site {site}; check its id, and the broker's ACL")
    state["status"] = heard.get("status", b"unknown").decode(errors="replace")
    for name, value in state.items():
        if name != "schema" and value is not None:
            click.echo(printable(f"{name:15}{value}"))
