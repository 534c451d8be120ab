"""Stores the rows of data behind each cell of an input, so that an archive can cite them once the files are gone."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from popspec.dsl.diagnostics import error
from popspec.dsl.plan.program import InputSpec
from popspec.runtime.kernels.arrays import Codes
from popspec.runtime.model.dataset import Row
from popspec.runtime.model.tree import Tree
from popspec.runtime.tables import arrow
from popspec.runtime.tables.load.fill_arrays import TableSource

_SCHEMA = pa.schema(
    {"cell": pa.int64(), "file": pa.string(), "line": pa.int64(), "column": pa.string(), "text": pa.string()}
)


def cell_numbers(tree: Tree, spec: InputSpec, positions: tuple[Any, ...]) -> Codes:
    """Return the row, from 0, that each of some cells has when an input is written as a table."""
    ranks = {dim: tree.axes[dim].rank[position] for dim, position in zip(spec.dims, positions, strict=True)}
    return np.asarray(np.ravel_multi_index([ranks[key] for key in spec.keys], tree.shape(spec.keys)), np.intp)


def write_provenance(path: Path, source: TableSource, spec: InputSpec, tree: Tree) -> None:
    import pyarrow.parquet

    with pa.OSFile(bytes(path), "wb") as file, pyarrow.parquet.ParquetWriter(file, _SCHEMA) as writer:
        for origin in (origin for origin in source.provenance if len(origin.row_cells)):
            table, cells = origin.table, origin.row_cells[:]
            if spec.dims:
                cells = cell_numbers(tree, spec, np.unravel_index(cells, tree.shape(spec.dims)))
            columns = [
                arrow.from_numpy(cells.astype(np.int64)),
                pa.repeat(arrow.scalar(table.file.encode(errors="backslashreplace").decode()), len(cells)),
                arrow.from_numpy((table.lines if table.kept is None else table.lines[table.kept]).astype(np.int64)),
                pa.repeat(arrow.scalar(table.title(0)), len(cells)),
                pc.utf8_trim_whitespace(arrow.as_text(table.column(0))),
            ]
            writer.write_table(pa.Table.from_arrays(columns, schema=_SCHEMA))


class StoredProvenance:
    """What `write_provenance` wrote. The file is read when a row is first asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @cached_property
    def _table(self) -> tuple[Any, Codes]:
        import pyarrow.parquet

        try:
            with pa.OSFile(bytes(self._path)) as opened:
                table = pyarrow.parquet.ParquetFile(opened).read().cast(_SCHEMA)
        except (pa.ArrowException, OSError, ValueError):
            message = f"{self._path} is not as popspec wrote it"
            raise error("damaged-folder", message, hint="restore it from a copy") from None
        return table, arrow.to_numpy(table["cell"])

    def rows(self, cell: int) -> tuple[Row, ...]:
        table, cells = self._table
        found = (table.slice(row, 1).to_pylist()[0] for row in np.flatnonzero(cells == cell).tolist())
        return tuple(Row(row["file"], row["line"], row["column"], row["text"]) for row in found)
