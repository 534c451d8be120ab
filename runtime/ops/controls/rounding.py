"""`round(x to ...)`: each cell to its floor or its ceiling, so that one or two targets are met exactly."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from popspec.dsl.diagnostics import PopspecError, format_number
from popspec.dsl.plan.ops import Round
from popspec.runtime.kernels.arrays import Codes, Floats, Mask
from popspec.runtime.kernels.fitting import feasibility
from popspec.runtime.kernels.fitting.controlled_rounding import MILLION, cheapest, largest_remainders, split
from popspec.runtime.kernels.fitting.convergence import Goal
from popspec.runtime.kernels.fitting.ipf_general import Constraint, cells_by_group
from popspec.runtime.kernels.fitting.margins import shared
from popspec.runtime.kernels.fitting.scaling import Scaled
from popspec.runtime.model.context import Context
from popspec.runtime.ops.controls.infeasible import check_agreement, format_apart
from popspec.runtime.ops.controls.operands import CellLayout, ControlOperands, Total, uncontrolled
from popspec.runtime.ops.controls.report import Details, Fitted, ratios

EXACT = 2.0**53
RAKE_FIRST = "rake first, as in `round(rake(x to t) to t)`"


def round_to(op_id: int, op: Round, context: Context, detail: bool) -> Fitted:
    operands = ControlOperands(op_id, CellLayout(context, op.dims))
    with np.errstate(all="ignore"):
        seed = operands.known(op.seed, "the value to round")
        totals = [_whole_number_target(operands, operands.total(target.value, target.links)) for target in op.targets]
        if len(totals) == 2:
            check_agreement(operands, totals[0], totals[1], 0, 0)
        floor, remainder = split(seed)
        goals = [_goal(operands, total, seed, floor, remainder) for total in totals]
        free = uncontrolled(totals, operands.shape)
        chosen = (remainder > 0) & ~free
        raised = free & (remainder + (floor >= 0) > MILLION // 2)
        choose = _one_way if len(totals) == 1 else _two_way
        raised[chosen] = choose(operands, totals, goals, chosen, remainder[chosen])
        values, changes = Scaled(floor + raised).compute(seed)
        report, details = operands.report(seed, values, changes, 1, 0.0), None
        if detail:
            nowhere = np.zeros(operands.shape, bool)
            details = Details(seed, ratios(values, seed), nowhere.astype(np.int8), nowhere, free, nowhere)
        return Fitted(values.reshape(operands.cells.shape), report, details and details.reshape(operands.cells.shape))


def _whole_number_target(operands: ControlOperands, total: Total) -> Total:
    operands.require_known(total, "to round such a group to its own sum, write `t otherwise round(sum(x by ...))`")
    whole, remainder = split(np.nan_to_num(total.values))
    if remainder.any():
        lines = total.layout.lines(remainder > 0, lambda i: format_apart(total.values.flat[i], whole.flat[i])[0])
        hint = "round the target first, then rake to it, as in `round(rake(x to round(t)) to round(t))`"
        raise operands.error("not-whole", f"the target {total.name} is not a whole number", hint, lines)
    return evolve(total, values=whole)


def _goal(operands: ControlOperands, total: Total, seed: Floats, floor: Floats, remainder: Codes) -> Goal:
    """Return how many cells of each total must be rounded up."""
    margin = total.margin
    if np.abs(floor).sum() >= EXACT and (margin.sum(np.abs(floor)) >= EXACT).any():
        message = f"the cells under {total.name} are too large to add up exactly"
        raise operands.error("overflow", message, "round in larger units, such as thousands")
    need, spare = total.values - margin.sum(floor), margin.sum(seed - floor)
    far = (np.round(np.abs(need - spare), 6) >= 1) | (need < 0) | (need > margin.sum(np.sign(remainder).astype(float)))
    if far.any():
        sums = margin.sum(seed)
        lines = total.layout.lines(
            far,
            lambda i: "the target is {}, but the cells add to {}".format(
                *format_apart(total.values.flat[i], sums.flat[i])
            ),
        )
        raise operands.error(
            "not-raked", f"the target {total.name} is 1 or more from the sum of its cells", RAKE_FIRST, lines
        )
    return Goal(need, np.zeros(need.shape), np.zeros(need.shape))


def _one_way(
    operands: ControlOperands, totals: Sequence[Total], goals: Sequence[Goal], chosen: Mask, remainder: Codes
) -> Mask:
    def rank(cells: Codes) -> Codes:
        keys = operands.cells.ranks(np.flatnonzero(chosen)[cells])
        return np.argsort(np.lexsort(keys[::-1])) if keys else cells

    return largest_remainders(totals[0].margin.index()[chosen], remainder, goals[0].need.ravel().astype(np.intp), rank)


def _two_way(
    operands: ControlOperands, totals: Sequence[Total], goals: Sequence[Goal], chosen: Mask, remainder: Codes
) -> Mask:
    """Groups are solved one at a time, so that the choice among equal tables never depends on a neighbour."""
    constraints = [Constraint.of(total.margin.index()[chosen], goal) for total, goal in zip(totals, goals, strict=True)]
    raised = np.zeros(len(remainder), bool)
    for group in cells_by_group(shared([total.margin for total in totals]).index()[chosen], ~raised):
        first, second = (constraint.take(group) for constraint in constraints)
        choice = cheapest(first, second, remainder[group])
        if choice is None:
            raise _impossible(operands, totals, first, second)
        raised[group] = choice
    return raised


def _impossible(
    operands: ControlOperands, totals: Sequence[Total], first: Constraint, second: Constraint
) -> PopspecError:
    conflict = feasibility.find_conflict(first, second, np.zeros(len(first.total)), np.ones(len(first.total)))
    lines = []
    if conflict:
        deficient, other = totals[::-1] if conflict.flipped else totals
        need = deficient.values.ravel()[conflict.deficient].sum()
        most = format_number(need - conflict.shortfall)
        names = deficient.layout.names(conflict.deficient)
        lines.append(f"{names}: {deficient.name} needs {format_number(need)}, but can get only {most}")
        lines.append(f"any more would exceed {other.name} in {other.layout.names(conflict.saturated)}")
    message = f"no rounding of each cell up or down meets both {totals[0].name} and {totals[1].name}"
    return operands.error("infeasible", message, "rake first, as in `round(rake(x to t1, t2) to t1, t2)`", lines)
