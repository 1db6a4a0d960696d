"""Each addition to the target, filed under the prior or under an observation."""

from dataclasses import dataclass, replace

from stancheck.model.derive.code import Placed, RefusalError
from stancheck.model.derive.families import FAMILIES, Family
from stancheck.model.derive.flatten import Flat, flatten
from stancheck.model.derive.influence import Influence
from stancheck.model.derive.observations import Reader, enclosing
from stancheck.model.derive.outcomes import NAME_IT, Outcome, find_outcomes, residual
from stancheck.model.derive.selections import Selection, leaves, select
from stancheck.model.derive.terms import Term, has_density
from stancheck.model.syntax import Tree, names_in, show, walk
from stancheck.model.syntax import tree as t
from stancheck.model.syntax.types import Scope


@dataclass(frozen=True, eq=False)
class Site:
    """A statement of the likelihood."""

    placed: Placed
    key: Selection | None  # the elements of an outcome that it is about; None if not known
    splits: int = 0  # it is a separate term at each position of this many free dimensions of `key`
    own: bool = False  # whether `key` is the variate of this Term

    @property
    def line(self) -> int:
        return self.placed.statement.line


@dataclass(frozen=True)
class Model:
    flat: Flat
    outcomes: dict[str, Outcome]
    influence: Influence
    sites: dict[int, Site]  # by the id of the statement; other additions are the prior

    @property
    def scope(self) -> Scope:
        return self.flat.scope

    def feeders(self, names: frozenset[str]) -> list[str]:
        """The outcomes whose values are behind these variables."""
        return [o.name for o in self.outcomes.values() if self.influence.fed_by(names, o.sources)]


def family_of(term: Term, scope: Scope) -> Family | None:
    own = scope.defined(f"{term.distribution}_lpdf") + scope.defined(f"{term.distribution}_lpmf")
    return None if own else FAMILIES.get(term.distribution)


def inputs(term: Term) -> frozenset[str]:
    """The variables that a term's distribution mentions."""
    return names_in((*term.arguments, *filter(None, (term.truncation, term.factor))))


def analyse(tree: Tree, chosen: tuple[str, ...] | None) -> Model:
    flat, outcomes = find_outcomes(flatten(tree), chosen)
    influence, scope = Influence.of(flat), flat.scope
    sources = frozenset().union(*(outcome.sources for outcome in outcomes.values()))
    aliases = {
        source: outcome.name
        for outcome in reversed(outcomes.values())
        for source in outcome.sources
        if scope.types[source].dims == outcome.type.dims
    }
    reader = Reader(scope, influence, aliases | {name: name for name in outcomes}, sources)
    additions = [p for p in influence.placed if isinstance(p.statement, Term | t.Increment)]
    sites = [site for placed in additions if (site := _evident(placed, outcomes, reader))]
    if not sites:
        cause = f"no statement gives a distribution to {', '.join(outcomes)}. {NAME_IT}."
        raise RefusalError(0, cause)
    rest = [p for p in additions if all(site.placed is not p for site in sites)]
    sites += [Site(p, None) for p in rest if _completes(p, sites, reader, chosen is not None)]
    keyed = [site if site.key else _beside(site, sites, reader) for site in sites]
    keyed.sort(key=lambda site: site.placed.position)
    return Model(flat, outcomes, influence, {id(site.placed.statement): site for site in keyed})


def _evident(placed: Placed, outcomes: dict[str, Outcome], reader: Reader) -> Site | None:
    """The site of a statement that plainly involves an outcome."""
    statement, scope, influence = placed.statement, reader.scope, reader.influence
    if isinstance(statement, Term):
        picked = select(statement.variate, scope)
        if picked and picked.name in outcomes:
            return Site(placed, picked, _splits(statement, picked, scope), own=True)
        if influence.parametric(statement.variate):
            return _latent(placed, statement, reader)
        if statement.is_density and influence.values_behind(statement.variate) & influence.known:
            return None  # data that the user does not count as an outcome
    names = names_in(statement) | placed.control
    if not influence.fed_by(names, reader.sources):
        through_summary = influence.behind(statement) & reader.sources
        return Site(placed, None) if through_summary and influence.parametric(statement) else None
    if isinstance(statement, t.Increment) and (picked := _elementwise(statement.value, reader)):
        return Site(placed, picked, 1)
    reads = reader.reads(placed)
    if reads is None:
        first = next(o for o in outcomes.values() if influence.fed_by(names, o.sources))
        return Site(placed, select(t.Name(first.name), scope))
    name = next((name for name in outcomes if any(read.name == name for read in reads)), None)
    own = [read for read in reads if read.name == name]
    return Site(placed, enclosing(own, placed.visible | influence.known, scope) if own else None)


def _splits(term: Term, picked: Selection, scope: Scope) -> int:
    family = family_of(term, scope)
    return max(len(picked.free) - family.rank, 0) if family else 0


def _latent(placed: Placed, term: Term, reader: Reader) -> Site | None:
    """A variate that depends on parameters is a prior, unless an outcome is behind it too."""
    if not reader.influence.fed_by(names_in(term.variate), reader.sources):
        return None
    picked = residual(term.variate, reader.scope, reader.influence)
    if picked is None or picked.name not in reader.aliases:
        raise RefusalError(
            term.line,
            f"`{show(term.variate)}` mixes an outcome with parameters, so its observations cannot "
            "be told from its prior. Give the observed values a statement of their own, with only "
            "data on the left of `~`.",
        )
    picked = replace(picked, name=reader.aliases[picked.name])
    flat = len(picked.free) == reader.scope.rank(term.variate) == 1
    return Site(placed, picked, _splits(term, picked, reader.scope) if flat else 0)


def _elementwise(value: t.Expr, reader: Reader) -> Selection | None:
    """The selection of an outcome whose element k alone is behind element k of a vector."""
    found = set()
    for leaf in leaves(value, reader.scope):
        picked = select(leaf, reader.scope)
        if picked and picked.name in reader.aliases and len(picked.free) == 1:
            found.add(replace(picked, name=reader.aliases[picked.name]))
        elif reader.influence.fed_by(names_in(leaf), reader.sources):
            return None
    return found.pop() if len(found) == 1 and reader.scope.rank(value) == 1 else None


def _completes(placed: Placed, sites: list[Site], reader: Reader, named: bool) -> bool:
    """Whether a statement that mentions no outcome is part of the likelihood all the same."""
    statement, influence = placed.statement, reader.influence
    if isinstance(statement, Term) and statement.is_density:
        # A literal observation, as in `1 ~ bernoulli(p)`.
        constant = not names_in(statement.variate) and statement.suffix == "lpmf"
        return constant and influence.parametric(statement)
    if not influence.parametric(statement):
        return bool(placed.loops) and any(s.placed.within(placed.loops[-1]) for s in sites)
    if tails := _distributions(statement, ("lcdf", "lccdf", "cdf")):
        others = [p for p in influence.placed if all(site.placed is not p for site in sites)]
        priors = [_distributions(p.statement, ("lpdf", "lpmf")) for p in others]
        return not tails <= set().union(*priors)
    if has_density(statement) and _on_parameters(statement, influence):
        return False
    by_hand = any(_by_hand(site, influence) for site in sites)
    if by_hand and placed.loops and any(s.placed.within(placed.loops[-1]) for s in sites):
        return True
    repeated = bool(placed.loops) or reader.scope.rank(_value(statement)) != 0
    if by_hand and (repeated or influence.behind(statement) & influence.known):
        raise RefusalError(
            statement.line,
            "this term could belong to the prior or to the likelihood, which is written by hand. "
            "Add it in the statement that holds the outcome, or use a distribution for the prior.",
        )
    columns = influence.values_behind(statement) & influence.columns
    if not named and (_mentioned(statement, influence) or (columns and has_density(statement))):
        cause = f"this term uses {', '.join(sorted(columns))}, and could be a prior or a likelihood"
        raise RefusalError(statement.line, f"{cause}. {NAME_IT}.")
    return False


def _value(statement: t.Statement) -> t.Expr:
    assert isinstance(statement, Term | t.Increment)
    return statement.value() if isinstance(statement, Term) else statement.value


def _mentioned(statement: t.Statement, influence: Influence) -> bool:
    """Whether a statement takes the values of a column of data, other than through parameters."""
    direct = influence.values_behind(statement) & names_in(statement) & influence.known
    return any(influence.values_behind(t.Name(name)) & influence.columns for name in direct)


def _on_parameters(statement: t.Statement, influence: Influence) -> bool:
    calls = (node for node in walk(statement) if isinstance(node, t.Call) and node.bar)
    return all(influence.parametric(call.arguments[0]) for call in calls)


def _by_hand(site: Site, influence: Influence) -> bool:
    """Whether a site may lack its normalising constant, or the Jacobian of its variate."""
    statement = site.placed.statement
    if isinstance(statement, Term):
        return isinstance(statement.variate, t.Binary) and statement.variate.operator[-1] == "/"
    behind = [p.statement for n in influence.behind(statement) for p in influence.writes.get(n, [])]
    return influence.parametric(statement) and not any(map(has_density, [statement, *behind]))


def _distributions(
    statement: t.Statement, suffixes: tuple[str, ...]
) -> set[tuple[str, tuple[t.Expr, ...]]]:
    """The distributions, with their arguments, whose functions of these kinds are called."""
    root = _value(statement) if isinstance(statement, Term) else statement
    calls = (node for node in walk(root) if isinstance(node, t.Call))
    split = ((*call.name.rpartition("_")[::2], call.arguments[1:]) for call in calls)
    return {(name, arguments) for name, suffix, arguments in split if suffix in suffixes}


def _beside(site: Site, sites: list[Site], reader: Reader) -> Site:
    """Give a site the observation of the others in its loop, if they agree on one."""
    placed = site.placed
    keys = [s.key for s in sites if s.key and placed.loops and s.placed.within(placed.loops[-1])]
    if not placed.loops:
        keys = [s.key for s in sites if s.key]
    if len({key.name for key in keys}) != 1:
        return site
    return Site(placed, enclosing(keys, placed.visible | reader.influence.known, reader.scope))
