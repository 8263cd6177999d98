"""The BP network of He et al. (2023): first weights from a search, then back-propagation."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from edge_pv.series.glossary import Floats
from edge_pv.training.optimizers.hunt import Objective

# Gives the best position that it finds for an objective, in the box from -1 to 1 of this size.
Start = Callable[[Objective, int], Floats]

_SEARCH_ROWS, _ROWS, _ITERATIONS, _DECAY = 500, 8000, 150, 1e-4
# The targets are errors of the clear-sky index, far smaller than a node's output.
_OUTPUT_SCALE = 0.1


def train_layer(x: Floats, y: Floats, weight: Floats, nodes: int, start: Start) -> Floats:
    """A tanh layer (inputs + 1, nodes), trained with a linear output on weighted squared error."""
    x = np.column_stack([x, np.ones(len(x))])[:: -(-len(x) // _ROWS)]
    y, weight = (values[:: -(-len(y) // _ROWS)] for values in (y, weight))
    weight = weight / (weight.sum() + 1e-9)
    few = slice(None, None, -(-len(x) // _SEARCH_ROWS))

    def costs(flats: Floats) -> Floats:
        layers, outputs = _unpack(flats, x.shape[1], nodes)
        return ((np.tanh(x[few] @ layers) @ outputs - y[few]) ** 2 * weight[few]).sum(axis=(1, 2))

    first = start(costs, nodes * (x.shape[1] + y.shape[1]))
    options = {"maxiter": _ITERATIONS}
    found = minimize(loss, first, (x, y, weight, nodes), "L-BFGS-B", jac=True, options=options)
    return _unpack(found.x, x.shape[1], nodes)[0]


def loss(flat: Floats, x: Floats, y: Floats, weight: Floats, nodes: int) -> tuple[float, Floats]:
    """The loss with weight decay, and its gradient by back-propagation."""
    layer, output = _unpack(flat, x.shape[1], nodes)
    hidden = np.tanh(x @ layer)
    errors = hidden @ output - y
    slope = 2 * weight * errors
    to_layer = x.T @ (slope @ output.T * (1 - hidden**2))
    gradient = np.concatenate([to_layer.ravel(), _OUTPUT_SCALE * (hidden.T @ slope).ravel()])
    return float((weight * errors**2).sum() + _DECAY * flat @ flat), gradient + 2 * _DECAY * flat


def _unpack(flat: Floats, inputs: int, nodes: int) -> tuple[Floats, Floats]:
    first = flat.shape[:-1]
    layer, output = flat[..., : inputs * nodes], flat[..., inputs * nodes :]
    return layer.reshape(*first, inputs, nodes), _OUTPUT_SCALE * output.reshape(*first, nodes, -1)
