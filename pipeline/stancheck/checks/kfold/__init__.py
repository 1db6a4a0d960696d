"""K-fold cross-validation."""

from stancheck.checks.kfold.run import KfoldResult, kfold

__all__ = ["KfoldResult", "kfold"]
