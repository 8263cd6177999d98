"""Whether a step is a change of capacity: a small neural network over its `Features`.

`python -m edge_pv.training.step_classifier` fits it, and sets its thresholds for a stated rate of
false alarms. Rises and falls have a network each, since other things pass for them.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from edge_pv.capacity.features import Features, describe
from edge_pv.capacity.site_step import Evidence, Step
from edge_pv.series.glossary import Floats

FILE_NAME = "classifier.json"


@dataclass(frozen=True)
class Network:
    """One hidden layer of tanh nodes, beside a direct path from the features.

    Attributes
    ----------
    hidden, hidden_offsets
        As (features, nodes), and (nodes,).
    output, direct
        The weights of the nodes, and of the features.
    thresholds
        The log odds that an alarm needs: with power alone, with one reference, and with several.
    """

    hidden: Floats
    hidden_offsets: Floats
    output: Floats
    direct: Floats
    offset: Floats
    thresholds: Floats

    def log_odds(self, features: Floats) -> Floats:
        """Of a change of capacity, for one step's features or for rows of them."""
        nodes = np.tanh(features @ self.hidden + self.hidden_offsets)
        return nodes @ self.output + features @ self.direct + self.offset

    def margin(self, features: Features, references: int) -> float:
        """By how much a step's log odds exceed those that an alarm needs."""
        needed = self.thresholds[min(references, len(self.thresholds) - 1)]
        return float(self.log_odds(np.array(features)) - needed)


class Classifier(NamedTuple):
    rises: Network
    falls: Network

    def margin(self, evidence: Evidence, step: Step) -> float:
        """Above 0 if the step is a change of capacity."""
        network = self.rises if step.size > 0 else self.falls
        return network.margin(describe(evidence, step), step.references)


@cache
def shipped_classifier() -> Classifier:
    stored = json.loads(files(__package__).joinpath(FILE_NAME).read_bytes())
    networks = (
        Network(**{name: np.array(values) for name, values in stored[side].items()})
        for side in Classifier._fields
    )
    return Classifier(*networks)
