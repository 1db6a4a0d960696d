"""A check's loop against refitting the very same targets.

The error is the root mean square, over a sample of targets, of the distance from a long refit
with control variates, in standard deviations of the answer from target to target.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from reproduction import EXTERNAL, STUDIES

import stancheck
from benchmarks import rivals
from benchmarks.clock import timed
from stancheck.arrays import Floats
from stancheck.checks import work
from stancheck.fitting.fit import Fit
from stancheck.fitting.solve import Loop, Solved
from stancheck.reweight.anchor import make_anchor
from stancheck.reweight.batches import interleave
from stancheck.reweight.weighted import Weighted
from stancheck.runs.config import read_config

ONE_CORE: dict[str, Any] = {"sampler": "embedded", "library": "embedded", "jobs": 1, "audit": 0}
_SAMPLE, _DEFAULT_SAMPLE = 16, 4
_REPEATS = 3  # of each short refit, so that no setting wins by luck
_REFERENCE_DRAWS = 1500


@dataclass(frozen=True)
class Case:
    fit: Fit
    run: Callable[[Fit], object]
    goals: tuple[float, float]  # against default refits, and against the tuned one


def _as_shipped(study: str, check: str, data: object = None, **changes: object) -> tuple[Fit, Any]:
    options = dict(read_config(STUDIES / study / "checks.toml").checks[check])
    fit = stancheck.fit(STUDIES / study, data, **ONE_CORE)
    return fit, partial(getattr(stancheck, check), **{**options, **changes})


def linear() -> Case:
    rng = np.random.default_rng(1)
    data = {"X": rng.normal(size=(250, 24)), "y": rng.normal(1, 1, 250)}
    return Case(*_as_shipped("linear", "conditional", data, replicates=1000), (100, 10))


def lasso() -> Case:
    return Case(*_as_shipped("lasso", "conditional", replicates=1000), (60, 5))


def calibrated() -> Case:
    return Case(*_as_shipped("roaches_negative_binomial", "calibrated", replicates=500), (30, 3))


def prior() -> Case:
    return Case(*_as_shipped("hierarchical_logistic", "prior", replicates=250), (15, 2))


def splits() -> Case:
    whole = EXTERNAL / "insulating_fluid.csv"
    data = whole if whole.exists() else None
    only_w = {"quantities": (), "replicates": 0}
    return Case(*_as_shipped("insulating_fluid", "split", data, splits=200, **only_w), (30, 3))


CASES = {case.__name__: case for case in (linear, lasso, calibrated, prior, splits)}


def measure(make: Callable[[], Case]) -> list[dict[str, object]]:
    case = make()
    loop, found, seconds = _product(case)
    chosen = [index for index, solved in enumerate(found) if not solved.trouble][:_SAMPLE]
    problems = {index: rivals.problem_of(loop.task(index).target) for index in chosen}
    long_refit = partial(rivals.embedded, warmup=500, samples=_REFERENCE_DRAWS)
    exact = {i: _answer(loop, i, long_refit(problems[i], 10**6 + i), True) for i in chosen}
    spread = np.std([solved.value for solved in found if not solved.trouble], axis=0)

    def error(answers: list[tuple[int, Floats]]) -> float:
        scaled = [(value - exact[i])[spread > 0] / spread[spread > 0] for i, value in answers]
        return float(np.sqrt(np.mean(np.square(scaled))))

    def rival(sampler: rivals.Sampler, indices: list[int]) -> tuple[float, float, int]:
        answers, spent = timed(
            lambda: [(i, _answer(loop, i, sampler(problems[i], n))) for n, i in enumerate(indices)]
        )
        return spent * len(found) / len(indices), error(answers), len(indices)

    ours = error([(index, np.asarray(found[index].value)) for index in chosen])
    few, example = chosen[:_DEFAULT_SAMPLE], problems[chosen[0]]
    rows = [("stancheck", seconds, ours, len(found), np.nan)]
    if cmdstanpy := rivals.with_cmdstanpy(example.source):
        rows.append(("CmdStanPy, defaults", *rival(cmdstanpy, few), np.nan))
    rows.append(("embedded, defaults", *rival(rivals.embedded, few), case.goals[0]))
    name, best = _tuned(case.fit, example, partial(rival, indices=chosen * _REPEATS), ours)
    rows.append((f"tuned: {name}", *best, case.goals[1]))
    return [
        {"side": side, "seconds": s, "ratio": s / seconds, "goal": goal, "error": e, "timed": n}
        for side, s, e, n, goal in rows
    ]


def _product(case: Case) -> tuple[Loop, list[Solved], float]:
    """The whole check is timed, once a first run has paid for the imports."""
    recorded = []

    def recording(loop: Loop, count: int) -> list[Solved]:
        recorded.append((loop, sweep(loop, count)))
        return recorded[-1][1]

    sweep = work.sweep
    case.run(replace(case.fit))
    with mock.patch.object(work, "sweep", recording):
        seconds = timed(lambda: case.run(replace(case.fit)))[1]
    return *recorded[0], seconds


def _answer(loop: Loop, index: int, chains: Floats, controlled: bool = False) -> Floats:
    """The check's own question, put to a rival's draws."""
    task, draws = loop.task(index), chains.reshape(-1, chains.shape[2])
    order = interleave(len(draws)) if controlled else slice(None)
    draws_unc = loop.fit.instance.density.unconstrain(draws[order])
    assert task.question.measure is not None
    posterior = replace(Weighted.equal(draws_unc), values=task.question.measure(draws_unc))
    if controlled:
        posterior = replace(posterior, controls=make_anchor(task.target, draws_unc).controls)
    with np.errstate(all="ignore"):
        return task.question.answer(posterior).value


def _tuned(
    fit: Fit,
    example: rivals.Problem,
    rival: Callable[[rivals.Sampler], tuple[float, float, int]],
    allowed: float,
) -> tuple[str, tuple[float, float, int]]:
    """The fastest warm start whose error is no more than the product's."""
    best: tuple[str, tuple[float, float, int]] = ("none is as accurate", (np.inf, np.nan, 0))
    for name, of_length in rivals.warm_starts(fit, example):
        for draws in rivals.LENGTHS:
            tried = rival(of_length(draws))
            if tried[0] > best[1][0]:
                break
            if tried[1] <= allowed:
                best = f"{name}, {draws} draws", tried
                break
    return best
