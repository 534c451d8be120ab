"""A run: the requirements first, then the outputs with their checks."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from attrs import frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan.ops import Input, ids_of
from popspec.dsl.plan.program import EVERY_RUN, Check, Output, Plan
from popspec.runtime.engine.executor import Execution, execute
from popspec.runtime.engine.memory_plan import Footprint, footprint
from popspec.runtime.kernels.arrays import FALSE, Array, is_missing
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.context import MissingOperand
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Sink
from popspec.runtime.trace.failed_checks import capped_mask, describe_failure
from popspec.runtime.trace.lineage import cells_where
from popspec.runtime.trace.missing_origin import with_origin
from popspec.runtime.trace.replay import Replay


@frozen
class CheckOutcome:
    """A check has `cells` cells, of which `failures` are not true. If there are any, `diagnostic` describes them."""

    check: Check
    cells: int
    failures: int
    diagnostic: Diagnostic | None


@frozen(eq=False)
class Outcome(Execution):
    """`stored` holds, by id, the outputs that were not written to sinks, and any other values that were asked for."""

    bound: BoundPlan
    check_outcomes: tuple[CheckOutcome, ...]

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The diagnostics of the checks and `warn`s that did not hold."""
        return [outcome.diagnostic for outcome in self.check_outcomes if outcome.diagnostic]

    @property
    def failed(self) -> list[CheckOutcome]:
        return [outcome for outcome in self.check_outcomes if outcome.failures and outcome.check.kind != "warn"]


def main_footprint(bound: BoundPlan, resources: Resources, sinks: Collection[int]) -> Footprint:
    """Return the schedule and memory estimate for the main pass of a run, which follows the requirements."""
    wanted = _wanted(bound.plan, [check for check in bound.plan.checks if check.kind in ("check", "warn")])
    return footprint(bound, frozenset(wanted), (), resources, sinks)


def _wanted(plan: Plan, checks: Iterable[Check]) -> list[int]:
    outside = set(ids_of(plan.steps)) if plan.overrides else ()  # What is inside a `solve` has to be replayed.
    overridden = (arg for found in plan.overrides if found.op in outside for arg in plan.ops[found.op].operands)
    outputs = (output.op for output in plan.outputs.values())
    return [*outputs, *plan.posted(), *overridden, *(check.failures for check in checks)]


def run(
    bound: BoundPlan,
    resources: Resources | None = None,
    kinds: Collection[str] = EVERY_RUN,
    also: Iterable[int] = (),
    known: Mapping[int, Array] | None = None,
    sinks: Mapping[int, Sink] = {},
) -> Outcome:
    """Run a method with its checks of the given `kinds`.

    A failed check is reported in the outcome. Any other error, a failed `require` included, is raised.
    """
    plan, replay, resources = bound.plan, Replay(bound), resources or bound.resources
    if resources.memory is not None:
        main_footprint(bound, resources, sinks)
    checks = [check for check in plan.checks if check.kind in kinds]
    requires = [check for check in checks if check.kind == "require"]
    # A requirement on a control's result or a large rule waits for the main pass, so that those are computed only once.
    rules = (rule.op for rule in plan.rules.values() if not isinstance(plan.ops[rule.op], Input))
    waiting = plan.controlled | _resting_on_large(requires, rules, bound)
    late = [check for check in requires if check.op in waiting]
    first = [check for check in requires if check.op not in waiting]
    with traced(replay):
        early = execute(bound, [check.failures for check in first], known, resources)
        _raise_if_failed(evaluate_checks(first, early, replay))
        try:
            wanted = [*_wanted(plan, checks), *also]
            done = execute(bound, wanted, {**(known or {}), **early.stored}, resources, sinks=sinks)
        except PopspecError:
            for check in late:
                _raise_if_failed(evaluate_checks([check], execute(bound, [check.failures], known, resources), replay))
            raise
    _raise_if_failed(evaluate_checks(late, done, replay))
    required = (output for output in plan.outputs.values() if not output.optional)
    if incomplete := [output for output in required if done.has_missing(output.op)]:
        # A check that is false, and not merely missing, may be the cause.
        failed = (check for check in checks if check.kind == "check" and done.values[check.failures])
        causes = [describe_failure(check, replay) for check in failed if (replay[check.op] == FALSE).any()]
        errors = (
            _missing_output(out, (done.values if out.op in done.stored else replay)[out.op], replay)
            for out in incomplete
        )
        raise PopspecError(*causes, *errors)
    check_outcomes = evaluate_checks(checks, done, replay)
    return Outcome(done.stored, done.reports, done.scanned, done.block_extremes, done.digests, bound, check_outcomes)


def _resting_on_large(checks: Iterable[Check], among: Iterable[int], bound: BoundPlan) -> set[int]:
    """Return the ids of the conditions that rest on a value larger than a block, of the values `among`."""
    plan = bound.plan
    large = {op_id for op_id in among if bound.tree.cells(plan.ops[op_id].dims) > bound.resources.block_cells}
    return {check.op for check in checks if large and not large.isdisjoint(plan.needed([check.op]))}


def check_small_requirements(bound: BoundPlan) -> None:
    """Raise an error if a `require` fails, of those that rest on no large value."""
    requires = [check for check in bound.plan.checks if check.kind == "require"]
    large = _resting_on_large(requires, range(len(bound.plan.ops)), bound)
    small = [check for check in requires if check.op not in large]
    with traced(replay := Replay(bound)):
        _raise_if_failed(evaluate_checks(small, execute(bound, [check.failures for check in small]), replay))


@contextmanager
def traced(replay: Replay) -> Iterator[None]:
    """Catch an error about a missing operand, and raise it again with the origin of the missing value."""
    try:
        yield
    except MissingOperand as exc:
        replay.lenient = True  # The cause may lie behind another step that fails.
        raise PopspecError(with_origin(exc.diagnostics[0], replay, exc.operand, exc.cell)) from None


def evaluate_checks(checks: Iterable[Check], done: Execution, replay: Replay) -> tuple[CheckOutcome, ...]:
    bound = replay.bound
    counted = ((check, int(done.values[check.failures])) for check in checks)
    return tuple(
        CheckOutcome(
            check, bound.tree.cells(bound.plan.ops[check.op].dims), n, describe_failure(check, replay) if n else None
        )
        for check, n in counted
    )


def _raise_if_failed(check_outcomes: Iterable[CheckOutcome]) -> None:
    if diagnostics := [outcome.diagnostic for outcome in check_outcomes if outcome.diagnostic]:
        raise PopspecError(*diagnostics)


def _missing_output(output: Output, values: Array, replay: Replay) -> Diagnostic:
    tree, dims, missing = replay.bound.tree, replay.bound.plan.ops[output.op].dims, is_missing(values)
    first, count = tuple(cells_where(tree, dims, capped_mask(missing))[0].tolist()), np.count_nonzero(missing)
    where = f" at {tree.describe(dims, first)}" if dims else ""
    more = f", and in {count - 1:,} more of its {values.size:,} cells" if count > 1 else ""
    message = f"the output `{output.name}` is missing{where}{more}"
    diagnostic = Diagnostic("missing-output", message, output.span, "make it an `optional output`")
    return with_origin(diagnostic, replay, output.op, first)
