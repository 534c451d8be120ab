"""Lets the executor tell that a large output has no missing cell without reading all of its cells.

A run fails if a required output has a missing cell, so every output must be checked. Scanning a large one is an extra
pass over its memory. This module picks much smaller values to scan instead, called the output's proxies, with the
guarantee that if the output has a missing cell then so does at least one proxy. It uses four facts:

1. A cell of `a + b`, `a - b` or `a * b` is missing only if a cell of `a` or `b` is, or if the arithmetic overflows.
2. A parent's value repeated for its children has a missing cell only if the parent's value has one.
3. If `x` has a missing cell, then so does a sum of `x` that leaves no cell out.
4. A rake outside any branch has no missing cell, since it fails unless every cell changes by a finite amount.

Take `initial * (total / sum(initial by county))`, with `initial` by tract. By 1 and 2, it can be missing only if
`initial` or the quotient is. By 3, the sum can stand in for `initial`. So the proxies are the quotient and the sum,
which have one cell for each county rather than one for each tract.

The converse does not hold: a proxy can have a missing cell when the output has none. So the executor scans the output
itself whenever a proxy has a missing cell, and also whenever arithmetic in the block has overflowed.
"""

from collections.abc import Iterable, Mapping

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan
from popspec.runtime.model.tree import Tree

_MIN_SIZE_RATIO = 8
"""Proxies are used only if the value has at least this many times as many cells as all of them together."""


def missing_proxies(
    plan: Plan, tree: Tree, steps: Iterable[o.Step], values: Iterable[int]
) -> Mapping[int, frozenset[int]]:
    """Return the ids of the proxies of each of `values`, chosen among the values that `steps` read or compute.

    A value with no proxies that are small enough is its own proxy.
    """

    def all_have_parents(*labels: int | None) -> bool:
        """Tell whether these operations give every area a parent, so that grouping by them leaves no cell out."""
        ops = (plan.ops[op_id] for op_id in labels if op_id is not None)
        return all(isinstance(op, o.Members) and op.type.domain in tree.levels_above(op.dims[0]) for op in ops)

    def cells(*ids: int) -> int:
        return sum(tree.cells(plan.ops[op_id].dims) for op_id in ids)

    sum_of: dict[int, int] = {}  # A value, and a sum of all its cells (fact 3).
    causes: dict[int, tuple[int, ...]] = {}  # A value, and the operands that can make it missing (facts 1, 2 and 4).
    for op_id in (step for step in steps if isinstance(step, int)):
        match op := plan.ops[op_id]:
            case o.Elementwise(function="+" | "-" | "*"):
                causes[op_id] = op.args
            case o.Gather() if all_have_parents(*op.codes):
                causes[op_id] = (op.value,)
            case o.Rake(taken=()):
                causes[op_id] = ()
            case o.Reduce(function="sum", where=None) if all_have_parents(*(link.codes for link in op.links)):
                sum_of[op.value] = op_id
                causes.pop(op.value, None)
    found = {}
    for value in values:
        # Working backwards, replace each value by its causes; then replace those that remain by their sums.
        proxies = {value}
        for op_id in filter(proxies.__contains__, reversed(causes)):
            proxies.remove(op_id)
            proxies.update(causes[op_id])
        proxies = {sum_of.get(op_id, op_id) for op_id in proxies}
        found[value] = frozenset(proxies if _MIN_SIZE_RATIO * cells(*proxies) <= cells(value) else [value])
    return found
