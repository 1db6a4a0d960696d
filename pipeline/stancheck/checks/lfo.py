"""Leave-future-out cross-validation (Bürkner, Gabry and Vehtari 2020).

The value at the cut t is log p(y[t+1..t+M] | y[1..t]). It is a joint density, so the lagged
outcomes inside the window are predicted and never given. Only some cuts get a posterior of their
own. Each is carried forward by the likelihood of the newer data, as far as the weights hold.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from stancheck.arrays import Floats, Ints
from stancheck.checks import heldout, leaks
from stancheck.checks.check import Options, check
from stancheck.checks.heldout import Case, Holdout, Scored
from stancheck.checks.noisy import total
from stancheck.checks.predictions import Loss, Predictions, collect, losses
from stancheck.checks.result import Array, Number, Result
from stancheck.checks.work import Work
from stancheck.errors import InputError, NotApplicableError
from stancheck.fitting.fit import Fit

# A posterior is first asked to serve until the data have grown by this share.
_GROWTH = 0.25
_LONGEST_RUN = 128


class LfoOptions(Options):
    steps: int = Field(1, ge=1)
    """How many time points ahead are predicted, jointly."""
    start: int | None = Field(None, ge=1)
    """The time points before the first cut; by default a fifth of them, and at least 10."""
    time: str | None = None
    """The column that orders the rows. Rows with equal values form one time point."""
    precision: float = Field(0.02, gt=0)
    """The Monte Carlo error wanted of a pointwise elpd. It is eased for under 4,000 draws."""


class LfoResult(Result):
    check = "lfo"

    steps: int
    start: int
    elpd: Number
    se: Number
    mcse: Number
    rmse: Loss | None  # of the last step of each window
    crps: Loss | None
    pointwise: Array  # for each cut, in the order of time
    pointwise_mcse: Array
    by_ratio: tuple[bool, ...]  # whether the value needed a second posterior
    rung: tuple[str, ...]  # "carried" where an earlier cut's posterior was carried forward
    labels: tuple[str, ...]  # the first time point that each cut predicts
    observations: str  # a hash of the series and the windows
    predictions: Predictions | None

    def headline(self) -> str:
        return (
            f"{self.steps}-step elpd {self.elpd:.2f} (se {self.se:.1f}, mcse {self.mcse:.2g}) "
            f"over {len(self.pointwise)} forecasts"
        )

    def tables(self) -> dict[str, dict[str, Any]]:
        pointwise = {
            "time": self.labels,
            "elpd": self.pointwise,
            "mcse": self.pointwise_mcse,
            "rung": self.rung,
            "by_ratio": self.by_ratio,
        }
        predictions = {"predictions": dict(self.predictions)} if self.predictions else {}
        return {"pointwise": pointwise, **predictions}


@dataclass(frozen=True)
class _Series:
    """A cut t has seen the time points before t, counted from 0."""

    fit: Fit
    time_of_row: Ints
    names: list[str]
    steps: int

    def between(self, first: int, stop: int | None = None) -> Ints:
        """The observations from the time point `first` up to `stop`, or to the end."""
        time = self.time_of_row[self.fit.observations.row]
        return np.flatnonzero(
            (time >= first) & (time < (len(self.names) if stop is None else stop))
        )

    def holdout(self, cuts: Sequence[int], predicts: bool) -> Holdout:
        """The posterior at the first of the `cuts`, which scores them all."""

        def case(cut: int) -> Case:
            end = cut + self.steps
            shown = self.between(end - 1 if predicts else end, end)
            cells = self.fit.observations.cells(shown)
            return Case(self.between(cut, end), self.between(cuts[0], cut), cells)

        label = f"the cut before {self.names[cuts[0]]}"
        return Holdout(label, self.between(cuts[0]), tuple(map(case, cuts)))


@check(LfoOptions, LfoResult)
def lfo(fit: Fit, options: LfoOptions, work: Work) -> LfoResult:
    """How well the model forecasts each stretch of a series from what came before it."""
    heldout.require_terms(fit, work)
    precision = heldout.eased(fit, options.precision)
    series = _series(fit, options)
    start, cuts = _cuts(series, options)
    predicts = _state_limits(series, work, cuts)
    found = _carry_forward(series, work, cuts, predicts, precision)
    cases = heldout.by_ratios(fit, work, found, precision)
    elpds = [elpd for _, elpd, _ in cases]
    forecasts = [each for *_, score in cases for each in score.forecasts]
    rmse = crps = predictions = None
    if forecasts and len(forecasts) == sum(len(case.cells) for case, *_ in cases):
        rows = fit.observations.row_of_cell[[each.cell for each in forecasts]]
        rmse, crps = losses(forecasts, series.time_of_row[rows] // options.steps)
        predictions = collect(forecasts, fit.observations, work.rng("ties"))
    elif predicts:
        work.notes.append("There is no RMSE or CRPS: not every forecast could be simulated.")
    pointwise, summed = np.array([elpd.value for elpd in elpds]), total(elpds)
    return LfoResult(
        steps=options.steps,
        start=start,
        elpd=summed.value,
        se=error_of_windows(pointwise, options.steps),
        mcse=summed.mcse,
        rmse=rmse,
        crps=crps,
        pointwise=pointwise,
        pointwise_mcse=np.array([elpd.mcse for elpd in elpds]),
        by_ratio=tuple(score.by_ratio for *_, score in cases),
        rung=tuple(r for f in found for r in [f.rung, *["carried"] * (len(f.scores) - 1)]),
        labels=tuple(series.names[cut] for cut in cuts),
        observations=_digest(series, start),
        predictions=predictions,
    )


def error_of_windows(values: Floats, steps: int) -> float:
    """The standard error of a sum over windows that overlap for `steps` - 1 lags."""
    count = len(values)
    if count < 2 * steps:
        return np.nan
    centred = values - values.mean()
    lagged = sum(centred[lag:] @ centred[:-lag] for lag in range(1, steps))
    return float(np.sqrt((centred @ centred + 2 * max(lagged, 0)) * count / (count - 1)))


def _series(fit: Fit, options: LfoOptions) -> _Series:
    observations = fit.observations
    if options.time:
        column = observations.column(options.time, fit.model.dataset)
        words = column.dtype.kind == "U" or options.time in fit.model.dataset.labels
        time, names = observations.groups(options.time, fit.model.dataset)
        if words:  # dates in words do not sort, so they count in the order of the file
            order = np.argsort(np.unique(time, return_index=True)[1])
            time, names = np.argsort(order)[time], [names[code] for code in order]
        return _Series(fit, time, names, options.steps)
    rows = max(observations.row.max(), observations.row_of_cell.max(initial=0)) + 1
    names = [str(number + 1) for number in range(rows)]
    return _Series(fit, np.arange(rows), names, options.steps)


def _cuts(series: _Series, options: LfoOptions) -> tuple[int, list[int]]:
    count = len(series.names)
    start = options.start or max(count // 5, min(10, count // 2), 1)
    windows = range(start, count - options.steps + 1)
    cuts = [cut for cut in windows if len(series.between(cut, cut + options.steps))]
    if not cuts:
        error = InputError if options.start or options.steps > 1 else NotApplicableError
        raise error(
            f"The series has {count} time points, which leaves nothing to predict with start = "
            f"{start} and steps = {options.steps}. Lower them, or name the column time."
        )
    return start, cuts


def _state_limits(series: _Series, work: Work, cuts: list[int]) -> bool:
    """Make sure that the future stays out. Gives whether replicates are forecasts from a cut."""
    fit, model = series.fit, series.fit.model
    # The test exchanges future values, so it looks from cuts that have several.
    probed = {min(cut, len(series.names) // 2) for cut in (cuts[0], cuts[len(cuts) // 2])}
    if any(leaks.enters_kept_terms(fit, series.between(cut)) for cut in probed):
        raise NotApplicableError(
            "Later outcomes enter the likelihood terms of earlier ones, so no forecast would be "
            "free of the future. Write each term as the density of an observation given its past, "
            "and put the rows in the order of time, or name the column time."
        )
    work.notes += leaks.summary_notes(
        fit, series.between(cuts[0]), "the whole series", "the future"
    )
    lagged = leaks.lagged_predictor(fit) if series.steps > 1 else None
    if model.dependent:
        reason = "Replicates of a dependent series run from its start, and not from the cut."
    elif lagged:
        reason = f"{lagged} holds lagged outcomes, which a forecast of several steps cannot know."
    elif not model.allows("replicate"):
        reason = model.refusals["replicate"]
    else:
        return True
    work.notes.append(f"There is no RMSE or CRPS. {reason}")
    return False


def _carry_forward(
    series: _Series, work: Work, cuts: list[int], predicts: bool, precision: float
) -> list[Scored]:
    """Posteriors that score all the cuts between them, in the order of time."""
    fit, runs = series.fit, [[cuts[0]]]
    growth = 0 if fit.settings.method == "refit" else _GROWTH
    for cut in cuts[1:]:
        if cut < runs[-1][0] * (1 + growth) and len(runs[-1]) < _LONGEST_RUN:
            runs[-1].append(cut)
        else:
            runs.append([cut])
    found: dict[int, Scored] = {}
    name, rounds = "cuts", 1
    while runs:
        holdouts = [series.holdout(run, predicts) for run in runs]
        scored = heldout.score(fit, work, name, holdouts, precision)
        found |= {run[0]: each for run, each in zip(runs, scored, strict=True)}
        # What a posterior did not reach is divided into runs as long as it did reach.
        runs = [
            run[first : first + reach]
            for run, reach in zip(runs, (len(each.scores) for each in scored), strict=True)
            for first in range(reach, len(run), reach)
        ]
        rounds += 1
        fit, name = fit.using(audit=0), f"cuts of round {rounds}"
    return [found[cut] for cut in sorted(found)]


def _digest(series: _Series, start: int) -> str:
    """Models that condition on different first values can be compared, if these precede `start`."""
    observations = series.fit.observations
    time = series.time_of_row[observations.row]
    parts = (observations.y, series.time_of_row, time[time >= start], [start, series.steps])
    content = b"|".join((np.asarray(part) + 0.0).astype("<f8").tobytes() for part in parts)
    return hashlib.sha256(content).hexdigest()
