"""Statements that draw an outcome from the distribution of a term."""

from dataclasses import dataclass, field, replace

from stancheck.model.derive.code import Body, RefusalError, code, text
from stancheck.model.derive.elements import Loop, computed_once, converted, each
from stancheck.model.derive.families import Family
from stancheck.model.derive.selections import Selection
from stancheck.model.derive.sites import Model, Site, family_of, inputs
from stancheck.model.derive.terms import Term
from stancheck.model.syntax import tree as t


def replica(name: str) -> str:
    return f"sc_rep_{name}"


@dataclass(frozen=True)
class Drawer:
    model: Model
    functions: dict[str, t.Function] = field(default_factory=dict)

    def changes(self, sites: list[Site]) -> dict[int, Body]:
        changes = {}
        for site in sites:
            term = site.placed.statement
            if not (
                site.own and isinstance(term, Term) and term.is_density and site.key
            ) or self.model.feeders(inputs(term) | site.placed.control):
                raise RefusalError(
                    site.line,
                    "no generator is known for this statement. Add `y_rep` to generated quantities.",
                )
            changes[id(term)] = self.drawn(term, Loop(site.key, site.splits))
        return changes

    def drawn(self, term: Term, loop: Loop) -> Body:
        scope = self.model.scope
        family = family_of(term, scope)
        if family is None or family.draw is None or term.truncation:
            raise RefusalError(
                term.line,
                "no generator is known for this statement. Add `y_rep` to generated quantities.",
            )
        if family.vectorised and loop.splits == 1:
            return self._together(term, family, loop.over)

        def one(term: Term) -> Body:
            value = family.draw.format(*map(text, term.arguments), y=text(term.variate))
            value = converted(value, loop.item.expr, scope) if family.rank else value
            return code(
                f"{text(loop.item.expr)} = {value}; sc_rep_log_lik += {text(term.value())};"
            )

        return each(term, family, loop, scope, one)

    def _together(self, term: Term, family: Family, picked: Selection) -> Body:
        scope, count = self.model.scope, text(picked.count)
        setup, arguments = computed_once(term, family, picked.count, scope)
        values = [text(argument) for argument, _ in arguments]
        if not any(varies for _, varies in arguments):
            values[-1] = f"rep_vector({values[-1]}, {count})"
        total = replace(term, variate=t.Name("sc_draws"), arguments=tuple(a for a, _ in arguments))
        base = "int" if family.discrete else "real"
        draws = f"""
            array[{count}] {base} sc_draws = {family.draw.format(*values)};
            {text(picked.expr)} = {converted("sc_draws", picked.expr, scope)};
            sc_rep_log_lik += {text(total.value())};"""
        return (t.Block(setup + code(draws)),)
