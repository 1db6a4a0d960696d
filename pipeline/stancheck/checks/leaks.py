"""Whether held-out data still reach the posterior once their own terms are removed.

Each question is put by experiment: change the held-out rows, and see what else changes.
"""

import numpy as np

from stancheck.arrays import Floats, Ints
from stancheck.engines.library import StanError
from stancheck.fitting.fit import Fit
from stancheck.model import subsets

_TEST_DRAWS = 3
_LONGEST_LAG = 24
_FEWEST_PAIRS = 10


def enters_kept_terms(fit: Fit, held: Ints) -> bool:
    """Whether the terms that remain use held-out outcomes, as an autoregression's use their lags.

    The held-out values trade places, which keeps every summary of the outcome as it was.
    """
    if not fit.model.dependent:
        return False
    rows, tested = np.unique(fit.observations.row[held]), False
    for name in _outcome_data(fit):
        values = fit.instance.data[name]
        own = rows[rows < len(values)]
        # Neighbours are often alike, so several shifts are tried.
        for shift in {1, len(own) // 2, len(own) - 1}:
            changed = values.copy()
            changed[own] = np.roll(values[own], shift, axis=0)
            if (changes := _changes(fit, held, name, changed)) is not None:
                if changes[0]:
                    return True
                tested = True
    return not tested


def summary_notes(fit: Fit, held: Ints, whole: str, unseen: str) -> list[str]:
    """Name the data whose held-out rows reach the training posterior through a summary."""
    rows = fit.observations.rows
    if fit.model.subsets or rows is None:
        return []
    own = np.intersect1d(fit.observations.row[held], np.arange(rows.count))
    kept, outcomes, names = np.setdiff1d(np.arange(rows.count), own), _outcome_data(fit), []
    for name in (name for name, axes in rows.axes.items() if axes == (0,) and len(kept)):
        values = fit.instance.data[name]
        changed = values.copy()
        changed[own] = values[kept[0]]
        terms, prior = _changes(fit, held, name, changed) or (False, False)
        # A held-out predictor may rightly enter the prior of its own latent variable.
        if terms or (prior and name in outcomes):
            names.append(name)
    if not names:
        return []
    return [
        f"The program uses a summary of {whole} of {', '.join(names)}, such as a mean for centring "
        f"or a scale for a prior. It keeps that value in every posterior, so a little of {unseen} "
        "leaks into the predictions. Use fixed numbers in its place to avoid that."
    ]


def lagged_predictor(fit: Fit) -> str | None:
    """A data variable that holds earlier values of the outcome, which no swap would reveal."""
    for y in fit.observations.outcomes.values():
        if y.ndim != 1 or len(np.unique(y)) < 2:
            continue
        # In a panel the lag breaks off between series. Only distinct values allow for that.
        needed = 0.6 if len(np.unique(y)) > len(y) / 2 else 1.0
        for name, values in fit.instance.data.items():
            if values.ndim not in (1, 2) or len(values) != len(y):
                continue
            columns = values.reshape(len(y), -1)
            for lag in range(1, min(_LONGEST_LAG, len(y) - _FEWEST_PAIRS) + 1):
                equal = columns[lag:] == y[:-lag, np.newaxis]
                if np.any((equal.mean(axis=0) >= needed) & (np.ptp(columns[lag:], axis=0) > 0)):
                    return name
    return None


def _outcome_data(fit: Fit) -> list[str]:
    behind = fit.model.program.data_behind(fit.observations.outcomes)
    lengths = {values.shape[:1] for values in fit.observations.outcomes.values()} - {()}
    return sorted(name for name in behind if fit.instance.data[name].shape[:1] in lengths)


def _changes(fit: Fit, held: Ints, name: str, values: Floats) -> tuple[bool, bool] | None:
    """Whether these values change the kept terms, and the prior. None if they show nothing."""
    instance, draws_unc = fit.instance, fit.draws_unc[:_TEST_DRAWS]
    if np.array_equal(values, instance.data[name]):
        return None
    changed = instance.with_data({name: values})
    try:
        if changed.dimension != instance.dimension:
            return None
        before, after = instance.log_lik(draws_unc), changed.log_lik(draws_unc)
    except StanError:
        return None
    if before.shape != after.shape or not np.isfinite(after).all():
        return None
    density = instance.log_density(draws_unc)
    prior = changed.log_density(draws_unc) - density - (after - before).sum(axis=1)
    terms = not np.allclose(np.delete(after - before, held, axis=1), 0, atol=1e-8)
    return terms, not subsets.is_constant(prior, density)
