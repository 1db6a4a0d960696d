"""Predictions for held-out cells, from weighted replicates."""

import numpy as np

from stancheck.arrays import Floats

# The rows of `summarise`.
SUMMARIES = ("mean", "sd", "below", "tied", "ess")


def summarise(replicates: Floats, weights: Floats, observed: Floats) -> Floats:
    """(cells, draws) of replicates and of weights, and (cells,) observed -> (5, cells)."""
    undefined = np.isnan(replicates)
    if undefined.any():
        replicates, weights = np.where(undefined, 0, replicates), np.where(undefined, 0, weights)
    with np.errstate(all="ignore"):
        weights = weights / weights.sum(axis=1, keepdims=True)
        mean = _dot(weights, replicates)
        sd = np.sqrt(_dot(weights, (replicates - mean[:, np.newaxis]) ** 2))
        below = _dot(weights, replicates < observed[:, np.newaxis])
        tied = _dot(weights, replicates == observed[:, np.newaxis])
        return np.stack([mean, sd, below, tied, 1 / _dot(weights, weights)])


def randomised_pit(summaries: Floats, rng: np.random.Generator) -> Floats:
    """The observation counts as one more tied replicate, so the value is never 0 or 1."""
    below, tied, ess = summaries[2:]
    return np.asarray((below + rng.random(len(below)) * (tied + 1 / ess)) / (1 + 1 / ess))


def _dot(weights: Floats, values: np.ndarray) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", weights, values.astype(np.float64, copy=False)))
