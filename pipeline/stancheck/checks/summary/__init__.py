"""Posterior means, intervals and probabilities, and which of many effects stand out."""

from stancheck.checks.summary.result import SummaryResult
from stancheck.checks.summary.summarise import summary

__all__ = ["SummaryResult", "summary"]
