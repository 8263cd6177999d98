import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edge_pv.cli import options, reading, terminal
from edge_pv.errors import InputError, printable
from edge_pv.files import replacing
from edge_pv.history.hints import Hints
from edge_pv.series.site import Site
from edge_pv.series.times import find_zone

if TYPE_CHECKING:
    from edge_pv.evaluation.audit import Audit

start = click.option("--from", "start", metavar="TIME", required=True, help="Report from then on.")
events = click.option("--events", type=options.OUTPUT, help="Write the events, as JSON lines.")


@click.command()
@options.files
@options.references
@options.place()
@start
@events
@options.report
@click.option("--tune", is_flag=True, help="Tune each hidden layer with GWO-PSO (slower).")
@reading.hints
def command(
    files: tuple[Path, ...],
    references: tuple[Path, ...],
    timezone: str,
    latitude: float | None,
    longitude: float | None,
    start: str,
    events: Path | None,
    report: Path | None,
    tune: bool,
    read: reading.Reader,
) -> None:
    """Look for added or lost capacity. Each file is one site.

    With no --reference, the sites serve as each other's references.
    """
    from edge_pv.evaluation import audit
    from edge_pv.fleet import workers

    # K is a ratio, so no capacity is needed: each site's is taken from its own peak.
    site, since = Site(1.0, timezone, latitude, longitude), options.local_time(start, timezone)
    for output in filter(None, (events, report)):
        options.check_output(output, *files, *references)
    sites, trusted = options.by_stem(files), options.by_stem(references)
    hints, names = read.hints(timezone), list(sites)
    reading.neighbours(references, timezone)  # so that a bad one is refused before the work
    given = [audit.File(path, hints) for path in files]
    with workers.start_workers(min(workers.cores(), len(sites) // 2)) as pool:
        if trusted or len(sites) == 1:
            plain = {name: audit.File(p, Hints(timezone=timezone)) for name, p in trusted.items()}
            peers = [{n: f for n, f in plain.items() if not f.path.samefile(own)} for own in files]
        else:
            found = audit.find_peers(list(pool.map(audit.signature, [(f, since) for f in given])))
            peers = [{names[j]: given[j] for j in close} for close in found]
        calls = [(n, f, site, p, since, tune) for n, f, p in zip(names, given, peers, strict=True)]
        audits = list(terminal.track("Auditing", pool.map(audit.audit_file, calls), len(calls)))
    present(audits, dict.fromkeys(names, find_zone(timezone)), events, report)


def present(
    audits: Sequence["Audit"], zones: Mapping[str, tzinfo], events: Path | None, report: Path | None
) -> None:
    from edge_pv.evaluation.reports.audit import HEADER, audit_page, ranked_rows

    terminal.print_table("Capacity audit, most urgent first", HEADER, ranked_rows(audits, zones))
    for note in _notes(audits):
        click.echo(printable(note))
    if events:
        with replacing(events) as file:
            for found in audits:
                file.writelines(
                    json.dumps(e.as_json(found.site, zones[found.site])) + "\n"
                    for e in found.events
                )
    if report:
        with replacing(report) as file:
            file.write(audit_page(audits, zones))
    if all(found.problem for found in audits):
        raise InputError("no site could be audited; see the reasons above")


def _notes(audits: Sequence["Audit"]) -> Iterable[str]:
    for found in audits:
        if found.problem:
            yield f"{found.site}: {found.problem}"
        elif found.events and found.standing and found.standing.confidence == "medium":
            yield (
                f"{found.site}: its one reference, {found.references[0]}, may have changed "
                "instead; two or more neighbours would tell"
            )
        elif found.references == ["envelope"]:
            yield (
                f"{found.site}: no usable neighbour or light sensor, so only large changes show; "
                "add --reference with a nearby station that covers the same dates"
            )
