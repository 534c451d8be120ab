"""Runs `example` blocks, and compares what happens with what they expect."""

from collections.abc import Iterator
from typing import get_args

from attrs import evolve, frozen

from popspec import spec_files
from popspec.dsl.compiler import Compiled
from popspec.dsl.diagnostics import Diagnostic, PopspecError, error
from popspec.dsl.plan.program import CheckKind
from popspec.dsl.resolve.modules import Loader, Module, ModuleLoader
from popspec.dsl.syntax import nodes as s
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.context import Context
from popspec.runtime.run import Outcome, run
from popspec.runtime.system.workers import Workers
from popspec.testing.examples.compile import CompiledExample
from popspec.testing.examples.inline_tables import mismatches

_TERM_COST = 8
"""Each example compiles the method again, which takes about this long for each term, in `StepGraph` costs."""


@frozen
class ExampleResult:
    """The example passed if `diagnostics` is empty. A `broken` one could not be compiled or read, so tested nothing."""

    example: s.Example
    diagnostics: tuple[Diagnostic, ...]
    broken: bool = False


def examples_of(module: Module) -> list[s.Example]:
    return [found for found in module.statements.values() if isinstance(found, s.Example)]


def run_examples(compiled: Compiled, cores: int = 1) -> Iterator[ExampleResult]:
    examples = examples_of(compiled.module)
    with Workers(compiled, min(cores, len(examples)), len(examples) * len(compiled.types) * _TERM_COST) as workers:
        for example, result in zip(examples, workers.map(_run_nth, range(len(examples))), strict=True):
            yield ExampleResult(example, *result)


def _run_nth(compiled: Compiled, n: int) -> tuple[tuple[Diagnostic, ...], bool]:
    result = run_example(compiled, examples_of(compiled.module)[n])
    return result.diagnostics, result.broken


def run_example(compiled: Compiled, example: s.Example, loader: Loader = spec_files.follow) -> ExampleResult:
    try:
        return ExampleResult(example, tuple(failures_of(CompiledExample(compiled, example, ModuleLoader(loader)))))
    except PopspecError as exc:
        diagnostics = tuple(_located(diagnostic, example) for diagnostic in exc.diagnostics)
        return ExampleResult(example, diagnostics, broken=True)


def _located(diagnostic: Diagnostic, example: s.Example) -> Diagnostic:
    """Point a diagnostic about an example's tables at the example, and replace any hint to edit a data binding."""
    hint = "correct the example's tables" if "binding" in diagnostic.hint else diagnostic.hint
    return evolve(diagnostic, span=diagnostic.span or example.span, hint=hint)


def failures_of(example: CompiledExample, edited: BoundPlan | None = None) -> Iterator[Diagnostic]:
    """Yield each way in which the example fails, as it is or with an `edited` plan."""
    expected_errors = [expect for expect in example.expects if expect.refusal is not None]
    bound = outcome = None
    try:
        bound = edited or example.bound
        outcome = run(bound, kinds=get_args(CheckKind), also=example.expected_ops.values())
        errors = [it.diagnostic for it in outcome.failed if it.diagnostic and not example.is_condition(it.check)]
    except PopspecError as exc:
        if not bound and not expected_errors:
            raise
        errors = list(exc.diagnostics)
    for expect in expected_errors:
        yield from _expect_message(expect, expect.refusal or "", "refusal", errors)
    if not expected_errors:
        yield from errors
    if outcome:
        yield from _compared(example, outcome)
    elif expected_errors and len(expected_errors) < len(example.expects):
        raise error("bad-example", "a run that is refused has no figures to expect", example.syntax.span)


def _compared(example: CompiledExample, outcome: Outcome) -> Iterator[Diagnostic]:
    context = Context(outcome.bound.plan, outcome.bound.tree, outcome.values)
    warnings = [it.diagnostic for it in outcome.check_outcomes if it.diagnostic and it.check.kind == "warn"]
    for found in (it for it in outcome.check_outcomes if example.is_condition(it.check)):
        if found.diagnostic:
            yield found.diagnostic
        elif not found.cells:
            message, hint = "this is expected of no cell, so it cannot fail", "give a table with some members"
            yield Diagnostic("example-failed", message, found.check.span, hint)
    for i, expect in enumerate(example.expects):
        if expect.warning is not None:
            yield from _expect_message(expect, expect.warning, "warning", warnings)
        for title in example.grids[i].values if i in example.grids else ():
            yield from mismatches(expect, example.grids[i], title, example.expected_ops[title], context)


def _expect_message(expect: s.Expect, words: str, kind: str, found: list[Diagnostic]) -> Iterator[Diagnostic]:
    texts = (
        " ".join((diagnostic.message, *diagnostic.members, *(note for note, _ in diagnostic.related)))
        for diagnostic in found
    )
    if not any(words.casefold() in text.casefold() for text in texts):
        message = f'there was no {kind} that says "{words}"'
        yield Diagnostic("example-failed", message, expect.span, members=tuple(f"got: {f.message}" for f in found))
