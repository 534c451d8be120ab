"""Guards that wait for the members of each dimension, which the data or the params give."""

from collections.abc import Callable, Collection, Iterator
from functools import cache
from itertools import compress

import numpy as np

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.diagnostics import Diagnostic, format_names, format_number
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.labels import has_known_order, out_of_order, overlapping
from popspec.dsl.plan.literals import whole_number
from popspec.dsl.plan.program import Plan
from popspec.runtime.engine.executor import execute
from popspec.runtime.kernels.arrays import TRUE
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.tree import Tree


def failed_guards(plan: Plan, tree: Tree, running: Collection[int]) -> list[Diagnostic]:
    """Return the errors and warnings of formulas that are right only if some parent has one member."""
    failed = (guard.diagnostic for guard in plan.guards if guard.op in running and tree.size(guard.dim) > 1)
    return list({diagnostic.span: diagnostic for diagnostic in failed}.values())


def member_warnings(bound: BoundPlan, running: Collection[int]) -> list[Diagnostic]:
    """Return the warnings about what the `running` operations do with this run's members."""
    found = [*failed_guards(bound.plan, bound.tree, running), *_absent_members(bound, running)]
    counts, overlap = _counts_and_means(bound.plan), cache(lambda dim: overlapping(_members(bound.tree, dim)))
    misplaced = cache(lambda dim: out_of_order(_members(bound.tree, dim)))
    for op_id in sorted(running):
        found += [*_unknown_order(bound, op_id, misplaced), *_overlaps(bound, op_id, counts, overlap)]
    return list({diagnostic.message: diagnostic for diagnostic in reversed(found)}.values())[::-1]


def _members(tree: Tree, dim: str) -> tuple[str, ...]:
    return tuple(map(tree.axes[dim].labels.__getitem__, tree.axes[dim].order.tolist()))


def _unknown_order(
    bound: BoundPlan, op_id: int, misplaced: Callable[[str], tuple[str, str] | None]
) -> Iterator[Diagnostic]:
    plan, op = bound.plan, bound.plan.ops[op_id]
    if isinstance(op, o.CumSum):
        word, dims = "cumsum", [op.dim]
    elif isinstance(op, o.Previous | o.Next):
        word, dims = type(op).__name__.lower(), [op.dim]
    elif isinstance(op, o.Reduce) and op.builtin.evidence == "selected":
        if op.where is not None and plan.ops[op.value].type.kind is o.Kind.LABEL:
            return  # This asks which member meets a condition. Their order only breaks a tie.
        word, dims = op.function, [dim for dim in plan.ops[op.value].dims if dim not in op.dims]
    else:
        return
    for dim in dims:
        root = plan.space.root(dim)
        if root.origin == "list" and (pair := misplaced(dim)):
            message = f"`{word}` takes `{dim}` in the order listed, in which `{pair[0]}` comes before `{pair[1]}`"
            hint = f"list the members of `{root.name}` from the lowest up"
            yield Diagnostic("unknown-order", message, root.span, hint, severity="warning")
        elif (
            root.origin == "data"
            and not isinstance(op, o.Previous | o.Next)  # Those refuse such members.
            and root.role != "geography"
            and not has_known_order(labels := _members(bound.tree, dim))
        ):
            message = (
                f"`{word}` takes `{dim}` in order, but its members have none that is known: "
                f"it uses {format_names(labels)}"
            )
            hint = f'list them in the spec, in their true order: dim {root.name} = "...", "..."'
            yield Diagnostic("unknown-order", message, plan.site(op_id).span, hint, severity="warning")


def _counts_and_means(plan: Plan) -> set[int]:
    """Return the sums that lowering wrote, to count cells or to take a mean."""
    found = {arg for op in plan.ops if isinstance(op, o.Elementwise) and op.function == "mean" for arg in op.args}
    for op_id, op in enumerate(plan.ops):
        if isinstance(op, o.Reduce):
            value = plan.ops[op.value]
            value = plan.ops[value.value] if isinstance(value, o.Broadcast) else value
            found |= {op_id} if isinstance(value, o.Elementwise) and value.function not in BUILTINS else set()
    return found


def _overlaps(
    bound: BoundPlan, op_id: int, counts: Collection[int], overlap: Callable[[str], tuple[str, str] | None]
) -> Iterator[Diagnostic]:
    """Warn of a sum across intervals that overlap, among those that its `where` keeps."""
    plan, op, where = bound.plan, bound.plan.ops[op_id], None
    if isinstance(op, o.Control):
        summed = {dim for dim in op.dims for target in op.targets if dim not in plan.ops[target.value].dims}
    elif isinstance(op, o.CumSum):
        summed = {op.dim}
    elif isinstance(op, o.Reduce) and op.function == "sum" and op_id not in counts:
        summed, where = set(plan.ops[op.value].dims) - set(op.dims), op.where
    else:
        return
    for dim in sorted(summed):
        root = plan.space.root(dim)
        pair = overlap(dim) if root.role == "category" and root.origin != "bins" else None
        if pair and where is not None:
            pair = overlapping(_members(bound.tree, dim), _left_out(bound, where, dim))
        if pair:
            message = f"`{pair[0]}` and `{pair[1]}` of `{dim}` overlap, so a sum across them counts some twice"
            hint = "correct the label, or leave one out with `where`, or with `exclude` in a binding"
            yield Diagnostic("overlapping-members", message, plan.site(op_id).span, hint, severity="warning")


def _left_out(bound: BoundPlan, where: int, dim: str) -> Collection[str]:
    """Return the members that a condition may leave out: all of them, if it depends on other dimensions too."""
    plan, labels = bound.plan, bound.tree.axes[dim].labels
    where = op.value if isinstance(op := plan.ops[where], o.Broadcast) else where
    if dim not in plan.ops[where].dims:
        return ()
    if any(plan.ops[other].dims not in ((), (dim,)) for other in plan.needed([where])):
        return set(labels)
    return set(compress(labels, execute(bound, {where}, lenient=True).values[where] != TRUE))


def _absent_members(bound: BoundPlan, running: Collection[int]) -> Iterator[Diagnostic]:
    """Warn where `year == 2021`, or `year in a..b`, names no member, so that it gives the same answer in every cell."""
    plan, tests = bound.plan, []
    for op_id in sorted(running):
        if isinstance(op := plan.ops[op_id], o.Elementwise) and op.function in ("==", "!=", "in"):
            for subject, *ends in (op.args, op.args[::-1]) if op.function != "in" else (op.args,):
                if (dim := _dimension_of(plan, subject)) and all(_is_constant(plan, end) for end in ends):
                    tests.append((op_id, dim, ends))
    values = execute(bound, {end for *_, ends in tests for end in ends}, lenient=True).values if tests else {}
    for op_id, dim, ends in tests:
        labels, (low, high) = _members(bound.tree, dim), (float(values[end]) for end in (ends[0], ends[-1]))
        numbers = np.array([whole_number(label) for label in labels], np.float64)
        if (
            numbers.size
            and low <= high
            and not np.isnan(numbers).any()
            and not ((numbers >= low) & (numbers <= high)).any()
        ):
            named = " to ".join(dict.fromkeys(map(format_number, (low, high))))
            message = f"`{dim}` has no member {named}: its members run from {labels[0]} to {labels[-1]}"
            hint = "correct the number or the param, or add that member to the data or the spec"
            yield Diagnostic("unknown-label", message, plan.site(op_id).span, hint, severity="warning")


def _dimension_of(plan: Plan, op_id: int) -> str | None:
    """Return the dimension whose members an operation gives as numbers, if it does."""
    op = plan.ops[op_id]
    if isinstance(op, o.LabelToNumber) and op.what == "number" and isinstance(labels := plan.ops[op.value], o.Members):
        return labels.type.domain
    return None


def _is_constant(plan: Plan, op_id: int) -> bool:
    """An input with a default does not count, since the default may stand for no member on purpose."""
    return not plan.ops[op_id].dims and all(
        plan.inputs[op.name].default is None
        if isinstance(op, o.Input)
        else isinstance(op, o.Constant | o.Param | o.Elementwise)
        for op in map(plan.ops.__getitem__, plan.needed([op_id]))
    )
