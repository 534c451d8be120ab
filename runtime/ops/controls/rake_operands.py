"""A rake's operands, checked and made ready to fit."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from popspec.dsl.diagnostics import format_number
from popspec.dsl.plan.ops import Rake
from popspec.runtime.kernels.arrays import TRUE, Floats, Mask, dense
from popspec.runtime.kernels.fitting.convergence import ABSOLUTE, NOISE, RELATIVE, Goal
from popspec.runtime.ops.controls.operands import CellLayout, ControlOperands, Total

MOST_PASSES = 10_000


@frozen(eq=False)
class RakeProblem:
    """The checked operands of a rake. Options that were not given are None.

    `start` is the seed, with the fallback substituted where `seeded`. `weights` is `start` with zeros where `fixed`.
    `held` has the value of each cell that scaling cannot move, and zero elsewhere. `goals` are the targets less `held`.
    """

    operands: ControlOperands
    totals: Sequence[Total]
    goals: Sequence[Goal]
    seed: Floats
    start: Floats
    weights: Floats
    held: Floats | None
    fixed: Mask | None
    seeded: Mask | None
    bounds: tuple[Floats, Floats] | None
    passes: int | None
    tolerance: float
    signed: bool
    positive: bool
    """Whether every cell is free to take any positive value, under every target."""


def read_problem(operands: ControlOperands, op: Rake) -> RakeProblem:
    passes, tolerance = _passes(operands, op.passes), _tolerance(operands, op.tolerance)
    signed, partial = (
        _setting(operands, *option) == TRUE for option in ((op.signed, "signed"), (op.partial, "partial"))
    )
    if signed and (len(op.targets) > 1 or op.lower is not None or op.upper is not None):
        hint = "rake the inflows and the outflows separately"
        raise operands.error("option", "`signed = true` takes one target and no bounds", hint)
    seed = dense(operands.table(op.seed))  # It is read many times, and a window's view is strided.
    least = seed.min(initial=np.inf)
    if np.isnan(least):
        operands.known(op.seed, "the seed")
    if least < 0 and not signed:
        hint = "for values of both signs, such as net migration, write `signed = true`"
        _reject_negative(operands, seed, "the seed", hint)
    fixed = None if op.fixed is None else operands.known(op.fixed, "the `fixed` flag") == TRUE
    bounds = _bounds(operands, op)
    totals = [operands.total(target.value, target.links) for target in op.targets]
    for total in totals:
        _check_target(operands, total, signed, partial)
    start, seeded = (
        (seed, None) if op.fallback is None else _fall_back(operands, op.fallback, totals, seed, fixed, bounds)
    )
    weights = start if fixed is None else np.where(fixed, 0, start)
    held = _held(seed, fixed, None if bounds is None else np.where(weights > 0, 0, bounds[0]))
    needs = [total.values if held is None else total.values - total.margin.sum(held) for total in totals]
    goals = [
        Goal.of(total.values, need if signed else np.maximum(need, 0), tolerance)
        for total, need in zip(totals, needs, strict=True)
    ]
    positive = bool(least > 0) and held is None and not partial
    share = RELATIVE if tolerance is None else tolerance
    return RakeProblem(
        operands, totals, goals, seed, start, weights, held, fixed, seeded, bounds, passes, share, signed, positive
    )


def _held(seed: Floats, fixed: Mask | None, others: Floats | None) -> Floats | None:
    return others if fixed is None else np.where(fixed, seed, 0 if others is None else others)


def _setting(operands: ControlOperands, operand: int | None, name: str) -> float | None:
    if operand is None:
        return None
    ControlOperands(operands.op_id, CellLayout(operands.context, ())).known(operand, f"`{name}`")
    return float(operands.context.values[operand])


def _passes(operands: ControlOperands, operand: int | None) -> int | None:
    passes = _setting(operands, operand, "passes")
    if passes is not None and not (passes.is_integer() and 1 <= passes <= MOST_PASSES):
        message = f"`passes` must be a whole number from 1 to {MOST_PASSES}, not {format_number(passes)}"
        raise operands.error("option", message, "leave it out to fit until the targets are met")
    return None if passes is None else int(passes)


def _tolerance(operands: ControlOperands, operand: int | None) -> float | None:
    tolerance = _setting(operands, operand, "tolerance")
    if tolerance is not None and not 0 <= tolerance < 1:
        message = f"`tolerance` must be at least 0 and less than 1, not {format_number(tolerance)}"
        raise operands.error("option", message, "it is a share of each target, such as 1e-9 or 0.1%")
    return tolerance


def _reject_negative(operands: ControlOperands, values: Floats, what: str, hint: str) -> None:
    if (negative := values < 0).any():
        lines = operands.cells.lines(negative, lambda i: format_number(values.flat[i]))
        raise operands.error("negative", f"{what} is negative", hint, lines)


def _bounds(operands: ControlOperands, op: Rake) -> tuple[Floats, Floats] | None:
    if op.lower is None and op.upper is None:
        return None
    lower = np.broadcast_to(0.0, operands.shape) if op.lower is None else operands.known(op.lower, "the lower bound")
    upper = np.broadcast_to(np.inf, operands.shape) if op.upper is None else operands.known(op.upper, "the upper bound")
    if op.lower is not None and (crossed := lower > upper).any():
        lines = operands.cells.lines(
            crossed, lambda i: f"lower {format_number(lower.flat[i])}, upper {format_number(upper.flat[i])}"
        )
        raise operands.error("bounds", "`lower` is above `upper`", "correct one of the two bounds", lines)
    _reject_negative(operands, upper, "the upper bound", "a raked cell is never below 0")
    return np.maximum(lower, 0), upper


def _check_target(operands: ControlOperands, total: Total, signed: bool, partial: bool) -> None:
    if total.values.min(initial=0) >= 0:
        return
    if not partial:
        operands.require_known(total, "to leave a group that has no target as it is, write `partial = true`")
    if not signed and (negative := total.values < -ABSOLUTE).any():
        lines = total.layout.lines(negative, lambda i: format_number(total.values.flat[i]))
        hint = "for values of both signs, such as net migration, write `signed = true`"
        raise operands.error("negative", f"the target {total.name} is negative", hint, lines)


def _fall_back(
    operands: ControlOperands,
    operand: int,
    totals: Sequence[Total],
    seed: Floats,
    fixed: Mask | None,
    bounds: tuple[Floats, Floats] | None,
) -> tuple[Floats, Mask]:
    """Substitute the fallback in each total that needs a contribution from free cells whose seeds are all zero."""
    free = np.True_ if fixed is None else ~fixed
    weights, floor = np.abs(seed) * free, _held(seed, fixed, bounds and bounds[0])
    seeded = np.zeros(operands.shape, bool)
    for total in totals:
        need = total.values if floor is None else total.values - total.margin.sum(floor)
        empty = (total.margin.sum(weights) == 0) & (np.abs(need) > NOISE * np.abs(total.values))
        seeded |= total.margin.spread(empty, np.False_)
    seeded &= free
    if not seeded.any():
        return seed, seeded
    fallback = np.where(seeded, operands.known(operand, "the fallback", seeded), 0)
    _reject_negative(operands, fallback, "the fallback", "its values are weights, which must be 0 or more")
    return np.where(seeded, fallback, seed), seeded
