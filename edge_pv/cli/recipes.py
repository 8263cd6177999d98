"""The options that choose a method and mix its parts."""

from dataclasses import replace
from functools import wraps
from typing import Any

import click

from edge_pv.cli.options import Command
from edge_pv.training.recipe import DEFAULT_METHOD, METHODS, PARTS, RANGES, method

_HELP = {
    "selection": "How further sensors are chosen.",
    "weather_types": "Sets of heads, one for each kind of sky.",
    "modes": "VMD's K; 0 for no decomposition.",
    "alpha": "VMD's bandwidth penalty.",
    "vmd_search": "Search for K and alpha.",
    "cnn": "The front-end: trained across sites, on this site, or none.",
    "head": "The predictor for each mode.",
    "size": "Kernel centres for each head.",
    "optimizer": "The search for the heads' settings.",
    "population": "The optimizer's members.",
    "generations": "The optimizer's rounds.",
}


def recipe(command: Command) -> Command:
    """Adds the options, and passes them on as one `recipe`."""

    @wraps(command)
    def with_recipe(method_name: str, paper_budget: bool, **given: Any) -> Any:
        parts = {part: value for part in _HELP if (value := given.pop(part)) is not None}
        chosen = replace(method(method_name, paper_budget=paper_budget), **parts)
        return command(recipe=chosen, **given)

    decorated: Command = with_recipe
    for part, text in reversed(_HELP.items()):
        kind: click.ParamType[Any] = (
            click.Choice(PARTS[part])
            if part in PARTS
            else (click.FloatRange if part == "alpha" else click.IntRange)(*RANGES[part])
        )
        decorated = click.option(f"--{part.replace('_', '-')}", type=kind, help=text)(decorated)
    budget = click.option("--paper-budget", is_flag=True, help="Search as long as the paper did.")
    name = click.option(
        "--method",
        "method_name",
        type=click.Choice(list(METHODS)),
        default=DEFAULT_METHOD,
        show_default=True,
        help="The options below change its parts.",
    )
    return name(budget(decorated))
