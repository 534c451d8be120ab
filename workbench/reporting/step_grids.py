"""Packs the arrays that a page's steps show, each once, and within a limit on their cells."""

import numpy as np

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.space import Dims
from popspec.explaining.cell_values import CellValues
from popspec.reporting.packing import Json, NoRoom
from popspec.reporting.page_data import PageData, numbers
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.ops.labels import vocabulary

_LARGEST_ARRAY, _ALL_ARRAYS = 4_000_000, 60_000_000
"""In cells: no larger array is tried, and none at all once this many have been."""


class StepGrids:
    """Each method raises `NoRoom` for an array that is too large, or that comes after too many others."""

    def __init__(self, values: CellValues, page: PageData) -> None:
        self.page, self.plan, self.replay, self.context = page, values.plan, values.replay, values.context
        self._grids: dict[int, Json] = {}
        self._cells_left = _ALL_ARRAYS

    def afford(self, dims: Dims) -> None:
        if self.page.cells(dims) > min(_LARGEST_ARRAY, self._cells_left):
            raise NoRoom
        for dim in dims:
            self.page.declare(dim)

    def grid(self, dims: Dims, stored: Array) -> Json:
        self.afford(dims)
        self._cells_left -= self.page.cells(dims)
        return self.page.pack.grid(dims, self.page.shown(np.asarray(stored), dims))

    def values(self, op_id: int) -> Json:
        if op_id not in self._grids:
            type = self.plan.ops[op_id].type
            self.afford(type.dims)
            self._cells_left -= self.page.cells(type.dims)
            values, extra = self.page.shown(np.asarray(self.replay[op_id]), type.dims), {}
            if type.kind is o.Kind.LABEL:
                used, known = np.unique(values[values >= 0]), vocabulary(type, self.context)
                values = np.where(values < 0, -1, np.searchsorted(used, values))
                extra = {"texts": self.page.pack.json([known[i] for i in used])}
            self._grids[op_id] = self.page.pack.grid(type.dims, numbers(values)) | {"kind": type.kind.value, **extra}
        return self._grids[op_id]

    def members(self, dim: str, dims: Dims, stored: Array) -> Json:
        """Return a grid of members of `dim`, given their storage positions."""
        self.page.declare(dim)
        return self.grid(dims, self.page.positions(dim, stored))
