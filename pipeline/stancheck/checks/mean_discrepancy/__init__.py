"""Discrepancies with the parameters averaged out (Berkhof, van Mechelen and Gelman 2004)."""

from stancheck.checks.mean_discrepancy.run import mean_discrepancy

__all__ = ["mean_discrepancy"]
