"""Runs a list of instructions on one window of the tree.

The same loop serves a whole run, one block of areas, one iteration of a `previous` loop and one trial of a `solve`.
"""

from collections.abc import Mapping

import numpy as np
from attrs import Factory, define

from popspec.dsl.diagnostics import PopspecError
from popspec.dsl.plan import ops as o
from popspec.runtime.engine.liveness import InstructionList, is_arithmetic, loop_carried
from popspec.runtime.kernels.arrays import Array, Extremes, Floats, dense, has_missing, missing_value
from popspec.runtime.kernels.elementwise import finite
from popspec.runtime.kernels.roots import find_roots
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.context import Context
from popspec.runtime.model.tree import Tree
from popspec.runtime.ops.controls.apply import apply_control, is_idle
from popspec.runtime.ops.controls.regression import regress
from popspec.runtime.ops.controls.report import ControlReport
from popspec.runtime.ops.draws import draw, pick
from popspec.runtime.ops.evaluate import evaluate, evaluate_into, param, spread
from popspec.runtime.ops.labels import check_spacing

Values = dict[int, Array]
"""Arrays by operation id.

Inside a loop, the key `~id` holds the value carried to that `previous` from the last iteration.
"""


@define
class Interpreter:
    """If `lenient`, an operation that raises an error gives missing instead, so that a replay can see its causes."""

    bound: BoundPlan
    lenient: bool = False
    reports: dict[int, ControlReport] = Factory(dict)
    block_extremes: dict[int, Extremes] = Factory(dict)
    overflowed: bool = False
    """Whether any arithmetic result would have been infinite, and was made missing instead."""

    def merge(self, reports: Mapping[int, ControlReport], block_extremes: Mapping[int, Extremes] = {}) -> None:
        for op_id, (low, high) in block_extremes.items():
            lowest, highest = self.block_extremes.get(op_id, (low, high))
            self.block_extremes[op_id] = float(np.minimum(low, lowest)), float(np.maximum(high, highest))
        for op_id, report in reports.items():
            self.reports[op_id] = self.reports[op_id].merge(report) if op_id in self.reports else report

    def run(self, code: InstructionList, tree: Tree, values: Values, destinations: Mapping[int, Array] = {}) -> None:
        """Run the instructions, adding their results to `values` and removing each value after its last use.

        An arithmetic operation or a rake that has an array in `destinations` writes directly into it.
        """
        context = Context(self.bound.plan, tree, values)
        for instruction in code.instructions:
            step = instruction.step
            if isinstance(step, o.Loop):
                assert instruction.inner
                values |= self.loop(step, instruction.inner, context)
            elif is_arithmetic(op := context.plan.ops[step]):
                reusable = instruction.reusable_buffer
                out = destinations.get(step, None if reusable is None else values[reusable])
                values[step] = np.empty(tree.shape(op.dims)) if out is None else out
                self.overflowed |= evaluate_into(values[step], step, context)
            else:
                values[step] = self.attempt(step, instruction.inner, context, destinations.get(step))
            for op_id in instruction.frees:
                values.pop(op_id, None)

    def attempt(self, op_id: int, inner: InstructionList | None, context: Context, out: Array | None) -> Array:
        try:
            return self.operation(op_id, inner, context, out)
        except PopspecError:
            if not self.lenient:
                raise
            op = context.plan.ops[op_id]
            return np.full(context.tree.shape(op.dims), missing_value(dtype_of(op)))

    def operation(self, op_id: int, inner: InstructionList | None, context: Context, out: Array | None) -> Array:
        op = context.plan.ops[op_id]
        match op:
            case o.Input():
                return self.bound.data.sources[op.name].values(context.tree)
            case o.Param():
                return param(op, self.bound.settings.get(op.name), context)
            case o.Previous() if op.dim in context.tree.ranges:
                return context.values[~op_id if ~op_id in context.values else op.first]
            case o.Rake() | o.Round() | o.Regress() if is_idle(op, context):
                return np.full(context.tree.shape(op.dims), np.nan)
            case o.Rake() | o.Round():
                fitted = apply_control(op_id, op, context, False, out)
                self.merge({op_id: fitted.report})
                return fitted.values
            case o.Draw():
                return draw(op, context, self.bound.sampling)
            case o.Pick():
                return pick(op, context, self.bound.sampling)
            case o.Regress():
                return regress(op_id, op, context)
            case o.Solve():
                assert inner
                return self.solve(op, inner, context)
            case o.Elementwise(args=(preferred, _)) if inner:
                if not has_missing(context.values[preferred]):
                    return dense(spread(preferred, op, context))
                values = dict(context.values)
                self.run(inner, context.tree, values)
                return evaluate(op_id, Context(context.plan, context.tree, values))
        return evaluate(op_id, context)

    def loop(self, loop: o.Loop, body: InstructionList, context: Context) -> Values:
        ops, tree, carried = context.plan.ops, context.tree, loop_carried(context.plan, loop)
        if carried:
            check_spacing(loop.dim, next(iter(carried)), context)
        results = {op_id: np.empty(tree.shape(ops[op_id].dims), dtype_of(ops[op_id])) for op_id in body.results}
        outer = {op_id: value for op_id, value in context.values.items() if op_id in body.reads or op_id < 0}
        earlier: Values = {}
        for position in tree.axes[loop.dim].order.tolist():
            window = tree.window({loop.dim: range(position, position + 1)})
            values = {key: window.cut(value, ops[max(key, ~key)].dims, tree) for key, value in outer.items()} | earlier
            self.run(body, window, values)
            for op_id in results.keys() & values.keys():
                window.cut(results[op_id], ops[op_id].dims, tree)[...] = values[op_id]
            earlier = {~op_id: values[source] for op_id, source in carried.items()}
        return results

    def run_trial(self, op: o.Solve, body: InstructionList, context: Context, unknown: Floats) -> Values:
        """Run a `solve`'s body for one trial value and return its values. The reports of its controls are discarded."""
        values = {op_id: value for op_id, value in context.values.items() if op_id in op.reads or op_id < 0}
        values[op.unknown] = unknown
        Interpreter(self.bound, self.lenient).run(body, context.tree, values)
        return values

    def solve(self, op: o.Solve, body: InstructionList, context: Context) -> Floats:
        def residual(unknown: Floats) -> Floats:
            values = self.run_trial(op, body, context, np.asarray(unknown))
            return finite(np.subtract, values[op.formula], values[op.target])

        lower, upper = context.values[op.lower], context.values[op.upper]
        return np.asarray(find_roots(residual, lower, upper, context.values.get(op.target, np.zeros(lower.shape))))


def dtype_of(op: o.Op) -> np.dtype[np.generic]:
    return np.dtype({o.Kind.NUMBER: np.float64, o.Kind.FLAG: np.int8, o.Kind.LABEL: np.intp}[op.type.kind])
