"""Repeated training and validation splits (Alqallaf 1999)."""

from stancheck.checks.split.result import SplitResult
from stancheck.checks.split.run import split

__all__ = ["SplitResult", "split"]
