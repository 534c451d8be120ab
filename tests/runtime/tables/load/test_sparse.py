"""A large input with rows for few of its cells is held without the others, and no one can tell the difference."""

import random

import numpy as np
import pandas as pd
import pytest

from popspec import PopspecError
from popspec.archives.read import open_archive
from popspec.runs import run_method
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch, select
from popspec.runtime.system.sparse import Entries, SparseArray
from tests.support import compiled, popspec

HEAD = "geography county > tract\ndim age = 0..39\ndim kind\ninput size[tract]: count\n"
RULES = "optional output y = 2 * x\noptional output by_county = sum(x * size to county)"
DECLARED = ["input x[tract, kind, age]: count = 0", "optional input x[tract, kind, age]: count"]
TRACTS = [f"t{t:02}" for t in range(30)]


def write(folder, rows, suffix, settings=""):
    """Write the rows of `x`, and return a binding that reads them."""
    counties = [tract[:2] for tract in TRACTS]
    pd.DataFrame({"county": counties, "tract": TRACTS, "size": 3}).to_csv(folder / "size.csv", index=False)
    table = pd.DataFrame(rows, columns=["tract", "kind", "age", "x"]).astype({"x": float})
    (table.to_parquet if suffix == "parquet" else table.to_csv)(folder / f"x.{suffix}", index=False)
    (folder / "b.toml").write_text(f'[[table]]\nfile = "size.csv"\n[[table]]\nfile = "x.{suffix}"\n{settings}')
    return folder / "b.toml"


def ways(folder):
    """Whole, then in pieces if it is Parquet, then in pieces in any case."""
    capped = Resources(block_cells=8, memory=10**9, scratch=Scratch(folder))
    return [Resources(block_cells=250), Resources(block_cells=20), capped]


def seen(declared, binding, resources=None):
    try:
        run = run_method(compiled(f"{HEAD}{declared}\n{RULES}"), binding, {}, resources)
    except PopspecError as error:
        return str(error)
    data = run.bound.data
    assert data.sparse == ({"x"} if resources else set())
    cells = [run.outcome.values[output.op].tobytes() for output in run.bound.plan.outputs.values()]
    return cells, data.defaults, list(map(str, data.notes)), data.sources["x"].rows((5, 0, 29))


@pytest.mark.parametrize("seed", range(24))
def test_it_gives_the_cells_warnings_and_errors_of_a_dense_one(tmp_path, seed):
    rng = random.Random(seed)
    cells = {(rng.choice(TRACTS), rng.choice("abc"), rng.randrange(40)) for _ in range(90)} | {("t29", "a", 5)}
    rows = [(*cell, rng.choice([0, 1, 2.5, 40, None])) for cell in sorted(cells)]
    rows += [(*row[:3], rng.choice([row[3], 7])) for row in rng.sample(rows, rng.choice([0, 0, 4]))]
    if rng.random() < 0.5:
        rng.shuffle(rows)
    settings = rng.choice(["", 'repeated = "sum"', 'repeated = "sum"', 'repeated = "same"'])
    binding, declared = write(tmp_path, rows, rng.choice(["csv", "parquet"]), settings), rng.choice(DECLARED)
    for resources in ways(tmp_path):
        assert seen(declared, binding, resources) == seen(declared, binding)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_total_row_is_still_found(tmp_path, suffix):
    parts = {"a": 1, "b": 2, "c": 4, "any": 7}
    rows = [(tract, kind, age, (age + 1) * part) for age, tract in enumerate(TRACTS) for kind, part in parts.items()]
    for resources in ways(tmp_path):
        (warning,) = seen(DECLARED[0], write(tmp_path, rows, suffix), resources)[2]
        assert "kind `any` equals the sum of the others" in warning


def test_it_is_archived_with_every_cell_and_its_rows(tmp_path):
    rows = [(tract, "abc"[age % 3], age, age + 0.5) for age, tract in enumerate(TRACTS)]
    spec = compiled(f"{HEAD}{DECLARED[0]}\n{RULES}")
    run = run_method(spec, write(tmp_path, rows, "csv"), {}, Resources(block_cells=250))
    assert run.bound.data.sparse == {"x"}
    run.write(tmp_path / "out", "parquet", archive=True)
    assert popspec("verify", tmp_path / "out").status == 0
    held = open_archive(tmp_path / "out").bound
    cells = held.data.sources["x"].values(held.tree)
    assert np.count_nonzero(cells) == 30 and cells.sum() == sum(row[3] for row in rows)
    assert [(row.line, row.text) for row in held.data.sources["x"].rows((4, 1, 4))] == [(6, "4.5")]


def test_a_published_crosswalk_as_a_full_table_of_pairs(real_data, tmp_path):
    """ZIP Code areas by school districts: of nearly nine million pairs, under 9,000 have people."""
    file = real_data / "geography/zcta2010_to_usd2010.csv"
    keys = 'keys = { zcta = "{zcta5}", district = "{state}{sduni|none}" }'
    (tmp_path / "b.toml").write_text(
        f"[[table]]\nfile = '{file}'\nskip_rows = [2]\n{keys}\nvalues.people = 'pop10'", "utf-8"
    )
    head = "geography zcta\ndim district\ninput people[zcta, district]: count = 0\n"
    run = run_method(compiled(f"{head}output residents = sum(people by district)"), tmp_path / "b.toml", {})
    assert run.bound.data.sparse == {"people"}
    rows = pd.read_csv(file, skiprows=[1], dtype={"state": str, "sduni": str}, encoding="latin-1")
    wanted = rows.groupby(rows["state"] + rows["sduni"].fillna("").str.strip().replace("", "none"))["pop10"].sum()
    assert run.rows("residents").frame().set_index("district")["residents"].to_dict() == wanted.to_dict()


@pytest.mark.parametrize("shape", [(900,), (30, 40), (5, 60, 70)])
def test_any_cells_are_selected_without_laying_out_the_others(shape):
    """As they are when a table is written in another order than it is held in."""
    random = np.random.default_rng(0)
    dense = random.random(shape) * (random.random(shape) < 0.05)
    areas, rows = np.nonzero(dense.reshape(-1, shape[-1]).T)
    sparse = SparseArray(shape, 0.0, [Entries(rows, areas, dense.reshape(-1, shape[-1])[rows, areas])])
    for few in range(len(shape)):
        positions = [random.permutation(size)[: 3 if axis == few else size] for axis, size in enumerate(shape)]
        for stored in (dense, sparse):
            assert np.array_equal(select(stored, positions), dense[np.ix_(*positions)])
    vast = SparseArray((10**6, 10**6), 0.0, [Entries(np.array([7]), np.array([999_999]), np.array([2.5]))])
    assert select(vast, [np.array([7]), np.array([999_999, 0])]).tolist() == [[2.5, 0]]
