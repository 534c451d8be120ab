"""popspec encodes Parquet itself, so two readers that share no code must each find the rows that were meant."""

from itertools import product
from math import isnan, prod

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popspec.dsl.plan.ops import Kind, Type
from popspec.runtime.kernels.arrays import FALSE, TRUE, UNKNOWN
from popspec.runtime.tables.write.long_form import LongForm
from popspec.runtime.tables.write.parquet.file import write_file

LABELS = ["", "rural", "Añasco"]
VALUES = {
    Kind.NUMBER: (float, st.floats(allow_infinity=False), lambda value: None if isnan(value) else value),
    Kind.FLAG: (np.int8, st.sampled_from([FALSE, UNKNOWN, TRUE]), {FALSE: False, UNKNOWN: None, TRUE: True}.get),
    Kind.LABEL: (np.intp, st.integers(-1, 2), dict(enumerate(LABELS)).get),
}


def written(path, keys, values, kind=Kind.NUMBER, rows=10**6):
    """Write a table whose keys each add some columns, and check every row and every statistic of the file."""
    dims, shape = tuple(f"key{i}" for i in range(len(keys))), [len(columns[0]) for columns in keys]
    cells = [VALUES[kind][2](value) for value in values]
    form = LongForm(
        "población",
        Type(kind, dims),
        np.array(values, VALUES[kind][0]).reshape(shape),
        dims,
        [np.arange(size) for size in shape],
        [{f"{dim}_{i}": column for i, column in enumerate(columns)} for dim, columns in zip(dims, keys, strict=True)],
        pa.array(LABELS),
        complete=None not in cells,
    )
    write_file(path, form, form.chunks(rows))
    members = [list(zip(*(column.to_pylist() for column in columns), strict=True)) for columns in keys]
    wanted = [(*sum(row, ()), cell) for row, cell in zip(product(*members), cells, strict=True)]
    table = pq.read_table(path)
    assert table.column_names == form.header
    assert [tuple(row.values()) for row in table.to_pylist()] == wanted
    assert pl.read_parquet(path).rows() == wanted
    file = pq.ParquetFile(path)
    for number in range(file.num_row_groups):
        for i, column in enumerate(file.read_row_group(number).columns):
            stated, known = file.metadata.row_group(number).column(i).statistics, column.drop_null().to_pylist()
            assert stated.null_count == column.null_count
            if known and column.type in (pa.string(), pa.int64()):
                assert (stated.min, stated.max) == (min(known), max(known))
    return table


def test_row_groups_are_alike_in_size(tmp_path):
    written(tmp_path / "x", [[pa.array(range(11))], [pa.array(range(3))]], [1.0] * 33, rows=30)
    metadata = pq.read_metadata(tmp_path / "x")
    assert [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)] == [6 * 3, 5 * 3]


@st.composite
def key_columns(draw):
    size = draw(st.integers(0, 11))
    kind, cells = draw(
        st.sampled_from([(pa.string(), st.text(max_size=3)), (pa.int64(), st.integers(-(2**62), 2**62))])
    )
    own = draw(st.lists(cells, min_size=size, max_size=size, unique=True))
    parents = draw(st.lists(st.sampled_from([None, "01", "02", "é"]), min_size=size, max_size=size))
    return [pa.array(parents, pa.string()), pa.array(own, kind)][draw(st.integers(0, 1)) :]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(key_columns(), max_size=3), st.sampled_from(list(VALUES)), st.integers(20, 400), st.data())
def test_any_table_reads_back_as_its_rows(tmp_path_factory, keys, kind, rows, data):
    some = data.draw(st.lists(VALUES[kind][1], min_size=1, max_size=13))
    values = [some[i % len(some)] for i in range(prod(len(columns[0]) for columns in keys))]
    written(tmp_path_factory.mktemp("table") / "x.parquet", keys, values, kind, rows)


@pytest.mark.parametrize("shape", [(256, 3), (257, 9), (9, 257, 3), (65_537,), (3, 20_000), (17, 2, 130)])
def test_keys_with_many_members_or_long_runs(tmp_path, shape):
    keys = [[pa.array([f"{member:05}" for member in range(size)])] for size in shape]
    written(tmp_path / "x.parquet", keys, np.random.default_rng(0).random(prod(shape)).tolist())


def test_many_columns_and_row_groups_keep_their_types(tmp_path):
    keys = [[pa.array(range(40))] * 8, [pa.array(["01", "02", None])] * 8]
    table = written(tmp_path / "x.parquet", keys, [0.0] * 120, rows=3)
    assert table.schema.types == [pa.int64()] * 8 + [pa.string()] * 8 + [pa.float64()]
    assert [field.nullable for field in table.schema] == [False] * 8 + [True] * 8 + [False]


def test_keys_take_almost_no_room_and_round_numbers_are_compressed(tmp_path):
    keys = [[pa.array([f"{member:012}" for member in range(size)])] for size in (300, 86, 2)]
    written(tmp_path / "x.parquet", keys, [1.0] * 51_600)
    assert (tmp_path / "x.parquet").stat().st_size < 51_600
