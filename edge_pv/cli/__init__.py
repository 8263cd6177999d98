"""The `edge-pv` command. Each subcommand imports what it needs only when it runs."""

import io
import logging
import os
import sys
from importlib import import_module
from keyword import iskeyword
from typing import Any

import click

from edge_pv.errors import InputError
from edge_pv.version import __version__

# Each is a module here with a `command`.
_COMMANDS = (
    *("demo", "init", "doctor", "run", "import", "train", "replay", "backtest", "compare"),
    *("audit", "bundle", "capacity", "export", "backfill", "fleet"),
)
_EXTRA_OF_MODULE = {"amqtt": "demo", "distributed": "fleet"} | dict.fromkeys(
    ("jax", "matplotlib", "numba", "onnx", "optax", "river", "scipy", "sklearn", "threadpoolctl"),
    "train",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        # The matrices are small, so BLAS threads gain little, and beside other busy processes they
        # spin and wait for each other. NumPy reads these on import.
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        return import_module(f"{__name__}.{cmd_name}{'_' * iskeyword(cmd_name)}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(str(error)) from None
        except ModuleNotFoundError as error:
            extra = _EXTRA_OF_MODULE.get((error.name or "").partition(".")[0])
            if extra is None:
                raise
            if ctx.invoked_subcommand == "demo":
                extra = "demo"
            raise click.ClickException(
                f"this command needs {error.name}, from the '{extra}' extra; install edge-pv "
                f"again with it, as in: pip install '.[{extra}]'"
            ) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="edge-pv")
def main() -> None:
    """Short-term solar forecasts on a PV station's gateway."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack a character that is printed
    logging.basicConfig(format="%(message)s")
