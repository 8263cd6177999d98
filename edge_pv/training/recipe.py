"""The choices that make a method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """Which parts to train, and how hard to tune them.

    Parameters
    ----------
    cnn
        ``starter``: the CNN and VMD that were trained across many sites. ``site``: a CNN trained
        on this history alone. ``none``: no CNN.
    modes, alpha
        The VMD, unless it is the starter's.
    head, size
        The kind of head, and how many centres each has.
    optimizer, population, generations
        The search for the heads' settings.
    """

    name: str = "vmd-cnn-kelm"
    cnn: str = "starter"
    modes: int = 5
    alpha: float = 500.0
    head: str = "kelm"
    size: int = 64
    optimizer: str = "gwo"
    population: int = 8
    generations: int = 10
