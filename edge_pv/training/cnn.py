"""Training the 1-D CNN front-end with JAX.

Two strided convolutions read the modes and one reads what is known ahead. With the context they
give a summary of the sky, which a decoder shared by all horizons turns into each one's index.
`cnn_export` writes the same network as ONNX.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from edge_pv.forecast.correction import DISPATCH_S
from edge_pv.forecast.features import HORIZONS, Features
from edge_pv.forecast.model_inputs import INDEX_CENTRE, cnn_inputs
from edge_pv.models.cnn import Cnn
from edge_pv.series.glossary import Floats
from edge_pv.training.cnn_export import CONVOLUTIONS, HORIZON_BASIS, Weights, export
from edge_pv.training.samples import Samples

_CHANNELS, _AHEAD_CHANNELS, _HIDDEN, _SUMMARY = 12, 8, 96, 24
_LEARNING_RATE = 5e-3
# The loss is the square of errors of the index under this, and the size of larger ones
# (pseudo-Huber). The forecast for dispatch is also held to its mean absolute error.
_HUBER, _DISPATCH_HUBER = 0.5, 0.05
# Near horizons have small errors, and would be neglected without this.
_HORIZON_WEIGHT = 1 / np.arange(1, HORIZONS + 1, dtype=np.float32)


@dataclass(frozen=True)
class CnnSettings:
    """How the networks are trained.

    Attributes
    ----------
    members
        The number of networks, whose outputs are averaged.
    steps, batch
        The updates of each network, and the rows that each update reads.
    decay, dropout
        AdamW's weight decay, and the share of the hidden layer that each row is trained without.
    """

    members: int
    steps: int
    batch: int
    decay: float
    dropout: float


def fit_cnn(
    samples: Samples, modes: Floats, settings: CnnSettings, seed: int, chances: Floats | None = None
) -> Cnn:
    """`chances` says how often each row is drawn, and sums to 1. With None, all are alike."""
    inputs = cnn_inputs(samples.features, modes)
    weight = samples.weight * _HORIZON_WEIGHT / _HORIZON_WEIGHT.mean()
    data = (*inputs, samples.target, weight, huber_bounds(samples.features))
    random, trained = np.random.default_rng(seed), []
    for _ in range(settings.members):
        batches = random.choice(len(samples), (settings.steps, settings.batch), p=chances)
        key = jax.random.key(random.integers(2**31))
        first = draw_weights(inputs, random)
        weights = _train(first, data, batches, settings.decay, settings.dropout, key)
        trained.append({name: np.asarray(values) for name, values in weights.items()})
    return Cnn(export(trained))


def huber_bounds(features: Features) -> Floats:
    """(rows, horizons): the error of the index at which the loss turns from square to linear."""
    bounds = np.full((len(features.index), HORIZONS), _HUBER, np.float32)
    bounds[features.step_s == DISPATCH_S, 0] = _DISPATCH_HUBER
    return bounds


def draw_weights(inputs: tuple[Floats, ...], random: np.random.Generator) -> Weights:
    past, ahead, context = (values.shape[1] for values in inputs)
    shapes = {
        "past1": (4 * past, _CHANNELS),
        "past2": (3 * _CHANNELS, _CHANNELS),
        "ahead": (4 * ahead, _AHEAD_CHANNELS),
        "hidden": (3 * _CHANNELS + 4 * _AHEAD_CHANNELS + context, _HIDDEN),
        "summary": (_HIDDEN, _SUMMARY),
        "decode1": (ahead, _SUMMARY),
        "decode2": (_SUMMARY, _SUMMARY),
        "out": (_SUMMARY, 1),
    }
    weights = {name: random.normal(size=shape) / shape[0] ** 0.5 for name, shape in shapes.items()}
    weights |= {f"{name}_bias": np.zeros(shape[1]) for name, shape in shapes.items()}
    weights["out"] *= 0.1
    weights["position"] = 0.3 * random.normal(size=(4, _SUMMARY))
    weights["gain"] = np.zeros((4, _SUMMARY))
    weights["carry"] = np.array([0.7, -0.4, 0, 0])
    return {name: values.astype(np.float32) for name, values in weights.items()}


def forward(w: Weights, past: Any, ahead: Any, context: Any, mask: Any = 1.0) -> Any:
    def dense(x: Any, name: str) -> Any:
        return x @ w[name] + w[f"{name}_bias"]

    def convolve(x: Any, name: str) -> Any:
        # As slices and one product, which XLA runs much faster on a CPU than its convolution.
        size, stride = CONVOLUTIONS[name]
        end = x.shape[1] - size + 1
        taps = [x[:, i : i + end : stride] for i in range(size)]
        return jax.nn.silu(dense(jnp.concatenate(taps, axis=-1), name))

    past, ahead = past.transpose(0, 2, 1), ahead.transpose(0, 2, 1)
    maps = convolve(convolve(past, "past1"), "past2"), convolve(ahead, "ahead")
    flat = [m.transpose(0, 2, 1).reshape(len(m), -1) for m in maps]
    hidden = jax.nn.silu(dense(jnp.concatenate([*flat, context], axis=1), "hidden")) * mask
    x = dense(hidden, "summary")[:, None] * (1 + HORIZON_BASIS @ w["gain"])
    x = jax.nn.silu(x + dense(ahead, "decode1") + HORIZON_BASIS @ w["position"])
    x = dense(jax.nn.silu(dense(x, "decode2")), "out")[..., 0]
    # The context ends with twice the last index's distance from the middle.
    return INDEX_CENTRE + x + context[:, -1:] * (HORIZON_BASIS @ w["carry"] / 2)


@jax.jit
def _train(
    weights: Weights, data: tuple[Any, ...], batches: Any, decay: float, dropout: float, key: Any
) -> Any:
    steps, batch_size = batches.shape
    schedule = lambda t: _LEARNING_RATE * jnp.minimum(20 * t / steps, 1) * (1 - t / steps)  # noqa: E731
    optimizer = optax.adamw(schedule, weight_decay=decay)

    def loss(weights: Weights, rows: Any, key: Any) -> Any:
        past, ahead, context, target, weight, huber = (values[rows] for values in data)
        mask = jax.random.bernoulli(key, 1 - dropout, (batch_size, _HIDDEN)) / (1 - dropout)
        errors = forward(weights, past, ahead, context, mask) - target
        return jnp.mean(weight * jnp.sqrt(errors**2 + huber**2))

    def step(carried: Any, batch: Any) -> Any:
        weights, state = carried
        updates, state = optimizer.update(jax.grad(loss)(weights, *batch), state, weights)
        return (optax.apply_updates(weights, updates), state), None

    start = weights, optimizer.init(weights)
    return jax.lax.scan(step, start, (batches, jax.random.split(key, steps)))[0][0]
