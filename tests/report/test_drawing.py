from math import inf, nan

import numpy as np
import pytest

from stancheck.report import drawing
from stancheck.report.blocks import Table
from stancheck.report.cells import caption_of, columns_of
from stancheck.report.numbers import listed, number, probability, with_error
from stancheck.report.style import figure


@pytest.mark.parametrize(
    ("found", "wanted"),
    [
        (number(0.0123456), "0.0123"),
        (number(-5478.88), "-5479"),
        (number(9.9996), "10.0"),
        (number(50000.0), "50,000"),
        (number(1.234e-7), "1.23e-07"),
        (number(nan), "–"),
        (number(-inf), "-∞"),
        (with_error(12.3456, 0.138), "12.35 ± 0.14"),
        (with_error(-0.00001, 0.0996), "0.00 ± 0.10"),
        (with_error(2.5, nan), "2.500"),
        (probability(0.99975), "0.9998"),
        (probability(0.00025), "0.00025"),
        (probability(1 - 6e-16), "1"),
        (listed(["a"]), "a"),
        (listed(list("abcdef"), 2), "a, b and 4 more"),
    ],
)
def test_numbers_are_written_to_the_digits_that_are_known(found, wanted):
    assert found == wanted


def test_a_column_shares_its_decimals_and_a_cut_table_says_so():
    table = Table(
        {
            "mean": np.array([12.3456, -0.5, nan, 1]),
            "apart": [1e-9, 1234.56, None, 1],
            "count": np.array([1, 20, 300, 4]),
            "flag": [True, np.False_, None, True],
        },
        most_rows=3,
    )
    assert [(column.cells, column.numeric) for column in columns_of(table)] == [
        (["12.35", "-0.50", "–"], True),
        (["1.00e-09", "1235", "–"], True),
        (["1", "20", "300"], True),
        (["yes", "no", "–"], False),
    ]
    assert caption_of(table) == "The first 3 of 4 rows are shown."


@pytest.mark.parametrize("count", [30, 1000])
def test_the_band_holds_95_percent_of_uniform_samples_and_few_others(count):
    grid, lower, upper = drawing.uniform_band(count)

    def share_inside(samples):
        curves = np.array([np.searchsorted(s, grid, "right") for s in np.sort(samples)]) / count
        return np.all((lower <= curves) & (curves <= upper), axis=1).mean()

    uniform = np.random.default_rng(5).random((2000, count))
    # Three errors of this simulation and the band's own.
    assert share_inside(uniform) == pytest.approx(0.95, abs=0.018)
    assert share_inside(uniform**3) < 0.05


def test_a_histogram_gives_each_possible_share_the_same_room():
    _, (axes,) = figure()
    drawing.replicate_histogram(axes, np.repeat(np.arange(40) / 262, 10), 0.1)
    assert set(axes.patches[0].get_data().values) == {20}


@pytest.mark.parametrize("values", [[0.0] * 5, [3.0], [1e15, 1e15 + 1], [1, 2, nan, inf]])
def test_a_histogram_loses_no_finite_value(values):
    _, (axes,) = figure()
    drawing.replicate_histogram(axes, values, 1.0)
    assert axes.patches[0].get_data().values.sum() == np.isfinite(values).sum()


def test_a_histogram_names_what_is_off_its_scale():
    _, (axes,) = figure()
    drawing.replicate_histogram(axes, [*np.linspace(0, 1, 99), 1e9], -500.0)
    assert axes.get_xlabel() == "1 of 100 lie off the scale"
    assert "-500" in axes.texts[0].get_text()


def test_an_outlier_among_many_points_is_drawn_clearly():
    _, (axes,) = figure()
    drawing.points(axes, np.arange(5001), [*np.linspace(0, 1, 5000), -40])
    assert axes.lines[-1].get_xydata().tolist() == [[5000, -40]]
    assert axes.lines[-1].get_alpha() > axes.lines[0].get_alpha()
