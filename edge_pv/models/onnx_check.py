"""Refusing ONNX graphs that could reach outside themselves.

The `onnx` package is too heavy for a gateway, so this walks the protobuf wire format. It allows
the fields and operators that training writes and nothing else, which rules out external data,
subgraphs, functions and custom operators. Field numbers are those of onnx.proto.
"""

from collections.abc import Iterator

from edge_pv.errors import InputError, quote

OPERATORS = {"Add", "Concat", "Conv", "Flatten", "Gemm", "Mul", "Reshape", "Sigmoid", "Sub"}

# For each message: its allowed fields, and the message inside those that need a look.
_ALLOWED: dict[str, dict[int, str | None]] = {
    "model": dict.fromkeys((1, 2, 3, 8)) | {7: "graph"},
    "graph": dict.fromkeys((2, 11, 12)) | {1: "node", 5: "tensor"},
    "node": dict.fromkeys((1, 2, 3)) | {4: "operator", 5: "attribute"},
    "attribute": dict.fromkeys((1, 2, 3, 8, 20)),
    "tensor": dict.fromkeys((1, 2, 8, 9)),
}


def check_graph(data: bytes) -> None:
    """Raises `InputError` unless the graph is self-contained and uses only `OPERATORS`."""
    _check(memoryview(data), "model")


def _check(data: memoryview, message: str) -> None:
    for number, content in _fields(data):
        if message == "tensor" and number in (13, 14):
            raise InputError("its CNN refers to an outside file")
        if number not in _ALLOWED[message]:
            raise InputError(f"its CNN uses an unsupported ONNX field ({message} {number})")
        inner = _ALLOWED[message][number]
        if inner == "operator":
            operator = bytes(content).decode(errors="replace")
            if operator not in OPERATORS:
                raise InputError(f"its CNN uses the unsupported operator {quote(operator)}")
        elif inner:
            _check(content, inner)


def _fields(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        key, at = _varint(data, at)
        match key & 7:
            case 0:
                size = _varint(data, at)[1] - at
            case 2:
                size, at = _varint(data, at)
            case 5:
                size = 4
            case _:
                size = len(data) + 1
        if at + size > len(data):
            raise InputError("its CNN is not an ONNX graph")
        yield key >> 3, data[at : at + size]
        at += size


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[at : at + 10]):
        value |= (byte & 127) << 7 * count
        if byte < 128:
            return value, at + count + 1
    raise InputError("its CNN is not an ONNX graph")
