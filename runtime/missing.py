"""Traces a missing cell back to the operation or the input where it began."""

from attrs import evolve, frozen

from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan import ops as o
from popspec.runtime.backward import readings
from popspec.runtime.kernels.arrays import is_missing
from popspec.runtime.labels import show
from popspec.runtime.replay import Replay
from popspec.runtime.tree import Position

_NO_RESULT = {
    "log": "the logarithm of {0} does not exist",
    "sqrt": "the square root of {0} does not exist",
    "^": "{0} ^ {1} has no finite value",
    "clamp": "the lower bound, {1}, is above the upper, {2}",
    "mean": "it is a mean of no cells",
}
_FALL_BACK = "say what to use there, with `otherwise` or `if`"


@frozen
class Origin:
    op: int
    cell: Position
    cause: str
    cure: str


def origin_of(replay: Replay, at: int, cell: Position) -> Origin:
    while True:
        found = readings(replay.context, at, cell)
        op = replay.bound.plan.ops[at]
        # Of `a otherwise b`, it is `b` that should have been known.
        for reading in reversed(found) if isinstance(op, o.Cell) and op.function == "otherwise" else found:
            if len(gaps := reading.cells[is_missing(reading.values(replay.context))]):
                at, cell = reading.op, tuple(gaps[0].tolist())
                break
        else:
            return Origin(at, cell, *_cause(replay, at, cell))


def with_origin(fault: Diagnostic, replay: Replay, at: int, cell: Position) -> Diagnostic:
    """Return a fault about a missing cell, with where and why that began."""
    origin, plan = origin_of(replay, at, cell), replay.bound.plan
    site = plan.site(origin.op)
    where = replay.bound.tree.describe(plan.ops[origin.op].dims, origin.cell)
    note = f"the missing value began in `{site.rule}`{f' at {where}' if where else ''}: {origin.cause}"
    hint = "; or ".join(filter(None, (origin.cure, fault.hint)))
    return evolve(fault, related=(*fault.related, (note, site.span)), hint=hint)


def _cause(replay: Replay, at: int, cell: Position) -> tuple[str, str]:
    plan, context = replay.bound.plan, replay.context
    op = plan.ops[at]
    found = [reading for reading in readings(context, at, cell) if len(reading.cells)]
    figures = [show(plan.ops[reading.op].type, reading.values(context)[0], context) for reading in found]
    match op:
        case o.Input():
            rows = replay.bound.data.sources[op.name].rows(cell)
            held = f"holds `{rows[0].text}`" if rows and rows[0].text else "is blank"
            cause = f"{rows[0].file}, row {rows[0].line}, {held}" if rows else "the data has no row for it"
            return cause, f"fill it in; or {_FALL_BACK}; or skip it in sums with `where known({op.name})`"
        case o.Cell(function="/") if figures[1] == "0":
            return f"it divides {figures[0]} by zero", f"{_FALL_BACK}; or `require` that the divisor is not 0"
        case o.Cell() if op.function in _NO_RESULT:
            return _NO_RESULT[op.function].format(*figures), f"{_FALL_BACK}; or rule it out with a `require`"
        case o.Constant() if plan.site(at).span.text != "missing":
            return "`previous` has nothing before the first member", "give it `first = ...`"
        case o.Constant():
            return "the formula says `missing`", ""
        case o.Members() | o.Classify():
            return f"it has no `{op.type.domain}`", _FALL_BACK
        case o.Locate():
            return f"`{op.type.domain}` has no member `{figures[0]}`", _FALL_BACK
        case o.Measure():
            return f"the bracket `{figures[0]}` is open, so it has no upper edge", _FALL_BACK
        case o.Reduce() if not found:
            return f"there are no cells to take the {op.function} of", _FALL_BACK
        case o.Solve():
            return f"`solve` finds no solution between {figures[0]} and {figures[1]}", f"widen them; or {_FALL_BACK}"
        case o.Control() | o.Regress():
            return "it could not be fitted", ""
    return "the result is too large for a number", "check the size of its operands"
