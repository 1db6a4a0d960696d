"""K-fold, grouped and leave-future-out values from one fit, beside a refit for every posterior."""

from typing import Any

import numpy as np

import stancheck
from reproduction import STUDIES
from stancheck.report.blocks import Block, Plot, Table
from stancheck.report.drawing import points
from stancheck.report.numbers import with_error
from stancheck.report.style import GUIDE, figure, shortened

TITLE = "Folds, groups and time against refits"


def reproduce(full: bool) -> list[Block]:
    size = {} if full else {"warmup": 300, "samples": 500}
    sleep = stancheck.fit(STUDIES / "sleepstudy", audit=0, **size)
    lake = stancheck.fit(STUDIES / "lake_huron", audit=0, **size)
    runs = {
        "sleepstudy, by subject": _both(stancheck.kfold, sleep, group="subject"),
        "Lake Huron, 1 step": _both(stancheck.lfo, lake, start=20),
    }
    if full:
        runs["sleepstudy, 5 folds"] = _both(stancheck.kfold, sleep, folds=5)
        runs["Lake Huron, 4 steps"] = _both(stancheck.lfo, lake, start=20, steps=4)
    made, panels = figure(len(runs), columns=2)
    rows = []
    for axes, (name, (ours, theirs)) in zip(panels, runs.items(), strict=True):
        z = (ours.pointwise - theirs.pointwise) / np.hypot(
            ours.pointwise_mcse, theirs.pointwise_mcse
        )
        points(axes, theirs.pointwise, z)
        axes.axhline(0, color=GUIDE, linewidth=0.7)
        axes.set(title=shortened(name), xlabel="elpd by refits", ylabel="difference in errors")
        totals = [with_error(each.elpd, each.mcse) for each in (ours, theirs)]
        rows.append((name, *totals, np.abs(z).max(), f"{ours.cost.refits}, {theirs.cost.refits}"))
        if ours.check == "kfold":
            joint = [with_error(each.joint_elpd, each.joint_mcse) for each in (ours, theirs)]
            rows.append(("the same, joint", *joint, None, None))
    headings = ("elpd", "one fit", "refits", "largest |z|", "refits made by each")
    return [
        Plot(made, "Pointwise differences, in units of their Monte Carlo errors."),
        Table(dict(zip(headings, zip(*rows, strict=True), strict=True))),
    ]


def _both(check: Any, fit: Any, **options: Any) -> tuple[Any, Any]:
    return check(fit, **options), check(fit.using(method="refit"), **options)
