"""Posterior predictive checks (Gelman, Meng and Stern 1996)."""

from typing import Any

import numpy as np

from stancheck.arrays import Floats
from stancheck.checks.check import Options, check
from stancheck.checks.pvalues import PValue, fit_test, pvalue_headline, pvalue_table
from stancheck.checks.result import Array, Result
from stancheck.checks.work import Work
from stancheck.errors import NotApplicableError
from stancheck.fitting.fit import Fit
from stancheck.quantities.resolve import resolve
from stancheck.quantities.tails import signs, tails
from stancheck.quantities.user_code import UserFunction

_STORED_DRAWS = 400
_MOST_UNDEFINED = 0.05


class PpcOptions(Options):
    quantities: tuple[UserFunction, ...] | None = None
    by: str | None = None


class PpcQuantity(PValue):
    uses_parameters: bool
    observed_draws: Array  # a thinned sample, for the figure
    replicated_draws: Array


class PpcResult(Result):
    check = "ppc"

    quantities: dict[str, PpcQuantity]

    def headline(self) -> str:
        return pvalue_headline(self.quantities)

    def tables(self) -> dict[str, dict[str, Any]]:
        return {"quantities": pvalue_table(self.quantities)}


@check(PpcOptions, PpcResult)
def ppc(fit: Fit, options: PpcOptions, work: Work) -> PpcResult:
    """Compare quantities of the data with those of data simulated from the fitted model."""
    specs = default_quantities(fit) if options.quantities is None else options.quantities
    quantities = resolve(fit, specs, options.by)
    observed, replicated = quantities.pairs(fit.instance, fit.draws_unc, work.rng("replicates"))
    found, tests = {}, []
    for column, (label, owner) in enumerate(zip(quantities.labels, quantities.owners, strict=True)):
        value = _compared(observed[:, column], replicated[:, column], owner.uses_parameters)
        undefined = len(observed) - value.replicates
        work.count(exceptions=undefined)
        if undefined > _MOST_UNDEFINED * len(observed):
            work.doubts.append(f"{label} is undefined at {undefined} of {len(observed)} draws")
        if value.replicates:
            found[label] = value
            tests.append(fit_test(label, value, owner.kind))
    if not found:
        raise NotApplicableError("No quantity is defined at any draw. Check that none gives NaN.")
    return PpcResult(quantities=found, tests=tuple(tests))


def default_quantities(fit: Fit) -> tuple[str, ...]:
    """Those that suit the outcome's type."""
    y = fit.observations.y
    if len(np.unique(y)) <= 2:
        return ("mean", "chi2")
    if fit.observations.discrete.all():
        return ("sd", "max", "chi2", *(["zeros"] * bool(y.min() <= 1)))
    return ("sd", "min", "max", "skewness", "kurtosis")


def _compared(observed: Floats, replicated: Floats, uses_parameters: bool) -> PpcQuantity:
    finite = observed[np.isfinite(observed)]
    return PpcQuantity(
        **PValue.fields_of(
            tails(signs(replicated, observed)), finite.mean() if len(finite) else np.nan
        ),
        uses_parameters=uses_parameters,
        observed_draws=observed[: _STORED_DRAWS if uses_parameters else 1],
        replicated_draws=replicated[:_STORED_DRAWS],
    )
