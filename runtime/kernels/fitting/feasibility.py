"""Decides whether any table meets two targets, as a maximum flow from one target's totals to the other's."""

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import Codes, Floats, Mask
from popspec.runtime.kernels.fitting.convergence import FINEST
from popspec.runtime.kernels.fitting.ipf_general import Constraint

UNLIMITED = 2.0**61


@frozen(eq=False)
class Conflict:
    """Why two targets cannot both be met.

    The `deficient` totals of one target still lack `shortfall` after taking everything that the `saturated` totals of
    the other allow. Both hold positions in their targets. `flipped` means that the deficient target is the second.
    """

    deficient: Codes
    saturated: Codes
    shortfall: float
    flipped: bool


def is_full_table(first: Constraint, second: Constraint) -> bool:
    """Tell whether two targets agree, and each total of one is positive and shares a cell with each of the other.

    Without bounds, a table with no zeros then meets both, and no flow is needed to show it.
    """
    rows, columns = first.goal.need[:-1], second.goal.need[:-1]
    is_held = (first.total < len(rows)) & (second.total < len(columns))
    if not is_held.all() or len(np.unique(first.total * len(columns) + second.total)) < len(rows) * len(columns):
        return False
    noise = FINEST * rows.sum()
    return bool(abs(rows.sum() - columns.sum()) <= noise < min(rows.min(), columns.min()))


def find_conflict(first: Constraint, second: Constraint, lower: Floats, upper: Floats) -> Conflict | None:
    """Return a conflict if no table within the bounds meets both targets to within their allowances.

    Each direction is tested alone: can one target's minimum sums be sent without exceeding the other's maximum sums? If
    both can, one table does both (Mendelsohn and Dulmage). If neither can, the conflict with fewer totals is returned.
    """
    both = (_one_way_conflict(first, second, lower, upper, False), _one_way_conflict(second, first, lower, upper, True))
    return min(
        (found for found in both if found), key=lambda found: len(found.deficient) + len(found.saturated), default=None
    )


def forced_cells(first: Constraint, second: Constraint, lower: Floats, upper: Floats) -> tuple[Mask, Mask]:
    """Return the cells that are at their lower bound in every table that meets the targets, and those at their upper.

    A cell can change only if it lies on a cycle of possible changes to a maximum flow.
    """
    supply, demand = _need_above_lower(first, lower), _need_above_lower(second, lower)
    supply[-1], demand[-1] = demand[:-1].sum(), supply[:-1].sum()
    unit = _unit(supply.sum())
    rows, columns = len(supply), len(demand)
    tails, heads = np.append(first.total, rows - 1), np.append(second.total, columns - 1)
    capacity = np.concatenate([np.append(upper - lower, np.inf), supply, demand])
    tails, heads, room, flow = _maximum_flow(tails, heads, rows, columns, np.ceil(capacity / unit))
    noise = FINEST / 100 * np.concatenate([supply, demand, [np.inf, np.inf]]) / unit
    least = np.minimum(noise[tails], noise[heads])
    can_rise, can_fall = room > least, flow > least
    starts, ends = np.append(tails[can_rise], heads[can_fall]), np.append(heads[can_rise], tails[can_fall])
    component = _strong_components(starts, ends, rows + columns + 2)
    count = len(lower)
    stuck = (component[tails] != component[heads])[:count]
    return stuck & ~can_fall[:count] & can_rise[:count], stuck & can_fall[:count]


def _need_above_lower(constraint: Constraint, lower: Floats) -> Floats:
    """Return what each total needs beyond its cells' lower bounds; the free total needs nothing."""
    return np.fmax(constraint.goal.need - constraint.sum(lower), 0)


def _unit(total: float) -> float:
    """Return the power of two in which `total` is counted, as finely as 64 bits allow."""
    return float(np.ldexp(1, max(int(np.frexp(total)[1]) - 60, -1000)))


def _one_way_conflict(
    deficient: Constraint, other: Constraint, lower: Floats, upper: Floats, flipped: bool
) -> Conflict | None:
    wants, holds = _need_above_lower(deficient, lower), _need_above_lower(other, lower)
    supply, demand = np.fmax(wants - deficient.goal.allowance, 0), holds + other.goal.allowance
    demand[-1] = np.inf
    unit = _unit(supply.sum())
    rows, columns, count = len(supply), len(demand), len(lower)
    capacity = np.concatenate([np.ceil((upper - lower) / unit), np.floor(supply / unit), np.ceil(demand / unit)])
    tails, heads, room, flow = _maximum_flow(deficient.total, other.total, rows, columns, capacity)
    short = np.flatnonzero(room[count : count + rows])
    if not len(short):
        return None
    tails, heads, can_rise, can_fall = tails[:count], heads[:count], room[:count] > 0, flow[:count] > 0
    reached = np.arange(rows + columns) == short[0]
    reached = _reach(np.append(tails[can_rise], heads[can_fall]), np.append(heads[can_rise], tails[can_fall]), reached)
    elsewhere = (upper - lower)[reached[tails] & ~reached[heads]].sum()
    shortfall = wants[reached[:rows]].sum() - holds[reached[rows:]].sum() - elsewhere
    return Conflict(deficient.origin[reached[:rows]], other.origin[reached[rows:]], float(shortfall), flipped)


def _maximum_flow(
    row: Codes, column: Codes, rows: int, columns: int, capacity: Floats
) -> tuple[Codes, Codes, Codes, Codes]:
    """Return each arc's tail, head, unused capacity and flow. The arcs are the cells, the rows and the columns."""
    from ortools.graph.python.max_flow import SimpleMaxFlow

    source, sink = rows + columns, rows + columns + 1
    tails = np.concatenate([row, np.full(rows, source), rows + np.arange(columns)])
    heads = np.concatenate([rows + column, np.arange(rows), np.full(columns, sink)])
    whole = np.minimum(capacity, UNLIMITED).astype(np.int64)
    network = SimpleMaxFlow()
    arcs = network.add_arcs_with_capacity(tails, heads, whole)
    if network.solve(source, sink) != network.OPTIMAL:
        raise ArithmeticError("the flow between two targets overflowed")
    flow = network.flows(arcs)
    return tails, heads, whole - flow, flow


def _reach(tails: Codes, heads: Codes, reached: Mask) -> Mask:
    reached = reached.copy()
    while (fresh := heads[reached[tails] & ~reached[heads]]).size:
        reached[fresh] = True
    return reached


def _strong_components(tails: Codes, heads: Codes, count: int) -> Codes:
    """Label nodes alike if each can reach the other.

    Each node takes the highest rank that reaches it; those that can get back to that rank's node are its component.
    Scrambled ranks split a long chain near its middle rather than at its end.
    """
    rank = np.arange(count) * 2_654_435_761 % (1 << 32)
    component = rank.copy()
    while len(tails):
        colour = rank.copy()
        while (rising := colour[tails] > colour[heads]).any():
            np.maximum.at(colour, heads[rising], colour[tails[rising]])
        alike = colour[tails] == colour[heads]
        tails, heads = tails[alike], heads[alike]
        closed = _reach(heads, tails, colour == rank)
        component = np.where(colour != rank, np.where(closed, colour, component), component)
        kept = ~closed[tails] & ~closed[heads]
        tails, heads = tails[kept], heads[kept]
    return component
