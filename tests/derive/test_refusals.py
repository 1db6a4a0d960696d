"""What cannot be derived is refused with its line, and a wrong derivation fails its proof."""

from dataclasses import replace

import numpy as np
import pytest

from stancheck.model.derive import PARTS, families, proofs

Y = np.array([0.3, 1.9, 0.7, 2.4, 1.1, 0.2])
K = np.array([0, 3, 1, 0, 2, 5])
FORWARD = """vector[2] a = [0, 0]';
  for (t in 1:6) a = [log_sum_exp(a + log([p, 0.5]')) + normal_lpdf(y[t] | m, s),
                      log_sum_exp(a + log([1 - p, 0.5]')) + normal_lpdf(y[t] | 2, s)]';
  target += log_sum_exp(a);"""


@pytest.mark.parametrize(
    "model",
    [
        FORWARD,
        "y ~ multi_normal(rep_vector(m, 6), add_diag(rep_matrix(p, 6, 6), s));",
        "y ~ normal(m, s); target += 3 * normal_lccdf(4 | m, s);",
    ],
)
def test_joint_term_is_not_called_pointwise(case, model):
    made = case("m ~ std_normal();" + model, y=Y)
    assert "model.stan, line" in made.result.not_pointwise
    assert made.result.term_width.tolist() == [6]
    assert made.log_prior == pytest.approx(-(made.msp[0] ** 2) / 2 - np.log(2 * np.pi) / 2)
    assert "weighted" in made.result.sources
    assert ("replicate" in made.result.sources) == ("multi_normal" in model)


@pytest.mark.parametrize(
    ("blocks", "says"),
    [
        ({"model": "m ~ normal(0, 1);"}, "no statement gives a distribution to data"),
        ({"model": "y ~ normal(m, s);", "outcomes": ("yy",)}, "Did you mean 'y'"),
        ({"model": "\ntarget += -dot_self(y - m) / s^2;\ntarget += -N * log(s);"}, "line 5: this"),
        ({"model": "k ~ poisson(s); target += -N * log1m_exp(-s);"}, "prior or to the likelihood"),
        ({"model": "k ~ poisson(s); target += -s * y;"}, "prior or to the likelihood"),
        ({"model": "vector[N] v = y; v[2] = p; v ~ normal(m, s);"}, "mixes an outcome with"),
        ({"model": "y ~ normal(m, s); target += target();"}, "target()"),
        ({"model": "if (N > 9) y ~ normal(m, s);"}, "do not reach the likelihood"),
    ],
)
def test_nothing_is_derived(case, blocks, says):
    declare = "int N; vector[N] y; array[N] int k;"
    result = case(**blocks, declare=declare, N=6, y=Y, k=K).result
    assert not result.sources
    assert all(says in result.refusals[part] for part in PARTS)


@pytest.mark.parametrize(
    ("blocks", "says"),
    [
        (
            {
                "functions": "real wait_lpdf(real y, real s) { return log(s) - s * y; }",
                "model": "for (n in 1:6) y[n] ~ wait(s);",
            },
            "Add `wait_rng`",
        ),
        ({"model": "for (t in 1:5) y[t] ~ normal(p * y[t + 1], s);"}, "one value after another"),
        ({"model": "y ~ normal(p * y, s);"}, "one value after another"),
        ({"model": "y ~ normal(p * mean(y), s);"}, "one value after another"),
        (
            {"prepare": "vector[5] lag = y[:5];", "model": "y[2:] ~ normal(p * lag, s);"},
            "uses lag",
        ),
        ({"model": "for (n in 1:6) if (y[n] > 1) y[n] ~ normal(m, s);"}, "whether this statement"),
        ({"model": "y ~ normal(m, s); y ~ normal(0, 2);"}, "more than once"),
        (
            {
                "model": """for (n in 1:6)
                target += log_sum_exp(normal_lpdf(y[n] | m, s), normal_lpdf(y[n] | 0, s));"""
            },
            "Add `y_rep`",
        ),
    ],
)
def test_no_replicate_but_a_likelihood(case, blocks, says):
    result = case(**blocks, y=Y).result
    assert list(result.sources) == ["log_lik", "weighted"]
    assert says in result.refusals["replicate"]
    assert result.refusals["replicate"].startswith("model.stan, line ")


@pytest.mark.parametrize(
    ("writer", "part", "right", "wrong"),
    [
        ("log_lik_source", "log_lik", "m, s)", "m, 1.001 * s)"),
        ("weighted_source", "weighted", "sc_prior_power * ", ""),
        ("replicate_source", "replicate", "m, s)", "m, 2 * s)"),
        ("moments_source", "moments", "] = m;", "] = m + s;"),
        ("moments_source", "moments", "square(s)", "square(s / 20)"),
    ],
)
def test_proof_catches_a_wrong_program(case, monkeypatch, writer, part, right, wrong):
    write = getattr(proofs, writer)
    monkeypatch.setattr(proofs, writer, lambda *given: write(*given).replace(right, wrong))
    result = case("m ~ std_normal(); y ~ normal(m, s);", y=np.tile(Y, 20)).result
    assert next(iter(result.refusals)) == part


def test_generator_that_the_library_drops_is_noticed(case, monkeypatch):
    family = replace(families.FAMILIES["rayleigh"], draw="rayleigh_rng({0})")
    monkeypatch.setitem(families.FAMILIES, "rayleigh", family)
    assert "cannot run" in case("y ~ rayleigh(s);", y=Y).result.refusals["replicate"]
