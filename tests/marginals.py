"""Marginal likelihoods in closed form. Their ratios are exact held-out densities."""

import numpy as np
from scipy.special import gammaln


def normal(y, covariance):
    """The log density of y, whose mean is zero."""
    return -(np.linalg.slogdet(2 * np.pi * covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2


def flat_regression(design, y):
    """For a flat prior on the coefficients and log σ, up to a constant that is free of the data."""
    freedom = len(y) - design.shape[1]
    squares = np.linalg.lstsq(design, y)[1][0]
    log_det = np.linalg.slogdet(design.T @ design)[1]
    return gammaln(freedom / 2) - freedom / 2 * np.log(np.pi * squares) - log_det / 2


def assert_close(values, errors, exact):
    """Within 4.5 Monte Carlo errors."""
    z = np.abs(np.subtract(values, exact)) / np.add(errors, 1e-9)  # a map may be exact
    assert np.max(z) < 4.5, (values, errors, exact)
