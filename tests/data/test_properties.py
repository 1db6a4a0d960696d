"""Any table survives any way of saving it, and no damage gives anything but a message.

STANCHECK_FUZZ=N tries N fresh examples for each property, in place of the seeded few.
"""

import csv
import io
import json
import os
from contextlib import suppress

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from stancheck.errors import InputError

FUZZ = int(os.environ.get("STANCHECK_FUZZ", "0"))
searched = settings(
    max_examples=FUZZ or 60,
    derandomize=not FUZZ,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
BLOCK = """int N; int J; int K; array[N] int<lower=1, upper=J> g; vector[N] y; matrix[N, K] X;
    vector[J] w; real<lower=0> s;"""
SAMPLES = {
    "a.csv": 'Title\n"","g",y,X1,X2,w,s\n"1",a,1.5,1,2,7,1\n"2",b,-2,3,4,8,1\n"3",a,4,5,1,7,1\n',
    "b.csv": "g;y;X;w;s\n1;1,5;1.234,5;7;1\n2;-2;3;8;\n",
    "c.json": '{"N": 2, "g": [1, 2], "y": [1.5, "Inf"], "X": [[1], [2]], "w": [7, 8], "s": 1}',
    "d.json": '[{"g": "a", "y": 1, "X": 2, "w": 7, "s": 1}, {"g": "b", "y": 3, "X": 4, "w": 8}]',
    "e.R": 'g <- structure(1:2, levels = c("a", "b"))\ny <- c(1.5, -2)\nw <- double(2)\ns <- 1L\n'
    'X <- structure(c(1, 2), .Dim = c(2, 1), dimnames = list(NULL, "a"))\n',
}
PIECES = [
    *"\"',;\t\n :.-()[]{}=#`01ae\0é",
    *(
        "NA",
        "NaN",
        "null",
        "1e999",
        "9" * 20,
        "[]",
        "{}",
        "[[]]",
        "c()",
        "list()",
        "Total",
        "1,234",
    ),
    *("J", "K", "X2", "yes", "\\ud800", "dim=", "levels=", "integer(0)"),
]
finite = st.floats(allow_nan=False, allow_infinity=False)


@searched
@given(
    rows=st.lists(
        st.tuples(st.text('ab ,;"\né'), st.integers(-999, 999), finite), min_size=1, max_size=5
    ),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "A title\n\n"]),
)
def test_a_table_survives_its_dialect(load, rows, delimiter, decimal, encoding, quoting, title):
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, quoting=quoting)
    writer.writerow(["Name", "n", "y"])
    writer.writerows((f"<{name}>", n, f"{y:.17e}".replace(".", decimal)) for name, n, y in rows)
    data = load("int N; array[N] int n; vector[N] y;", (title + buffer.getvalue()).encode(encoding))
    read = data.extra["Name"].tolist(), data.values["n"].tolist(), data.values["y"].tolist()
    assert list(zip(*read, strict=True)) == [(f"<{name}>", n, y) for name, n, y in rows]


@searched
@given(arrays(np.float64, array_shapes(min_dims=3, max_dims=3, max_side=3)))
def test_an_array_survives_json_and_r(load, array):
    flat = ", ".join(map(repr, array.ravel(order="F").tolist()))
    for text in (
        json.dumps({"a": array.tolist()}),
        f"a <- structure(c({flat}), .Dim = c{array.shape})",
    ):
        data = load("int I; int J; int K; array[I] matrix[J, K] a;", text)
        np.testing.assert_array_equal(data.values["a"], array, strict=True)


def assert_bound_or_refused(load, data, **options):
    with suppress(InputError):
        bound = load(BLOCK, data, **options).values
        assert bound["X"].shape == (bound["N"], bound["K"])
        assert bound["y"].shape == bound["g"].shape == (bound["N"],)
        assert bound["w"].shape == (bound["J"],)
        assert np.all((bound["g"] >= 1) & (bound["g"] <= bound["J"])) and bound["s"] >= 0


def test_the_samples_are_sound_before_they_are_damaged(load):
    for name, text in SAMPLES.items():
        assert load(BLOCK, text, name=name).values["J"] == 2


@searched
@given(
    name=st.sampled_from(sorted(SAMPLES)),
    edits=st.lists(
        st.tuples(st.integers(0, 170), st.integers(0, 6), st.sampled_from(["", *PIECES])),
        max_size=4,
    ),
    options=st.sampled_from([{}, {"index": ["g"]}, {"decimal": ","}, {"label": "g"}]),
)
def test_a_damaged_file_is_bound_or_refused(load, name, edits, options):
    text = SAMPLES[name]
    for start, length, piece in edits:
        start %= len(text)
        text = text[:start] + piece + text[start + length :]
    assert_bound_or_refused(load, text, name=name, **options)


@searched
@given(st.binary(max_size=40) | st.lists(st.sampled_from([*PIECES, *"gyXws"])).map("".join))
def test_any_bytes_are_bound_or_refused(load, raw):
    assert_bound_or_refused(load, raw)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(PIECES),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("1"), inner),
    max_leaves=6,
)


@searched
@given(
    changes=st.dictionaries(st.sampled_from("NJKgyXws"), anything, max_size=3),
    records=st.booleans(),
    options=st.sampled_from([{}, {"index": ["g"]}, {"label": "y"}, {"columns": {"X": ["y", "w"]}}]),
)
def test_any_objects_are_bound_or_refused(load, changes, records, options):
    if records:
        data = json.dumps([record | changes for record in json.loads(SAMPLES["d.json"])])
    else:
        data = json.loads(SAMPLES["c.json"]) | changes
    assert_bound_or_refused(load, data, **options)
