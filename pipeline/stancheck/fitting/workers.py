"""Run one function over many targets."""

from collections.abc import Callable, Sequence

from stancheck.fitting.fit import Fit
from stancheck.fitting.solve import Solved


def run_all(
    fit: Fit, stage: str, solve: Callable[[int], Solved], indices: Sequence[int]
) -> dict[int, Solved]:
    """`solve` of each index. `stage` names the call, and is unique within a run."""
    return {index: solve(index) for index in indices}


def announce(message: str) -> None:
    """Tell the user something while the work goes on."""
    import logging

    logging.getLogger("stancheck").info(message)
