"""Inverse cross-validation: the posterior of each row's predictor, were it unknown."""

from stancheck.checks.inverse.cross_validation import inverse
from stancheck.checks.inverse.options import InverseOptions
from stancheck.checks.inverse.result import InverseResult

__all__ = ["InverseOptions", "InverseResult", "inverse"]
