import numpy as np
import pytest

Y = "int N; vector[N] y;"
X = "int N; int K; matrix[N, K] X;"


def test_json_spellings_of_nan_and_infinity(load):
    text = '{"about": "Inf", "y": [NaN, "NaN", Inf, "+inf", -Inf, "-Infinity", Infinity, 1]}'
    data = load(Y, text, name="data.json")
    inf = np.inf
    np.testing.assert_array_equal(data.values["y"], [np.nan, np.nan, inf, inf, -inf, -inf, inf, 1])
    assert data.extra["about"] == inf
    assert "7 value(s) that are NaN or infinite" in data.notes[-1]


def test_json_records_are_a_table(load):
    data = load(Y, '[{"y": 1, "g": "a"}, {"g": "a", "y": 2.5}]', name="data.txt")
    assert data.values["y"].tolist() == [1, 2.5]
    assert data.extra["g"].tolist() == ["a", "a"]


def test_entries_that_the_program_does_not_need_can_be_anything(values):
    text = '{"y": [1], "a": [[1], [1, 2]], "b": {"1": 2}, "c": null, "c": 3}'
    assert values(Y, text, name="data.json") == {"N": 1, "y": [1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"y": [1], "y": [2]}', "gives 'y' more than once"),
        ('{"y": [1, null]}', "y[2]: the value is missing"),
        ('{"y": [1, "a"]}', "y[2]: 'a' cannot be read"),
        ('{"y": ["1,234"]}', "y[1]: '1,234' cannot be read"),
        ('{"y": [[1], [1, 2]]}', "is ragged"),
        ('{"y": {"1": 2}}', "is an object"),
        ('{"y": [1],\n}', "is not valid JSON"),
        ("[1, 2]", "must hold one JSON object"),
        ('[{"y": 1}, {"x": 2}]', "row 2, column 'y': the value is missing"),
        ('[{"y": 1, "y": 2}]', "row 1 has the same key twice"),
        pytest.param('{"y": [' + "9" * 400 + "]}", "too large", id="long number"),
        pytest.param('{"y": [' + "9" * 5000 + "]}", "too large", id="longer number"),
        pytest.param('{"y":' + "[" * 40 + "1" + "]" * 40 + "}", "30 deep", id="deep"),
        pytest.param('{"y":' + "[" * 200_000, "30 deep", id="deeper"),
    ],
)
def test_json_refusals(refusal, text, message):
    assert message in refusal(Y, text, name="data.json")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("c(1.5, -2e-1,\n .5, 3L)", [1.5, -0.2, 0.5, 3]),
        ("c(a = 1, # two\n b = +2)", [1, 2]),
        ("-1:2", [-1, 0, 1, 2]),
        ("c(3:1, 7L)", [3, 2, 1, 7]),
        ("c(TRUE, FALSE, -Inf)", [1, 0, -np.inf]),
        ("5", [5]),
        ("integer(0)", []),
        ("double(2);", [0, 0]),
        ("structure(c(4, 5), tsp = c(1, 2, 1), class = 'ts')", [4, 5]),
    ],
)
def test_dump_vectors(values, value, expected):
    assert values(Y, f'# by dump()\n"y" <-\n{value}\nz <- 1', name="data.txt")["y"] == expected


@pytest.mark.parametrize("attribute", [".Dim = c(2L, 3L)", "dim = 2:3"])
def test_dump_matrices_are_column_major(values, attribute):
    text = f"X = structure(1:6, {attribute})"
    assert values(X, text, name="data.R") == {"N": 2, "K": 3, "X": [[1, 3, 5], [2, 4, 6]]}


def test_dump_array_has_its_first_index_fastest(load):
    text = "a <- structure(1:24, .Dim = c(2, 3, 4))"
    array = load("array[2] matrix[3, 4] a;", text).values["a"]
    assert (array[1, 0, 0], array[0, 1, 0], array[0, 0, 1], array[1, 2, 3]) == (2, 3, 7, 24)


def test_dump_keeps_the_names_of_levels_and_columns(load):
    text = """g <- structure(c(2L, 1L), levels = c("low", "high"), class = "factor")
    X <- structure(1:4, dim = c(2L, 2L), dimnames = list(NULL, c("a", "b")))"""
    data = load(X + "array[N] int<lower=1> g;", text)
    assert data.values["g"].tolist() == [2, 1]
    assert data.labels == {"X": ("a", "b"), "g": ("low", "high")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y <- c(1, NA)", "y[2]: the value is missing"),
        ("N <- 2\ny <- rnorm(2)", "line 2: expected a number, c(...) or structure(...)"),
        ("y <- 1 + 2", "expected the name of a variable, found '+'"),
        ("y <- c(1, 2", "found the end of the file"),
        ("y <- 1.5:3", "a range of whole numbers"),
        ("y <- 1:1e12", "which is the limit"),
        ("y <- integer(-1)", "one length"),
        ("y <- structure(1:5, .Dim = c(2, 3))", "do not fill its dimensions [2, 3]"),
        ("y <- list(1, 2)", "is a list"),
        ("y <- 1\ny <- 2", "more than once"),
        pytest.param("y <- " + "c(" * 5000, "at most 30 levels", id="deep"),
    ],
)
def test_dump_refusals(refusal, text, message):
    assert message in refusal(Y, text, name="data.R")
