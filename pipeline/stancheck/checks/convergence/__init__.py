"""Whether the draws can be trusted."""

from stancheck.checks.convergence.diagnose import convergence, worst_first
from stancheck.checks.convergence.result import ConvergenceResult

__all__ = ["ConvergenceResult", "convergence", "worst_first"]
