"""The network of `training.cnn` as an ONNX graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import TensorProto, checker, helper, numpy_helper

from edge_pv.forecast.features import HORIZONS, TAIL
from edge_pv.forecast.inputs import MIDDLE

Weights = dict[str, Any]

# Kernel size and stride.
CONVOLUTIONS = {"past1": (4, 2), "past2": (3, 2), "ahead": (4, 4)}
# Smooth functions of the horizon, from which anything that varies with it is built.
_LEAD = np.log(np.arange(1, HORIZONS + 1)) / np.log(HORIZONS)
HORIZON_BASIS = np.column_stack(
    [np.ones(HORIZONS), 2 * _LEAD - 1, np.cos(2 * np.pi * _LEAD), np.sin(2 * np.pi * _LEAD) / 2]
).astype(np.float32)
# Old enough for every onnxruntime that the gateway supports.
_OPSET, _IR_VERSION = 17, 8


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def add(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Append a node. An input is another node's name or an array."""
        names = [given if isinstance(given, str) else self._constant(given) for given in inputs]
        output = f"n{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def _constant(self, values: Any) -> str:
        values = np.asarray(values)
        values = values.astype(np.float32 if values.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(values, f"c{len(self.constants)}"))
        return self.constants[-1].name


def export(members: Sequence[Weights]) -> bytes:
    """A graph whose output `guess` is the mean of the members' outputs."""
    graph, first = _Graph(), members[0]
    channels = len(first["past1"]) // CONVOLUTIONS["past1"][0], len(first["decode1"])
    context = len(first["hidden"]) - 3 * first["past2"].shape[1] - 4 * first["ahead"].shape[1]
    carry = np.zeros((context, HORIZONS))
    carry[-1] = HORIZON_BASIS @ np.mean([w["carry"] for w in members], axis=0) / 2
    total = graph.add("Gemm", "context", carry, np.full(HORIZONS, MIDDLE))
    for weights in members:
        total = graph.add("Add", total, _member(graph, weights, 1 / len(members)))
    graph.nodes[-1].output[0] = "guess"

    def port(name: str, *shape: int) -> Any:
        return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["rows", *shape])

    ports = port("past", channels[0], TAIL), port("ahead", channels[1], HORIZONS)
    model = helper.make_model(
        helper.make_graph(
            graph.nodes,
            "edge-pv",
            [*ports, port("context", context)],
            [port("guess", HORIZONS)],
            graph.constants,
        ),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    checker.check_model(model, full_check=True)
    return model.SerializeToString()


def _member(graph: _Graph, w: Weights, share: float) -> str:
    def silu(x: str) -> str:
        return graph.add("Mul", x, graph.add("Sigmoid", x))

    def convolve(x: str, name: str, gain: float = 1.0) -> str:
        size, stride = CONVOLUTIONS.get(name, (1, 1))
        kernel = w[name].reshape(size, -1, w[name].shape[1]).transpose(2, 1, 0)
        return graph.add("Conv", x, gain * kernel, gain * w[f"{name}_bias"], strides=[stride])

    def dense(x: str, name: str) -> str:
        return graph.add("Gemm", x, w[name], w[f"{name}_bias"])

    past = silu(convolve(silu(convolve("past", "past1")), "past2"))
    flat = [graph.add("Flatten", x) for x in (past, silu(convolve("ahead", "ahead")))]
    hidden = silu(dense(graph.add("Concat", *flat, "context", axis=1), "hidden"))
    x = graph.add("Reshape", dense(hidden, "summary"), [0, -1, 1])
    x = graph.add("Mul", x, (1 + HORIZON_BASIS @ w["gain"]).T)
    x = graph.add("Add", x, (HORIZON_BASIS @ w["position"]).T)
    x = silu(graph.add("Add", x, convolve("ahead", "decode1")))
    return graph.add("Flatten", convolve(silu(convolve(x, "decode2")), "out", share))
