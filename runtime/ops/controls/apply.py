"""Runs a control in the groups that need it. One that stands in a branch is not needed where that is not taken."""

from collections import ChainMap

import numpy as np
from attrs import evolve

from popspec.dsl.plan import ops as o
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.kernels.gather import widen
from popspec.runtime.model.context import Context
from popspec.runtime.ops.aggregates import aggregate
from popspec.runtime.ops.controls.rake import rake
from popspec.runtime.ops.controls.report import Fitted
from popspec.runtime.ops.controls.rounding import round_to


def is_idle(op: o.Rake | o.Round | o.Regress, context: Context) -> bool:
    """Tell whether no cell at all takes a branch that the operation stands in."""
    return any(not context.plan.ops[count].dims and not context.values[count] for count in op.taken)


def apply_control(
    op_id: int, op: o.Rake | o.Round, context: Context, details: bool, out: Array | None = None
) -> Fitted:
    """Return the controlled table, which is missing in the groups that are not needed. It may be written to `out`."""
    ops = context.plan.ops
    needed: Array = np.asarray(True)
    for count in op.taken:
        needed = needed & (widen(context.values[count], ops[count].dims, op.dims) > 0)
    if needed.all():
        return _fit(op_id, op, context, details, out)
    # The other groups are given zeros for all their operands, a problem that is always met.
    needed = np.broadcast_to(needed, context.tree.shape(op.dims))
    masks = {cells: needed for cells in (op.seed, *op.options) if cells is not None and ops[cells].dims == op.dims}
    as_seed = evolve(context, values=ChainMap({op.seed: needed.astype(np.float64)}, context.values))  # type: ignore[arg-type]
    for target in op.targets:
        masks[target.value] = (
            aggregate(o.Reduce(ops[target.value].type, "max", op.seed, None, target.links), as_seed) != 0
        )
    zeroed = {i: np.where(mask, context.values[i], context.values[i].dtype.type(0)) for i, mask in masks.items()}
    fitted = _fit(op_id, op, evolve(context, values=ChainMap(zeroed, context.values)), details)  # type: ignore[arg-type]
    return evolve(fitted, values=np.where(needed, fitted.values, np.nan))


def _fit(op_id: int, op: o.Rake | o.Round, context: Context, details: bool, out: Array | None = None) -> Fitted:
    return rake(op_id, op, context, details, out) if isinstance(op, o.Rake) else round_to(op_id, op, context, details)
