"""What a run needs from its data, whatever the files were."""

from collections.abc import Mapping
from typing import Any, Protocol

from attrs import field, frozen

from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan.space import Dims
from popspec.runtime.kernels.arrays import Array
from popspec.runtime.model.tree import Position, Tree
from popspec.runtime.system.scratch import Stored


@frozen
class Row:
    """Where in a file a cell was read, and the text there. `line` counts from 1, as in an editor."""

    file: str
    line: int
    column: str
    text: str


class Source(Protocol):
    """The values of one input. Its keys have already become members of the tree."""

    def values(self, tree: Tree) -> Array:
        """Return the cells in a window of the tree, in storage order, with defaults filled in."""

    def rows(self, cell: Position) -> tuple[Row, ...]:
        """Return the rows behind one cell of the whole tree: none if it was absent, several if they were summed."""


@frozen(eq=False)
class ArraySource:
    """A source that is already an array over the whole tree."""

    dims: Dims
    array: Stored

    def values(self, tree: Tree) -> Array:
        return tree.cut(self.array, self.dims)

    def rows(self, cell: Position) -> tuple[Row, ...]:
        return ()


@frozen(eq=False)
class Dataset:
    tree: Tree
    sources: Mapping[str, Source]
    notes: tuple[Diagnostic, ...] = ()
    """Warnings, and notes such as the rows that were dropped."""
    defaults: Mapping[str, int] = field(factory=dict)
    """For each input that took its default, in how many cells."""
    files: Mapping[str, str] = field(factory=dict)
    """The SHA-256 of each file that was read, by its path."""
    streamed: frozenset[str] = frozenset()
    """The inputs that are laid out in memory only as their cells are needed, being sparse or on disk."""
    sparse: frozenset[str] = frozenset()
    held_bytes: int = 0
    """The memory taken by the tree and by what is held of the inputs."""
    texts: tuple[str, ...] = ()
    """The plan's texts, followed by any others that `text` inputs hold. Their cells are positions in this."""
    account: tuple[Mapping[str, Any], ...] = ()
    """What became of each file, sheet, row and column, as `run.json` holds it."""
