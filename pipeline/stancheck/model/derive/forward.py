"""Replicates of a series that feeds its own later terms, each drawn before it is needed."""

from collections.abc import Iterator
from dataclasses import replace

from stancheck.model.derive.code import ONE, Body, Placed, RefusalError, code, plus, text
from stancheck.model.derive.draws import Drawer, tally
from stancheck.model.derive.elements import Loop, in_turn
from stancheck.model.derive.selections import Selection, offset, select, whole
from stancheck.model.derive.sites import Model, Site
from stancheck.model.derive.terms import Term
from stancheck.model.syntax import names_in
from stancheck.model.syntax import tree as t
from stancheck.model.syntax.traverse import substitute


def out_of_turn(line: int, name: str) -> RefusalError:
    return RefusalError(
        line,
        f"{name} feeds its own distribution, and cannot be simulated one value after another as "
        "the model is written. Compute each value's distribution in the loop that reaches it, or "
        f"add `{name}_rep` to generated quantities.",
    )


def simulated_forward(site: Site, model: Model, drawer: Drawer) -> tuple[Body, dict[int, Body]]:
    """Declarations to put first, and what to put in the place of statements, by their ids."""
    term, key = site.placed.statement, site.key
    assert isinstance(term, Term) and key
    family, loop = drawer.family(term), Loop(key, site.splits)
    if site.splits > 1 or (site.splits and (not family or family.rank)):
        raise out_of_turn(site.line, key.name)
    single = in_turn(term, family, loop, model.scope) if site.splits and family else term
    recurrence = list(_recurrence(site, model))
    if not recurrence:
        draw = drawer.one(single, loop.item.expr) + tally(single.value())
        return (), {id(term): loop.around(draw)}
    # The recurrence runs before the site, so each draw moves to where its arguments are ready.
    # A value may be drawn again while they are being summed; the last draw counts.
    drawn, size = f"sc_drawn_{key.name}", text(whole(key.name, model.scope).count)
    own = t.Index(t.Name(drawn), (offset(loop.item, model.scope),))
    changes = {id(term): loop.around(tally(own))}
    for write, place in recurrence:
        assert isinstance(write, t.Assign)
        values, inside = _counters(site, place)
        one = substitute(single, values)
        item = replace(key, indices=place.indices, free=())
        is_residual = place.name in names_in(term.variate)
        one = replace(one, variate=write.value if is_residual else item.expr)
        draw = drawer.one(one, item.expr)
        draw += code(f"{drawn}[{text(offset(item, model.scope))}] = {text(one.value())};")
        guarded = t.If(inside, draw)
        changes[id(write)] = (guarded, write) if is_residual else (write, guarded)
    return code(f"vector[{size}] {drawn} = rep_vector(0, {size});"), changes


def _recurrence(site: Site, model: Model) -> Iterator[tuple[t.Statement, Selection]]:
    """The assignments, before the site's loop, that complete the arguments of one observation."""
    term, key, loops = site.placed.statement, site.key, site.placed.loops
    assert isinstance(term, Term) and key
    residual = select(term.variate, model.scope)
    names = {residual.name} if residual and not site.own else names_in(term.arguments)
    writes: list[Placed] = []
    for name in sorted(names):
        own = model.influence.writes.get(name, [])
        apart = not loops or not any(each.within(loops[-1]) for each in own)
        writes += own if apart and key.name in model.feeders(frozenset([name])) else []
    last = {}
    for placed in sorted(writes, key=lambda placed: placed.position):
        write = placed.statement
        place = select(write.place, model.scope) if isinstance(write, t.Assign) else None
        if place and not place.free and len(place.indices) == len(key.indices):
            last[tuple(map(id, placed.loops)), placed.conditions, place.indices, placed.sides] = (
                write,
                place,
            )
    yield from last.values()


def _counters(site: Site, place: Selection) -> tuple[dict[str, t.Expr], t.Expr]:
    """The site's loop counters at the observation that `place` belongs to, and a test of range."""
    assert site.key
    loop = Loop(site.key, site.splits)
    ranges = {f.variable: f.over for f in site.placed.loops if isinstance(f, t.For)}
    values: dict[str, t.Expr] = {}
    inside: t.Expr = ONE
    for index, at in zip(site.key.indices, place.indices, strict=True):
        span = ranges.get(index.name) if isinstance(index, t.Name) else index
        if not (isinstance(span, t.Slice) and span.lower and span.upper):
            raise out_of_turn(site.line, site.key.name)
        if isinstance(index, t.Name):
            values[index.name] = at
        else:
            values[min(names_in(loop.position))] = plus(at, ONE, span.lower)
        test = t.Binary("&&", t.Binary("<=", span.lower, at), t.Binary("<=", at, span.upper))
        inside = test if inside == ONE else t.Binary("&&", inside, test)
    return values, inside
