"""Example 5 and Figure 2 of Berkhof, van Mechelen and Gelman (2004), on stand-in data."""

import numpy as np

import stancheck
from reproduction import STUDIES, external
from stancheck.report.blocks import Block, Table, Text
from stancheck.report.numbers import listed
from stancheck.report.sections.mean_discrepancy import NAMES, intervals

TITLE = "Berkhof et al., Figure 2: equal variance over the day, on stand-in data"


def reproduce(full: bool) -> list[Block]:
    fit = stancheck.fit(STUDIES / "random_slopes", external("cortisol_horm.csv"))
    result = stancheck.mean_discrepancy(
        fit,
        quantities=["intervals.py:log_squares"],
        given=["beta", "sigma", "tau", "rho"],
        replicates=1000 if full else 200,
    )
    methods = ("plain", "given")
    found = [[value.comparisons[m] for value in result.quantities.values()] for m in methods]
    missed = [[str(k + 1) for k, c in enumerate(cs) if c.q025 * c.q975 > 0] for cs in found]
    columns = {
        "comparison": [NAMES[method] for method in methods],
        "published, other data": ["possibly 2", "2; possibly 7, 9 and 10"],
        "intervals that miss zero": [listed(each, 10) or "none" for each in missed],
        "mean width": [np.mean([c.q975 - c.q025 for c in each]) for each in found],
    }
    return [
        Text(
            "The paper's saliva cortisol data are not public. These are the cortisol series of "
            "Wang and Brown (1996), 36 subjects over 24 hours, so only the narrowing of the "
            "intervals can be compared with the paper."
        ),
        intervals(result.quantities),
        Table(columns, f"The status of the computation is {result.status}."),
    ]
