"""The prior statements on each parameter."""

from dataclasses import dataclass

from stancheck.model.derive.selections import select
from stancheck.model.derive.sites import Model
from stancheck.model.derive.terms import Term
from stancheck.model.syntax import Expr, show, walk
from stancheck.model.syntax import tree as t


@dataclass(frozen=True)
class PriorStatement:
    line: int  # in the program's source; `Program.locate` gives the user's file and line
    distribution: str | None  # None for a `target +=` that is not one plain density
    variate: str  # as Stan source; the whole expression where there is no distribution
    arguments: tuple[Expr, ...] = ()
    lower: Expr | None = None  # the ends of a truncation, by `T[]` or by subtracting the log mass
    upper: Expr | None = None
    direct: bool = False  # the variate is the parameter or elements of it, not a function of it
    whole: bool = False  # the variate is all of the parameter, and no condition guards it
    scaled: bool = False  # the log density is multiplied by something

    @property
    def truncated(self) -> bool:
        return bool(self.lower or self.upper)


def prior_statements(model: Model) -> dict[str, tuple[PriorStatement, ...]]:
    """For each parameter, the statements whose variate depends on it. None means a flat prior."""
    influence, scope = model.influence, model.scope
    found: dict[str, list[PriorStatement]] = {n: [] for n in model.flat.declared("parameters")}
    for placed in influence.placed:
        statement = placed.statement
        if id(statement) in model.sites or not isinstance(statement, Term | t.Increment):
            continue
        if isinstance(statement, t.Increment) or not statement.is_density:
            value = statement.value() if isinstance(statement, Term) else statement.value
            variates = [n.arguments[0] for n in walk(value) if isinstance(n, t.Call) and n.bar]
            for name in influence.behind(variates or value) & influence.parameters:
                found[name].append(PriorStatement(statement.line, None, show(value)))
            continue
        picked, ends = select(statement.variate, scope), statement.truncation or t.Slice()
        ranges = {t.Name(f.variable): f.over for f in placed.loops if isinstance(f, t.For)}
        for name in influence.behind(statement.variate) & influence.parameters:
            direct = picked is not None and picked.name == name
            everything = select(t.Name(name), scope)
            spans = tuple(ranges.get(i, i) for i in picked.indices) if picked else None  # type: ignore[call-overload]
            whole = (
                direct
                and not placed.conditions
                and bool(everything and spans == everything.indices)
            )
            found[name].append(
                PriorStatement(
                    statement.line,
                    statement.distribution,
                    show(statement.variate),
                    statement.arguments,
                    ends.lower,
                    ends.upper,
                    direct,
                    whole,
                    statement.factor is not None,
                )
            )
    return {name: tuple(statements) for name, statements in found.items()}
