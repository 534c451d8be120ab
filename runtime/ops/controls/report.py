"""What a control returns: its table, a report for the run's summary and, on request, details of each cell."""

import numpy as np
from attrs import astuple, field, frozen
from numpy.typing import NDArray

from popspec.runtime.kernels.arrays import Floats, Mask

AT_LOWER, AT_UPPER = -1, 1


@frozen
class SignChanges:
    """How many cells changed sign. `example` is the first in output order, and `order` is its sort key."""

    count: int = 0
    example: dict[str, str] = field(factory=dict)
    order: tuple[int, ...] = field(default=(), repr=False)

    def merge(self, other: "SignChanges") -> "SignChanges":
        first = min(self, other, key=lambda changes: (not changes.count, changes.order))
        return SignChanges(self.count + other.count, first.example, first.order)


@frozen
class ControlReport:
    """The most `passes` that any group made, and the largest `gap` left between a sum and its target.

    `adjustment` is the largest change to a cell, result less seed, and `where` that cell; it is empty if none changed.
    Among equal changes, the first in output order is reported; `order` is its sort key.
    """

    passes: int = 0
    gap: float = 0.0
    adjustment: float = 0.0
    where: dict[str, str] = field(factory=dict)
    sign_changes: SignChanges = field(factory=SignChanges)
    order: tuple[int, ...] = field(default=(), repr=False)

    def merge(self, other: "ControlReport") -> "ControlReport":
        """Return the report on two parts of a table together."""
        larger = min(self, other, key=lambda report: (-abs(report.adjustment), report.order))
        changes = self.sign_changes.merge(other.sign_changes)
        passes, gap = max(self.passes, other.passes), max(self.gap, other.gap)
        return ControlReport(passes, gap, larger.adjustment, larger.where, changes, larger.order)


@frozen(eq=False)
class Details:
    """What became of each cell.

    `seed` is the one used: the fallback where `seeded`. `factor` is result / seed, missing for a zero seed.
    `bound` is AT_LOWER, AT_UPPER or 0. A `free` cell lies under no target, or only under missing ones.
    """

    seed: Floats
    factor: Floats
    bound: NDArray[np.int8]
    fixed: Mask
    free: Mask
    seeded: Mask

    def reshape(self, shape: tuple[int, ...]) -> "Details":
        return Details(*(part.reshape(shape) for part in astuple(self, recurse=False)))


@frozen(eq=False)
class Fitted:
    values: Floats
    report: ControlReport
    details: Details | None = None


def ratios(values: Floats, seed: Floats) -> Floats:
    factor = values / seed
    return np.where(np.isfinite(factor), factor, np.nan)
