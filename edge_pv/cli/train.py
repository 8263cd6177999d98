from pathlib import Path

import click

from edge_pv.cli import describe, options, reading, recipes, terminal
from edge_pv.series.site import Site
from edge_pv.training.recipe import Recipe


@click.command()
@options.files
@options.site()
@click.option("--out", type=options.OUTPUT, required=True, help="The bundle to write.")
@click.option(
    "--site-id", callback=options.check_id, help="A gateway takes the bundle for this site only."
)
@options.references
@options.step
@options.seed
@recipes.recipe
@reading.hints
def command(
    files: tuple[Path, ...],
    site: Site,
    out: Path,
    site_id: str | None,
    references: tuple[Path, ...],
    step_min: int | None,
    seed: int,
    recipe: Recipe,
    read: reading.Reader,
) -> None:
    """Train a bundle on a site's history."""
    from edge_pv.training.pipeline import train

    options.check_output(out, *files, *references)
    history = read(files, site.timezone, site.capacity_kw)
    neighbours = reading.neighbours(references, site.timezone)
    with terminal.progress() as report:
        bundle = train(
            history,
            site,
            recipe,
            step_min=step_min,
            seed=seed,
            site_id=site_id,
            references=neighbours,
            progress=report,
        )
    bundle.save(out)
    click.echo(f"Wrote {out}")
    describe.print_facts(bundle)
    describe.print_scores(bundle)
