"""Finds the wrong edits that a method's own checks, properties and examples do not notice.

Nothing is compiled twice. Each example and each case is computed once, and a mutant recomputes only what it changes.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import IntEnum

import numpy as np
from attrs import frozen

from popspec import specs
from popspec.dsl.compiler import Compiled, compile_module
from popspec.dsl.diagnostics import PopspecError, Span
from popspec.dsl.modules import Library
from popspec.runtime.kernels.arrays import TRUE, Array, is_missing
from popspec.runtime.kernels.cells import KERNELS
from popspec.runtime.progress import task
from popspec.testing.cases import Case
from popspec.testing.examples import Trial, examples_of
from popspec.testing.mutants import Edits, Mutant, edits_to, mutated, rule_spans
from popspec.testing.search import Search
from popspec.testing.sheet import Sheet, Wiring, with_body
from popspec.testing.subject import Subject, holds


class Fate(IntEnum):
    """The most that a mutant was seen to do. Only the last three count as caught."""

    NO_EFFECT = 0
    STOPS_THE_RUN = 1
    UNNOTICED = 2
    EXAMPLE = 3
    CHECK = 4
    PROPERTY = 5

    @property
    def caught(self) -> bool:
        return self >= Fate.EXAMPLE


@frozen
class Score:
    """`fates` is in the order of the spec. `cases` is how many generated cases the last survivor was tried on."""

    fates: Mapping[Mutant, Fate]
    cases: int

    def count(self, *fates: Fate) -> int:
        return sum(fate in fates for fate in self.fates.values())

    @property
    def caught(self) -> int:
        return sum(fate.caught for fate in self.fates.values())


def mutate(compiled: Compiled, params: Mapping[str, object], cases: int, seed: int, real: Case | None = None) -> Score:
    """Try each mutant on the examples and then on generated cases. The method must pass both as it is."""
    apart, spans = compile_module(compiled.module, merge=False), rule_spans(compiled.module)
    subject = Subject(apart.sound_plan(), params)
    edits = edits_to(subject.plan, set(subject.wiring.owner), spans)
    fates = dict.fromkeys(_behind_outputs(subject, edits), Fate.NO_EFFECT)
    library, examples = Library(specs.follow), examples_of(compiled.module)
    with task("Trying mutants on examples", len(examples)) as advance:
        for example in examples:
            _try_example(Trial(apart, example, library, merge=False), spans, fates, bool(subject.plan.outputs))
            advance()
    tried = 0
    if any(mutant in edits and not fate.caught for mutant, fate in fates.items()):
        for sheet in Search(subject, cases, seed, real).sheets("Trying mutants on cases"):
            living = [mutant for mutant, fate in fates.items() if mutant in edits and not fate.caught]
            if not living:
                break
            if subject.failure(sheet) is None:
                tried += 1
                for mutant in living:
                    changed = sheet.edited(mutated(subject.plan, edits[mutant]), edits[mutant])
                    fates[mutant] = max(fates[mutant], _fate(subject, sheet, *changed))
    return Score(dict(sorted(fates.items(), key=lambda entry: (entry[0].span.start, entry[0].span.end))), tried)


def _behind_outputs(subject: Subject, edits: Edits) -> Iterator[Mutant]:
    """A rule that only checks read is a part of those checks, and is not mutated."""
    return (m for m, ids in edits.items() if any(subject.wiring.owner[at] in subject.of_outputs for at in ids))


def _try_example(trial: Trial, spans: set[Span], fates: dict[Mutant, Fate], has_outputs: bool) -> None:
    """In a file of `define`s, which has no outputs, the mutants are those of whatever its examples call."""
    if not has_outputs:
        ids = trial.plan.needed(rule.op for rule in trial.plan.rules.values())
        ids |= trial.plan.needed(check.op for check in trial.plan.checks if trial.is_expectation(check))
        for mutant in edits_to(trial.plan, {inner for at in ids for inner in with_body(trial.plan, at)}, spans):
            fates.setdefault(mutant, Fate.NO_EFFECT)
    with suppress(PopspecError):  # It expects its data to be refused, which no rule has a part in.
        sheet = Sheet(Wiring(trial.plan, trial.wanted), trial.bound).fill()
        watched = {sheet.wiring.step_of[at] for at in trial.wanted}
        for mutant, replaced in edits_to(trial.plan, set(sheet.wiring.owner), spans).items():
            if mutant in fates and not fates[mutant].caught:
                after, changed = sheet.edited(mutated(sheet.bound.plan, replaced), replaced)
                differs = watched & changed or after.refusals.keys() != sheet.refusals.keys()
                if differs and any(trial.faults(after.bound)):
                    fates[mutant] = Fate.EXAMPLE


def _fate(subject: Subject, before: Sheet, after: Sheet, changed: set[int]) -> Fate:
    if not changed:
        return Fate.NO_EFFECT
    plan, step_of = subject.plan, subject.wiring.step_of
    failed = {check.kind for check in plan.checks if step_of[check.op] in changed and not holds(check, after)}
    if "require" in failed or not subject.of_runs.isdisjoint(after.refusals):
        return Fate.STOPS_THE_RUN
    if failed & {"check", "property"}:
        return Fate.CHECK if "check" in failed else Fate.PROPERTY
    outputs = [output for output in plan.outputs.values() if step_of[output.op] in changed]
    if any(not output.optional and is_missing(after[output.op]).any() for output in outputs):
        return Fate.STOPS_THE_RUN
    return Fate.UNNOTICED if any(_differ(before[out.op], after[out.op]) for out in outputs) else Fate.NO_EFFECT


def _differ(one: Array, other: Array) -> bool:
    """Tell whether two results differ by more than `~=` allows."""
    close = KERNELS["~="](one, other) == TRUE if one.dtype == np.float64 else one == other
    return not (close | (is_missing(one) & is_missing(other))).all()
