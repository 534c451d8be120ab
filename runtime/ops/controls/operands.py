"""A control's operands as arrays, with the names that its messages need."""

from collections.abc import Callable, Sequence
from math import isfinite, prod

import numpy as np
from attrs import field, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan.ops import Input, Link
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import Array, Codes, Floats, Mask, is_missing
from popspec.runtime.kernels.fitting.margins import Grouping, Margin
from popspec.runtime.kernels.fitting.scaling import Changes
from popspec.runtime.model.context import Context
from popspec.runtime.ops.controls.report import ControlReport, SignChanges

MOST_LINES = 8


@frozen(eq=False)
class CellLayout:
    """Maps flat positions in an array by `dims` to the keys, names and output order of its cells."""

    context: Context
    dims: Dims
    shape: tuple[int, ...] = field(init=False)

    @shape.default
    def _shape(self) -> tuple[int, ...]:
        return self.context.tree.shape(self.dims)

    def cell(self, position: int) -> tuple[int, ...]:
        return tuple(int(i) for i in np.unravel_index(position, self.shape))

    def ranks(self, positions: Codes) -> list[Codes]:
        """Return the cells' ranks in member order: one array for each dimension, in output column order."""
        tree = self.context.tree
        cells = dict(zip(self.dims, np.unravel_index(positions, self.shape), strict=True)) if self.dims else {}
        return [tree.rank(dim)[cells[dim]] for dim in tree.space.reading_order(self.dims)]

    def in_order(self, positions: Codes) -> Codes:
        return positions[np.lexsort(self.ranks(positions)[::-1])] if len(positions) > 1 else positions

    def first(self, positions: Codes) -> tuple[int, tuple[int, ...]]:
        """Return the position that an output lists first, and its ranks."""
        ranks = self.ranks(positions)
        earliest = np.arange(len(positions))
        for rank in ranks if len(positions) > 1 else ():
            earliest = earliest[rank[earliest] == rank[earliest].min()]
        return int(positions[earliest[0]]), tuple(int(rank[earliest[0]]) for rank in ranks)

    def keys(self, position: int) -> dict[str, str]:
        keys = self.context.tree.keys(self.dims, self.cell(position))
        return {dim: keys[dim] for dim in self.context.tree.space.reading_order(self.dims)}

    def name(self, position: int) -> str:
        return self.context.tree.describe(self.dims, self.cell(position)) or "the whole table"

    def names(self, positions: Codes) -> str:
        shown = [self.name(position) for position in self.in_order(positions)[:MOST_LINES]]
        if len(positions) > MOST_LINES:
            shown.append(f"{len(positions) - MOST_LINES:,} more")
        comma = "; " if len(self.dims) > 1 else ", "
        return " and ".join([comma.join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)

    def lines(self, failing: Mask, describe: Callable[[int], str]) -> tuple[str, ...]:
        """Return a line of a message for each of the first few `failing` cells."""
        positions = self.in_order(np.flatnonzero(failing))
        lines = [f"{self.name(position)}: {describe(position)}" for position in positions[:MOST_LINES]]
        return (*lines, "and others") if len(positions) > MOST_LINES else tuple(lines)


@frozen(eq=False)
class Total:
    """A target, with its `values` in the shape of its margin."""

    operand: int
    margin: Margin
    layout: CellLayout
    values: Floats

    @property
    def name(self) -> str:
        """Return, in quotes, the input or rule that it is, or else its formula."""
        plan = self.layout.context.plan
        if isinstance(op := plan.ops[self.operand], Input):
            return f"`{op.name}`"
        names = (name for name, rule in (*plan.rules.items(), *plan.params.items()) if rule.op == self.operand)
        return f"`{next(names, None) or plan.site(self.operand).span.brief()}`"


@frozen(eq=False)
class ControlOperands:
    """Reads and checks the operands of the control `op_id`.

    A table with no dimensions is given one axis of length 1.
    """

    op_id: int
    cells: CellLayout

    @property
    def context(self) -> Context:
        return self.cells.context

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape or (1,)

    @property
    def rule(self) -> str:
        return self.context.plan.site(self.op_id).rule

    def table(self, operand: int) -> Array:
        return self.context.values[operand].reshape(self.shape)

    def known(self, operand: int, what: str, needed: Mask | bool = True) -> Array:
        """Return an operand by the table's dimensions, none of whose `needed` cells may be missing."""
        values = self.table(operand)
        absent = is_missing(values) & needed
        if absent.any():
            raise self.missing(operand, self.cells, absent, what)
        return values

    def missing(self, operand: int, layout: CellLayout, absent: Mask, what: str, hint: str = "") -> PopspecError:
        """Return the error for the first `absent` cell of an operand.

        `run` later adds its origin and the usual hints.
        """
        position, _ = layout.first(np.flatnonzero(absent))
        where = f" for {layout.name(position)}" if layout.dims else ""
        diagnostic = self.diagnostic("missing", f"{what} is missing{where}", hint)
        cell = dict(zip(layout.dims, layout.cell(position), strict=True))
        return self.context.missing(
            diagnostic, operand, tuple(cell[dim] for dim in self.context.plan.ops[operand].dims)
        )

    def diagnostic(self, code: str, message: str, hint: str, members: Sequence[str] = ()) -> Diagnostic:
        span = self.context.plan.site(self.op_id).span
        return Diagnostic(f"control-{code}", f"in `{self.rule}`, {message}", span, hint, members=tuple(members))

    def error(self, code: str, message: str, hint: str, members: Sequence[str] = ()) -> PopspecError:
        return PopspecError(self.diagnostic(code, message, hint, members))

    def grouped(self, links: Sequence[Link]) -> tuple[Margin, CellLayout]:
        """Return the margin that links describe, and the layout of its totals."""
        tree, axes, dims = self.context.tree, [], []
        for source, size in zip(self.cells.dims or ("",), self.shape, strict=True):
            source_links = [link for link in links if link.source == source]
            dims += [link.dim for link in source_links]
            if not source_links:
                axes.append(Grouping.all(size))
            elif len(source_links) == 1 and source_links[0].codes is None:
                axes.append(Grouping.own(size))
            else:
                codes, optional = self._crossed(source_links, size)
                axes.append(Grouping("some", codes, prod(tree.size(link.dim) for link in source_links), optional))
        return Margin(tuple(axes)), CellLayout(self.context, tuple(dims))

    def _crossed(self, links: Sequence[Link], size: int) -> tuple[Codes, bool]:
        """Return each member's index among all combinations of its parents, and whether a member may have none."""
        tree = self.context.tree
        codes, *others = (
            np.arange(size) if (parents := self.context.groups(link)) is None else parents for link in links
        )
        for link, groups in zip(links[1:], others, strict=True):
            codes = np.where((codes < 0) | (groups < 0), -1, codes * tree.size(link.dim) + groups)
        optional = any(nesting.optional for link in links for nesting in tree.space.path(link.source, link.dim))
        return codes, optional or bool(codes.min(initial=0) < 0)

    def total(self, operand: int, links: Sequence[Link]) -> Total:
        margin, layout = self.grouped(links)
        stored = [link.dim for link in links]
        values = self.context.values[operand].transpose([stored.index(dim) for dim in layout.dims])
        return Total(operand, margin, layout, np.ascontiguousarray(values).reshape(margin.shape))

    def require_known(self, total: Total, hint: str) -> None:
        """Raise an error if a target is missing for a group that has cells."""
        absent = np.isnan(total.values)
        if absent.any() and (absent := absent & total.margin.occupied()).any():
            raise self.missing(total.operand, total.layout, absent, f"the target {total.name}", hint)

    def report(
        self, seed: Floats, values: Floats, largest: Changes, passes: int, gap: float, signed: bool = False
    ) -> ControlReport:
        size, positions = largest
        if not isfinite(size):
            raise self.overflow()
        changes = SignChanges()
        if signed and (flipped := np.flatnonzero(np.sign(seed) * np.sign(values) < 0)).size:
            position, order = self.cells.first(flipped)
            changes = SignChanges(len(flipped), self.cells.keys(position), order)
        if not size:
            return ControlReport(passes, gap)
        position, order = self.cells.first(positions)
        adjustment = float(values.flat[position] - seed.flat[position])
        return ControlReport(passes, gap, adjustment, self.cells.keys(position), changes, order)

    def overflow(self) -> PopspecError:
        message = "the cells or their factors are too large to compute with"
        return self.error("overflow", message, "bring the seed to about the size of its targets")


def uncontrolled(totals: Sequence[Total], shape: tuple[int, ...]) -> Mask:
    """Tell which cells lie under no known target."""
    free = np.ones(shape, bool)
    for total in totals:
        free &= np.isnan(total.margin.spread(total.values, np.float64("nan")))
    return free
