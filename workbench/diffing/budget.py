"""Shares a cap on memory between what a diff holds throughout and each run that it makes."""

from collections.abc import Sequence

from popspec.dsl.diagnostics import error
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.system.memory import PROGRAM_BYTES, megabytes


def held_by_inputs(sides: Sequence[BoundPlan]) -> int:
    """Return the memory that the sides' data takes, once each input is whole. Data that they share counts once."""
    total = 0
    for bound in {id(side.tree): side for side in sides}.values():
        streamed = (spec for name, spec in bound.plan.inputs.items() if name in bound.data.streamed)
        total += bound.data.held_bytes + sum(8 * bound.tree.cells(spec.dims) for spec in streamed)
    return total


def held_in_all(cap: int | None, inputs: int, compared: int) -> int:
    """Return the memory for the inputs and for the outputs that are `compared`. Raises if it is past the cap."""
    if cap is not None and (need := PROGRAM_BYTES + inputs + compared) > cap:
        message = (
            f"the diff needs about {megabytes(need)}, past the limit of {megabytes(cap)} that --memory sets: it holds "
            f"{megabytes(inputs)} for the data, and {megabytes(compared)} for the outputs and their contributions"
        )
        hint = f"raise it, to {megabytes(need * 23 // 20)} or more, or compare some of the areas at a time"
        raise error("too-large", message, hint=hint)
    return inputs + compared
