"""What `inverse` stores."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from stancheck.arrays import Floats
from stancheck.checks.inverse.posterior import CasePosterior, Marginal
from stancheck.checks.inverse.predictor import Predictor
from stancheck.checks.result import Array, Number, Record, Result

PERCENTILES = np.arange(1, 100) / 100
_LEVELS = np.array([0.05, 0.5, 0.95])
# Mass has reached an edge when this share of the range holds more than that of the posterior.
_EDGE, _EDGE_MASS = 0.02, 0.005
_CURVE_POINTS = 200


class Curve(Record):
    x: Array
    density: Array


class Case(Record):
    """One predictor of one row, under p(x | X₋ᵢ, Y)."""

    row: int  # from 1
    label: str
    predictor: str
    observed: Number
    mean: Number
    q05: Number
    q50: Number
    q95: Number
    mean_mcse: Number
    quantile_mcse: tuple[Number, Number, Number]
    cdf_mcse: Number  # the largest along the distribution function
    pit: Number  # the mass below the observed value
    region: tuple[tuple[Number, Number], ...]  # of highest density
    covered: bool
    joint_level: Number  # of the smallest joint region that holds the row; for a 2-D grid
    modes: tuple[Number, ...]
    at_edge: bool
    rung: str  # the highest that the case needed, or "unreliable"
    percentiles: Array | None = None  # 1 to 99; left out of a very long run
    curve: Curve | None = None  # for the few cases that the report draws

    def shown_region(self) -> str:
        return ", ".join(f"{low:.4g} to {high:.4g}" for low, high in self.region)


class Score(Record):
    """One predictor, over all cases."""

    predictor: str
    range: tuple[Number, Number]
    rmse: Number  # of the posterior means
    rmse_mcse: Number
    bias: Number
    observed_sd: Number  # the RMSE of a guess that ignores the outcome
    coverage: Number  # by the highest density regions
    coverage_se: Number  # binomial, at the nominal level


class InverseResult(Result):
    check = "inverse"

    algorithm: Literal["grid", "irmcmc"]
    prior: str
    level: Number
    centre: int | None  # IRMCMC's i*, from 1
    scores: tuple[Score, ...]
    joint_coverage: Number
    cases: tuple[Case, ...]  # by row, and within a row by predictor

    def headline(self) -> str:
        return "; ".join(
            f"{s.predictor}: RMSE {s.rmse:.3g}, {s.coverage:.0%} in their {self.level:.0%} regions"
            for s in self.scores
        )

    def tables(self) -> dict[str, dict[str, Any]]:
        plain = ("label", "predictor", "observed", "mean", "mean_mcse", "q05", "q50", "q95")
        keys = (*plain, "pit", "covered", "at_edge", "rung")
        cases = {key: [getattr(case, key) for case in self.cases] for key in keys}
        cases["modes"] = [len(case.modes) for case in self.cases]
        cases["region"] = [case.shown_region() for case in self.cases]
        names = [key for key in Score.model_fields if key != "range"]
        return {"cases": cases, "scores": {k: [getattr(s, k) for s in self.scores] for k in names}}


def describe(
    predictor: Predictor, row: int, label: str, posterior: CasePosterior, level: float
) -> list[Case]:
    cases = []
    for k, marginal in enumerate(posterior.marginals):
        observed, region = predictor.observed[row, k], marginal.region(level)
        q05, q50, q95 = marginal.quantiles(_LEVELS)
        # A region that reaches an end of the range stops a hair short of it.
        slack = 1e-5 * np.ptp(predictor.box[k])
        cases.append(
            Case(
                row=row + 1,
                label=label,
                predictor=predictor.names[k],
                observed=observed,
                mean=marginal.mean,
                q05=q05,
                q50=q50,
                q95=q95,
                mean_mcse=marginal.mean_mcse,
                quantile_mcse=tuple(marginal.quantile_mcse(_LEVELS)),
                cdf_mcse=marginal.cdf_mcse.max(),
                pit=float(marginal.cdf(observed)),
                region=region,
                covered=any(low - slack <= observed <= high + slack for low, high in region),
                joint_level=posterior.joint_level(predictor.observed[row]),
                modes=marginal.modes(),
                at_edge=_at_edge(marginal, predictor.box[k], predictor.declared[k]),
                rung="unreliable" if posterior.trouble else posterior.rung,
                percentiles=marginal.quantiles(PERCENTILES),
            )
        )
    return cases


def curve_of(marginal: Marginal) -> Curve:
    low, high = marginal.quantiles([1e-4, 1 - 1e-4])
    x = np.linspace(low, high, _CURVE_POINTS)
    return Curve(x=x, density=np.interp(x, marginal.middles, marginal.density))


def score(name: str, box: Floats, cases: Sequence[Case], level: float) -> Score:
    observed = np.array([case.observed for case in cases])
    errors = np.array([case.mean for case in cases]) - observed
    rmse = float(np.sqrt(np.mean(errors**2)))
    # The cases share their draws, so this allows for errors that all point one way.
    mcse = np.mean(np.abs(errors) * [case.mean_mcse for case in cases]) / (rmse or 1.0)
    return Score(
        predictor=name,
        range=tuple(box),
        rmse=rmse,
        rmse_mcse=mcse,
        bias=errors.mean(),
        observed_sd=observed.std(),
        coverage=np.mean([case.covered for case in cases]),
        coverage_se=np.sqrt(level * (1 - level) / len(cases)),
    )


def _at_edge(marginal: Marginal, box: Floats, declared: Floats) -> bool:
    """An end that the program declares is the end of what is possible, and cuts nothing off."""
    below, above = marginal.cdf(box + np.array([_EDGE, -_EDGE]) * (box[1] - box[0]))
    return bool(((np.array([below, 1 - above]) > _EDGE_MASS) & (box != declared)).any())
