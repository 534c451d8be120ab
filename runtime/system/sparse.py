"""An array that is mostly one value, of which only the other cells are held."""

from collections.abc import Sequence
from math import prod
from typing import ClassVar

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import Array, Codes, Floats

BYTES_PER_ENTRY = 16


@frozen(eq=False)
class Entries:
    """Cells in the order of their `areas`, which are positions along the last axis.

    `rows` holds their flat positions along all the other axes.
    """

    rows: Array
    areas: Array
    values: Floats

    def within(self, areas: range) -> "Entries":
        inside = slice(*self.areas.searchsorted(np.array([areas.start, areas.stop], self.areas.dtype)))
        return Entries(self.rows[inside], self.areas[inside], self.values[inside])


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

    def __getitem__(self, index: tuple[slice, ...]) -> Floats:
        areas = range(self.shape[-1])[index[-1]]
        cells = np.full(prod(self.shape[:-1]) * len(areas), self.fill)
        for part in (part.within(areas) for part in self.parts):
            cells[part.rows * np.intp(len(areas)) + (part.areas - areas.start)] = part.values
        return cells.reshape(*self.shape[:-1], len(areas))[index[:-1]]

    def select(self, positions: Sequence[Codes]) -> Floats:
        """Return the cells at every combination of some distinct positions along each axis, laying out no others."""
        cells = np.full([len(index) for index in positions], self.fill)
        if not cells.size:
            return cells
        lookups = [np.full(size, -1) for size in self.shape]
        for lookup, index in zip(lookups, positions, strict=True):
            lookup[index] = np.arange(len(index))
        for part in (part.within(range(positions[-1].min(), positions[-1].max() + 1)) for part in self.parts):
            own = (*np.unravel_index(part.rows, (1, *self.shape[:-1]))[1:], part.areas)
            places = np.stack([lookup[index] for lookup, index in zip(lookups, own, strict=True)])
            wanted = (places >= 0).all(axis=0)
            cells[tuple(places[:, wanted])] = part.values[wanted]
        return cells
