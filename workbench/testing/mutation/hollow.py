"""Finds the checks that no mutant can make fail, which may test nothing."""

from collections.abc import Iterator
from itertools import count, product

from attrs import frozen

from popspec.dsl.compiler import Compiled, compile_module
from popspec.dsl.diagnostics import Span
from popspec.dsl.plan.program import Check, Plan
from popspec.dsl.syntax import nodes as s
from popspec.runtime.kernels.arrays import FALSE
from popspec.runtime.system.progress import tracked
from popspec.runtime.system.workers import Workers
from popspec.testing.harness.subject import CaseRun, Subject
from popspec.testing.mutation.operators import Mutant, edits_to
from popspec.testing.search.runner import Search

_WORK, _THOROUGH_WORK = 12_000, 400_000
"""What one check may take, in `StepGraph` costs: in any search, and when mutants were asked for."""
_HELD_WORK = 200_000
"""The cases that are held in memory at once may together have cost this much."""


@frozen
class HollowCheck:
    """A check that held under the `tried` of its `mutants`: those of the rules that it depends on."""

    check: Check
    tried: int
    mutants: int


def hollow_checks(compiled: Compiled, search: Search, thorough: bool) -> list[HollowCheck]:
    """Try each check and property of a spec, but not those of its parts and libraries, on the cases of a search."""
    written = (node for statement in compiled.module.statements.values() for node in s.walk(statement))
    spans = {node.span for node in written if isinstance(node, s.Check)}
    if not search.trials or not _watched(search.subject.plan, spans):
        return []
    subject = Subject(compile_module(compiled.module, merge=False).plan_or_raise(), search.subject.params)
    groups = list(_watched(subject.plan, spans).values())
    prober = _Prober(subject, search, _THOROUGH_WORK if thorough else _WORK)
    with Workers(prober, search.cores if thorough else 1, len(groups) * subject.graph.total_cost * 20) as workers:
        return list(filter(None, tracked(workers.map(_Prober.probe, groups), "Trying the checks", len(groups))))


def _watched(plan: Plan, spans: set[Span]) -> dict[Span, list[Check]]:
    """Return the checks by where they were written. One in a `define` is made once for each call."""
    found: dict[Span, list[Check]] = {}
    for check in plan.checks:
        if check.kind in ("check", "property") and check.span in spans and not check.invariant:
            found.setdefault(check.span, []).append(check)
    return found


class _Prober:
    def __init__(self, subject: Subject, search: Search, work: int) -> None:
        self.subject, self.work, plan = subject, work, subject.plan
        self.cases = [trial.case for trial in search.spread_trials()[: max(10, _HELD_WORK // subject.graph.total_cost)]]
        self.runs: dict[int, CaseRun] = {}
        checked = [check.span for check in plan.checks]
        sites = {plan.site(op_id).span for op_id in subject.graph.owner}
        self.edits = edits_to(
            plan, set(subject.graph.owner), {it for it in sites if not any(c.holds(it) for c in checked)}
        )

    def probe(self, checks: list[Check]) -> HollowCheck | None:
        """Return None as soon as a mutant makes one of some checks false. The nearest to them are tried first."""
        graph = self.subject.graph
        steps = [graph.step_of[check.op] for check in checks]
        for step in steps:
            steps += [source for source in graph.sources[step] if source not in steps]
        distance = {step: n for n, step in enumerate(steps)}
        places = {
            mutant: min(distance.get(graph.owner[op_id], len(steps)) for op_id in ops)
            for mutant, ops in self.edits.items()
        }
        mutants = sorted((mutant for mutant, place in places.items() if place < len(steps)), key=places.__getitem__)
        tried, work = set[Mutant](), 0
        for m, n in _widening(len(mutants), len(self.cases)):
            if work > self.work:
                break
            if n not in self.runs:
                self.runs[n] = self.subject.start_run(self.cases[n])
            base, mutant = self.runs[n], mutants[m]
            if not all(map(base.holds, checks)):
                continue
            after = base.with_ops(self.edits[mutant])
            if any((after[check.op] == FALSE).any() for check in checks):
                return None
            tried.add(mutant)
            work += after.work + 3
        return HollowCheck(checks[0], len(tried), len(mutants))


def _widening(mutants: int, cases: int) -> Iterator[tuple[int, int]]:
    """Yield each mutant with each case, in rounds that double the number of both."""
    done = (0, 0)
    for turn in count():
        now = min(mutants, 6 << turn), min(cases, 1 << turn)
        if now == done:
            return
        yield from ((m, n) for n, m in product(range(now[1]), range(now[0])) if m >= done[0] or n >= done[1])
        done = now
