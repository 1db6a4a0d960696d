import numpy as np


def asymmetry(y, theta):
    """How much farther the 61st value lies from the centre than the 6th does."""
    ordered = np.sort(y)
    return abs(ordered[..., -6] - theta["mu"]) - abs(ordered[..., 5] - theta["mu"])


# Optional, and much faster: y and theta then hold all draws along a first axis.
asymmetry.vectorized = True
