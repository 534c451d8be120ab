"""Rakes with any targets and bounds.

If the fit stalls in a group, the targets are tested for feasibility. If they are feasible, the cells that they force to
a bound are fixed there and the rest are fitted again, by Newton's method if need be.
"""

from itertools import combinations

import numpy as np

from popspec.runtime.kernels.arrays import Codes, Floats, Mask
from popspec.runtime.kernels.fitting import feasibility, newton
from popspec.runtime.kernels.fitting.ipf_general import Cells, Constraint, cells_by_group, fit
from popspec.runtime.kernels.fitting.margins import shared
from popspec.runtime.ops.controls.infeasible import infeasible
from popspec.runtime.ops.controls.rake_operands import RakeProblem


def list_cells(problem: RakeProblem, chosen: Mask) -> Cells:
    margins = [total.margin for total in problem.totals]
    constraints = (
        Constraint.of(margin.index()[chosen], goal) for margin, goal in zip(margins, problem.goals, strict=True)
    )
    bounds = problem.bounds and (problem.bounds[0][chosen], problem.bounds[1][chosen])
    return Cells(problem.weights[chosen], shared(margins).index()[chosen], tuple(constraints), bounds)


def converge(problem: RakeProblem, cells: Cells) -> tuple[Floats, int]:
    """Return the fitted cells and the most passes that a group made."""
    scaled, passes, stalled = fit(cells)
    values = cells.clamp(scaled)
    for group in cells_by_group(cells.group, stalled):
        values[group], more = _finish_stalled(problem, _single_group(cells, group))
        passes[group] += more
    return values, int(passes.max(initial=0))


def check_feasible(problem: RakeProblem, cells: Cells) -> None:
    """Raise an error if no number of passes could meet the targets."""
    for group in cells_by_group(cells.group, fit(cells)[2]):
        _check_pairs(problem, _single_group(cells, group))


def _single_group(cells: Cells, group: Codes) -> Cells:
    part = cells.take(group)
    return Cells(part.seed, np.zeros(len(group), np.intp), part.constraints, part.bounds)


def _doubtful_pairs(cells: Cells) -> list[tuple[int, int]]:
    """Return the pairs of targets that may conflict, or force a cell to a bound."""
    if len(cells.constraints) == 2 and not cells.bounds and feasibility.is_full_table(*cells.constraints):
        return []
    return list(combinations(range(len(cells.constraints)), 2))


def _check_pairs(problem: RakeProblem, cells: Cells) -> None:
    for a, b in _doubtful_pairs(cells):
        if conflict := feasibility.find_conflict(cells.constraints[a], cells.constraints[b], *cells.limits()):
            raise infeasible(problem, (problem.totals[a], problem.totals[b]), conflict)


def _finish_stalled(problem: RakeProblem, cells: Cells) -> tuple[Floats, int]:
    _check_pairs(problem, cells)
    values, moving = np.zeros(len(cells.seed)), np.arange(len(cells.seed))
    for a, b in _doubtful_pairs(cells):
        lower, upper = cells.limits()
        at_lower, at_upper = feasibility.forced_cells(cells.constraints[a], cells.constraints[b], lower, upper)
        values[moving], pinned = np.where(at_upper, upper, lower), at_lower | at_upper
        cells, moving = cells.without(pinned, values[moving]), moving[~pinned]
    scaled, passes, stalled = fit(cells)
    scaled, steps = newton.finish(cells, scaled) if stalled.any() else (scaled, 0)
    values[moving] = cells.clamp(scaled)
    return values, int(passes.max(initial=0)) + steps
