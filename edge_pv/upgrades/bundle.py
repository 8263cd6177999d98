"""Bundles. They are converted as they are loaded, and their files and ids stay as they are."""

from importlib.resources import files
from typing import Any

import numpy as np

_FAR_TERMS_IN_FORMAT_3 = 19


def upgrade_bundle(version: int, arrays: dict[str, Any]) -> dict[str, Any]:
    """A bundle's arrays, by name, in today's format. Formats 2 and 4 only added optional facts."""
    return _from_2_to_3(arrays) if version < 3 else arrays


def _from_2_to_3(arrays: dict[str, Any]) -> dict[str, Any]:
    """The far horizon got further terms, which start at 0, and fast readings got weights.

    Those are the weights of the first starter in format 3. They are kept in a file of their own,
    so that a new starter does not change an old bundle's forecasts.
    """
    with files(__package__).joinpath("inside_weights.npy").open("rb") as file:
        inside_weights = np.load(file)
    new_terms = _FAR_TERMS_IN_FORMAT_3 - arrays["tail_weights"].shape[1]
    return arrays | {
        "tail_weights": np.pad(arrays["tail_weights"], ((0, 0), (0, new_terms))),
        "inside_weights": inside_weights,
    }
