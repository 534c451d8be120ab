"""Explains one cell of a value: chooses which steps to open, and joins them into a tree."""

from collections import Counter
from collections.abc import Mapping
from heapq import heappop, heappush
from itertools import count, islice, pairwise
from numbers import Integral

from attrs import asdict, evolve

from popspec.dsl.compiler import Compiled
from popspec.dsl.diagnostics import did_you_mean, error, format_names
from popspec.dsl.graph import reachable
from popspec.dsl.plan import ops as o
from popspec.explaining.cell_values import CellRef, CellValues, find_cell
from popspec.explaining.formula_steps import MAIN, MINOR, Link
from popspec.explaining.quoting import one_line
from popspec.explaining.step_builder import StepBuilder
from popspec.explaining.steps import Step
from popspec.explaining.text import Explanation
from popspec.runtime.bind import dimensions_of
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.run import traced

_DEFAULT_STEPS, _DEFAULT_STEPS_WITH_REPEATS = 45, 20
"""By default no step is opened once the first number are shown, and after the second no rule is opened twice."""
_MAX_DEPTH, _MAX_STEPS, _MAX_PATHS = 150, 20_000, 300


def explain(
    compiled: Compiled, bound: BoundPlan, name: str, at: Mapping[str, object], depth: int | None = None
) -> Explanation:
    return Explainer(compiled, bound).explain(name, at, depth)


def term_named(compiled: Compiled, name: str) -> int:
    """Return the term of an output, a rule, a param or an input."""
    graph, name = compiled.graph, " ".join(name.split())
    known = {term.name: term_id for term_id, term in enumerate(graph.terms) if term.form == "input"}
    known |= {named.name: named.term for named in (*graph.params, *graph.rules)}
    if name not in known:
        hint = did_you_mean(name, known, f"its outputs are {format_names([named.name for named in graph.outputs])}")
        raise error("unknown-name", f"the method has no output, rule, param or input `{name}`", hint=hint)
    return known[name]


class Explainer:
    """Explains any number of cells of one run. They share every value that is computed again, and every step."""

    def __init__(self, compiled: Compiled, bound: BoundPlan, lenient: bool = True) -> None:
        """If `lenient`, a step that fails is explained as missing. That suits a run whose errors are already known."""
        self._compiled = compiled
        self._values = CellValues(compiled, bound, lenient)
        self._builder = StepBuilder(self._values)

    def explain(self, name: str, at: Mapping[str, object], depth: int | None = None) -> Explanation:
        """`depth` is how many levels of steps to show below the first. Without it, the explanation is kept short."""
        if depth is not None and not isinstance(depth, Integral):
            raise error("usage", f"`depth` must be a whole number, not {depth!r}", hint="for every level, give 1000")
        if depth is not None and depth < 0:
            raise error("usage", f"a depth is 0 or more, not {depth}")
        term = term_named(self._compiled, name)
        self._check_data(name, term)
        root = CellRef(term, find_cell(self._values.tree, name, self._values.op(term).dims, at))
        with traced(self._values.replay):
            levels = self._default_levels(root) if depth is None else self._down_to(root, min(depth, _MAX_DEPTH))
            step = self._tree(Link(root, ""), 0, levels, set())
        return Explanation(**asdict(evolve(step, notes=(*step.notes, *self._draws(term))), recurse=False))

    def _draws(self, term: int) -> list[str]:
        """Name every draw on which a value rests, however far below the steps that are shown."""
        terms = self._compiled.graph.terms
        below = (terms[term_id] for term_id in sorted(reachable([term], lambda term_id: terms[term_id].args)))
        draws = {it.name: it for it in below if it.is_draw}
        return [
            f"it rests on the draw `{one_line(draw.span.text)}` in `{draw.context.rule}`" for draw in draws.values()
        ]

    def _check_data(self, name: str, term: int) -> None:
        """Raise if a value needs data that the run did not load, because no output depends on it."""
        plan, data = self._values.plan, self._values.bound.data
        needed = plan.needed([self._values.op_of[term]])
        read = {op.name for op_id in needed if isinstance(op := plan.ops[op_id], o.Input)}
        unasked = dimensions_of(plan, needed) - dimensions_of(plan, plan.needed(plan.results()))
        empty = {dim for dim in unasked if not data.tree.size(dim)}
        if absent := sorted(read - data.sources.keys() or empty):
            raise error("no-data", f"`{name}` needs {format_names(absent)}, which the data of this run does not give")

    def _down_to(self, root: CellRef, depth: int) -> dict[CellRef, int]:
        """Return the steps to open, each with the level at which it first stands."""
        levels: dict[CellRef, int] = {}
        row = [root]
        for level in range(depth):
            row = [ref for ref in dict.fromkeys(row) if ref not in levels and self._builder.closed(ref).unopened]
            row = row[: _MAX_STEPS - len(levels)]
            levels |= dict.fromkeys(row, level)
            row = [link.ref for ref in row for link in self._builder.opened(ref)[1]]
        return levels

    def _default_levels(self, root: CellRef) -> dict[CellRef, int]:
        """Return the steps to open when no depth is given, each with its level.

        The cell's own chain of formulas comes first. Other terms of a sum, or other years, would mostly repeat it.
        """
        levels: dict[CellRef, int] = {}
        opened, shown, serial = Counter[int](), 1, count()
        waiting = [(0, False, 0, next(serial), Link(root, ""))]
        while waiting and shown < _DEFAULT_STEPS:
            repeats, aside, level, _, link = heappop(waiting)
            ref = link.ref
            if ref in levels or not self._builder.closed(ref).unopened:
                continue
            if repeats < opened[ref.term]:
                heappush(waiting, (opened[ref.term], aside, level, next(serial), link))
            elif not repeats or (link.importance == MAIN and shown < _DEFAULT_STEPS_WITH_REPEATS):
                levels[ref], links = level, self._builder.opened(ref)[1]
                opened[ref.term] += 1
                shown += len(links)
                for below in links:
                    if below.importance != MINOR:
                        heappush(waiting, (repeats, aside or below.importance != MAIN, level + 1, next(serial), below))
        return self._reaching_data(root, levels)

    def _reaching_data(self, root: CellRef, levels: dict[CellRef, int]) -> dict[CellRef, int]:
        """If no step that is shown reads a row of data, also open the shortest path to one that does."""
        closed, opened = self._builder.closed, self._builder.opened
        if any(closed(link.ref).rows for ref in levels for link in opened(ref)[1]):
            return levels
        paths: list[tuple[CellRef, ...]] = [(root,)]
        seen = {root}
        for path in islice(paths, _MAX_PATHS):
            if closed(path[-1]).rows:
                for above, ref in pairwise(path[:-1]):
                    levels.setdefault(ref, levels[above] + 1)
                break
            if closed(path[-1]).unopened and len(path) < _MAX_DEPTH:
                fresh = [link.ref for link in opened(path[-1])[1] if link.ref not in seen]
                seen.update(fresh)
                paths += [(*path, ref) for ref in fresh]
        return levels

    def _tree(self, link: Link, level: int, levels: Mapping[CellRef, int], done: set[CellRef]) -> Step:
        ref, step = link.ref, self._builder.closed(link.ref)
        alias = "" if step.name.rpartition(".")[2] == link.written.rpartition(".")[2] else link.written
        if ref not in levels:
            return evolve(step, alias=alias)
        if ref in done or levels[ref] != level:
            return evolve(step, alias=alias, unopened=False, repeated=True)
        done.add(ref)
        step, links = self._builder.opened(ref)
        return evolve(step, alias=alias, steps=tuple([self._tree(below, level + 1, levels, done) for below in links]))
