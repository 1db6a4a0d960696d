"""Numerical proofs of the derived programs. Each raises RefusalError when it fails."""

import numpy as np

from stancheck.arrays import Data, Floats
from stancheck.engines.density import Density
from stancheck.model.derive.code import RefusalError
from stancheck.model.derive.draws import replica
from stancheck.model.derive.moments import MOMENTS
from stancheck.model.derive.replicate import TOTAL
from stancheck.model.derive.survey import Survey
from stancheck.model.derive.trial import Trial

# Two sums of the same terms in another order differ by rounding alone.
_RELATIVE, _ABSOLUTE = 1e-10, 1e-7


def weight_data(weights: Floats, prior_power: float) -> Data:
    return {
        "sc_weight_count": np.array(len(weights)),
        "sc_weights": np.asarray(weights, dtype=np.float64),
        "sc_prior_power": np.array(float(prior_power)),
    }


def prove_log_lik(
    source: str, original: Floats, found: Survey, trial: Trial
) -> tuple[Floats, Floats]:
    """log_lik + log_prior + Jacobian is the user's density, up to a constant. Returns the two."""
    density = trial.build(source)
    log_lik, log_prior = trial.run(density, ["sc_log_lik", "sc_log_prior"])
    if log_lik.shape[1] != len(found.term_outcome):
        raise RefusalError(0, "the terms of the likelihood could not be numbered.")
    _finite(np.c_[log_lik, log_prior], density, trial, "log likelihood")
    gap = log_lik.sum(axis=1) + log_prior + found.jacobian - original
    size = np.abs(log_lik).sum(axis=1) + np.abs(log_prior) + np.abs(original)
    _agree(gap - gap[np.argmin(size)], size, "log likelihood and prior", "the program's density")
    return log_lik, log_prior


def prove_weighted(
    source: str, log_lik: Floats, log_prior: Floats, found: Survey, trial: Trial
) -> None:
    """With random weights, some of them zero, the density is the weighted sum, exactly."""
    weights = trial.rng.uniform(0.5, 1.5, log_lik.shape[1])
    weights[1:][trial.rng.random(len(weights) - 1) < 0.2] = 0
    power = trial.rng.uniform(0.5, 0.9)
    values, _ = trial.build(source, weight_data(weights, power)).gradient(trial.draws_unc)
    gap = log_lik @ weights + power * log_prior + found.jacobian - values
    size = np.abs(log_lik).sum(axis=1) + np.abs(log_prior) + np.abs(found.jacobian)
    _agree(gap, size, "weighted density", "the weighted sum of its terms")


def prove_replicate(source: str, found: Survey, trial: Trial) -> None:
    density = trial.build(source)
    names = [replica(name) for name, values in found.outcomes.items() if values.size]
    total, *_ = trial.run(density, [TOTAL, *names])
    _finite(total[:, np.newaxis], density, trial, "replicate")


def prove_moments(source: str, found: Survey, trial: Trial) -> None:
    density = trial.build(source)
    names = [m.format(name) for name, v in found.outcomes.items() if v.size for m in MOMENTS]
    trial.run(density, names)


def _finite(rows: Floats, density: Density, trial: Trial, what: str) -> None:
    failed = ~np.isfinite(rows).all(axis=1)
    if failed.any():
        said = density.complaint(trial.draws_unc[np.argmax(failed)])
        detail = f" ({said.splitlines()[0][:200]})" if said else ""
        raise RefusalError(0, f"the derived {what} is not finite at a posterior draw{detail}.")


def _agree(gap: Floats, size: Floats, what: str, reference: str) -> None:
    if not (np.abs(gap) <= _ABSOLUTE + _RELATIVE * size).all():
        worst = np.max(np.abs(gap))
        raise RefusalError(0, f"the derived {what} and {reference} differ by {worst:.3g}.")
