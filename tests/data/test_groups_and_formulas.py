import numpy as np
import pandas as pd
import pytest

G = "int N; int J; array[N] int<lower=1, upper=J> g;"
U = "parameters { vector[J] u; }"
X = "int N; int K; matrix[N, K] X;"
TABLE = "y,x,arm,id.num,class\n1,2,b,10,0\n2,3,a,9,1\n5,8,c,10,0\n3,4,a,9,1\n"


def test_words_are_numbered_in_natural_order(load):
    data = load(G, "g\ns10\ns2\nAlps\nbog\ns2\n", rest=U)
    assert data.values["g"].tolist() == [4, 3, 1, 2, 3]
    assert data.values["J"] == 4
    assert data.labels["g"] == data.dimension_labels["J"] == ("Alps", "bog", "s2", "s10")


def test_an_index_is_recognised_by_its_use(values):
    rest = U + "model { for (n in 1:N) u[g[n]] ~ std_normal(); }"
    block = "int N; int J; array[N] int g;"
    assert values(block, "g\nb\na\n", rest=rest) == {"N": 2, "J": 2, "g": [2, 1]}
    assert values(block, {"J": 2, "g": [0, 1]}, rest=rest)["g"] == [0, 1]
    with pytest.raises(ValueError, match="row 2, column 'g': 0 cannot be one of J groups"):
        values(block, "g\n0\n1\n", rest=rest)


def test_numbers_are_renumbered_only_when_asked(load, values):
    text = "g\n308.0\n99\n308\n"
    plain = load(G, text, rest=U)
    assert plain.values["J"] == 308
    assert "Only 2 of the 308 groups" in plain.notes[-1]
    assert values(G, text, rest=U, index=["g"]) == {"N": 3, "J": 2, "g": [2, 1, 2]}
    by_column = load(G, "Subject\n308\n99\n", rest=U, columns={"g": "Subject"}, index=["Subject"])
    assert by_column.labels == {"g": ("99", "308")}


def test_indices_into_one_size_share_their_levels(values):
    block = G + "array[N] int<lower=1, upper=J> away;"
    bound = values(block, "g,away\nAjax,Roma\nRoma,Celtic\n", rest=U)
    assert (bound["J"], bound["g"], bound["away"]) == (3, [1, 3], [3, 2])


def test_an_ordered_outcome_is_never_put_in_alphabetical_order(values, refusal):
    rest = "parameters { ordered[J - 1] c; } model { g ~ ordered_logistic(rep_vector(0, N), c); }"
    text, order = "g\nhigh\nlow\n", ["low", "mid", "high"]
    assert "is an ordered outcome" in refusal(G, text, rest=rest)
    expected = {"N": 2, "J": 3, "g": [3, 1]}
    assert values(G, text, rest=rest, levels={"g": order}) == expected
    assert (
        values(G, pd.DataFrame({"g": pd.Categorical(["high", "low"], order)}), rest=rest)
        == expected
    )


def test_a_column_for_each_group_is_cut_down(values, refusal):
    block = G + "vector[J] soil;"
    assert values(block, "g,soil\nb,7\na,5\nb,7\n")["soil"] == [5, 7]
    assert "row 4, column 'soil'" in refusal(block, "g,soil\nb,7\na,5\nb,8\n")
    assert "needs a value for every group" in refusal(block, "g,soil\n1,7\n3,5\n")


@pytest.mark.parametrize(
    ("block", "text", "options", "message"),
    [
        (G, "g\n1\n2\nabout 3\n", {}, "row 4, column 'g': 'about 3' cannot be read"),
        (G, "g,y\na,1\nNA,2\n", {}, "row 3, column 'g': the value is missing"),
        (G, "g\n0\n1\n", {}, 'set index = ["g"]'),
        (G, "g\na\nb\n", {"values": {"J": 3}}, "There are 2 groups"),
        (G, "g\na\nb\n", {"levels": {"g": ["a"]}}, "row 3, column 'g': 'b' is not one of"),
        (G, "g\n1e17\n", {"index": ["g"]}, "not stored exactly"),
        ("int J; array[2] int g;", "g\nmale\nfemale\n", {}, "'male' cannot be read"),
        ("int J; vector[2] g;", "g\n4\n5\n", {"index": ["g"]}, "not declared as an integer"),
    ],
)
def test_group_refusals(refusal, block, text, options, message):
    assert message in refusal(block, text, rest=U, **options)


def test_a_design_matrix_with_its_labels(load):
    data = load(X, TABLE, formulas={"X": "y ~ log(x) + arm + C(id.num)"})
    expected = [[1] * 4, np.log([2, 3, 8, 4]), [1, 0, 0, 0], [0, 0, 1, 0], [1, 0, 1, 0]]
    np.testing.assert_allclose(data.values["X"].T, expected)
    assert data.labels["X"][:4] == ("Intercept", "log(x)", "arm[b]", "arm[c]")
    assert data.labels["X"][4].endswith("[10]")
    assert data.dimension_labels["K"] == data.labels["X"]


def test_without_the_intercept_factors_keep_their_contrasts(values):
    options = {"formulas": {"X": "~ Arm"}, "intercept": False, "levels": {"arm": ["c", "b", "a"]}}
    assert values(X, TABLE, **options)["X"] == [[1, 0], [0, 1], [0, 0], [0, 1]]
    assert values(X, TABLE, formulas={"X": "0 + arm"})["X"][0] == [0, 1, 0]
    assert values(X, TABLE, formulas={"X": "1"})["X"] == [[1]] * 4


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x - 1", [1, 2, 7, 3]),
        ("~ x / 2 + y", [2, 3.5, 9, 5]),
        ("arm == 'a'", [0, 1, 0, 1]),
        ("x * ~(arm == 'a')", [2, 0, 8, 0]),
        ("id.num + class", [10, 10, 10, 10]),
        ("center(x)", [-2.25, -1.25, 3.75, -0.25]),
        ("x ** 30", [2.0**30, 3.0**30, 8.0**30, 4.0**30]),
    ],
)
def test_a_formula_for_a_vector_is_arithmetic(values, formula, expected):
    assert values("vector[4] z;", TABLE, formulas={"z": formula})["z"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "formula", "message"),
    [
        (TABLE, "x + amr", "Did you mean 'arm'?"),
        (TABLE, "x + (", "cannot be evaluated"),
        (TABLE, "I(x^2)", "write a power as x**2"),
        (TABLE, "y ~ .", "Name each column"),
        (TABLE, "log(class)", "gives -inf for log(class_) in row 2"),
        ("x,a\n1,1\n,2\n", "x", "row 3, column 'x': the value is missing"),
        ("x\n1\n2\n<3\n", "x", "row 4, column 'x': '<3' cannot be read"),
        (TABLE, "C(arm, levels=['a', 'b'])", "cannot be evaluated"),
    ],
)
def test_formula_refusals(refusal, text, formula, message):
    assert message in refusal(X, text, formulas={"X": formula})
