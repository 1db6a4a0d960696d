"""What the checks that fit simulated data sets share."""

from collections.abc import Sequence
from dataclasses import replace

from stancheck.arrays import Floats
from stancheck.checks.work import stacked
from stancheck.fitting.solve import Solved

# The share of replicates that may be left out of a check that is still called reliable.
MOST_LOST = 0.01


def replicate_label(index: int) -> str:
    return f"replicate {index + 1}"


def estimates(found: Sequence[Solved], shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """As `stacked`, for a sweep that tolerated `MOST_LOST`.

    Beyond that share the check is unreliable anyway, and doubtful estimates are kept: without
    them only the replicates that resemble the observed data would be left.
    """
    if sum(solved.trouble is not None for solved in found) > MOST_LOST * len(found):
        found = [s if s.value is None else replace(s, trouble=None) for s in found]
    return stacked(found, shape)
