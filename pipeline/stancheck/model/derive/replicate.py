"""The program that simulates the outcomes anew."""

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from stancheck.model.derive.assemble import assemble
from stancheck.model.derive.code import Body, RefusalError, code, edit, pruned, renamed
from stancheck.model.derive.draws import Drawer, replica
from stancheck.model.derive.sites import Model, Site, inputs
from stancheck.model.derive.terms import Term
from stancheck.model.syntax import names_in
from stancheck.model.syntax import tree as t

TOTAL = "sc_rep_log_lik"


def replicate_source(model: Model) -> str:
    _refuse_fixed_past(model)
    drawer = Drawer(model)
    names = {name: replica(name) for name in model.outcomes}
    results: Body = ()
    for name in model.outcomes:
        results += (t.Declare(replica_type(name, model), replica(name), t.Name(name)),)
    passes = tuple(
        t.Block(pruned(renamed(_simulation(group, drawer), names), [TOTAL, *names.values()]))
        for group in _order(model)
    )
    return assemble(
        model,
        functions=tuple(drawer.functions.values()),
        transformed=model.flat.kept_transformed,
        generated=results + code(f"real {TOTAL} = 0;") + passes,
    )


def replica_type(name: str, model: Model) -> t.Type:
    """The outcome's type; real where integers are given a continuous distribution."""
    declared = model.outcomes[name].type
    terms = (s.placed.statement for s in model.sites.values() if s.key and s.key.name == name)
    continuous = any(isinstance(term, Term) and term.suffix == "lpdf" for term in terms)
    return replace(declared, kind="real") if continuous and declared.kind == "int" else declared


def predictors(site: Site) -> frozenset[str]:
    """The variables that a site's distribution is given by. Empty unless it is a plain Term."""
    term = site.placed.statement
    return inputs(term) if isinstance(term, Term) else frozenset()


def _refuse_fixed_past(model: Model) -> None:
    """A replicate cannot feed its later terms through what was computed before it existed."""
    fixed = model.influence.known | names_in(model.flat.kept_transformed)
    fixed -= model.outcomes.keys()
    for site in model.sites.values():
        if not site.own:
            continue
        direct = model.influence.first_behind(predictors(site) | site.placed.control, fixed)
        for name in sorted(direct - model.influence.summaries):
            if feeders := model.feeders(frozenset([name])):
                raise RefusalError(
                    site.line,
                    f"{feeders[0]} feeds its own distribution through {name}, which is fixed "
                    f"before a replicate exists. Compute {name} in the model block, or add "
                    f"`{feeders[0]}_rep` to generated quantities.",
                )


def _order(model: Model) -> list[tuple[str, ...]]:
    """Groups of outcomes, each simulated in one pass, after those that it depends on."""
    needs: dict[str, set[str]] = {name: set() for name in model.outcomes}
    for site in model.sites.values():
        if site.key:
            needs[site.key.name] |= set(model.feeders(predictors(site))) - {site.key.name}
    if any(needs.values()):
        try:
            return [(name,) for name in TopologicalSorter(needs).static_order()]
        except CycleError:
            pass
    return [tuple(model.outcomes)]


def _simulation(group: tuple[str, ...], drawer: Drawer) -> Body:
    model = drawer.model
    sites = [s for s in model.sites.values() if s.key is None or s.key.name in group]
    changes = drawer.changes(sites)

    def change(statement: t.Statement) -> Body | None:
        if id(statement) in changes:
            return changes[id(statement)]
        return () if isinstance(statement, Term | t.Increment) else None

    return edit(model.flat.local_body, change)
