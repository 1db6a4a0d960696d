"""From the names in a check's options to quantities that can be evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stancheck.arrays import Floats
from stancheck.errors import InputError, NotApplicableError, suggestion
from stancheck.fitting.fit import Fit
from stancheck.model.instance import Instance, chunks
from stancheck.quantities import user_code, written
from stancheck.quantities.discrepancies import DISCREPANCIES, Scope, of_statistic
from stancheck.quantities.scene import Quantity, Scene
from stancheck.quantities.statistics import STATISTICS, statistic
from stancheck.quantities.user_code import UserFunction


@dataclass(frozen=True)
class Quantities:
    members: tuple[Quantity, ...]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for member in self.members for label in member.labels)

    @cached_property
    def owners(self) -> tuple[Quantity, ...]:
        """The member behind each label."""
        return tuple(member for member in self.members for _ in member.labels)

    def observed(self, scene: Scene) -> Floats:
        """(draws, labels): D(y, θ) for the scene's own data."""
        count = len(scene.draws_unc)
        found = (np.broadcast_to(m.observed(scene), (count, len(m.labels))) for m in self.members)
        return np.hstack(list(found))

    def replicated(self, scene: Scene) -> Floats:
        """(draws, labels): D(y_rep, θ), with a replicate from each draw."""
        return np.hstack([member.replicated(scene) for member in self.members])

    def pairs(
        self, instance: Instance, draws_unc: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The observed and the replicated values, in bounded memory."""
        observed, replicated = np.empty((2, len(draws_unc), len(self.labels)))
        for chunk in chunks(len(draws_unc), len(instance.y)):
            scene = Scene(instance, draws_unc[chunk], rng)
            with np.errstate(all="ignore"):
                observed[chunk], replicated[chunk] = self.observed(scene), self.replicated(scene)
        return observed, replicated


def resolve(fit: Fit, specs: Sequence[UserFunction], by: str | None = None) -> Quantities:
    """Built-in names, generated quantities and Python functions, overall and `by` a column."""
    if not specs:
        raise InputError('No quantity is named. Give a list such as quantities = ["sd", "max"].')
    if not fit.observations.outcomes:
        raise NotApplicableError(
            "No data variable was recognised as the outcome. Name it under [data] in "
            'checks.toml: outcome = "y".'
        )
    sample = Scene(fit.instance, fit.draws_unc[:2], np.random.default_rng(0))
    scopes = _scopes(fit, by)
    members: list[Quantity] = []
    for spec in dict.fromkeys(specs):
        member = _quantity(fit, spec, sample, scopes)
        if any(set(member.labels) & set(earlier.labels) for earlier in members):
            labels = tuple(f"{label} ({len(members) + 1})" for label in member.labels)
            member = replace(member, labels=labels)
        members.append(member)
    return Quantities(tuple(members))


def _quantity(fit: Fit, spec: UserFunction, sample: Scene, scopes: list[Scope]) -> Quantity:
    if user_code.is_python(spec) or not isinstance(spec, str):
        function = user_code.load_function(spec, fit.folder)
        return written.in_python(user_code.name_of(spec), function, sample, scopes)
    generated = [v.name for v in fit.model.program.variables("generated quantities")]
    if spec in generated:
        return written.in_stan(spec, sample)
    if f"{spec}_obs" in generated:
        return written.in_stan(f"{spec}_obs", sample)
    if function_of_data := statistic(spec):
        return of_statistic(spec, function_of_data, scopes)
    if spec in DISCREPANCIES:
        return DISCREPANCIES[spec](fit.model, scopes)
    known = [*STATISTICS, *DISCREPANCIES, "q05", "q95", *generated]
    raise InputError(
        f"Unknown quantity '{spec}'. {suggestion(spec, known)} A Python function is written "
        '"file.py:function".'
    )


def _scopes(fit: Fit, by: str | None) -> list[Scope]:
    observations = fit.observations
    codes, levels = observations.groups(by, fit.model.dataset) if by else (np.empty(0), [])
    scopes = []
    for outcome, span in observations.spans.items():
        suffix = f"({outcome})" * (len(observations.spans) > 1)
        cells = np.arange(span.start, span.stop)
        # Cells that the model skips, such as a code for a missing value, are no data.
        modelled = observations.of_cell[span] >= 0
        cells = cells[modelled] if modelled.any() else cells
        if len(cells):
            scopes.append(Scope(suffix, span if len(cells) == len(modelled) else cells))
        for code, level in enumerate(levels):
            if len(members := cells[codes[observations.row_of_cell[cells]] == code]):
                scopes.append(Scope(f"{suffix}[{by}={level}]", members))
    return scopes
