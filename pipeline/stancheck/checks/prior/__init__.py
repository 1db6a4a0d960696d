"""The simulation check of a model and its prior (Dey, Gelfand, Swartz and Vlachos 1998)."""

from stancheck.checks.prior.distances import PriorResult, prior

__all__ = ["PriorResult", "prior"]
