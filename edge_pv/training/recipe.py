"""The choices that make a method, and the published methods as such choices."""

from dataclasses import dataclass, replace
from typing import Any

from edge_pv.errors import InputError, choose

# The values that each part can take. Named here, so that `--help` need not load them.
PARTS = {
    "selection": ("none", "spearman", "grey"),
    "vmd_search": ("none", "entropy", "error"),
    "cnn": ("starter", "site", "none"),
    "head": ("kelm", "elm", "lssvm", "melm", "bp"),
    "optimizer": ("gwo", "msi-gwo", "pso", "gwo-pso", "pso-gwo", "wma", "iwma", "ga"),
}
RANGES = {
    "weather_types": (1, 4),
    "modes": (0, 15),
    "alpha": (1, 100_000),
    "size": (4, 256),
    "population": (3, 1000),
    "generations": (1, 10_000),
}
DEFAULT_METHOD = "vmd-cnn-kelm"


@dataclass(frozen=True)
class Recipe:
    """Which parts to train, and how hard to tune them.

    Parameters
    ----------
    selection
        How further sensors are chosen, to be decomposed beside the power.
    weather_types
        How many sets of heads there are, each for one kind of sky.
    modes, alpha
        The VMD, unless it is the starter's or is searched for.
    vmd_search
        Choose `modes` and `alpha` by the modes' sample ``entropy``, or by validation ``error``.
    cnn
        ``starter``: the CNN and VMD that were trained across many sites. ``site``: a CNN trained
        on this history alone. ``none``: no CNN.
    head, size
        The kind of head, and how many kernel centres each has.
    optimizer, population, generations
        The search for the heads' settings.

    Examples
    --------
    >>> Recipe(head="elm", optimizer="pso").search
    {'optimizer': 'pso', 'population': 8, 'evaluations': 80}
    """

    name: str = DEFAULT_METHOD
    selection: str = "none"
    weather_types: int = 1
    modes: int = 5
    alpha: float = 500.0
    vmd_search: str = "none"
    cnn: str = "starter"
    head: str = "kelm"
    size: int = 64
    optimizer: str = "msi-gwo"
    population: int = 8
    generations: int = 10

    def __post_init__(self) -> None:
        for part, known in PARTS.items():
            choose(part, getattr(self, part), dict.fromkeys(known))
        for part, (low, high) in RANGES.items():
            if not low <= getattr(self, part) <= high:
                raise InputError(f"{part} is {getattr(self, part)}; give {low} to {high}")
        vmd = self.modes, self.alpha, self.vmd_search
        if self.cnn == "starter" and vmd != (Recipe.modes, Recipe.alpha, Recipe.vmd_search):
            raise InputError(
                "the starter's CNN comes with its own VMD; to change the VMD, "
                "add --cnn none or --cnn site"
            )

    @property
    def search(self) -> dict[str, Any]:
        """Arguments for `minimize`."""
        tries = self.population * self.generations
        return {"optimizer": self.optimizer, "population": self.population, "evaluations": tries}


_PLAIN = Recipe(cnn="none")
METHODS = {
    recipe.name: recipe
    for recipe in (
        Recipe(),
        # Li (2025)
        replace(
            _PLAIN,
            name="vmd-msigwo-kelm",
            selection="spearman",
            weather_types=3,
            alpha=200.0,
            optimizer="msi-gwo",
        ),
        # Zhao, Wu and Hu (2026)
        replace(_PLAIN, name="vmd-cnn-iwma-kelm", vmd_search="error", cnn="site", optimizer="iwma"),
        # Yuan et al. (2022)
        replace(
            _PLAIN,
            name="ivmd-glssvm",
            selection="grey",
            vmd_search="entropy",
            head="lssvm",
            optimizer="gwo",
        ),
        # He et al. (2023)
        replace(
            _PLAIN,
            name="psogwo-bp",
            modes=0,
            head="bp",
            optimizer="pso-gwo",
            population=20,
            generations=30,
        ),
    )
}
# Each paper's population and iterations.
_PAPER_BUDGETS = {
    "vmd-msigwo-kelm": (20, 100),
    "vmd-cnn-iwma-kelm": (15, 30),
    "ivmd-glssvm": (20, 200),
    "psogwo-bp": (40, 500),
}


def method(name: str = DEFAULT_METHOD, *, paper_budget: bool = False) -> Recipe:
    """A method's recipe, with the search budget of its paper if asked. Raises `InputError`.

    Examples
    --------
    >>> recipe = method("ivmd-glssvm", paper_budget=True)
    >>> recipe.head, recipe.population, recipe.generations
    ('lssvm', 20, 200)
    """
    recipe = choose("method", name, METHODS)
    if not paper_budget:
        return recipe
    population, generations = choose("the paper of the method", name, _PAPER_BUDGETS)
    return replace(recipe, population=population, generations=generations)
