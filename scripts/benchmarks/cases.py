"""The loops that are measured, and the ratios wanted of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from reproduction import EXTERNAL, STUDIES

import stancheck
from stancheck.fitting.fit import Fit
from stancheck.runs.config import read_config

ONE_CORE: dict[str, Any] = {"sampler": "embedded", "library": "embedded", "jobs": 1, "audit": 0}


@dataclass(frozen=True)
class Case:
    fit: Fit
    run: Callable[[Fit], Any]
    goals: tuple[float, float]  # against default refits, and against the tuned one
    # From the result, the observed value that each element of an answer is compared with.
    observed: Callable[[Any], list[float]] | None = None


def _statistics(result: Any) -> list[float]:
    return [np.exp(q.observed) if result.log else q.observed for q in result.quantities.values()]


def _plain_p_values(result: Any) -> list[float]:
    return [quantity.uncalibrated for quantity in result.quantities.values()]


def _as_shipped(study: str, check: str, data: object = None, **changes: object) -> tuple[Fit, Any]:
    options = dict(read_config(STUDIES / study / "checks.toml").checks[check])
    fit = stancheck.fit(STUDIES / study, data, **ONE_CORE)
    return fit, partial(getattr(stancheck, check), **{**options, **changes})


def linear() -> Case:
    rng = np.random.default_rng(1)
    data = {"X": rng.normal(size=(250, 24)), "y": rng.normal(1, 1, 250)}
    return Case(
        *_as_shipped("linear", "conditional", data, replicates=1000), (100, 10), _statistics
    )


def lasso() -> Case:
    return Case(*_as_shipped("lasso", "conditional", replicates=1000), (60, 5), _statistics)


def calibrated() -> Case:
    shipped = _as_shipped("roaches_negative_binomial", "calibrated", replicates=500)
    return Case(*shipped, (30, 3), _plain_p_values)


def prior() -> Case:
    return Case(*_as_shipped("hierarchical_logistic", "prior", replicates=250), (15, 2))


def splits() -> Case:
    whole = EXTERNAL / "insulating_fluid.csv"
    data = whole if whole.exists() else None
    only_w = {"quantities": (), "replicates": 0}
    return Case(*_as_shipped("insulating_fluid", "split", data, splits=200, **only_w), (30, 3))


CASES = {case.__name__: case for case in (linear, lasso, calibrated, prior, splits)}
