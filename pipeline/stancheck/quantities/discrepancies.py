"""Built-in quantities, on the whole of an outcome or on groups of its cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stancheck.arrays import Floats, Ints
from stancheck.engines.library import Library
from stancheck.model.model import Model
from stancheck.quantities.scene import Quantity, Scene
from stancheck.quantities.statistics import Statistic


@dataclass(frozen=True)
class Scope:
    suffix: str  # added to the quantity's name: "", "(y2)" or "[arm=1]"
    cells: Ints | slice


def _labels(name: str, scopes: Sequence[Scope]) -> tuple[str, ...]:
    return tuple(name + scope.suffix for scope in scopes)


def of_statistic(name: str, function: Statistic, scopes: Sequence[Scope]) -> Quantity:
    def of_data(y: Floats) -> Floats:
        values = np.column_stack([function(y[:, scope.cells]) for scope in scopes])
        # A comparison, as in a share of zeros, would hide a replicate that Stan could not make.
        return np.where(np.isnan(y).any(axis=1, keepdims=True), np.nan, values)

    observed, replicated = (lambda s: of_data(s.y)), (lambda s: of_data(s.y_rep))
    return Quantity(_labels(name, scopes), observed, replicated, False, name, of_data)


def residuals(y: Floats, scene: Scene) -> Floats:
    """Pearson residuals, (draws, cells). A cell with no variance has none."""
    mean, variance = scene.moments
    return np.divide(y - mean, np.sqrt(variance), out=np.zeros(mean.shape), where=variance != 0)


def of_residuals(name: str, function: Statistic, scopes: Sequence[Scope]) -> Quantity:
    def of(y: Floats, scene: Scene) -> Floats:
        standardised = residuals(y, scene)
        return np.column_stack([function(standardised[:, scope.cells]) for scope in scopes])

    return Quantity(
        _labels(name, scopes), lambda s: of(s.y, s), lambda s: of(s.y_rep, s), True, name
    )


def _chi2(_: Model, scopes: Sequence[Scope]) -> Quantity:
    return of_residuals("chi2", lambda r: np.einsum("ij,ij->i", r, r), scopes)


def _deviance(model: Model, scopes: Sequence[Scope]) -> Quantity:
    model.require("log_lik")
    observations = model.observations
    terms = [np.setdiff1d(observations.of_cell[scope.cells], [-1]) for scope in scopes]
    whole = len(scopes) == 1 and len(terms[0]) in (0, observations.count)

    def observed(scene: Scene) -> Floats:
        if whole:
            return -2 * scene.log_lik.sum(axis=1)[:, np.newaxis]
        return np.column_stack([-2 * scene.log_lik[:, each].sum(axis=1) for each in terms])

    def derived(scene: Scene) -> Floats:
        return -2 * scene.instance.prior_and_likelihood(scene.draws_unc)[1][:, np.newaxis]

    def generated(scene: Scene) -> Floats:
        library, name = Library(parts["replicate"]), "sc_rep_log_lik"
        found = scene.instance.generate(library, [name], scene.draws_unc, scene.rng)
        return -2 * found[name][:, np.newaxis]

    labels, parts = (
        _labels("deviance", scopes),
        model.derivation.sources if model.derivation else {},
    )
    covered = model.of_term is not None and bool((model.of_term >= 0).all())
    if whole and covered and "replicate" in parts:
        return Quantity(labels, derived, generated, True, "deviance")
    return Quantity(
        labels, observed, lambda s: s.at_replicates(observed, len(labels)), True, "deviance"
    )


DISCREPANCIES: dict[str, Callable[[Model, Sequence[Scope]], Quantity]] = {
    "chi2": _chi2,
    "deviance": _deviance,
}
