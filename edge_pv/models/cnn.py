"""Running a trained 1-D convolutional network from its ONNX graph."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from edge_pv.errors import InputError
from edge_pv.models.onnx_check import check_graph
from edge_pv.series.glossary import Floats

_DEBIANS, _STDERR = "/usr/lib/python3/dist-packages/", 2


@contextmanager
def _hushed() -> Iterator[None]:
    """Debian's build prints a thousand harmless lines about its schemas, from C++."""
    kept = os.dup(_STDERR)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), _STDERR)
        yield
    finally:
        os.dup2(kept, _STDERR)
        os.close(kept)


class Cnn:
    """Takes float32 `past`, `ahead` and `context`, with a first axis of rows; gives `guess`."""

    def __init__(self, graph: bytes) -> None:
        check_graph(graph)
        # Imported here: it costs 25 MB, and a bundle need not have a CNN.
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = False
        options.log_severity_level = 4
        # For a program that started onnxruntime before `edge_pv` could switch its reports off.
        onnxruntime.disable_telemetry_events()
        self.graph = graph
        try:
            with _hushed() if _DEBIANS in onnxruntime.__file__ else nullcontext():
                self._session = onnxruntime.InferenceSession(
                    graph, options, ["CPUExecutionProvider"]
                )
        except Exception as error:  # its errors share no narrower base
            raise InputError(f"its CNN does not load ({error}); train it again") from None

    def __deepcopy__(self, _memo: object) -> "Cnn":
        """It never changes, and its session cannot be copied."""
        return self

    def predict(self, past: Floats, ahead: Floats, context: Floats) -> Floats:
        return self._session.run(["guess"], {"past": past, "ahead": ahead, "context": context})[0]
