"""`stancheck doctor`: the engines that were found, and what a model allows."""

from collections.abc import Iterator

from stancheck.engines import cmdstan, compiled, embedded
from stancheck.fitting.fit import Fit
from stancheck.model.model import Ability, Model
from stancheck.runs.fit_study import fit_study
from stancheck.runs.study import Study

# The contract holds at any point, so a rough fit will do.
_SHORT_FIT = {"chains": 1, "warmup": 150, "samples": 100, "max_depth": 7, "sampler": "embedded"}
_ABILITIES: dict[Ability, tuple[str, str]] = {
    "log_lik": ("Pointwise log likelihood", "loo, kfold, lfo, split, inverse, criteria"),
    "replicate": ("Replicated data", "ppc, calibrated, partial, mean_discrepancy, split"),
    "weighted": ("Prior and weighted likelihood", "prior, sbc, evidence, sensitivity"),
}


def describe_engines() -> Iterator[str]:
    sampler, densities = cmdstan.find_cmdstan(), compiled.find_bridgestan()
    yield f"Sampler:    {sampler or embedded.NAME}"
    yield f"Densities:  {f'compiled by {densities}' if densities else embedded.NAME}"
    if not sampler:
        yield f"CmdStan:    {cmdstan.why_no_cmdstan()}"
    if not densities:
        yield "BridgeStan: no sources to compile with. Optional; get them with: stancheck install"


def describe_model(study: Study, show_derived: bool) -> Iterator[str]:
    fit = fit_study(study, None, {**_SHORT_FIT, "executable": None})
    model, observations = fit.model, fit.observations
    yield f"\n{model.program.name}.stan: {len(fit.chains.names)} parameters"
    yield f"Outcome: {', '.join(observations.outcomes) or 'not found; set outcome under [data]'}"
    if observations.count:
        yield f"Observations: {observations.count}"
    if observations.rows:
        yield f"One row for each: {', '.join(observations.rows.axes)}"
    for ability, (title, checks) in _ABILITIES.items():
        yield f"\n{title}, for {checks}:\n  {_origin(model, ability)}"
    yield from (f"\n{line}" for line in (*_contract(fit), *model.dataset.notes, *model.notes))
    if show_derived and model.derivation:
        for part, source in model.derivation.sources.items():
            yield f"\n// ---- derived: {part} ----\n{source}"


def _origin(model: Model, ability: Ability) -> str:
    if not model.allows(ability):
        return f"no. {model.refusals[ability]}"
    output = model.outputs[ability]
    if output.derived:
        return "yes, derived from the model block and proven against its density"
    return f"yes, from {', '.join(output.names)}"


def _contract(fit: Fit) -> Iterator[str]:
    model = fit.model
    if not model.allows("log_lik"):
        return
    if model.doubt:
        yield f"Contract: {model.doubt}. Cross-validation will be marked unreliable."
    elif model.subsets:
        yield "Contract: holds. Dropping a row removes its log_lik term and changes nothing else."
    elif model.dependent:
        yield "Contract: the observations are dependent. Use lfo; loo will be marked unreliable."
    else:
        yield (
            "Contract: log_lik matches the model block, but a row cannot be dropped without "
            "changing more. Observations will be left out by giving their terms no weight."
        )
