"""Posterior predictive checks (Gelman, Meng and Stern 1996)."""

from stancheck.checks.ppc.compare import ppc
from stancheck.checks.ppc.result import PpcResult
from stancheck.quantities.defaults import default_quantities

__all__ = ["PpcResult", "default_quantities", "ppc"]
