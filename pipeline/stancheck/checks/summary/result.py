"""What `summary` stores."""

from collections.abc import Mapping
from typing import Any

from stancheck.checks.result import Number, Record, Result


class Estimate(Record):
    mean: Number
    mcse: Number
    sd: Number
    lower: Number  # of the central credible interval
    median: Number
    upper: Number
    quantile_mcse: Number  # the largest of the three


class Probability(Record):
    p: Number
    mcse: Number


class Candidate(Record):
    """One of many effects, judged by both procedures."""

    p: Number  # twice the posterior probability of the less likely sign
    p_mcse: Number
    adjusted_p: Number  # by Benjamini and Hochberg's rule
    benjamini_hochberg: bool
    # These three need a size below which an effect is negligible.
    p_negligible: Number
    p_negligible_mcse: Number
    bayesian: bool | None


class Discoveries(Record):
    rate: Number
    negligible: Number
    expected_rate: Number  # the posterior mean share of negligible effects among the Bayesian picks
    candidates: dict[str, Candidate]


class SummaryResult(Result):
    check = "summary"

    level: Number
    parameters: dict[str, Estimate]
    derived: dict[str, Estimate]
    probabilities: dict[str, Probability]
    discoveries: Discoveries | None = None

    def headline(self) -> str:
        rows = {**self.derived, **self.parameters}
        parts = [f"P({name}) = {own.p:.3g}" for name, own in self.probabilities.items()]
        parts += [
            f"{name} {e.mean:.3g} ({e.lower:.3g} to {e.upper:.3g})" for name, e in rows.items()
        ]
        more = f", and {len(parts) - 2:,} more" * (len(parts) > 2)
        return ", ".join(parts[:2]) + more or "the model has no parameters"

    def tables(self) -> dict[str, dict[str, Any]]:
        tables = {
            "estimates": _table("quantity", {**self.derived, **self.parameters}),
            "probabilities": _table("event", self.probabilities),
            "discoveries": _table(
                "effect", self.discoveries.candidates if self.discoveries else {}
            ),
        }
        return {name: table for name, table in tables.items() if len(table) > 1}


def _table(heading: str, rows: Mapping[str, Record]) -> dict[str, Any]:
    fields = dict(next(iter(rows.values()), ()))
    columns = {name: [getattr(row, name) for row in rows.values()] for name in fields}
    return {heading: list(rows), **columns}
