"""The tables that a spec declares for posting."""

from collections.abc import Iterator, Mapping

from attrs import evolve, frozen

from popspec.dsl.diagnostics import Span
from popspec.dsl.plan.space import Dims

ALL = "all"
"""The level of the grand total."""


@frozen
class Level:
    """One level of a table's outline. `members` is the id of its labels by `row_dim`, the row dimension within it."""

    dim: str
    row_dim: str
    members: int


@frozen
class Order:
    """Sorts the members at one `depth` of the outline, counted from 0, by the value whose id is `key`."""

    key: int
    depth: int


@frozen
class Figure:
    """One thing that a table shows, in a column for each combination of `columns`.

    `name` is its formula as written, and `heading` is empty unless one was given. `values` gives the id of its values
    at each level that has any, `ALL` included.
    """

    name: str
    heading: str
    columns: Dims
    values: Mapping[str, int]
    decimals: int | None = None
    percent: bool = False
    interval: bool = False
    is_summed: bool = False
    """Whether any of its totals is the sum of its parts."""
    is_date: bool = False


@frozen
class PostedTable:
    """The ids are those of terms while the method is checked, and those of operations in a plan.

    `outline` runs from the outermost level to the innermost, which is the last of `rows`. `sheet` is a level of the
    outline's first row dimension, or a dimension of its own, whose `row_dim` is itself.
    """

    name: str
    title: str
    rows: Dims
    columns: Dims
    outline: tuple[Level, ...]
    totals: tuple[str, ...]
    sheet: Level | None
    figures: tuple[Figure, ...]
    filters: tuple[int, ...]
    order: Order | None
    notes: tuple[str, ...]
    span: Span
    doc: str

    def ids(self) -> Iterator[int]:
        yield from (level.members for level in (*self.outline, self.sheet) if level)
        yield from (value for figure in self.figures for value in figure.values.values())
        yield from self.filters
        yield from (self.order.key,) if self.order else ()

    def renumbered(self, new_id: Mapping[int, int]) -> "PostedTable":
        return evolve(
            self,
            outline=tuple(evolve(level, members=new_id[level.members]) for level in self.outline),
            sheet=self.sheet and evolve(self.sheet, members=new_id[self.sheet.members]),
            figures=tuple(evolve(it, values={dim: new_id[i] for dim, i in it.values.items()}) for it in self.figures),
            filters=tuple(new_id[i] for i in self.filters),
            order=self.order and evolve(self.order, key=new_id[self.order.key]),
        )
