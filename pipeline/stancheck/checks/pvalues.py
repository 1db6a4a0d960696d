"""The part of a result that every p-value check shares."""

from collections.abc import Mapping
from typing import Any

from stancheck.checks.result import FitTest, Number, Record
from stancheck.quantities.tails import Tails

# What to try when the data have more of a quantity than the replicates, and when they have less.
_SPREAD = (
    "Allow more variation: a negative binomial or beta-binomial for counts, a Student-t or a "
    "random effect otherwise.",
    "The model expects more variation than the data have. Look for dependence, truncation or "
    "outliers that inflate its scale.",
)
_TAIL = "Try a distribution with heavier tails, such as a Student-t, and check the extreme rows."
_SHAPE = "Try a transformed outcome, or a skewed distribution such as a lognormal or a gamma."
_ORDER = "Model the dependence between neighbouring rows, with an autoregressive term or a trend."
_LEVEL = "Add the missing predictor or group effect, and check the prior on the intercept."
ADVICE: dict[str, tuple[str, str]] = {
    **dict.fromkeys(("sd", "var", "chi2", "deviance"), _SPREAD),
    **dict.fromkeys(("mean", "median"), (_LEVEL, _LEVEL)),
    **dict.fromkeys(("switches", "autocorrelation"), (_ORDER, _ORDER)),
    "max": (_TAIL, "The model reaches higher than the data do. Look for a ceiling, or for skew."),
    "min": ("The model reaches lower than the data do. Look for a floor, or for skew.", _TAIL),
    "kurtosis": (_TAIL, "The data have lighter tails than the model. Look for bounds or clusters."),
    "skewness": (_SHAPE, _SHAPE),
    "zeros": (
        "Try a negative binomial, a zero-inflated or a hurdle model.",
        "Try a hurdle or a zero-truncated model.",
    ),
}
# Findings are read by people who never saw the config.
_IN_WORDS = {
    "sd": "standard deviation (sd)",
    "var": "variance",
    "min": "minimum",
    "max": "maximum",
    "zeros": "share of zeros",
    "switches": "number of switches",
    "chi2": "distance from the fitted means (chi2)",
}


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
    words, side = _IN_WORDS.get(label, label), "larger" if high else "smaller"
    return FitTest(
        name=label,
        p=min(sides * tail, 1.0),
        floor=sides / (value.replicates + 1),
        finding=f"The data's {words} is {side} than the model expects.",
        advice=ADVICE.get(kind, ("", ""))[0 if high else 1],
    )


def pvalue_table(quantities: Mapping[str, PValue], *extra: str) -> dict[str, Any]:
    columns = ("observed", *extra, "p", "mcse", "p_lower", "ties")
    table = {name: [getattr(value, name) for value in quantities.values()] for name in columns}
    return {"quantity": list(quantities), **table}


def pvalue_headline(quantities: Mapping[str, PValue]) -> str:
    label, value = min(quantities.items(), key=lambda item: min(item[1].p, item[1].p_lower))
    lead = f"most extreme of {len(quantities)}: " * (len(quantities) > 1)
    return f"{lead}{label}, p = {value.p:.4g} ± {value.mcse:.2g}"
