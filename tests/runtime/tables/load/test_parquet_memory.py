"""Reading a large Parquet table keeps to the cap on memory, whatever the table's shape."""

import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from popspec import PopspecError
from popspec.runtime.bind import bind
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.tables import arrow
from popspec.runtime.tables.load.pieces import blocks
from tests.support import compiled

CAP = 6_000_000


@pytest.fixture(autouse=True)
def whole_cap_for_data(monkeypatch):
    monkeypatch.setattr("popspec.runtime.tables.formats.detect.PROGRAM_BYTES", 0)


def keys(tracts):
    names = [f"{t:05}" for t in range(tracts.max() + 1)]
    return {"county": pa.array([name[:3] for name in names]).take(tracts), "tract": pa.array(names).take(tracts)}


def reader(folder, columns, ages, binding="", cap=CAP, threads=1, **options):
    """Write a table, and return a function that reads it."""
    pq.write_table(pa.table(columns), folder / "x.parquet", **options)
    (folder / "b.toml").write_text(f'[[table]]\nfile = "x.parquet"\n{binding}')
    spec = f"geography county > tract\ndim age = 0..{ages - 1}\ninput x[tract, age]: count\noutput y = x"
    plan, resources = compiled(spec).plan_or_raise(), Resources(threads, memory=cap, scratch=Scratch(folder))
    return lambda: bind(plan, folder / "b.toml", {}, resources=resources).data


def cells(data):
    return data.sources["x"].values(data.tree).T


def measured(read, monkeypatch):
    """Return the data, and the most memory that Python and numpy took plus the most that Arrow held after a batch."""
    before, held, validate = pa.total_allocated_bytes(), [0], arrow.validate
    monkeypatch.setattr(arrow, "validate", lambda it: held.append(pa.total_allocated_bytes() - before) or validate(it))
    tracemalloc.start()
    try:
        return read(), tracemalloc.get_traced_memory()[1] + max(held)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("order", "group"), [("shuffled", 20_000), ("shuffled", None), ("sorted", None)])
def test_any_order_of_rows_and_size_of_group(order, group, tmp_path, monkeypatch):
    rows = np.random.default_rng(1).permutation(200_000) if order == "shuffled" else np.arange(200_000)
    read = reader(tmp_path, keys(rows // 200) | {"age": rows % 200, "x": rows % 997}, 200, row_group_size=group)
    data, peak = measured(read, monkeypatch)
    assert peak < CAP
    assert np.array_equal(cells(data).ravel(), np.arange(200_000) % 997)


def test_many_columns_for_one_cell(tmp_path, monkeypatch):
    rows, names = np.arange(20_000), list("abcdefghij")
    columns = keys(rows // 50) | {"age": rows % 50} | dict.fromkeys(names, rows)
    data, peak = measured(reader(tmp_path, columns, 50, f"values.x.sum = {names}"), monkeypatch)
    assert peak < CAP
    assert np.array_equal(cells(data).ravel(), 10 * rows)


def test_a_column_for_each_age(tmp_path, monkeypatch):
    tracts = np.arange(3_000)
    columns = keys(tracts) | {f"a{age}": tracts + age for age in range(100)}
    data, peak = measured(reader(tmp_path, columns, 100, 'values.x = "a{age}"'), monkeypatch)
    assert peak < CAP
    assert np.array_equal(cells(data), tracts[:, None] + np.arange(100))


def test_rows_that_crowd_into_a_few_areas(tmp_path, monkeypatch):
    tracts = np.append(np.arange(10).repeat(10_000), np.arange(1_000))
    columns = keys(tracts) | {"age": 0 * tracts, "x": np.ones(len(tracts))}
    data, peak = measured(reader(tmp_path, columns, 1, 'repeated = "sum"'), monkeypatch)
    assert peak < CAP
    assert cells(data).ravel().tolist() == [10_001] * 10 + [1] * 990


def test_an_area_that_cannot_fit_is_refused(tmp_path):
    tracts = np.append(np.zeros(100_000, int), np.arange(100))
    columns = keys(tracts) | {"age": 0 * tracts, "x": np.ones(len(tracts))}
    with pytest.raises(PopspecError, match="with the rows of one tract") as raised:
        reader(tmp_path, columns, 1, 'repeated = "sum"')()
    assert raised.value.diagnostics[0].code == "too-large"


def test_areas_that_fit_only_one_at_a_time_are_read_on_one_thread(tmp_path, monkeypatch):
    threads, each, tracts = {}, Resources.each, np.arange(3).repeat(40_000)
    monkeypatch.setattr(Resources, "each", lambda it, *a: threads.update({a[0]: it.threads}) or each(it, *a))
    columns = keys(tracts) | {"age": 0 * tracts, "x": np.ones(len(tracts))}
    assert cells(reader(tmp_path, columns, 1, 'repeated = "sum"', threads=3)()).ravel().tolist() == [40_000] * 3
    assert threads["Reading x"] == 1


def test_keys_that_cannot_fit_are_refused(tmp_path):
    rows = np.arange(200_000)
    columns = keys(rows // 200) | {"age": rows % 200, "x": rows, "serial": rows}
    with pytest.raises(PopspecError, match="with the distinct keys of") as raised:
        reader(tmp_path, columns, 200, "exclude = { serial = -1 }")()
    assert raised.value.diagnostics[0].code == "too-large"


@pytest.mark.parametrize("order", ["shuffled", "by age", "by age, falling"])
def test_the_sample_does_not_grow_with_the_rows(order, tmp_path, monkeypatch):
    """It still accounts for every row, and leads to every row of a block."""
    samples, fill = [], blocks.fill_streamed
    monkeypatch.setattr(
        "popspec.runtime.tables.load.dataset.fill_streamed", lambda *a: samples.extend(a[1]) or fill(*a)
    )
    rows = np.random.default_rng(2).permutation(24_000) if order == "shuffled" else np.arange(24_000)
    rows = rows[::-1] if order.endswith("falling") else rows
    tracts, ages = rows % 1_000, rows // 1_000
    columns = keys(tracts) | {"age": ages % 20, "x": 20 * tracts + ages, "old": ages // 20}
    binding = 'where = { old = 0 }\nnames.tract = "T{tract}"'
    data = reader(tmp_path, columns, 20, binding, cap=1_200_000, row_group_size=700)()
    assert len(samples[0].table.lines) <= 2 * 2_000
    assert np.array_equal(cells(data).ravel(), np.arange(20_000))
    account = data.account[0]["rows"]
    assert (account["read"], [it["count"] for it in account["left_out"]]) == (20_000, [4_000])
    assert [row.line for row in data.sources["x"].rows((3, 7))] == [1 + rows.tolist().index(3_007)]
