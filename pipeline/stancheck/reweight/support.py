"""Walls: places where a density drops to zero inside the unconstrained space.

`reject()` makes them, and so does a bound that the program does not declare. Moved draws never
reach the far side of a moved wall, and no diagnostic of the weights can tell. So an anchor keeps
points just beyond its walls, and a map is refused if it takes them into the target's support.
"""

import numpy as np

from stancheck.arrays import Floats
from stancheck.reweight.target import Target

_PROBES = 512
_KEPT = 32
_BISECTIONS = 10
# A wall this far below the lowest draw's log density, in nats, hides no mass that matters.
_NEGLIGIBLE = 3.0


def find_walls(target: Target, draws_unc: Floats, log_density: Floats) -> Floats:
    """(points, d) just outside the support, found by pushing draws away from their mean."""
    inside = draws_unc[:_PROBES]
    outside = 2 * inside - draws_unc.mean(axis=0)
    crossed = np.flatnonzero(target.log_density(outside) == -np.inf)[:_KEPT]
    inside, outside = inside[crossed], outside[crossed]
    if not len(crossed):
        return np.asarray(outside)
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        beyond = (target.log_density(middle) == -np.inf)[:, np.newaxis]
        inside, outside = np.where(beyond, inside, middle), np.where(beyond, middle, outside)
    return np.asarray(outside[target.log_density(inside) > log_density.min() - _NEGLIGIBLE])


def loses_support(target: Target, moved_walls: Floats, moved_draws: Floats) -> bool:
    """Whether the target has mass beyond the moved walls, where no moved draw can fall."""
    if not len(moved_walls):
        return False
    among_draws = target.log_density(moved_draws)
    lowest = among_draws[among_draws > -np.inf].min(initial=np.inf)
    return bool(target.log_density(moved_walls).max() > lowest - _NEGLIGIBLE)
