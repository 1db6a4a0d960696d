"""Whether chains have mixed: the diagnostics of Vehtari et al. (2021), from ArviZ."""

import warnings

import numpy as np

from stancheck.arrays import Floats

_REFIT_RHAT = 1.05
_REFIT_ESS = 100


def rhat(chains: Floats) -> Floats:
    """(chains, draws, q) -> rank-normalised split R-hat, (q,). NaN for a constant."""
    # ArviZ wants two chains. The halves of a single one are split again, which is stricter.
    if len(chains) == 1:
        half = chains.shape[1] // 2
        chains = np.concatenate([chains[:, :half], chains[:, half : 2 * half]])
    return diagnostic("rhat", chains)


def diagnostic(name: str, chains: Floats, **options: object) -> Floats:
    """ArviZ's `rhat`, `ess` or `mcse` of (chains, draws, q), as (q,)."""
    from arviz_stats.base import array_stats

    if not chains.shape[2]:
        return np.empty(0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        found = getattr(array_stats, name)(chains, chain_axis=0, draw_axis=1, **options)
    return np.asarray(found, dtype=np.float64)


def refit_trouble(draws_unc: Floats) -> str | None:
    """Why a refit's (chains, draws, d) cannot be trusted, if they cannot."""
    worst = float(np.nan_to_num(rhat(draws_unc), nan=np.inf).max(initial=1))
    if worst > _REFIT_RHAT:
        return f"the refit has R-hat {worst:.2f} (limit {_REFIT_RHAT})"
    fewest = float(diagnostic("ess", draws_unc, method="bulk").min(initial=np.inf))
    limit = min(_REFIT_ESS, draws_unc.shape[0] * draws_unc.shape[1] / 10)
    if fewest < limit:
        return f"the refit has an effective sample size of {fewest:.0f} (limit {limit:.0f})"
    return None
