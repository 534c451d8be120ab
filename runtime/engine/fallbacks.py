"""Finds the steps that only the `b` of an `a otherwise b` needs. They are skipped wherever `a` has no missing cell.

Only a step that can neither fail nor report anything is skipped, so nothing but the time shows that it was.
"""

from collections.abc import Collection, Mapping, Sequence

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import Plan


def fallback_steps(
    plan: Plan, steps: Sequence[o.Step], reads: Mapping[o.Step, set[int]], results: Collection[int]
) -> dict[int, list[o.Step]]:
    """Return those steps, in order, by the id of each `otherwise` that has any. `reads` holds what each step reads."""
    found: dict[int, list[o.Step]] = {}
    sole_user: dict[int, int | None] = dict.fromkeys(results)  # None if the value is needed in any case.
    for step in reversed(steps):
        ids = o.ids_of((step,))
        user, *others = {sole_user[op_id] for op_id in ids if op_id in sole_user} or {None}
        if user is not None and not others and all(_can_be_skipped(plan, op_id) for op_id in ids):
            found.setdefault(user, []).insert(0, step)
            users: dict[int, int | None] = dict.fromkeys(reads[step], user)
        elif isinstance(step, int) and isinstance(op := plan.ops[step], o.Elementwise) and op.function == "otherwise":
            users = {op.args[1]: step, op.args[0]: None}
        else:
            users = dict.fromkeys(reads[step])
        for op_id, user in users.items():
            sole_user[op_id] = user if sole_user.get(op_id, user) == user else None
    return found


def _can_be_skipped(plan: Plan, op_id: int) -> bool:
    op = plan.ops[op_id]
    if isinstance(op, o.Previous):  # It fails on unevenly spaced data, and in a loop it reads a later step.
        return plan.space.root(op.dim).origin != "data" and op.value < op_id
    return isinstance(op, o.Elementwise | o.Gather | o.Reduce | o.Broadcast | o.CumSum)
