"""Replicated data: the user's own `y_rep` where it is right, or else the derived one."""

from dataclasses import replace

import numpy as np

from stancheck.arrays import Floats
from stancheck.errors import InputError
from stancheck.model.instance import Instance
from stancheck.model.model import Model, Output
from stancheck.model.program import Program

_SIMULATIONS = 200
_REFERENCE = 16  # simulations of each kind, against which all are ranked
_CELLS = 500
_Z_LIMIT = 6.0


def replicate_name(program: Program, outcome: str, alone: bool) -> str | None:
    """The generated quantity that replicates `outcome`, by the usual names."""
    stems = (outcome.lower(), "y") if alone else (outcome.lower(),)
    generated = {v.name.lower(): v.name for v in program.variables("generated quantities")}
    names = (stem + suffix for stem in stems for suffix in ("_rep", "rep"))
    return next((generated[name] for name in names if name in generated), None)


def with_written_replicates(instance: Instance, stated: str | None, draws_unc: Floats) -> Model:
    """Use the user's replicates, unless they were not `stated` and disagree with the model."""
    model, outcomes = instance.model, instance.model.observations.outcomes
    if stated and len(outcomes) != 1:
        raise InputError(
            f"y_rep under [data] names one variable, and there are {len(outcomes)} outcomes. "
            "Set outcome under [data], or call each replicate <outcome>_rep."
        )
    found = [stated or replicate_name(model.program, o, len(outcomes) == 1) for o in outcomes]
    names = tuple(name for name in found if name)
    if not names or len(names) < len(outcomes):
        return model
    rng = np.random.default_rng(model.seed)
    output = Output(model.library(*names), names)
    written = replace(model, outputs={**model.outputs, "replicate": output})
    fault = _fault(instance, names, draws_unc, rng)
    if fault and (stated or not model.allows("replicate")):
        if stated:
            raise InputError(f"{fault}. Make it a simulation of the whole outcome.")
        remedy = "Make it a simulation of the whole outcome."
        return replace(model, refusals={**model.refusals, "replicate": f"{fault}. {remedy}"})
    if not fault and not stated and model.allows("replicate"):
        repeated = np.repeat(draws_unc[:1], _SIMULATIONS, axis=0)
        ours = instance.replicate(repeated, rng)
        if _differ(ours, instance.with_model(written).replicate(repeated, rng), rng):
            fault = f"{', '.join(names)} does not follow the distribution in the model block"
    if not fault:
        return written
    note = (
        f"{fault}, so replicates were derived from the model block instead. If it is meant as it "
        f'stands, set y_rep = "{names[0]}" under [data].'
    )
    return replace(model, notes=(*model.notes, note))


def _fault(
    instance: Instance, names: tuple[str, ...], draws_unc: Floats, rng: np.random.Generator
) -> str | None:
    simulated = instance.variables(names, draws_unc, rng)
    for name, (outcome, observed) in zip(
        names, instance.model.observations.outcomes.items(), strict=True
    ):
        values = simulated[name]
        if np.squeeze(values[0]).shape != np.squeeze(observed).shape:
            return f"{name} has the shape {values.shape[1:]} and {outcome} has {observed.shape}"
        if np.isnan(values).reshape(len(values), -1).any(axis=1).all():
            complaint = instance.evaluator(instance.model.library(name)).complaint(draws_unc[0])
            return f"{name} is undefined at the posterior draws ({complaint or 'it holds NaN'})"
    return None


def _differ(first: Floats, second: Floats, rng: np.random.Generator) -> bool:
    """Whether two sets of replicates at one draw, (simulations, cells), clearly differ.

    Each is scored against a pattern of differences found in separate simulations, so that errors
    of either sign add up, and dependence between cells does not matter.
    """
    cells = rng.permutation(first.shape[1])[:_CELLS]
    both = np.stack([first[:, cells], second[:, cells]])
    if np.isnan(both).any():
        return False
    reference = both[:, :_REFERENCE].reshape(-1, len(cells))
    ranks = np.mean([np.sign(both[:, _REFERENCE:] - row) for row in reference], axis=0)
    for feature in (ranks, np.abs(ranks)):
        learned, tested = np.split(feature, 2, axis=1)
        for pattern in ((learned[0] - learned[1]).mean(axis=0), np.ones(len(cells))):
            scores = tested @ pattern
            error = np.sqrt(scores.var(axis=1, ddof=1).sum() / scores.shape[1])
            if abs(scores[0].mean() - scores[1].mean()) > _Z_LIMIT * error + 1e-9:
                return True
    return False
