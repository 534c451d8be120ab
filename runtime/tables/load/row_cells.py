"""Finds the cell of an input in which each row of a table belongs."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from popspec.runtime.kernels.arrays import Array, Codes


@frozen(eq=False)
class RowCells:
    """Each row's index in the flattened input. To save memory, it is worked out only for the rows that are asked for.

    For each key column, `keys` has the code of each row's label, and what each label adds to the index. A column's
    fixed keys add the same `offset` in every row.
    """

    length: int
    keys: Sequence[tuple[Array, Codes]]
    offset: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> Codes:
        cells = np.full(len(range(self.length)[rows]), self.offset, np.intp)
        for codes, steps in self.keys:
            cells += steps.take(codes[rows])
        return cells
