"""What `Density` and `Library` assume of the embedded engine."""

import pickle

import numpy as np
import pytest
import stanli
from scipy import stats

from stancheck.engines.density import Density
from stancheck.engines.library import Library, StanError, encode

NORMAL = """
data { int N; vector[N] y; }
parameters { real mu; real<lower=0> sigma; }
transformed parameters { real variance = sigma^2; }
model { y ~ normal(mu, sigma); }
generated quantities { real y_rep = normal_rng(mu, sigma); }
"""
Y = np.array([0.3, -1.2, 2.5])
CONSTRAINED = """
parameters {
  simplex[3] p; ordered[2] c; cholesky_factor_corr[3] L; array[2] matrix[2, 3] M;
  array[2] simplex[3] q; real<lower=c[1], upper=c[2]> b;
}
model {
  p ~ dirichlet([1, 2, 3]'); c ~ normal(0, 2); L ~ lkj_corr_cholesky(2);
  for (k in 1:2) { q[k] ~ dirichlet([k, 2, 5]'); to_vector(M[k]) ~ normal(k, [1, 2, 3, 4, 5, 6]); }
}
generated quantities {
  matrix[3, 3] R = L * L'; real corner = M[2][1, 3]; real u = uniform_rng(0, 1);
}
"""


def density(source, seed=1, **data):
    return Density(Library(source), encode(data), seed)


def points(dimension, count=20):
    return np.random.default_rng(0).normal(size=(count, dimension))


def generated(model, variable, draws_unc=None, seed=0):
    draws_unc = np.zeros((1, model.dimension)) if draws_unc is None else draws_unc
    return model.columns.take(model.generate(draws_unc, np.random.default_rng(seed)), variable)


@pytest.mark.parametrize(
    ("statement", "dropped"),
    [
        ("y ~ normal(mu, sigma)", 1.5 * np.log(2 * np.pi)),
        ("target += normal_lpdf(y | mu, sigma)", 0),
    ],
)
def test_the_jacobian_is_included_and_only_tilde_drops_constants(statement, dropped):
    model = density(NORMAL.replace("y ~ normal(mu, sigma)", statement), N=3, y=Y)
    draws_unc = points(2)
    mu, sigma = draws_unc[:, :1], np.exp(draws_unc[:, 1:])
    exact = stats.norm.logpdf(Y, mu, sigma).sum(axis=1) + draws_unc[:, 1] + dropped
    z = (Y - mu) / sigma
    slopes = np.column_stack([(z / sigma).sum(axis=1), (z**2 - 1).sum(axis=1) + 1])
    values, gradients = model.gradient(draws_unc)
    np.testing.assert_allclose(values, exact, rtol=1e-12)
    np.testing.assert_allclose(model.log_density(draws_unc), exact, rtol=1e-12)
    np.testing.assert_allclose(gradients, slopes, rtol=1e-10)


def test_the_batched_calls_equal_bridgestans_wrapper():
    model = density(CONSTRAINED)
    wrapper = stanli.bridgestan_model(stan_code=CONSTRAINED, capture_stan_prints=False)
    draws_unc = points(model.dimension)
    assert list(model.parameter_names) == wrapper.param_names()
    assert list(model.unconstrained_names) == wrapper.param_unc_names()
    values, gradients = model.gradient(draws_unc)
    draws, rows = model.constrain(draws_unc), model.generate(draws_unc, np.random.default_rng(3))
    stream = wrapper.new_rng(int(np.random.default_rng(3).integers(2**32)))
    everything = {"include_tp": True, "include_gq": True, "rng": stream}
    for i, point in enumerate(draws_unc):
        value, gradient = wrapper.log_density_gradient(point)
        assert (values[i], *gradients[i]) == (value, *gradient)
        assert draws[i].tolist() == wrapper.param_constrain(point).tolist()
        assert rows[i].tolist() == wrapper.param_constrain(point, **everything).tolist()
    np.testing.assert_allclose(model.log_density(draws_unc), values, rtol=1e-13)
    np.testing.assert_allclose(model.unconstrain(draws), draws_unc, atol=1e-9)


def test_columns_are_written_first_index_fastest():
    model = density(CONSTRAINED)
    m, corner, root, r, q = (
        generated(model, name, points(model.dimension)) for name in ("M", "corner", "L", "R", "q")
    )
    assert m.shape == (20, 2, 2, 3)
    np.testing.assert_array_equal(m[:, 1, 0, 2], corner)
    np.testing.assert_allclose(root @ root.swapaxes(1, 2), r, atol=1e-14)
    np.testing.assert_allclose(q.sum(axis=2), 1)


def test_any_memory_layout_and_an_empty_batch():
    model, draws_unc = density(NORMAL, N=3, y=Y), points(2)
    expected = model.log_density(draws_unc)
    np.testing.assert_array_equal(model.log_density(np.asfortranarray(draws_unc)), expected)
    np.testing.assert_array_equal(model.log_density(draws_unc[::-2]), expected[::-2])
    assert model.gradient(draws_unc[:0])[1].shape == (0, 2)
    for call in (model.log_density, model.gradient, model.constrain, model.unconstrain):
        with pytest.raises(ValueError, match="expected"):
            call(points(3))


@pytest.mark.parametrize(
    "statement",
    [
        'if (x > 0) reject("too large");',
        "if (x > 0) target += negative_infinity();",
        "if (x > 0) target += not_a_number();",
        "target += 0 * normal_lpdf(0 | 0, -x);",
        "x ~ uniform(-9, 0);",
    ],
)
def test_a_failure_is_a_zero_density_at_that_point_alone(statement):
    model = density(f"parameters {{ real x; }} model {{ x ~ std_normal(); {statement} }}")
    draws_unc = np.array([[-1.0], [1], [-2], [np.nan]])
    values, gradients = model.gradient(draws_unc)
    assert values.tolist() == model.log_density(draws_unc).tolist() == [-0.5, -np.inf, -2, -np.inf]
    np.testing.assert_array_equal(gradients[:, 0], [1, np.nan, 2, np.nan])


def test_stans_complaint_and_a_failed_generated_quantity():
    model = density("""
        parameters { real x; } model { if (x > 5) reject("too large"); }
        generated quantities { real y = normal_rng(0, x); }""")
    assert "too large" in model.complaint(np.array([6.0]))
    assert "normal_rng" in model.complaint(np.array([-1.0]))
    assert model.complaint(np.array([1.0])) == ""
    assert np.isnan(generated(model, "y", np.array([[1.0], [-1], [1]]))).tolist() == [0, 1, 0]


def test_a_rounded_simplex_does_not_unconstrain():
    model = density("parameters { simplex[3] p; } model {}")
    draws_unc = model.unconstrain(np.array([[0.333333] * 3, [0.2, 0.3, 0.5]]))
    assert np.isnan(draws_unc).tolist() == [[True, True], [False, False]]


def test_generated_quantities_follow_their_distribution_and_their_seed():
    model, draws_unc = density(NORMAL, N=3, y=Y), np.tile([2, np.log(3)], (2000, 1))
    replicates = generated(model, "y_rep", draws_unc)
    assert stats.kstest(replicates, "norm", (2, 3)).pvalue > 0.001
    np.testing.assert_array_equal(generated(model, "y_rep", draws_unc), replicates)
    assert not (generated(model, "y_rep", draws_unc, seed=1) == replicates).any()


def test_the_seed_feeds_transformed_data():
    source = "transformed data { real u = normal_rng(0, 1); } generated quantities { real v = u; }"
    first, again, other = (generated(density(source, seed), "v")[0] for seed in (1, 1, 2))
    assert first == again != other


def test_data_arrive_exactly():
    data = {
        "a": np.arange(12).reshape(2, 2, 3),
        "m": np.asfortranarray(points(3, 2)) * 1e-300,
        "v": np.array([np.inf, -np.inf, np.nan, 0.1]),
        "r": np.array(-np.inf),
    }
    source = """
        data { array[2, 2, 3] int a; matrix[2, 3] m; vector[4] v; real r; matrix[0, 2] e; }
        generated quantities {
          array[2, 2, 3] int a_; matrix[2, 3] m_ = m; vector[4] v_ = v; real r_ = r; a_ = a;
        }"""
    model = density(source, **data, e=np.empty((0, 2)))
    for name, value in data.items():
        np.testing.assert_array_equal(generated(model, f"{name}_")[0], value)


def test_models_of_one_library_keep_their_own_program_and_data():
    library = pickle.loads(pickle.dumps(Library(NORMAL)))
    models = [Density(library, encode({"N": n, "y": Y[:n]})) for n in (0, 1, 3)]
    models.append(density(NORMAL.replace("y ~ normal(mu", "y ~ normal(1 + mu"), N=1, y=Y[:1]))
    values = [model.log_density(np.zeros((1, 2)))[0] for model in models]
    assert values == pytest.approx([0, -0.045, -0.5 * Y @ Y, -0.245])


def test_no_parameters_and_overloaded_functions():
    model = density("""
        functions { real f(real x) { return x; } real f(real x, real y) { return x * y; } }
        model { target += f(2.0) + f(3.0, 4.0); }""")
    assert model.parameter_names == ()
    assert model.log_density(np.empty((2, 0))).tolist() == [14, 14]


def test_print_is_silent(capfd):
    model = density('parameters { real x; } model { print("x is ", x); x ~ std_normal(); }')
    assert model.log_density(np.ones((1, 1))).tolist() == [-0.5]
    assert capfd.readouterr() == ("", "")


def test_a_generated_quantity_that_the_engine_cannot_run_has_no_column():
    model = density("""
        parameters { real x; } model { x ~ std_normal(); }
        generated quantities { array[2] int n = dirichlet_multinomial_rng([1, 2]', 5); }""")
    assert "n" not in model.columns.starts


@pytest.mark.parametrize(
    ("source", "data", "message"),
    [
        ("data { real y[2]; }", {}, "(?i)syntax error"),
        (NORMAL, {"N": 3}, r"\by\b"),
        (NORMAL, {"N": 2, "y": Y}, r"\by\b"),
        ("data { int<lower=0> N; }", {"N": -1}, r"\bN\b"),
    ],
)
def test_a_bad_program_or_bad_data_give_stans_message(source, data, message):
    with pytest.raises(StanError, match=message) as caught:
        density(source, **data)
    assert "\x1b" not in str(caught.value)
