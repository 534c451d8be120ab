"""The targets and tolerances of an iterative fit, and its stopping rule."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from attrs import define, frozen

from popspec.runtime.kernels.arrays import Codes, Floats, Mask

ABSOLUTE = 1e-6
RELATIVE = 1e-9
FINEST = 1e-12
NOISE = 1e-14
TINY = float(np.finfo(float).tiny)
STALL_PASSES = 10
STALL_RATIO = 0.3


@frozen(eq=False)
class Goal:
    """What one target asks of a fit.

    `need` is the sum that the adjustable cells must reach in each total, or NaN if the total is free (unconstrained). A
    sum within `allowance` of it is acceptable, but fitting continues to the tighter `aim` if it can.
    """

    need: Floats
    allowance: Floats
    aim: Floats

    @classmethod
    def of(cls, target: Floats, need: Floats, tolerance: float | None) -> "Goal":
        size = np.abs(target)
        allowance = ABSOLUTE + (RELATIVE if tolerance is None else tolerance) * size
        return cls(need, allowance, FINEST * size + TINY if tolerance is None else allowance)

    def map(self, arrange: Callable[[Floats], Floats]) -> "Goal":
        allowance = arrange(self.allowance)
        return Goal(arrange(self.need), allowance, allowance if self.aim is self.allowance else arrange(self.aim))

    @cached_property
    def free(self) -> Mask | None:
        free = np.isnan(self.need)
        return free if free.any() else None

    def misfit(self, sums: Floats, before: Floats) -> Floats:
        """Return each gap as a multiple of `aim`.

        It is 0 for a free sum, and for an acceptable one that no longer moves.
        """
        gap = np.abs(sums - self.need)
        misfit = gap / self.aim
        if self.aim is not self.allowance:
            moved = sums - before
            settled = np.abs(moved, out=moved) <= NOISE * sums
            np.putmask(misfit, settled & (gap <= self.allowance), 0)
        if self.free is not None:
            misfit[self.free] = 0
        return misfit

    def factors(self, sums: Floats, current: Floats) -> Floats:
        """Return the factors that scale `sums` to `need`.

        A total that is free or sums to zero keeps its `current` one.
        """
        factors, moves = self.need / sums, sums > 0
        if self.free is not None:
            moves &= ~self.free
        return factors if np.count_nonzero(moves) == moves.size else np.where(moves, factors, current)


@define
class Progress:
    """The passes that each group has made, and whether it is still `active` or has `stalled`."""

    passes: Codes
    active: Mask
    stalled: Mask
    _checkpoint: Floats
    _made: int = 0

    @classmethod
    def start(cls, active: Mask) -> "Progress":
        shape = active.shape
        return cls(np.zeros(shape, np.intp), active.copy(), np.zeros(shape, bool), np.full(shape, np.inf))

    def record(self, misfit: Floats) -> bool:
        """Record one pass, given each group's largest misfit after it. Tell whether any group stopped."""
        running = np.count_nonzero(self.active)
        self._made += 1
        np.putmask(self.passes, self.active, self._made)
        self.active &= ~(misfit <= 1)
        if self._made % STALL_PASSES == 0:
            self.stalled |= self.active & ~(misfit < STALL_RATIO * self._checkpoint)
            self.active &= ~self.stalled
            self._checkpoint = misfit.copy()
        return bool(np.count_nonzero(self.active) < running)
