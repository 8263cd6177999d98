"""The whale migration algorithm and its improved form, from the prose of Zhao et al. (2026)."""

import math

import numpy as np

from edge_pv.series.glossary import Floats
from edge_pv.training.optimizers.hunt import Hunt

_LEVY = 1.5
# Mantegna's scale for the numerator of a Lévy step.
_SIGMA = (
    math.gamma(1 + _LEVY)
    * math.sin(math.pi * _LEVY / 2)
    / (math.gamma((1 + _LEVY) / 2) * _LEVY * 2 ** ((_LEVY - 1) / 2))
) ** (1 / _LEVY)


def wma(hunt: Hunt) -> None:
    """The better half lead and scout at random. The calves follow. Only gains are kept."""
    whales = hunt.scatter()
    costs = hunt.evaluate(whales)
    while hunt.progress < 1:
        leaders, calves = _rank(hunt, whales, costs)
        r1, r2 = hunt.random.random((2, *leaders.shape))
        hunt.improve(whales, costs, np.concatenate([leaders + r1 * (2 * r2 - 1), calves]))


def iwma(hunt: Hunt) -> None:
    """WMA from a tent-map start, with leaders that steer by the best, and Lévy steps for calves.

    The inertia scales a leader's offset from the leaders' mean, not from the origin.
    """
    whales = hunt.tent_scatter()
    costs = hunt.evaluate(whales)
    while hunt.progress < 1:
        leaders, calves = _rank(hunt, whales, costs)
        mean, best = leaders.mean(axis=0), whales[0]
        inertia = (0.9 - 0.7 * hunt.progress) * hunt.random.uniform(0.5, 1.5, leaders.shape)
        r1, r2 = hunt.random.random((2, *leaders.shape))
        leaders = mean + inertia * (leaders - mean) + r1 * (best - leaders) + r2 * (best - mean)
        u, v = hunt.random.normal(size=(2, *calves.shape))
        levy = _SIGMA * u / np.abs(v) ** (1 / _LEVY)
        calves += 0.1 * levy / (1 + math.exp(12 * (hunt.progress - 0.3)))
        hunt.improve(whales, costs, np.concatenate([leaders, calves]))


def _rank(hunt: Hunt, whales: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Sort the pod in place. Gives the leaders, and the calves' next positions."""
    order, half = np.argsort(costs, kind="stable"), (len(whales) + 1) // 2
    whales[:], costs[:] = whales[order], costs[order]
    mean, (r1, r2) = whales[:half].mean(axis=0), hunt.random.random((2, *whales[half:].shape))
    calves = mean + r1 * (whales[half - 1 : -1] - whales[half:]) + r2 * (whales[0] - mean)
    return whales[:half], calves
