from dataclasses import replace
from pathlib import Path

import click

from edge_pv.cli import describe, options, terminal
from edge_pv.history.reader import read_history
from edge_pv.series.site import Site
from edge_pv.training.recipe import Recipe


@click.command()
@options.files
@options.site()
@click.option("--out", type=options.OUTPUT, required=True, help="The bundle to write.")
@options.step
@options.seed
@click.option("--site-id", help="A gateway takes the bundle for this site only.")
@click.option("--head", type=click.Choice(["kelm", "elm"]))
@click.option("--cnn", type=click.Choice(["starter", "site", "none"]))
def command(
    files: tuple[Path, ...],
    site: Site,
    out: Path,
    step_min: int | None,
    seed: int,
    site_id: str | None,
    **parts: str | None,
) -> None:
    """Train a bundle on a site's history."""
    from edge_pv.training.pipeline import train

    options.check_output(out, *files)
    recipe = replace(Recipe(), **{name: part for name, part in parts.items() if part})
    history = read_history(*files)
    with terminal.progress() as report:
        bundle = train(
            history, site, recipe, step_min=step_min, seed=seed, site_id=site_id, progress=report
        )
    bundle.save(out)
    click.echo(f"Wrote {out}")
    describe.print_facts(bundle)
    describe.print_scores(bundle)
