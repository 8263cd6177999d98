from pathlib import Path

import click

from edge_pv.cli import options, reading, terminal
from edge_pv.files import replacing
from edge_pv.history.checks import check_history
from edge_pv.series.site import Site
from edge_pv.training.recipe import METHODS, method


@click.command()
@options.files
@options.site()
@click.option("--method", "names", multiple=True, help=f"Of {', '.join(METHODS)}.  [default: all]")
@click.option("--from", "start", metavar="TIME", help="Test from then on.  [default: the last 20%]")
@click.option("--keep", type=options.OUTPUT, help="Write the best method's bundle.")
@options.report
@options.step
@options.seed
@reading.hints
def command(
    files: tuple[Path, ...],
    site: Site,
    names: tuple[str, ...],
    start: str | None,
    keep: Path | None,
    report: Path | None,
    step_min: int | None,
    seed: int,
    read: reading.Reader,
) -> None:
    """Train several methods on one split, and rank them beside the baselines."""
    chosen = [method(name) for name in dict.fromkeys(",".join(names or METHODS).split(","))]
    from edge_pv.evaluation.backtest import default_start
    from edge_pv.evaluation.compare import compare
    from edge_pv.evaluation.reports.compare import bars, compare_page, ranking

    for output in filter(None, (keep, report)):
        options.check_output(output, *files)
    history = read(files, site.timezone, site.capacity_kw)
    check_history(history, site)
    since = options.split_time(start, site, history) or default_start(history, site, 0.2)
    step_min = step_min or history.default_step_min
    with terminal.progress() as progress:
        entries = compare(
            history, site, chosen, since, step_min=step_min, seed=seed, progress=progress
        )
    terminal.print_table(*ranking(entries, site))
    click.echo("\n" + "\n".join(bars(entries)))
    if report:
        with replacing(report) as file:
            file.write(compare_page(entries, site))
    if keep:
        name, bundle = next((e.name, e.bundle) for e in entries if e.bundle and e.seconds)
        bundle.save(keep)
        click.echo(f"\nWrote {keep}: {name}, as trained on the days before the test")
