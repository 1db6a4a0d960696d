"""The posterior summary."""

from stancheck.checks.summary import SummaryResult
from stancheck.report.blocks import Block, Table


def section(result: SummaryResult) -> list[Block]:
    return [Table(result.tables()["parameters"], "Posterior means and 95% credible intervals.")]
