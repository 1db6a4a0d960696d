"""From a model block to its log likelihood, weighted density, replicates and moments."""

from stancheck.model.derive.derivation import PARTS, Derivation, Part, derive
from stancheck.model.derive.priors import PriorStatement

__all__ = ["PARTS", "Derivation", "Part", "PriorStatement", "derive"]
