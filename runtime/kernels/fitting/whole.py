"""Which cells to round up, so that totals are met with the least change. Remainders are in millionths."""

from collections.abc import Callable

import numpy as np

from popspec.runtime.kernels.arrays import Codes, Floats, Mask
from popspec.runtime.kernels.fitting.listed import Side

MILLION = 1_000_000


def split(values: Floats) -> tuple[Floats, Codes]:
    """Return each value's floor and its remainder, taken to six decimals."""
    floor = np.floor(values)
    remainder = np.rint((values - floor) * MILLION).astype(np.intp)
    carry = remainder == MILLION
    floor += carry
    remainder[carry] = 0
    return floor, remainder


def largest_remainders(total: Codes, remainder: Codes, wanted: Codes, rank: Callable[[Codes], Codes]) -> Mask:
    """Choose the `wanted` number of cells in each total. Of tied cells, `rank` tells which come first."""
    key = total * MILLION + (MILLION - 1 - remainder)
    sizes = np.bincount(total, minlength=len(wanted))
    last = np.full(len(wanted), -1)
    some = wanted > 0
    last[some] = np.sort(key)[(np.cumsum(sizes) - sizes + wanted - 1)[some]]
    cutoff = last[total]
    raised = key < cutoff
    tied = np.flatnonzero(key == cutoff)
    tied = tied[np.lexsort((rank(tied), total[tied]))]
    place = np.arange(len(tied)) - np.searchsorted(total[tied], total[tied])
    left = wanted - np.bincount(total[raised], minlength=len(wanted))
    raised[tied[place < left[total[tied]]]] = True
    return raised


def cheapest(first: Side, second: Side, remainder: Codes) -> Mask | None:
    """Choose cells so that each total of both sides gets the number it needs, or return None if no choice does."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    supply, demand = first.goal.need.copy(), second.goal.need.copy()
    supply[-1], demand[-1] = demand[:-1].sum(), supply[:-1].sum()
    rows, columns = len(supply), len(demand)
    network = SimpleMinCostFlow()
    costs = MILLION // 2 - remainder
    arcs = network.add_arcs_with_capacity_and_unit_cost(first.total, rows + second.total, np.ones_like(costs), costs)
    network.add_arc_with_capacity_and_unit_cost(rows - 1, rows + columns - 1, int(supply[-1]), 0)
    network.set_nodes_supplies(np.arange(rows + columns), np.append(supply, -demand).astype(np.int64))
    return np.asarray(network.flows(arcs) > 0) if network.solve() == network.OPTIMAL else None
