from functools import cache

import numpy as np
import pytest

import stancheck
from marginals import assert_close, flat_regression, normal
from stancheck.errors import InputError, NotApplicableError
from support import fitted, study

AR = """
data { int N; vector[N] y; }
transformed data { real centre = %s; }
parameters { real alpha; real phi; real log_sigma; }
model { for (n in 2:N) y[n] ~ normal(alpha + phi * (y[n - 1] - centre), exp(log_sigma)); }"""
LINE = """
data { int N; vector[N] x; vector[N] y; }
parameters { real alpha; real beta; real log_sigma; }
model { y ~ normal(alpha + beta * x, exp(log_sigma)); }"""


def series(count=60):
    noise, y = np.random.default_rng(2).normal(size=count), np.zeros(count)
    noise[40] = 9
    for t in range(1, count):
        y[t] = 1 + 0.6 * y[t - 1] + noise[t]
    return y


@cache
def autoregression():
    return fitted(AR % "0", {"y": series()})


def line_marginal(x, y):
    return flat_regression(np.column_stack([np.ones(len(x)), x]), y)


def assert_exact(result, log_z):
    """`log_z` gives the log marginal likelihood of the first t time points."""
    cuts = result.start + np.arange(len(result.pointwise))
    exact = [log_z(t + result.steps) - log_z(t) for t in cuts]
    assert result.status == "ok"
    assert_close(result.pointwise, result.pointwise_mcse, exact)
    assert_close(result.elpd, result.mcse, sum(exact))


@pytest.mark.parametrize("steps", [1, 4])
def test_an_autoregression_with_an_outlier_matches_its_closed_form(steps):
    y = series()
    result = stancheck.lfo(autoregression(), steps=steps, start=15)
    assert len(result.pointwise) == 46 - steps
    assert_exact(result, lambda t: line_marginal(y[: t - 1], y[1:t]))
    assert result.by_ratio[40 - 15]
    assert result.cost.refits <= 2
    assert result.rung.count("carried") > 20
    # Its replicates start at the first value, so they must not pass for forecasts.
    assert result.predictions is None
    assert not any("summary" in note for note in result.notes)
    assert len(type(result).model_validate_json(result.model_dump_json()).plot().axes) == 1


def test_latent_states_of_the_future_are_freed():
    source = """
    data { int N; vector[N] y; }
    parameters { vector[N] step; }
    model { step ~ normal(0, 0.5); y ~ normal(cumulative_sum(step), 1); }"""
    y = np.random.default_rng(4).normal(size=14).cumsum()
    time = np.arange(1, 15)
    covariance = 0.25 * np.minimum.outer(time, time) + np.eye(14)
    result = stancheck.lfo(fitted(source, {"y": y}), steps=2, start=6)
    assert_exact(result, lambda t: normal(y[:t], covariance[:t, :t]))
    means = [
        covariance[t + 1, :t] @ np.linalg.solve(covariance[:t, :t], y[:t]) for t in range(6, 13)
    ]
    assert result.predictions.mean == pytest.approx(means, abs=0.2)
    assert len(result.plot().axes) == 3


def test_rows_are_ordered_and_joined_by_time():
    rng = np.random.default_rng(5)
    x = rng.permutation(np.repeat(np.arange(12.0), 2))
    y = 0.3 * x + rng.normal(size=24)
    result = stancheck.lfo(fitted(LINE, {"x": x, "y": y}), time="x", start=7)
    assert result.labels == ("7", "8", "9", "10", "11")
    assert_exact(result, lambda t: line_marginal(x[x < t], y[x < t]))


def test_a_lagged_column_gives_no_forecast_of_several_steps():
    y = series()[:30]
    fit = fitted(LINE, {"x": y[:-1], "y": y[1:]}, samples=300)
    assert stancheck.lfo(fit, start=24).rmse.value > 0
    result = stancheck.lfo(fit, start=24, steps=3)
    assert result.rmse is None
    assert "x holds lagged outcomes" in result.notes[0]
    assert "earlier values of the outcome" in stancheck.kfold(fit, folds=3).reason


def test_a_summary_of_the_whole_series_is_named():
    fit = fitted(AR % "mean(y)", {"y": series()}, samples=200)
    assert "summary of the whole series of y" in stancheck.lfo(fit, start=56).notes[0]


@pytest.mark.parametrize("outcome", ["y[2:N]", "y[2:N] - y[1:N - 1]"])
def test_an_outcome_cut_from_a_longer_series_is_known_to_be_dependent(outcome):
    source = f"""
    data {{ int N; vector[N] y; }}
    transformed data {{ vector[N - 1] z = {outcome}; vector[N - 1] lag = y[1:N - 1] - mean(y); }}
    parameters {{ real phi; }}
    model {{ z ~ normal(phi * lag, 1); }}"""
    fit = fitted(source, {"y": series()[:30]}, samples=100)
    assert "summary of the whole series of y" in stancheck.lfo(fit, start=25).notes[0]
    assert "still enter the terms" in stancheck.kfold(fit, folds=3).reason


def test_terms_that_look_ahead_are_refused():
    backward = (AR % "0").replace("y[n] ~", "y[n - 1] ~").replace("(y[n - 1] -", "(y[n] -")
    with pytest.raises(NotApplicableError, match="Later outcomes enter"):
        stancheck.lfo(fitted(backward, {"y": series()}, samples=100))


def test_a_model_without_the_dependence_scores_worse_on_the_same_windows():
    lake = study("lake_huron", samples=500)
    source = "data { int N; vector[N] y; } parameters { real m; real s; } "
    source += "model { y ~ normal(579 + m, exp(s)); }"
    plain = stancheck.lfo(fitted(source, {"y": lake.observations.y}, samples=500))
    serial = stancheck.lfo(lake)
    assert plain.observations == serial.observations
    assert serial.elpd > plain.elpd + 3 * serial.se


def test_windows_must_fit_in_the_series():
    with pytest.raises(InputError, match="60 time points"):
        stancheck.lfo(autoregression(), start=58, steps=3)
