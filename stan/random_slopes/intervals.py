import numpy as np

INTERVALS = 10


def log_squares(y, theta, data):
    """The log of the sum of squared errors in each of ten equal intervals of time."""
    time, subject = data["time"], data["id"] - 1
    t = (2 * time - time.min() - time.max()) / np.ptp(time)
    curve = theta["beta"] @ np.vander(t, 5, increasing=True).T
    errors = y - curve - theta["intercept"][..., subject] - theta["slope"][..., subject] * t
    interval = np.minimum((t + 1) / 2 * INTERVALS, INTERVALS - 1).astype(int)
    return np.log(errors**2 @ (interval[:, np.newaxis] == np.unique(interval)))


log_squares.vectorized = True
