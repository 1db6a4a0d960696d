import numpy as np


def g2(count, theta):
    """The likelihood ratio against the saturated model. It does not depend on class labels."""
    expected = count.sum(axis=-1, keepdims=True) * theta["p"]
    return 2 * (count * np.log(np.maximum(count, 1) / expected)).sum(axis=-1)


g2.vectorized = True
