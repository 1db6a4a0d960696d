"""Whether a program treats some values as censored, which its replicates cannot follow."""

from stancheck.model.derive.code import Placed
from stancheck.model.derive.sites import Model
from stancheck.model.derive.terms import Term
from stancheck.model.syntax import names_in
from stancheck.model.syntax import tree as t
from stancheck.model.syntax.traverse import assigned


def censored_term(model: Model) -> Placed | None:
    """A distribution function in the likelihood, or a value that is imputed beyond a limit."""
    observed = []
    for site in model.sites.values():
        if isinstance(term := site.placed.statement, Term):
            observed.append(term)
            # A distribution function that is subtracted is the normaliser of a truncation.
            if not term.is_density and not isinstance(term.factor, t.Unary):
                return site.placed
    limited = {
        declared.name
        for declared in model.flat.tree["parameters"]
        if isinstance(declared, t.Declare)
        and names_in(filter(None, (declared.type.lower, declared.type.upper)))
        & model.influence.known
    }
    for placed in model.influence.placed:
        term = placed.statement
        imputed = isinstance(term, Term) and limited.intersection(assigned(term.variate))
        if imputed and any(_alike(term, other, model) for other in observed):
            return placed
    return None


def _alike(first: t.Statement, second: Term, model: Model) -> bool:
    """Whether two statements give the same distribution, of the same parameters."""
    if not isinstance(first, Term) or first.distribution != second.distribution:
        return False
    influence = model.influence
    own, other = (influence.behind(s.arguments) & influence.parameters for s in (first, second))
    return bool(own) and own == other
