"""A run: the requirements first, then the outputs with their checks."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

from attrs import frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Check, Output
from popspec.runtime.backward import cells_where
from popspec.runtime.bound import Bound
from popspec.runtime.checks import describe_failure
from popspec.runtime.context import MissingOperand
from popspec.runtime.controls.outcome import ControlReport
from popspec.runtime.execute import Execution, execute
from popspec.runtime.kernels.arrays import Array, is_missing
from popspec.runtime.missing import with_origin
from popspec.runtime.replay import Replay
from popspec.runtime.resources import Resources

EVERY_RUN = ("require", "check", "warn")


@frozen
class Verdict:
    """`failures` of the check's `cells` are not true; if any, `fault` says which."""

    check: Check
    cells: int
    failures: int
    fault: Diagnostic | None


@frozen(eq=False)
class Outcome:
    """`values` holds the outputs by id, and anything else that was asked for."""

    bound: Bound
    values: Mapping[int, Array]
    verdicts: tuple[Verdict, ...]
    reports: Mapping[int, ControlReport]

    @property
    def failed(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if verdict.failures and verdict.check.kind != "warn"]


def run(
    bound: Bound,
    resources: Resources | None = None,
    kinds: Collection[str] = EVERY_RUN,
    also: Iterable[int] = (),
    known: Mapping[int, Array] | None = None,
) -> Outcome:
    """Run a method with the checks of some `kinds`. A failed check is in the outcome; every other fault is raised."""
    plan, replay = bound.plan, Replay(bound)
    checks = [check for check in plan.checks if check.kind in kinds]
    requires = [check for check in checks if check.kind == "require"]
    # One that reads a control's result waits for the main pass, so that the control is not run twice.
    late = [c for c in requires if any(isinstance(plan.ops[at], o.Control) for at in plan.needed([c.op]))]
    first = [check for check in requires if check not in late]
    with traced(replay):
        early = execute(bound, [check.failures for check in first], known, resources)
        _demand(judge(first, early, replay))
        wanted = [*(output.op for output in plan.outputs.values()), *(check.failures for check in checks), *also]
        try:
            done = execute(bound, wanted, {**(known or {}), **early.values}, resources)
        except PopspecError:
            for check in late:
                _demand(judge([check], execute(bound, [check.failures], known, resources), replay))
            raise
    _demand(judge(late, done, replay))
    if gaps := [fault for output in plan.outputs.values() for fault in _gaps(output, done.values[output.op], replay)]:
        raise PopspecError(*gaps)
    return Outcome(bound, done.values, judge(checks, done, replay), done.reports)


@contextmanager
def traced(replay: Replay) -> Iterator[None]:
    """Add to an operation's refusal of a missing operand where that value began."""
    try:
        yield
    except MissingOperand as fault:
        raise PopspecError(with_origin(fault.diagnostics[0], replay, fault.operand, fault.cell)) from None


def judge(checks: Iterable[Check], done: Execution, replay: Replay) -> tuple[Verdict, ...]:
    bound = replay.bound
    counted = ((check, int(done.values[check.failures])) for check in checks)
    return tuple(
        Verdict(
            check, bound.tree.cells(bound.plan.ops[check.op].dims), n, describe_failure(check, replay) if n else None
        )
        for check, n in counted
    )


def _demand(verdicts: Iterable[Verdict]) -> None:
    if faults := [verdict.fault for verdict in verdicts if verdict.fault]:
        raise PopspecError(*faults)


def _gaps(output: Output, values: Array, replay: Replay) -> list[Diagnostic]:
    if output.optional or not (gaps := is_missing(values)).any():
        return []
    tree, dims = replay.bound.tree, replay.bound.plan.ops[output.op].dims
    cells = cells_where(tree, dims, gaps)
    first = tuple(cells[0].tolist())
    where = f" at {tree.describe(dims, first)}" if dims else ""
    more = f", and in {len(cells) - 1:,} more of its {values.size:,} cells" if len(cells) > 1 else ""
    message = f"the output `{output.name}` is missing{where}{more}"
    fault = Diagnostic("missing-output", message, output.span, "make it an `optional output`")
    return [with_origin(fault, replay, output.op, first)]
