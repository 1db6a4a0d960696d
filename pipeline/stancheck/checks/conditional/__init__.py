"""Conditional predictive p-values, with the plug-in and prior predictive ones beside them."""

from stancheck.checks.conditional.statistic import ConditionalResult, conditional

__all__ = ["ConditionalResult", "conditional"]
