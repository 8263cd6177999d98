"""The --config option, and where the settings are looked for without it."""

import os
from pathlib import Path

import click

from edge_pv.cli import options

USUAL_PLACES = Path("edge-pv.toml"), Path("/etc/edge-pv/edge-pv.toml")
DEFAULT = f"[default: {' or '.join(map(str, USUAL_PLACES))}]"


def find() -> Path | None:
    """The first of the usual files that exists. Unlike `Path.is_file`, this never raises."""
    return next((path for path in USUAL_PLACES if os.access(path, os.F_OK)), None)


def _settle(_context: object, _parameter: object, given: Path | None) -> Path | None:
    """None stands for settings that come from the environment alone."""
    found = given or find()
    if found is None and "EDGE_PV_SITES" not in os.environ:
        raise click.UsageError(
            f"there is no {' and no '.join(map(str, USUAL_PLACES))}; "
            "write one with `edge-pv init`, or name yours with --config"
        )
    return found


option = click.option(
    "--config", type=options.FILE, callback=_settle, help=f"The settings, in TOML.  {DEFAULT}"
)
