"""Leave-future-out cross-validation."""

from stancheck.checks.lfo.run import LfoResult, error_of_windows, lfo

__all__ = ["LfoResult", "error_of_windows", "lfo"]
