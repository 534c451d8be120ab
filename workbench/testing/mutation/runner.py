"""Finds the wrong edits that a method's own checks, properties and examples do not notice.

Nothing is compiled twice. Each example and each case is computed once, and a mutant recomputes only what it changes.
"""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum, auto

from attrs import Factory, define, evolve, frozen

from popspec import spec_files
from popspec.dsl.compiler import Compiled, compile_module
from popspec.dsl.diagnostics import PopspecError, Span
from popspec.dsl.plan import ops as o
from popspec.dsl.resolve.modules import ModuleLoader
from popspec.runtime.kernels.arrays import FALSE, is_missing
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.system.progress import task, tracked
from popspec.runtime.system.workers import Workers
from popspec.testing.examples.compile import CompiledExample
from popspec.testing.examples.runner import examples_of, failures_of
from popspec.testing.harness.incremental import IncrementalRun, StepGraph, with_body
from popspec.testing.harness.subject import CaseRun, Subject
from popspec.testing.invariants.compare import Pair, breach, can_compare, differ
from popspec.testing.invariants.pairs import Experiment, experiments, paired
from popspec.testing.mutation.operators import Edits, Mutant, edits_to, rule_spans
from popspec.testing.search.runner import Search

_WORK_PER_CASE = 200
"""A mutant's work budget for each case asked for, in `StepGraph` costs. One that changes many steps sees fewer."""
_MIN_CASES = 10


class MutantOutcome(IntEnum):
    """The strongest effect that a mutant was seen to have. The last three mean that it was caught.

    `UNTRIED` means that it passed the examples and was not run on any generated case.
    """

    UNTRIED = auto()
    NO_EFFECT = auto()
    STOPS_THE_RUN = auto()
    UNNOTICED = auto()
    EXAMPLE = auto()
    CHECK = auto()
    PROPERTY = auto()

    @property
    def caught(self) -> bool:
        return self >= MutantOutcome.EXAMPLE


@frozen
class Score:
    """`outcomes` is in the order of the spec."""

    outcomes: Mapping[Mutant, MutantOutcome]

    def count(self, *outcomes: MutantOutcome) -> int:
        return sum(outcome in outcomes for outcome in self.outcomes.values())

    @property
    def caught(self) -> int:
        return sum(outcome.caught for outcome in self.outcomes.values())


@define
class Effect:
    """What a mutant did on the cases, and the labels of the checks and properties that caught it."""

    outcome: MutantOutcome = MutantOutcome.UNTRIED
    caught_by: set[str] = Factory(set)


def mutate(compiled: Compiled, search: Search) -> Score:
    """Try each mutant on the examples, and then on the cases of a search. The method must pass both as it is."""
    trier, spans = MutantTrier(compiled, search), rule_spans(compiled.module)
    has_outputs = bool(trier.subject.plan.outputs)
    outcomes = dict.fromkeys(_reaching_outputs(trier.subject, trier.edits), MutantOutcome.UNTRIED)
    loader, examples = ModuleLoader(spec_files.follow), examples_of(compiled.module)
    with task("Trying mutants on examples", len(examples)) as advance:
        for example in examples:
            if not has_outputs or not all(outcome.caught for outcome in outcomes.values()):
                _try_example(
                    CompiledExample(trier.unmerged, example, loader, merge=False), spans, outcomes, has_outputs
                )
            advance()
    left = [mutant for mutant, outcome in outcomes.items() if mutant in trier.edits and not outcome.caught]
    outcomes |= {mutant: effect.outcome for mutant, effect in trier.effects(left).items()}
    return Score(dict(sorted(outcomes.items(), key=lambda item: (item[0].span.start, item[0].span.end))))


class MutantTrier:
    """Tries mutants on the cases of a search. It leaves one that is caught, unless it wants `every_catch`."""

    def __init__(self, compiled: Compiled, search: Search, every_catch: bool = False) -> None:
        self.unmerged = compile_module(compiled.module, merge=False)
        self.subject = subject = Subject(self.unmerged.plan_or_raise(), search.subject.params)
        self.edits = edits_to(subject.plan, set(subject.graph.owner), rule_spans(compiled.module))
        self.trials, self.cores, self.every_catch = search.spread_trials(), search.cores, every_catch
        self.budget = max(search.cases * _WORK_PER_CASE, _MIN_CASES * subject.graph.total_cost)
        self.experiments = experiments(subject)

    def effects(self, mutants: Sequence[Mutant]) -> dict[Mutant, Effect]:
        with Workers(self, self.cores, len(mutants) * len(self.trials) * self.subject.graph.total_cost / 10) as workers:
            shares = [mutants[n :: 2 * workers.count] for n in range(2 * workers.count)]
            found = tracked(workers.map(MutantTrier._try, shares), "Trying mutants on cases", len(shares))
        return {mutant: effect for share in found for mutant, effect in share.items()}

    def _try(self, mutants: Sequence[Mutant]) -> dict[Mutant, Effect]:
        effects, budgets = {mutant: Effect() for mutant in mutants}, dict.fromkeys(mutants, self.budget)
        for trial in self.trials:
            if not budgets:
                break
            run = self.subject.start_run(trial.case).compute_all()
            changes = ((experiment, change) for experiment, change in trial.changes if experiment in self.experiments)
            pairs = [(it, pair) for it, change in changes if (pair := paired(run, it, change))]
            for mutant in budgets:
                budgets[mutant] -= self._observe(run, pairs, self.edits[mutant], effects[mutant])
            open_ = (mutant for mutant in budgets if self.every_catch or not effects[mutant].outcome.caught)
            budgets = {mutant: budgets[mutant] for mutant in open_ if budgets[mutant] > 0}
        return effects

    def _observe(
        self, run: CaseRun, pairs: Sequence[tuple[Experiment, Pair]], replaced: Mapping[int, o.Op], effect: Effect
    ) -> int:
        """Add to `effect` what a mutant does on one case, and return the work that it took."""
        after, changed = run.edited(replaced)
        step_of, outcome = self.subject.graph.step_of, _outcome(run, after, changed)
        checks = (check for check in self.subject.plan.checks if check.kind in ("check", "property"))
        failed = [check for check in checks if step_of[check.op] in changed and not after.holds(check)]
        if outcome is MutantOutcome.STOPS_THE_RUN:  # Any check on a missing output is missing, whatever it tests.
            failed = [check for check in failed if (after[check.op] == FALSE).any()]
        work = after.work
        for experiment, pair in pairs if outcome is MutantOutcome.UNNOTICED else ():
            mutant = evolve(pair, first=after if pair.first is run else pair.first.with_ops(replaced))
            mutant = evolve(mutant, second=pair.second.with_ops(replaced))
            for check, invariant in self.experiments[experiment].items():
                if check.label not in effect.caught_by and step_of[invariant.value] in changed:
                    failed += [check] * bool(can_compare(mutant, invariant) and breach(mutant, invariant))
            work += mutant.second.work
        if failed and not _is_refused(after, changed):
            effect.caught_by.update(check.label for check in failed)
            outcome = MutantOutcome.CHECK if any(it.kind == "check" for it in failed) else MutantOutcome.PROPERTY
        effect.outcome = max(effect.outcome, outcome)
        return work


def _reaching_outputs(subject: Subject, edits: Edits) -> Iterator[Mutant]:
    """Yield the mutants that an output depends on. A rule that only checks read counts as part of those checks."""
    return (m for m, ids in edits.items() if any(subject.graph.owner[op_id] in subject.output_steps for op_id in ids))


def _try_example(
    example: CompiledExample, spans: set[Span], outcomes: dict[Mutant, MutantOutcome], has_outputs: bool
) -> None:
    """Mark in `outcomes` the mutants that an example catches.

    A file of `define`s has no outputs, so there the mutants of whatever the example calls are added first.
    """
    if not has_outputs:
        ids = example.plan.needed(rule.op for rule in example.plan.rules.values())
        ids |= example.plan.needed(check.op for check in example.plan.checks if example.is_expectation(check))
        ids = {inner for op_id in ids for inner in with_body(example.plan, op_id)}
        for mutant in edits_to(example.plan, ids, spans):
            outcomes.setdefault(mutant, MutantOutcome.UNTRIED)
    try:
        run = IncrementalRun(StepGraph(example.plan, example.wanted), example.bound).compute_all()
    except PopspecError:  # The example expects its data to be rejected, which no mutant of a rule can affect.
        return
    watched = {run.graph.step_of[op_id] for op_id in example.wanted}
    for mutant, replaced in edits_to(example.plan, set(run.graph.owner), spans).items():
        if mutant in outcomes and not outcomes[mutant].caught:
            after, changed = run.edited(replaced)
            if (watched & changed or after.errors.keys() != run.errors.keys()) and _fails(example, after.bound):
                outcomes[mutant] = MutantOutcome.EXAMPLE


def _fails(example: CompiledExample, edited: BoundPlan) -> bool:
    try:
        return any(failures_of(example, edited))
    except PopspecError:
        return True


def _is_refused(after: CaseRun, changed: set[int]) -> bool:
    """Tell whether a mutant's run stops before its checks, on a `require` or on a control."""
    subject = after.subject
    requires = (check for check in subject.constraints if check.kind == "require")
    fails = any(subject.graph.step_of[check.op] in changed and not after.holds(check) for check in requires)
    return fails or not subject.run_steps.isdisjoint(after.errors)


def _outcome(before: CaseRun, after: CaseRun, changed: set[int]) -> MutantOutcome:
    """Return what a mutant does to a run, leaving the checks aside."""
    subject = before.subject
    if not changed:
        return MutantOutcome.NO_EFFECT
    outputs = [output for output in subject.plan.outputs.values() if subject.graph.step_of[output.op] in changed]
    if _is_refused(after, changed) or any(not it.optional and is_missing(after[it.op]).any() for it in outputs):
        return MutantOutcome.STOPS_THE_RUN
    published = (*(output.op for output in outputs), *subject.plan.posted())
    differs = any(differ(before[op_id], after[op_id]).any() for op_id in published)
    return MutantOutcome.UNNOTICED if differs else MutantOutcome.NO_EFFECT
