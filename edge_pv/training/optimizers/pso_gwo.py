"""The PSO-GWO hybrid of He et al. (2023)."""

from edge_pv.training.optimizers.gwo import propose
from edge_pv.training.optimizers.hunt import Hunt

_PULL = 1.5


def pso_gwo(hunt: Hunt) -> None:
    """PSO from a tent-map start, with the way to the wolves' target in place of inertia (eq. 17).

    The weight 0.5 + rand / 2 scales that step. Eq. 21 also scales the target itself, which drags
    every search toward the origin, and is left out.
    """
    positions = hunt.tent_scatter()
    costs, bests = hunt.evaluate(positions), positions.copy()
    while hunt.progress < 1:
        target = propose(hunt, positions, 2 * (1 - hunt.progress)).mean(axis=0)
        weight = 0.5 + hunt.random.random((len(positions), 1)) / 2
        own, social = _PULL * hunt.random.random((2, *hunt.shape))
        # Three pulls at full strength would overshoot more each time, so they share the step.
        positions += (
            weight * (target - positions)
            + own * (bests - positions)
            + social * (hunt.leaders[0] - positions)
        ) / 2
        hunt.improve(bests, costs, positions)
