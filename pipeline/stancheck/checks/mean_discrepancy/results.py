"""The options and the result of `mean_discrepancy`."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from stancheck.checks.check import Options
from stancheck.checks.pvalues import PValue, pvalue_headline, pvalue_table
from stancheck.checks.result import Array, Number, Record, Result
from stancheck.quantities.user_code import UserFunction

Method = Literal["pooled", "mean", "given", "centred", "score"]


class MeanDiscrepancyOptions(Options):
    quantities: tuple[UserFunction, ...] | None = None
    by: str | None = None
    methods: tuple[Method, ...] | None = Field(None, min_length=1)
    """The first that changes a quantity gives its p-value. The plain comparison is always made."""
    given: tuple[str, ...] = ()
    """The parameters θ2 that the method `given` holds fixed."""
    replicates: int = Field(500, ge=20)
    precision: float = Field(0.05, gt=0, le=0.5)
    """The Monte Carlo error of a mean at which no more draws are added, in units of sd(δ)."""

    @model_validator(mode="after")
    def _given_is_used(self) -> Self:
        if self.methods and ("given" in self.methods) != bool(self.given):
            raise ValueError(
                'the method "given" and the option given = ["sigma", ...], which names the '
                "parameters to hold fixed, each need the other"
            )
        return self


class Comparison(Record):
    """The posterior predictive distribution of replicated less observed, by one method."""

    p: Number
    mcse: Number
    p_lower: Number
    mean: Number
    sd: Number
    q025: Number
    q975: Number
    error: Number  # the root mean square Monte Carlo error of one value
    values: Array  # thinned


class MeanQuantity(PValue):
    """p is that of `method`."""

    method: str
    comparisons: dict[str, Comparison]  # by method, after "plain", which is δ


class MeanDiscrepancyResult(Result):
    check = "mean_discrepancy"

    quantities: dict[str, MeanQuantity]
    given: tuple[str, ...] = ()

    def headline(self) -> str:
        return pvalue_headline(self.quantities)

    def tables(self) -> dict[str, dict[str, Any]]:
        fields = [name for name in Comparison.model_fields if name != "values"]
        rows = [
            (label, method, *(getattr(found, name) for name in fields))
            for label, value in self.quantities.items()
            for method, found in value.comparisons.items()
        ]
        columns = map(list, zip(*rows, strict=True))
        return {
            "quantities": pvalue_table(self.quantities, "method"),
            "comparisons": dict(zip(("quantity", "method", *fields), columns, strict=True)),
        }
