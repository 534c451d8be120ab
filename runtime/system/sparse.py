"""An array that is mostly one value, of which only the other cells are held."""

from collections.abc import Sequence
from math import prod
from typing import ClassVar

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import Array, Floats

BYTES_PER_ENTRY = 16


@frozen(eq=False)
class Entries:
    """Cells in the order of their `areas`, which are positions along the last axis.

    `rows` holds their flat positions along all the other axes.
    """

    rows: Array
    areas: Array
    values: Floats


@frozen(eq=False)
class SparseArray:
    """Every cell that is not among the entries of its `parts` is `fill`. Slicing it gives an ordinary array."""

    shape: tuple[int, ...]
    fill: float
    parts: Sequence[Entries]
    dtype: ClassVar = np.dtype(np.float64)

    @property
    def size(self) -> int:
        return prod(self.shape)

    def mapped(self) -> Floats:
        """Return the whole as an ordinary array."""
        return self[(slice(None),) * len(self.shape)]

    def __getitem__(self, index: tuple[slice, ...]) -> Floats:
        areas = range(self.shape[-1])[index[-1]]
        cells = np.full(prod(self.shape[:-1]) * len(areas), self.fill)
        for part in self.parts:
            inside = slice(*part.areas.searchsorted(np.array([areas.start, areas.stop], part.areas.dtype)))
            cells[part.rows[inside] * np.intp(len(areas)) + (part.areas[inside] - areas.start)] = part.values[inside]
        return cells.reshape(*self.shape[:-1], len(areas))[index[:-1]]
