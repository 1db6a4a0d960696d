"""The part of a result that every p-value check shares."""

from collections.abc import Mapping
from typing import Any

from stancheck.arrays import Floats
from stancheck.checks.findings import read
from stancheck.checks.result import FitTest, Number, Record
from stancheck.quantities.resolve import Quantities
from stancheck.quantities.tails import Tails, most_extreme


class PValue(Record):
    p: Number  # the upper tail, P(replicate >= observed)
    mcse: Number
    p_lower: Number  # P(replicate <= observed)
    ties: Number
    replicates: int
    observed: Number  # for a discrepancy, its posterior mean

    @staticmethod
    def fields_of(found: Tails, observed: float) -> dict[str, Any]:
        return {
            "p": found.upper,
            "mcse": found.mcse,
            "p_lower": found.lower,
            "ties": found.ties,
            "replicates": found.count,
            "observed": observed,
        }


def fit_test(label: str, value: PValue, kind: str = "", *, upper_only: bool = False) -> FitTest:
    """`kind` is the built-in quantity's name, which chooses the advice."""
    high = upper_only or value.p <= value.p_lower
    tail, sides = (value.p if high else value.p_lower), (1 if upper_only else 2)
    finding, advice = read(label, kind, high)
    return FitTest(
        name=label,
        p=min(sides * tail, 1.0),
        floor=sides / (value.replicates + 1),
        finding=finding,
        advice=advice,
    )


def fit_tests(
    quantities: Quantities, values: Mapping[str, PValue], observed: Floats, replicated: Floats
) -> tuple[FitTest, ...]:
    """One test for each family of labels, so that many groups do not use up the verdict's level.

    `observed` and `replicated`, each (replicates, labels), are what the `values` compare. A label
    that ties in every replicate can show nothing, and is no test.
    """
    tests = []
    for family in quantities.families:
        own = [j for j in family if quantities.labels[j] in values]
        if not (own := [j for j in own if values[quantities.labels[j]].ties < 1]):
            continue
        joint, worst = most_extreme(observed[:, own], replicated[:, own]) if own[1:] else (None, 0)
        label = quantities.labels[own[worst]]
        test = fit_test(label, values[label], quantities.owners[own[worst]].kind)
        if joint:
            test = test.model_copy(update={"p": joint.upper, "floor": 1 / (joint.count + 1)})
        tests.append(test)
    return tuple(tests)


def pvalue_table(quantities: Mapping[str, PValue], *extra: str) -> dict[str, Any]:
    columns = ("observed", *extra, "p", "mcse", "p_lower", "ties")
    table = {name: [getattr(value, name) for value in quantities.values()] for name in columns}
    return {"quantity": list(quantities), **table}


def pvalue_headline(quantities: Mapping[str, PValue]) -> str:
    label, value = min(quantities.items(), key=lambda item: min(item[1].p, item[1].p_lower))
    lead = f"most extreme of {len(quantities)}: " * (len(quantities) > 1)
    return f"{lead}{label}, p = {value.p:.4g} ± {value.mcse:.2g}"
