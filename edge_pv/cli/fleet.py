import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edge_pv.bundle import signing
from edge_pv.bundle.file import load_bundle
from edge_pv.cli import audit as auditing
from edge_pv.cli import broker, options, recipes, terminal
from edge_pv.errors import InputError, printable
from edge_pv.gateway.updates.remote import Remote
from edge_pv.gateway.wire.messages import parse_json
from edge_pv.gateway.wire.topics import topic
from edge_pv.series.times import find_zone
from edge_pv.training.recipe import Recipe

if TYPE_CHECKING:
    from edge_pv.fleet.jobs import Result

_table = click.argument("table", type=options.FILE)
_out = click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="A folder."
)
_jobs = click.option("--jobs", type=click.IntRange(1), help="Local processes.  [default: cores]")
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")


@click.group()
def command() -> None:
    """Train, audit and update a table of sites."""


@command.command()
@_table
@_out
@_jobs
@_scheduler
@options.seed
@recipes.recipe
def train(
    table: Path, out: Path, jobs: int | None, scheduler: str | None, seed: int, recipe: Recipe
) -> None:
    """Train a bundle for each site. Sites that are finished, and unchanged, are skipped."""
    from edge_pv.fleet import workers
    from edge_pv.fleet.jobs import train_fleet
    from edge_pv.fleet.table import read_fleet

    members, problems = read_fleet(table)
    with workers.start_workers(min(jobs or workers.cores(), len(members)), scheduler) as pool:
        results = train_fleet(members, out, recipe, seed, pool)
        _follow("Training", results, len(members), problems)
    _fail_if(problems)


@command.command()
@_table
@auditing.start
@_out
@auditing.events
@options.report
@_jobs
@_scheduler
def audit(
    table: Path,
    start: str,
    out: Path,
    events: Path | None,
    report: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Audit each site against its neighbours in the table."""
    from edge_pv.fleet import workers
    from edge_pv.fleet.jobs import audit_fleet, load_audit
    from edge_pv.fleet.table import read_fleet

    options.local_time(start, "UTC")
    members, problems = read_fleet(table)
    with workers.start_workers(min(jobs or workers.cores(), len(members)), scheduler) as pool:
        _follow("Auditing", audit_fleet(members, out, start, pool), len(members), problems)
    if good := [member for member in members if member.id not in problems]:
        zones = {member.id: find_zone(member.site.timezone) for member in good}
        auditing.present([load_audit(out, name) for name in zones], zones, events, report)
    _fail_if(problems)


@command.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--key", type=options.FILE, help="Sign each bundle with this key on its way.")
@click.option(
    "--first",
    type=click.IntRange(0),
    default=3,
    show_default=True,
    help="Stop if any of this many first sites fails.",
)
@broker.connection
def push(folder: Path, key: Path | None, first: int, broker: broker.Broker) -> None:
    """Push each ID.epv of a folder to its site. Sites that run theirs already are skipped."""
    files, secret = sorted(folder.glob("*.epv")), key and signing.load_private_key(key)
    if not files:
        raise InputError(f"{folder} holds no bundles; run edge-pv fleet train first")
    problems, tried = {}, 0
    with broker.listen("+", "reply", "bundle") as remote:
        active = _active_bundles(remote)
        for path in terminal.track("Pushing", files, len(files)):
            try:
                bundle, site = load_bundle(path), options.valid_id(path.stem)
                if active.get(topic(site, "bundle")) == bundle.id:
                    click.echo(f"{site}: runs {bundle.id} already")
                    continue
                data = signing.sign_bundle(bundle.data, secret) if secret else bundle.data
                click.echo(f"{site}: {remote.push(site, data)}")
            except InputError as error:
                if tried < first:
                    raise InputError(
                        f"{error}\nThe rollout has stopped; no later site was tried"
                    ) from None
                problems[path.stem] = str(error)
                click.echo(printable(f"{path.stem}: {error}"), err=True)
            tried += 1
    _fail_if(problems)


def _active_bundles(remote: Remote) -> dict[str, Any]:
    """By topic. Retained messages come in one burst, and any later one ends it."""
    active = {}
    while (message := remote.receive(time.monotonic() + 1)) and message.retain:
        with suppress(InputError, LookupError, TypeError):
            active[message.topic] = parse_json(message.payload)["active"]
    return active


def _follow(stage: str, results: Iterable["Result"], total: int, problems: dict[str, str]) -> None:
    """Print each result, and add the failures to `problems`."""
    counts = Counter(failed=len(problems))
    for name, problem in problems.items():
        click.echo(printable(f"{name}: failed: {problem}"), err=True)
    for done, result in enumerate(terminal.track(stage, results, total), 1):
        counts[result.state] += 1
        if result.problem:
            problems[result.id] = result.problem
        if result.state != "skipped":
            line = f"[{done}/{total}] {result.id}: {result.state}: {result.problem}"
            click.echo(printable(line.removesuffix(": ")), err=True)
    click.echo(", ".join(f"{counts[state]} {state}" for state in ("done", "skipped", "failed")))


def _fail_if(problems: dict[str, str]) -> None:
    if problems:
        names = ", ".join(list(problems)[:10]) + ", ..." * (len(problems) > 10)
        raise InputError(printable(f"these failed, for the reasons above: {names}"))
