"""The least-squares support vector machine of Suykens and Vandewalle (1999)."""

from dataclasses import dataclass

from edge_pv.models.kelm import Kelm
from edge_pv.series.glossary import Floats


@dataclass(frozen=True)
class Lssvm(Kelm):
    """A `Kelm` with a `bias` for each output, which the ridge penalty does not shrink."""

    bias: Floats

    def predict(self, x: Floats) -> Floats:
        return super().predict(x) + self.bias
