"""Posterior means and credible intervals."""

from typing import Any

import numpy as np

from stancheck.checks.check import Options, check
from stancheck.checks.result import Array, Result
from stancheck.checks.work import Work
from stancheck.fitting.fit import Fit
from stancheck.quantities.labels import variable_labels


class SummaryOptions(Options):
    pass


class SummaryResult(Result):
    check = "summary"

    names: tuple[str, ...]
    mean: Array
    mcse: Array
    lower: Array
    upper: Array

    def headline(self) -> str:
        return f"{len(self.names)} parameters"

    def tables(self) -> dict[str, dict[str, Any]]:
        columns = ("names", "mean", "mcse", "lower", "upper")
        return {"parameters": {name: getattr(self, name) for name in columns}}


@check(SummaryOptions, SummaryResult)
def summary(fit: Fit, options: SummaryOptions, work: Work) -> SummaryResult:
    """Posterior means and 95% credible intervals."""
    names = [variable.name for variable in fit.model.program.variables("parameters")]
    found, count = fit.instance.variables(names, fit.draws_unc), len(fit.draws_unc)
    draws = np.hstack([np.empty((count, 0)), *(v.reshape(count, -1) for v in found.values())])
    labels = (
        label for n, v in found.items() for label in variable_labels(fit.model, n, v.shape[1:])
    )
    mean, mcse = fit.posterior.mean(draws)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return SummaryResult(names=tuple(labels), mean=mean, mcse=mcse, lower=lower, upper=upper)
