"""The passes, in order: from a module to a checked method and its plan."""

import gc
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from attrs import evolve, frozen

from popspec.dsl.check.additivity import Additivity
from popspec.dsl.check.branches import mark_branches
from popspec.dsl.check.computed_parents import link_computed_parents
from popspec.dsl.check.cycles import break_cycles
from popspec.dsl.check.expand_solve import expand_solves
from popspec.dsl.check.expand_with import expand_what_ifs
from popspec.dsl.check.infer import Inference
from popspec.dsl.check.lints.bare_sums import bare_sum_guards
from popspec.dsl.check.lints.crossed_levels import crossed_level_guards
from popspec.dsl.check.lints.formulas import pooled_what_ifs, repeated_totals, single_weights, unshared_draws
from popspec.dsl.check.lints.repeated_counts import repeated_counts
from popspec.dsl.check.lints.sums import meaningless_sums, pooled_versions
from popspec.dsl.check.tables import lay_out, meaningless_totals
from popspec.dsl.check.types import TermType
from popspec.dsl.diagnostics import Diagnostic, PopspecError, SpecFile
from popspec.dsl.lower.assemble import assemble
from popspec.dsl.lower.draw_axis import with_draw_axis
from popspec.dsl.lower.invariants import complete_invariants
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.program import Plan
from popspec.dsl.plan.space import Dims
from popspec.dsl.resolve.lints import lint_module
from popspec.dsl.resolve.modules import Loader, Module, ModuleLoader
from popspec.dsl.resolve.statements import resolve
from popspec.dsl.terms import Term, TermContext, TermGraph


@frozen(eq=False)
class Compiled:
    """The result of compiling a spec.

    If there are errors, `plan` is None and the `ill_typed` terms have no valid type.
    """

    module: Module
    graph: TermGraph
    types: Sequence[TermType]
    ill_typed: frozenset[int]
    diagnostics: tuple[Diagnostic, ...]
    plan: Plan | None = None
    op_of: Mapping[int, int] = {}
    """Maps each term id to the id of the operation that computes it."""
    additivity: Additivity | None = None
    """What adds up, if the spec has no errors."""

    def plan_or_raise(self) -> Plan:
        """Return the plan, or raise all of the spec's diagnostics."""
        if self.plan is None:
            raise PopspecError(*self.diagnostics)
        return self.plan


@contextmanager
def collector_paused() -> Iterator[None]:
    """Compiling makes many objects and little garbage, so looking for garbage would take a fifth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@collector_paused()
def compile_file(file: SpecFile, loader: Loader) -> Compiled:
    modules = ModuleLoader(loader)
    return compile_module(modules.load(file), modules.diagnostics)


@collector_paused()
def compile_module(module: Module, earlier: Iterable[Diagnostic] = (), merge: bool = True) -> Compiled:
    """Compile a module. Errors are returned as diagnostics; only exceeding a size limit raises.

    With `merge`, equal formulas share one operation. Without it they stay separate, so that one can be changed alone.
    """
    graph, types, ill_typed, diagnostics = _check(module)
    checked = Compiled(module, graph, types, frozenset(ill_typed), _in_order([*earlier, *diagnostics]))
    if ill_typed or any(diagnostic.severity == "error" for diagnostic in checked.diagnostics):
        return checked
    additivity = Additivity(graph, graph.terms, types)
    found = [*meaningless_sums(additivity), *pooled_versions(additivity), *repeated_counts(graph, additivity)]
    found += meaningless_totals(additivity)
    checked = evolve(checked, diagnostics=_in_order([*checked.diagnostics, *found]), additivity=additivity)
    if any(diagnostic.severity == "error" for diagnostic in found):
        return checked
    try:
        plan, op_of = assemble(module, graph, types, additivity, merge)
    except PopspecError as exc:
        return evolve(checked, diagnostics=_in_order([*checked.diagnostics, *exc.diagnostics]))
    guards = (*bare_sum_guards(additivity, op_of), *crossed_level_guards(graph, types, op_of))
    return evolve(checked, plan=evolve(plan, guards=guards), op_of=op_of)


def simulation_plan(compiled: Compiled, totals: Sequence[tuple[str, Dims]] = ()) -> tuple[Plan, Mapping[int, int]]:
    """Return the plan in which every value that rests on a draw has an axis for the draws, and each term's operation.

    Each of `totals` names an output, and the dimensions to sum it to. Those sums are added as the last terms.
    """
    assert compiled.additivity
    terms, types = list(compiled.graph.terms), list(compiled.types)
    outputs = {output.name: output.term for output in compiled.graph.outputs}
    for name, dims in totals:
        terms.append(Term("sum", terms[outputs[name]].span, TermContext(name), (outputs[name],), ("",), by=dims))
        types.append(TermType(Kind.NUMBER, compiled.graph.space.finest(dims)))
    graph, types = with_draw_axis(evolve(compiled.graph, terms=tuple(terms)), types)
    return assemble(compiled.module, graph, types, compiled.additivity, merge=True)


def _check(module: Module) -> tuple[TermGraph, list[TermType], set[int], list[Diagnostic]]:
    graph, diagnostics = resolve(module)
    diagnostics += lint_module(module)
    terms, found = break_cycles(graph.terms)
    diagnostics += found
    inference = Inference(graph)
    terms, checks, found = expand_what_ifs(graph, terms, inference)
    graph = evolve(graph, checks=tuple(checks))
    diagnostics += found
    types, ill_typed, found = inference.infer(terms)
    diagnostics += found
    posted, found = lay_out(graph.space, terms, types, graph.tables, ill_typed)
    graph = evolve(graph, posted=posted)
    diagnostics += found
    if graph.computed_parents:
        terms, found = break_cycles(link_computed_parents(graph, terms, types))
        diagnostics += found
    diagnostics += _non_constant_members(graph, types, ill_typed)
    for lint in (repeated_totals, single_weights, unshared_draws, pooled_what_ifs):
        diagnostics += lint(graph, terms, types)
    if not ill_typed and not any(diagnostic.severity == "error" for diagnostic in diagnostics):
        completed, found = complete_invariants(graph, terms, types, module.file)
        graph = evolve(graph, checks=completed)
        diagnostics += found
        terms, types, found = expand_solves(mark_branches(graph, terms, types), types)
        diagnostics += found
    return evolve(graph, terms=tuple(terms)), types, ill_typed, diagnostics


def _in_order(diagnostics: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """Sort diagnostics by file and position, and drop duplicates, which arise when a `define` is called twice."""
    unique = {(diagnostic.span, diagnostic.message): diagnostic for diagnostic in reversed(list(diagnostics))}
    return tuple(sorted(unique.values(), key=lambda d: (d.span.file.name, d.span.start) if d.span else ("", 0)))


def _non_constant_members(graph: TermGraph, types: Sequence[TermType], ill_typed: set[int]) -> Iterator[Diagnostic]:
    for term_id in (term_id for listed in graph.deferred_members for term_id in listed.terms()):
        if term_id not in ill_typed and not types[term_id].fixed:
            hint = "to take members from the data, leave the list out"
            message = "members are made of numbers and single params only"
            yield graph.terms[term_id].diagnostic("bad-members", message, hint)
