"""What a run's log densities are densities of. Equal observations do not settle that."""

from collections.abc import Mapping

from stancheck.checks.compare.constants import lacks_constant
from stancheck.checks.result import Record
from stancheck.errors import NotApplicableError
from stancheck.fitting.fit import Fit
from stancheck.model.prior_terms import prior_terms

_ROUNDING = 1e-3


class Measure(Record):
    discrete: bool  # probabilities, and not densities
    shifted: bool  # by a term without parameters, such as a Jacobian
    by_hand: bool  # not from Stan's densities, so that constants may be missing
    unnormalised: bool = False  # shown to lack one


def measure_of(fit: Fit, pointwise: bool = True) -> Measure | None:
    """Of `log_lik`, or else of the model block. None where that block could not be read."""
    try:
        prior = prior_terms(fit.model)
    except NotApplicableError:
        return None
    model = prior.analysis
    sources = frozenset().union(*(outcome.sources for outcome in model.outcomes.values()))
    computed = any(outcome.computed for outcome in model.outcomes.values())
    shifted = any(
        not (site.own or prior.mentions(site.placed))
        and (computed or model.influence.behind(site.placed.statement) & sources)
        for site in model.sites.values()
    )
    if pointwise:
        point = fit.draws_unc[:1]
        gap = fit.instance.log_lik(point).sum() - fit.instance.prior_and_likelihood(point)[1][0]
        shifted |= bool(fit.model.additive and abs(gap) > _ROUNDING)
    by_hand = model.by_hand() is not None
    return Measure(
        discrete=all(model.replica_type(name).kind == "int" for name in model.outcomes),
        shifted=shifted,
        by_hand=by_hand,
        unnormalised=pointwise and by_hand and lacks_constant(fit),
    )


def mismatches(measures: Mapping[str, Measure], check: str) -> list[str]:
    """Why these runs' values may differ by more than their models do."""
    found = [
        f"In {check}, the likelihood of {name} does not integrate to 1 over the outcome, so its "
        "elpd is off by a constant. Add the missing terms, or use one of Stan's densities."
        for name, each in measures.items()
        if each.unnormalised
    ]
    if pair := _one_of_each({name: each.discrete for name, each in measures.items()}):
        found.append(
            f"In {check}, {pair[0]} gives probabilities and {pair[1]} densities. These compare "
            "only roughly, and only where each prediction spreads over many whole numbers."
        )
    if pair := _one_of_each({n: each.shifted for n, each in measures.items() if not each.by_hand}):
        found.append(
            f"In {check}, {pair[0]} adds a term such as a Jacobian and {pair[1]} does not, so "
            "they are densities on different scales. Add it to both, or to neither."
        )
    return found


def _one_of_each(flags: Mapping[str, bool]) -> tuple[str, str] | None:
    """A run that has the flag and one that does not."""
    names = {flag: name for name, flag in flags.items()}
    return (names[True], names[False]) if len(names) == 2 else None
