"""`rake`: picks the cheapest fitting algorithm that suits the targets, and checks that they were met."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.plan.ops import Rake
from popspec.runtime.kernels.arrays import Floats, Mask
from popspec.runtime.kernels.fitting.convergence import ABSOLUTE, NOISE
from popspec.runtime.kernels.fitting.ipf_general import fit_passes
from popspec.runtime.kernels.fitting.ipf_two_way import fit_two_way, row_target
from popspec.runtime.kernels.fitting.scaling import Scaled
from popspec.runtime.model.context import Context
from popspec.runtime.ops.controls import rake_general
from popspec.runtime.ops.controls.infeasible import check_agreement, check_reach, unmet
from popspec.runtime.ops.controls.operands import CellLayout, ControlOperands, uncontrolled
from popspec.runtime.ops.controls.rake_operands import RakeProblem, read_problem
from popspec.runtime.ops.controls.report import AT_LOWER, AT_UPPER, Details, Fitted, ratios


@frozen(eq=False)
class Fit:
    """The fitted values, with zeros in the cells that cannot be scaled, and their sums for each target."""

    values: Scaled
    sums: Sequence[Floats]
    passes: int
    noise: Floats | float = 0.0
    """The gap that floating-point cancellation alone may leave."""


def rake(op_id: int, op: Rake, context: Context, detail: bool, out: Floats | None = None) -> Fitted:
    operands = ControlOperands(op_id, CellLayout(context, op.dims))
    with np.errstate(all="ignore"):
        problem = read_problem(operands, op)
        for one, other in combinations(problem.totals, 2):
            # A `require` with `~=` may have added the same targets in another order, and found them just close enough.
            check_agreement(operands, one, other, problem.tolerance + NOISE, ABSOLUTE)
        fit = _fit(problem)
        passes, gap = problem.passes or fit.passes, _largest_gap(problem, fit)
        values, changes = evolve(fit.values, added=problem.held).compute(problem.seed, out)
        report = operands.report(problem.seed, values, changes, passes, gap, problem.signed)
        details = _details(problem, values) if detail else None
        return Fitted(values if op.dims else values.reshape(()), report, details)


def _fit(problem: RakeProblem) -> Fit:
    if problem.bounds or not problem.seed.size:
        return _general(problem)
    if len(problem.totals) == 1:
        return _signed(problem) if problem.signed else _pro_rata(problem)
    by_row = row_target([total.margin for total in problem.totals])
    return _general(problem) if by_row is None else _two_way(problem, by_row)


def _checked_sums(problem: RakeProblem, weights: Floats) -> list[Floats]:
    """Return the sums of the weights for each target, after checking that the target can be reached."""
    sums = [total.margin.sum(weights) for total in problem.totals]
    for total, goal, weight in zip(problem.totals, problem.goals, sums, strict=True):
        if problem.held is not None or not weight.all():
            check_reach(problem, total, goal, weight)
    return sums


def _pro_rata(problem: RakeProblem) -> Fit:
    (total,), (goal,), (sums,) = problem.totals, problem.goals, _checked_sums(problem, problem.weights)
    factors = goal.factors(sums, np.ones(()))
    return Fit(Scaled(problem.weights, [total.margin.spread(factors, np.float64(1))]), [sums * factors], 1)


def _signed(problem: RakeProblem) -> Fit:
    margin, need, weights = problem.totals[0].margin, problem.goals[0].need, np.abs(problem.weights)
    (sizes,) = _checked_sums(problem, weights)
    values = problem.weights if problem.seeded is None else np.where(problem.seeded, 0, problem.weights)
    for _ in range(2):  # The second round distributes the first round's floating-point error.
        shares = np.where((sizes > 0) & ~np.isnan(need), (need - margin.sum(values)) / sizes, 0)
        values = values + weights * margin.spread(shares, np.float64(0))
    return Fit(Scaled(values), [margin.sum(values)], 1, NOISE * sizes)


def _two_way(problem: RakeProblem, by_row: int) -> Fit:
    margins = [total.margin for total in problem.totals]
    if problem.held is not None or not all(margin.occupied().all() for margin in margins):
        _checked_sums(problem, problem.weights)
    found = fit_two_way(problem.weights, margins, problem.goals, by_row, problem.passes)
    factors = [margins[i].spread(found.factors[i], np.float64(1)) for i in (by_row, 1 - by_row)]
    fit = Fit(Scaled(problem.weights, factors), found.sums, found.passes)
    if problem.passes and problem.positive:
        return fit
    converged = fit_two_way(problem.weights, margins, problem.goals, by_row, None) if problem.passes else found
    stalled = np.isnan(converged.sums[by_row])
    if not stalled.any():
        return fit
    _checked_sums(problem, problem.weights)
    refit: Mask = np.broadcast_to(margins[by_row].spread(stalled, np.False_), problem.seed.shape)
    chosen = refit & (problem.weights > 0)
    cells = rake_general.list_cells(problem, chosen)
    if problem.passes:
        rake_general.check_feasible(problem, cells)
        return fit
    values = np.where(refit, 0, problem.weights * factors[0] * factors[1])
    values[chosen], passes = rake_general.converge(problem, cells)
    sums = [np.where(np.isnan(s), margin.sum(values), s) for s, margin in zip(found.sums, margins, strict=True)]
    return Fit(Scaled(values), sums, max(passes, found.passes))


def _general(problem: RakeProblem) -> Fit:
    _checked_sums(problem, problem.weights)
    values, chosen = np.zeros(problem.operands.shape), problem.weights > 0
    cells = rake_general.list_cells(problem, chosen)
    if problem.passes:
        rake_general.check_feasible(problem, cells)
        values[chosen], passes = cells.clamp(fit_passes(cells, problem.passes)), problem.passes
    else:
        values[chosen], passes = rake_general.converge(problem, cells)
    return Fit(Scaled(values), [total.margin.sum(values) for total in problem.totals], passes)


def _largest_gap(problem: RakeProblem, fit: Fit) -> float:
    """Return the largest gap. Raise an error if one exceeds the tolerance, unless a fixed `passes` allows that."""
    held = problem.held
    sums = [
        s if held is None else s + total.margin.sum(held) for s, total in zip(fit.sums, problem.totals, strict=True)
    ]
    largest = 0.0
    for total, goal, reached in zip(problem.totals, problem.goals, sums, strict=True):
        if not np.isfinite(reached).all():
            raise problem.operands.overflow()
        gap = np.abs(reached - total.values)
        size = float(np.fmax.reduce(gap, axis=None, initial=0))
        waived = problem.passes and len(sums) > 1
        if size > ABSOLUTE and not waived and (gap > goal.allowance + fit.noise).any():
            raise unmet(problem, sums)
        largest = max(largest, size)
    return largest


def _details(problem: RakeProblem, values: Floats) -> Details:
    nowhere = np.zeros(values.shape, bool)
    fixed, seeded = (nowhere if flags is None else flags for flags in (problem.fixed, problem.seeded))
    bound = np.zeros(values.shape, np.int8)
    if problem.bounds:
        lower, upper = problem.bounds
        bound[(values == upper) & (problem.weights > 0)] = AT_UPPER
        bound[(values == lower) & (lower > 0) & ~fixed] = AT_LOWER
    factor, free = ratios(values, problem.start), uncontrolled(problem.totals, values.shape)
    return Details(problem.start, factor, bound, fixed, free, seeded).reshape(problem.operands.cells.shape)
