"""What every optimizer shares: the box, the budget, the best positions, and ways to start."""

from collections.abc import Callable

import numpy as np

from edge_pv.series.glossary import Floats

# Positions (members, dimensions) to costs (members,). Lower is better.
Objective = Callable[[Floats], Floats]


class Hunt:
    """One search. Optimizers work in the box from -1 to 1, whatever the problem's bounds.

    Attributes
    ----------
    leaders
        The three best positions so far, best first.
    progress
        The share of the budget that is spent. An optimizer runs until it is 1.
    """

    def __init__(
        self,
        objective: Objective,
        low: Floats,
        high: Floats,
        population: int,
        evaluations: int,
        random: np.random.Generator,
    ) -> None:
        self.shape = population, len(low)
        self.random = random
        self.leaders: Floats = np.empty((0, len(low)))
        self.progress = 0.0
        self.costs: list[Floats] = []
        self._objective = objective
        self._centre, self._radius = (high + low) / 2, (high - low) / 2
        self._budget, self._spent = evaluations, 0
        self._leader_costs: Floats = np.empty(0)

    def place(self, positions: Floats) -> Floats:
        """In the problem's own units."""
        return self._centre + self._radius * positions

    def scatter(self) -> Floats:
        return self.random.uniform(-1, 1, self.shape)

    def tent_scatter(self) -> Floats:
        """Successive values of the tent map. At exactly 1/2 it would collapse to 0 in floats."""
        rows = [self.random.random(self.shape[1])]
        for _ in range(self.shape[0] - 1):
            rows.append(np.where(rows[-1] < 0.4999, rows[-1] / 0.4999, (1 - rows[-1]) / 0.5001))
        return 2 * np.array(rows) - 1

    def evaluate(self, positions: Floats) -> Floats:
        """Clip `positions` to the box, in place, and give their costs. Past the budget: inf."""
        np.clip(positions, -1, 1, out=positions)
        count = min(len(positions), self._budget - self._spent)
        costs = np.full(len(positions), np.inf)
        if count:
            costs[:count] = self._try(self.place(positions[:count]))
            costs[np.isnan(costs)] = np.inf
            self.costs.append(costs[:count].copy())
            self._spent += count
            self.progress = self._spent / self._budget
            ranked = np.concatenate([self._leader_costs, costs])
            best = np.argsort(ranked, kind="stable")[:3]
            self.leaders = np.concatenate([self.leaders, positions])[best]
            self._leader_costs = ranked[best]
        return costs

    def improve(self, positions: Floats, costs: Floats, trials: Floats) -> None:
        """Evaluate `trials`, and let each replace its member, in place, if it is better."""
        tried = self.evaluate(trials)
        better = tried < costs
        positions[better], costs[better] = trials[better], tried[better]

    def _try(self, positions: Floats) -> Floats:
        try:
            return self._objective(positions)
        except (ArithmeticError, ValueError):  # NumPy's LinAlgError is a ValueError
            if len(positions) == 1:
                return np.array([np.inf])
            return np.concatenate([self._try(row[None]) for row in positions])
