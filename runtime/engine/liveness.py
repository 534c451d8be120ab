"""Liveness analysis: which steps are needed, when each value can be freed, and which buffers can be reused."""

from collections.abc import Collection, Iterable, Sequence

from attrs import frozen

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan
from popspec.runtime.engine.fallbacks import fallback_steps
from popspec.runtime.kernels.elementwise import IN_PLACE


@frozen
class Instruction:
    """One step to run.

    `inner` is the body of a loop or a `solve`, or computes the fallback of an `otherwise`. `frees` holds the ids whose
    last use is this step. `reusable_buffer` is one of those whose array no other value shares, so the step may write
    its result there.
    """

    step: o.Step
    inner: "InstructionList | None"
    frees: tuple[int, ...]
    reusable_buffer: int | None = None


@frozen
class InstructionList:
    """Instructions that compute the values in `results` from the values in `reads`."""

    instructions: tuple[Instruction, ...]
    reads: frozenset[int]
    results: frozenset[int]
    operands: frozenset[int]
    """The `reads` that some instruction uses. The others are `results` that were already computed."""
    ids: Sequence[int]
    """The operations that it may compute, in order."""


def reads_of(plan: Plan, step: o.Step) -> set[int]:
    if isinstance(step, int):
        return set(plan.ops[step].operands)
    ids = o.ids_of((step,))
    return {operand for op_id in ids for operand in plan.ops[op_id].operands}.difference(ids)


def needed_steps(plan: Plan, steps: Iterable[o.Step], wanted: Iterable[int], known: Collection[int]) -> list[o.Step]:
    """Return, in order, the steps that lead from `known` to `wanted`. A loop runs whole or not at all."""
    needed, kept = set(wanted).difference(known), []
    for step in reversed(list(steps)):
        if step in needed if isinstance(step, int) else not needed.isdisjoint(o.ids_of((step,))):
            kept.append(step)
            needed |= reads_of(plan, step).difference(known)
    return kept[::-1]


def loop_carried(plan: Plan, loop: o.Loop) -> dict[int, int]:
    """Map the id of each `previous` along the loop's dimension to the id of the value that it carries forward."""
    ops = ((op_id, plan.ops[op_id]) for op_id in o.ids_of(loop.body))
    return {op_id: op.value for op_id, op in ops if isinstance(op, o.Previous) and op.dim == loop.dim}


def instruction_list(plan: Plan, steps: Iterable[o.Step], results: Iterable[int]) -> InstructionList:
    steps, results = tuple(steps), frozenset(results)
    read_by = {step: reads_of(plan, step) for step in steps}
    fallbacks = fallback_steps(plan, steps, read_by, results)
    deferred = {step for its in fallbacks.values() for step in its}
    live, defined, operands, instructions = set(results), set[int](), set[int](), []
    for step in (step for step in reversed(steps) if step not in deferred):
        inner, reads, ids = None, read_by[step], o.ids_of((step,))
        if isinstance(step, o.Loop):
            inner = instruction_list(plan, step.body, live.intersection(ids).union(loop_carried(plan, step).values()))
        elif isinstance(op := plan.ops[step], o.Solve):
            inner = instruction_list(plan, op.body, (op.formula, op.target))
        elif step in fallbacks:
            inner = instruction_list(plan, fallbacks[step], reads)
            reads = set(inner.reads)
        instructions.append(Instruction(step, inner, tuple(reads.union(ids) - live)))
        live |= reads
        operands |= reads
        defined.update(ids)
    in_order = _with_reusable_buffers(plan, instructions[::-1])
    return InstructionList(in_order, frozenset(live - defined), results, frozenset(operands - defined), o.ids_of(steps))


def is_arithmetic(op: o.Op) -> bool:
    return isinstance(op, o.Elementwise) and op.function in IN_PLACE and bool(op.dims)


def _with_reusable_buffers(plan: Plan, instructions: list[Instruction]) -> tuple[Instruction, ...]:
    unshared: set[int] = set()
    for i, instruction in enumerate(instructions):
        step = instruction.step
        op = plan.ops[step] if isinstance(step, int) else None
        if isinstance(step, int) and op and is_arithmetic(op):
            reusable = [op_id for op_id in instruction.frees if op_id in unshared and plan.ops[op_id].type == op.type]
            if reusable:
                instructions[i] = Instruction(step, None, instruction.frees, reusable[0])
            unshared.add(step)
        elif not (isinstance(op, o.Reduce) and op.dims != plan.ops[op.value].dims):
            # The step's result may be a view of an operand.
            unshared -= reads_of(plan, step).union(instruction.inner.reads if instruction.inner else ())
            if isinstance(step, int) and isinstance(op, o.Gather) and op.repeated:
                unshared.add(step)
    return tuple(instructions)
