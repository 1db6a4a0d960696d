"""Steps 2 to 4 of the check, as McVinish et al. (2012, section 3.2) give them.

Each data set's quantiles lie at some distance from the mean over all data sets. The observed data
count in that mean too, so that under the model they are exchangeable with the replicates.
"""

from typing import Any

import numpy as np

from stancheck.arrays import Floats
from stancheck.checks.check import check
from stancheck.checks.prior.quantiles import PriorOptions, posterior_quantiles
from stancheck.checks.pvalues import PValue, fit_test, pvalue_headline, pvalue_table
from stancheck.checks.result import Array, FitTest, Result
from stancheck.checks.simulated import MOST_LOST
from stancheck.checks.work import Work
from stancheck.errors import NotApplicableError
from stancheck.fitting.fit import Fit
from stancheck.quantities.tails import signs, tails, tails_among

# Distances within this many Monte Carlo errors of zero are all alike.
_NOISE = 2.0
_ADVICE = {
    "d1": "Check those observations, and allow more variation within groups.",
    "d2|1": "Widen the priors on the groups' mean and spread, or give the effects heavier tails.",
}
_GENERAL_ADVICE = "The prior and the data disagree. Check the prior's centre and scale."


class PriorQuantity(PValue):
    """One discrepancy. `p` tests all its cells at once, by the largest relative distance."""

    replicated: Array  # that statistic, for each replicate
    cells: tuple[str, ...]
    cell_p: Array  # the test of Dey et al., for each cell alone
    cell_mcse: Array
    adjusted_p: Array  # the same, allowing for all the cells of this discrepancy
    distance: Array
    relative_distance: Array  # as a multiple of its root mean square over all data sets
    quantiles: Array  # (5, cells), under the observed data
    mean_quantiles: Array  # their mean over all data sets

    @property
    def worst(self) -> str:
        return self.cells[int(self.relative_distance.argmax())]


class PriorResult(Result):
    check = "prior"

    source: str  # of the prior draws
    effects: tuple[str, ...]  # the parameters that d2|1 takes out
    quantities: dict[str, PriorQuantity]

    def headline(self) -> str:
        name = min(self.quantities, key=lambda name: self.quantities[name].p)
        value = self.quantities[name]
        where = f", farthest at {value.worst}" * (len(value.cells) > 1)
        return pvalue_headline({name: value}) + where

    def tables(self) -> dict[str, dict[str, Any]]:
        values = self.quantities.values()
        fields = {"p": "cell_p", "mcse": "cell_mcse", "adjusted_p": "adjusted_p"}
        cells: dict[str, Any] = {"cell": [cell for value in values for cell in value.cells]}
        for heading, field in {"distance": "distance", **fields}.items():
            cells[heading] = np.concatenate([getattr(value, field) for value in values])
        return {"quantities": pvalue_table(self.quantities), "cells": cells}


@check(PriorOptions, PriorResult)
def prior(fit: Fit, options: PriorOptions, work: Work) -> PriorResult:
    """Whether the posterior looks like those of data sets simulated from the prior."""
    found = posterior_quantiles(fit, options, work)
    usable = np.isfinite(found.values + found.errors).all(axis=(1, 2))
    if usable.sum() < 3:
        raise NotApplicableError(
            f"Almost no data set from the prior could be used: {'; '.join(work.doubts)}. The prior "
            "may be too vague to give data that Stan can hold. Make it weakly informative."
        )
    if usable.mean() < 1 - 2 * MOST_LOST and not work.doubts:
        work.doubts.append(f"the quantiles are not finite for {np.sum(~usable)} replicates")
    values, errors, labels = found.values[usable], found.errors[usable], np.array(found.labels)
    families = np.array([label.partition("[")[0] for label in found.labels])
    quantities = {
        name: _tested(labels[own].tolist(), values[..., own], errors[..., own])
        for name in dict.fromkeys(families.tolist())
        for own in [families == name]
    }
    tests = tuple(_fit_test(name, value) for name, value in quantities.items())
    return PriorResult(
        source=found.source, effects=found.effects, quantities=quantities, tests=tests
    )


def _tested(cells: list[str], quantiles: Floats, errors: Floats) -> PriorQuantity:
    """From (data sets, levels, cells), the observed data first."""
    centre = quantiles.mean(axis=0)
    exact = np.linalg.norm(quantiles - centre, axis=1)
    error = np.linalg.norm(errors, axis=1)
    # Replicates share their base draws. Where the data say nothing they would agree on the noise
    # in those draws, and the observed data, with more of them, would stand out.
    distances = np.maximum(exact, _NOISE * np.median(error, axis=0))
    typical = np.sqrt(np.mean(distances**2, axis=0))
    typical[typical <= 1e-12 * np.abs(centre).max(axis=0)] = np.inf  # a constant, but for rounding
    relative = distances / typical
    largest, worst = relative.max(axis=1), int(relative[0].argmax())
    shift = error[0] / typical
    each = [tails_among(column[1:], column[0], shift[j]) for j, column in enumerate(relative.T)]
    return PriorQuantity(
        **PValue.fields_of(tails_among(largest[1:], largest[0], shift[worst]), largest[0]),
        replicated=largest[1:],
        cells=tuple(cells),
        cell_p=np.array([found.upper for found in each]),
        cell_mcse=np.array([found.mcse for found in each]),
        adjusted_p=np.array([tails(signs(largest[1:], own)).upper for own in relative[0]]),
        distance=exact[0],
        relative_distance=relative[0],
        quantiles=quantiles[0],
        mean_quantiles=centre,
    )


def _fit_test(name: str, value: PriorQuantity) -> FitTest:
    finding = f"The posterior of {value.worst} is unlike that of data simulated from the prior."
    wording = {"finding": finding, "advice": _ADVICE.get(name, _GENERAL_ADVICE)}
    return fit_test(name, value, upper_only=True).model_copy(update=wording)
