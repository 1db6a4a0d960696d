"""Example 3 and Figure 1 of Berkhof, van Mechelen and Gelman (2004)."""

from dataclasses import replace

import stancheck
from reproduction import STUDIES, external
from stancheck.report.blocks import Block, Table
from stancheck.report.numbers import number, with_error
from stancheck.report.sections.mean_discrepancy import histograms

TITLE = "Berkhof et al., Figure 1: latent classes of infant temperament"


def reproduce(full: bool) -> list[Block]:
    table = external("infant_temperament.csv")
    blocks: list[Block] = []
    rows = []
    for classes, replicates in ((1, 10_000 if full else 1000), (2, 2000 if full else 400)):
        samples = 5000 if full else 1000
        fit = stancheck.fit(
            STUDIES / "latent_classes", table, values={"K": classes}, samples=samples
        )
        result = stancheck.mean_discrepancy(
            fit, quantities=["table.py:g2"], methods=["pooled"], replicates=replicates
        )
        value = result.quantities["g2"]
        name = "One class" if classes == 1 else "Two classes"
        caption = f"{name}: G² replicated less observed, in {replicates} replicates."
        blocks.append(replace(histograms("g2", value), caption=caption))
        rows += [(found, result) for found in value.comparisons.values()]
    columns = {
        "classes": [1, 1, 2, 2],
        "p of": ["δ", "Δ", "δ", "Δ"],
        "published": ["0.034", "0.012", "", "0.85"],
        "reference": ["0.043", "0.024", "0.79", "0.89"],
        "obtained": [with_error(found.p, found.mcse) for found, _ in rows],
        "sd": [found.sd for found, _ in rows],
        "error of one Δ": [number(found.error, 2) if found.error else "" for found, _ in rows],
        "refits": [str(result.cost.refits) if found.error else "" for found, result in rows],
        "status": [result.status for _, result in rows],
    }
    caption = (
        "The paper does not print its priors. Ours are flat Dirichlet ones, as for the reference "
        "values, which come from direct simulation. With two classes the paper's error of one Δ "
        "was 1.2 by plain weights, and 0.10 by sampling each pooled posterior."
    )
    return [*blocks, Table(columns, caption)]
