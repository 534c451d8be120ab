"""Gives every value that rests on a random draw one more dimension, with a member for each draw of a simulation."""

from collections.abc import Sequence

from attrs import evolve

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.check.types import TermType
from popspec.dsl.diagnostics import PopspecError
from popspec.dsl.graph import reachable
from popspec.dsl.plan.space import Dimension, Space
from popspec.dsl.terms import Term, TermGraph


def random_terms(terms: Sequence[Term]) -> set[int]:
    """Return the draws, and every term that rests on one."""
    draws = [i for i, term in enumerate(terms) if term.is_draw]
    users: list[list[int]] = [[] for _ in terms]
    for term_id, term in enumerate(terms) if draws else ():
        for arg in term.args:
            users[arg].append(term_id)
        users[term_id] += term.having("unknown")  # A `solve` tries a value for each of its own cells.
    return reachable(draws, users.__getitem__)


def with_draw_axis(graph: TermGraph, types: Sequence[TermType]) -> tuple[TermGraph, list[TermType]]:
    """Return the graph with that dimension in its space, and the widened types. Raises PopspecError."""
    random, dimensions = random_terms(graph.terms), graph.space.dimensions
    for term in (graph.terms[term_id] for term_id in sorted(random)):
        options = (
            BUILTINS[term.form].options.keys() - BUILTINS[term.form].cell_options
            if term.form == "rake"
            else {"partial"}
        )
        if term.form == "classify" or any(role in options and arg in random for role, arg in term.operands()):
            what = f"the members of `{term.name}`" if term.form == "classify" else "the options of a control"
            hint = "use the estimate before any draw, or compare with the limit in a rule: large = x >= 50_000"
            raise PopspecError(term.diagnostic("bad-draw", f"{what} cannot differ from draw to draw", hint))
    name = next(name for name in ("draw" + "_" * i for i in range(len(dimensions) + 1)) if name not in dimensions)
    draw = Dimension(name, "draws", "data", graph.terms[min(random)].span)
    times = {name: dim for name, dim in dimensions.items() if dim.role == "time"}
    space = Space({**times, name: draw, **dimensions}, graph.space.nestings)
    widened = [evolve(it, dims=space.ordered((*it.dims, name))) if i in random else it for i, it in enumerate(types)]
    return evolve(graph, space=space), widened
