"""Applies a control's factors and finds its largest change, a tile at a time so that the table is read only once."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import UFUNC_BUFFER, Codes, Floats, copy_into

_TILE_CELLS = 1 << 17

Changes = tuple[float, Codes]
"""The largest absolute change, NaN if any is, and the flat positions of the cells that made it."""


@frozen(eq=False)
class Scaled:
    """A table that is yet to be computed: `base` times each of the `factors` in turn, plus `added`. All broadcast."""

    base: Floats
    factors: Sequence[Floats] = ()
    added: Floats | None = None

    def compute(self, seed: Floats, out: Floats | None = None) -> tuple[Floats, Changes]:
        """Return the table, in `out` if that is given, and how it differs from the seed."""
        steps: list[tuple[np.ufunc, Floats]] = [(np.multiply, factor) for factor in self.factors]
        steps += [] if self.added is None else [(np.add, self.added)]
        if seed.size > _TILE_CELLS:
            steps = [(ufunc, np.broadcast_to(operand, seed.shape)) for ufunc, operand in steps]
        values = out if out is not None else np.empty(seed.shape) if steps else self.base
        largest, found, start = 0.0, [np.zeros(0, np.intp)], 0
        with np.errstate(all="ignore"):
            np.setbufsize(UFUNC_BUFFER)
            for tile in _tiles(seed.shape):
                cells, target = self.base[tile], values[tile]
                work = target if target.flags.c_contiguous else np.empty(target.shape)
                for ufunc, operand in steps:
                    cells = ufunc(cells, operand[tile], out=work)
                if cells is not target and values is not self.base:
                    copy_into(target, cells)
                change = np.subtract(cells, seed[tile], out=None if work is target else work).ravel()
                size = float(np.abs(change, out=change).max(initial=0))
                if size > largest or size != size:
                    largest, found = size, found[:1]
                if size == largest > 0:
                    found.append((change == size).nonzero()[0] + start)
                start += change.size
        return values, (largest, np.concatenate(found))


def _tiles(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    """Yield indexes that each take a run of adjacent cells, in order."""
    if prod(shape) <= _TILE_CELLS:
        yield ()
        return
    axis = next(axis for axis in range(len(shape)) if prod(shape[axis + 1 :]) <= _TILE_CELLS)
    step = _TILE_CELLS // prod(shape[axis + 1 :])
    for leading in np.ndindex(shape[:axis]):
        yield from ((*leading, slice(start, start + step)) for start in range(0, shape[axis], step))
