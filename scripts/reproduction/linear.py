"""Figures 1 to 3 of McVinish et al. (2012): conditional p-values against the exact ones.

For another size, from the repository:

    PYTHONPATH=scripts .venv/bin/python -m reproduction.linear --sets 50 --replicates 500
"""

from argparse import ArgumentParser
from dataclasses import dataclass
from typing import Any

import numpy as np

import stancheck
from reproduction import STUDIES
from reproduction.mcvinish import DIFFERENCES, METHODS, flagged
from stancheck.arrays import Floats
from stancheck.report.blocks import Block, Plot, Table, Text
from stancheck.report.cells import as_text
from stancheck.report.drawing import diagonal, points
from stancheck.report.numbers import counted
from stancheck.report.style import figure

TITLE = "McVinish et al.: conditional p-values for a linear model"

_ROWS = 250
_COVARIATES = (1, 9, 24)
# The paper's findings in words, at each of those sizes.
_PUBLISHED = {
    "default": ("", "", ""),
    "refit": ("good", "good", "good"),
    "plain": ("variable", "too biased", "too biased"),
    "mode": ("good", "good", "good"),
    "mean": ("fairly good", "worse", "very biased"),
    "iterated, 2": ("good", "slowly worse", "slowly worse"),
}


@dataclass(frozen=True)
class Size:
    sets: int
    replicates: int


@dataclass(frozen=True)
class Outcome:
    size: Size
    exact: Floats  # (sets,): p-values from equation 8, on the same replicates
    obtained: Floats
    flagged: float
    correlation: float  # of the replicates' statistics with the exact ones, averaged over sets


def reproduce(full: bool) -> list[Block]:
    if full:
        return _blocks(_outcomes(*[Size(250, 1000)] * 3))
    return _blocks(_outcomes(Size(8, 100), Size(4, 20), Size(1, 10)))


def _outcomes(default: Size, reweighted: Size, refitted: Size) -> dict[tuple[int, str], Outcome]:
    sizes = dict.fromkeys(_PUBLISHED, reweighted) | {"default": default, "refit": refitted}
    found: dict[tuple[int, str], Outcome] = {}
    for covariates in _COVARIATES:
        rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in sizes}
        for index in range(max(size.sets for size in sizes.values())):
            fit = _fitted(covariates, index)
            for name, size in sizes.items():
                if index < size.sets:
                    rows[name].append(_compared(fit.using(**METHODS[name]), size.replicates))
        for name in filter(rows.get, rows):
            exact, obtained, share, correlation = np.transpose(rows[name])
            outcome = Outcome(sizes[name], exact, obtained, share.mean(), correlation.mean())
            found[covariates, name] = outcome
    return found


def _fitted(covariates: int, index: int) -> stancheck.Fit:
    rng = np.random.default_rng([covariates, index])
    data = {"X": rng.standard_normal((_ROWS, covariates)), "y": 1 + rng.standard_normal(_ROWS)}
    return stancheck.fit(STUDIES / "linear" / "model.stan", data, seed=index + 1, audit=0, jobs=1)


def _compared(fit: stancheck.Fit, replicates: int) -> tuple[float, ...]:
    design = np.column_stack([np.ones(_ROWS), fit.instance.data["X"]])
    solver = np.linalg.pinv(design)
    trace = np.sum(solver[1:] ** 2)

    def exact(y: Any) -> float:
        """Equation 8, with the trace over the tested coefficients and the divisor n - p - 3."""
        estimates = solver @ y
        squares = np.sum((y - design @ estimates) ** 2)
        return float(estimates[1:] @ estimates[1:] + squares / (_ROWS - len(estimates) - 2) * trace)

    # The seed alone decides the replicates, so both calls see the same ones.
    theirs = stancheck.conditional(fit, quantities=[exact], replicates=replicates)
    result = stancheck.conditional(fit, replicates=replicates)
    right, ours = theirs.quantities["exact"], result.quantities["sum_of_squares"]
    known = np.isfinite(ours.replicated)
    correlation = np.corrcoef(right.replicated[known], ours.replicated[known])[0, 1]
    return right.p, ours.p, flagged(result.cost), correlation


def _blocks(found: dict[tuple[int, str], Outcome]) -> list[Block]:
    text = (
        f"Each data set has {_ROWS} rows with no effect of any covariate. The statistic is the "
        "posterior mean of the sum of squared coefficients, which has a closed form. Each method's "
        f"p-value is compared with the exact one on the same replicates. {DIFFERENCES} The mode "
        "stands in for the paper's maximum likelihood estimate."
    )
    return [Text(text), _table(found), *(_figure(found, n) for n in range(len(_COVARIATES)))]


def _table(found: dict[tuple[int, str], Outcome]) -> Table:
    rows = found.values()
    errors = [row.obtained - row.exact for row in rows]
    columns = {
        "covariates": [covariates for covariates, _ in found],
        "method": [name for _, name in found],
        "sets × replicates": [f"{row.size.sets} × {row.size.replicates}" for row in rows],
        "RMS error": [f"{np.sqrt(np.mean(error**2)):.4f}" for error in errors],
        "bias": [f"{error.mean():+.4f}" for error in errors],
        "correlation": [f"{row.correlation:.4f}" for row in rows],
        "flagged": [f"{row.flagged:.0%}" for row in rows],
        "published": [_PUBLISHED[name][_COVARIATES.index(count)] for count, name in found],
    }
    caption = (
        "Errors of the p-values, and the correlation of the replicates' statistics with the exact "
        "ones. The default should stay within 0.02 RMS."
    )
    return Table(columns, caption)


def _figure(found: dict[tuple[int, str], Outcome], number: int) -> Plot:
    covariates = _COVARIATES[number]
    shown = {name: row for (count, name), row in found.items() if count == covariates}
    made, panels = figure(len(shown), height=1.7)
    for axes, (name, row) in zip(panels, shown.items(), strict=True):
        points(axes, row.exact, row.obtained)
        axes.set(title=name, xlabel="exact p", ylabel="obtained p")
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        diagonal(axes)
    return Plot(made, f"The paper's Figure {number + 1}: {counted(covariates, 'covariate')}.")


def _main() -> None:
    parser = ArgumentParser(description="The table of this part, at a size of your choice.")
    parser.add_argument("--sets", type=int, default=50, help="for the default method")
    parser.add_argument("--replicates", type=int, default=500)
    pair: dict[str, Any] = {"type": int, "nargs": 2, "metavar": ("SETS", "REPLICATES")}
    parser.add_argument("--reweighted", default=(8, 50), help="for the paper's methods", **pair)
    parser.add_argument("--refitted", default=(3, 20), help="for refits", **pair)
    given = parser.parse_args()
    sizes = Size(given.sets, given.replicates), Size(*given.reweighted), Size(*given.refitted)
    print(as_text([_table(_outcomes(*sizes))]))


if __name__ == "__main__":
    _main()
