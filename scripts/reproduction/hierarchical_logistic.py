"""Table 1 of McVinish et al. (2012): posterior quantiles by reweighting and by refitting."""

from dataclasses import dataclass

import numpy as np

import stancheck
from reproduction import STUDIES
from reproduction.mcvinish import DIFFERENCES, METHODS, flagged
from stancheck.arrays import Floats
from stancheck.checks.prior.quantiles import PriorOptions, Quantiles, posterior_quantiles
from stancheck.checks.result import Cost
from stancheck.checks.work import Work
from stancheck.report.blocks import Block, Plot, Table, Text
from stancheck.report.drawing import points
from stancheck.report.numbers import MISSING
from stancheck.report.style import figure

TITLE = "McVinish et al.: checking the prior of a hierarchical logistic model"

_STUDY = STUDIES / "hierarchical_logistic"
_FORMS = {"non-centred": "model.stan", "centred": "centred.stan"}
# The least, the median and the mean correlation. The paper's model is centred.
_PUBLISHED = {
    "plain": "0.8054, 0.9887, 0.9820",
    "mean": "0.8432, 0.9981, 0.9937",
    "iterated, 2": "0.8843, 0.9996, 0.9976",
    "iterated, 5": "0.9727, 0.9997, 0.9994",
}


@dataclass(frozen=True)
class Row:
    form: str
    method: str
    correlations: Floats  # (replicates,), with the refitted quantiles
    cost: Cost


def reproduce(full: bool) -> list[Block]:
    options = PriorOptions(replicates=250 if full else 15)
    rows = [row for form in _FORMS for row in _compared(form, options)]
    text = (
        f"For each of {options.replicates} data sets from the prior, five quantiles of d1 and d2|1 "
        "in 50 cells make 500 estimates, which are correlated with those from a refit. The real "
        f"table is not public, so the numbers of patients are simulated. {DIFFERENCES}"
    )
    return [Text(text), _table(rows), _figure(rows)]


def _compared(form: str, options: PriorOptions) -> list[Row]:
    fit = stancheck.fit(_STUDY / _FORMS[form], _STUDY / "data.csv", audit=0)
    refitted = _quantiles(fit, "refit", options)[0].values[1:]
    rows = []
    for method in ("default", *_PUBLISHED) if form == "centred" else ("default",):
        found, cost = _quantiles(fit, method, options)
        pairs = zip(found.values[1:], refitted, strict=True)
        correlations = [np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] for ours, theirs in pairs]
        rows.append(Row(form, method, np.array(correlations), cost))
    return rows


def _quantiles(fit: stancheck.Fit, method: str, options: PriorOptions) -> tuple[Quantiles, Cost]:
    fit = fit.using(**METHODS[method])
    work = Work(fit, "prior")
    return posterior_quantiles(fit, options, work), work.cost()


def _table(rows: list[Row]) -> Table:
    summaries = {"least": np.nanmin, "median": np.nanmedian, "mean": np.nanmean}
    columns = {
        "form": [row.form for row in rows],
        "method": [row.method for row in rows],
        "compared": [int(np.isfinite(row.correlations).sum()) for row in rows],
        **{name: [f"{of(row.correlations):.4f}" for row in rows] for name, of in summaries.items()},
        "published": [_PUBLISHED.get(row.method, MISSING) for row in rows],
        "refits": [f"{row.cost.refits / len(row.correlations):.0%}" for row in rows],
        "flagged": [f"{flagged(row.cost):.0%}" for row in rows],
    }
    return Table(columns, "The paper's Table 1: correlations with refits, over the data sets.")


def _figure(rows: list[Row]) -> Plot:
    made, (axes,) = figure(height=2.4)
    for place, row in enumerate(rows):
        jitter = np.linspace(-0.25, 0.25, len(row.correlations))
        points(axes, 1 - row.correlations, place + jitter)
    axes.set_yticks(range(len(rows)), [f"{row.form}, {row.method}" for row in rows])
    axes.set(xscale="log", xlabel="1 - correlation", ylim=(len(rows) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:g}")
    return Plot(made, "One dot for each data set. Farther left is better.")
