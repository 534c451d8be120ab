"""A column of labels as Parquet stores it: the distinct labels once, and a code for each cell."""

from functools import lru_cache

import pyarrow.compute as pc
from attrs import field, frozen

from popspec.runtime.kernels.arrays import Array
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.write.parquet.encodings import plain

_MOST_KEPT_CELLS = 2**15


@frozen(eq=False)
class Dictionary:
    """`page` holds the labels, of which there are `count`. By their extremes, a reader can pass over row groups."""

    count: int
    page: memoryview
    codes: Array
    least: bytes | None
    greatest: bytes | None

    @property
    def width(self) -> int:
        """The bits in a code."""
        return max(self.count - 1, 1).bit_length()


def dictionary_of(cells: Column) -> Dictionary:
    """Encode texts or whole numbers without nulls. Short columns are kept, since outputs mostly share their keys."""
    return _encode(cells) if len(cells) > _MOST_KEPT_CELLS else _kept(_Same(cells))


@frozen
class _Same:
    """A column that is equal only to itself, as Arrow's own cannot be hashed."""

    column: Column = field(eq=id)


@lru_cache(64)
def _kept(cells: _Same) -> Dictionary:
    return _encode(cells.column)


def _encode(cells: Column) -> Dictionary:
    labels, codes = arrow.encode(cells)
    ends = pc.min_max(labels).as_py()
    return Dictionary(len(labels), plain(labels), codes, _statistic(ends["min"]), _statistic(ends["max"]))


def _statistic(label: str | int | None) -> bytes | None:
    if isinstance(label, int):
        return label.to_bytes(8, "little", signed=True)
    return None if label is None else label.encode()
