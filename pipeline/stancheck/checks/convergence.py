"""Whether the draws can be trusted (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021)."""

from typing import Any

import numpy as np

from stancheck.checks.check import Options, check
from stancheck.checks.result import Array, Result
from stancheck.checks.work import Work
from stancheck.engines.columns import bracketed
from stancheck.fitting.fit import Fit
from stancheck.reweight.mixing import diagnostic, rhat


class ConvergenceOptions(Options):
    pass


class ConvergenceResult(Result):
    """A fit that cannot be trusted has the status "unreliable"."""

    check = "convergence"

    parameters: tuple[str, ...]
    rhat: Array
    ess_bulk: Array
    divergences: int

    def headline(self) -> str:
        return (
            f"largest R-hat {np.nanmax(self.rhat, initial=1):.3f}, {self.divergences} divergences"
        )

    def tables(self) -> dict[str, dict[str, Any]]:
        return {"parameters": {"parameter": self.parameters, "rhat": self.rhat}}


@check(ConvergenceOptions, ConvergenceResult)
def convergence(fit: Fit, options: ConvergenceOptions, work: Work) -> ConvergenceResult:
    """Whether the sampler has explored the posterior."""
    values = fit.chains.values
    rhats = rhat(values)
    if (worst := np.nanmax(rhats, initial=1)) > 1.05:
        work.doubts.append(f"R-hat is {worst:.2f} (limit 1.05)")
    return ConvergenceResult(
        parameters=tuple(map(bracketed, fit.chains.names)),
        rhat=rhats,
        ess_bulk=diagnostic("ess", values, method="bulk"),
        divergences=int(fit.chains.stats.get("divergent__", np.zeros(1)).sum()),
    )
