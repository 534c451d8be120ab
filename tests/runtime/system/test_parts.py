"""A large Parquet output is written as its blocks are made, and holds the same rows as if it were written whole."""

import os
import signal
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from distributed import WorkerPlugin

from popspec import PopspecError
from popspec.runs import FolderNotWritten, run_into
from popspec.runtime.system.atomic_folder import staged
from popspec.runtime.system.cluster import connect
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.tables.write.parquet import file as parquet
from tests.runtime.system.test_same_bits import on_cluster
from tests.support import compiled

HEAD = """
geography county > tract
time year = 2020..2021
dim age = 0..2
dim sex = "f", "m"
input people[tract]: count
cell = people * (year - 2019) + age / 4 + (if sex == "m" then 0.125 else 0)
"""
PLAIN = "output x[year, tract, age, sex] = cell"
TRACTS = 300


def people(county=lambda tract: tract // 7):
    tracts = range(TRACTS)
    keys = {"county": [f"c{county(t):02}" for t in tracts], "tract": [f"t{t:03}" for t in tracts]}
    return pd.DataFrame(keys).assign(people=np.arange(float(TRACTS)))


def expected(data, keys):
    members = {"year": [2020, 2021], "tract": data["tract"], "age": range(3), "sex": ["f", "m"]}
    rows = pd.MultiIndex.from_product([members[key] for key in keys], names=keys).to_frame(index=False).merge(data)
    return rows.assign(x=rows["people"] * (rows["year"] - 2019) + rows["age"] / 4 + (rows["sex"] == "m") / 8)


def write(out, rules=PLAIN, data=None, resources=None):
    """Return the outputs that were never whole."""
    tables = {"people": people() if data is None else data}
    outcome = run_into(
        out, "parquet", compiled(HEAD + rules), tables, {}, resources or Resources(block_cells=100)
    ).outcome
    return [name for name, output in outcome.bound.plan.outputs.items() if output.op not in outcome.stored]


def assert_rows(path, rows):
    found = pd.read_parquet(path)
    assert len(found.columns) == 6
    assert found.equals(rows[found.columns])


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("keys", ["tract year age sex", "year tract sex age", "sex year tract age"])
@pytest.mark.parametrize("block_cells", [12, 100, 400])
def test_rows_are_in_the_order_of_the_keys(keys, block_cells, tmp_path):
    rule = f"output x[{keys.replace(' ', ', ')}] = cell"
    assert write(tmp_path / "out", rule, resources=Resources(block_cells=block_cells)) == ["x"]
    assert_rows(tmp_path / "out/x.parquet", expected(people(), keys.split()))


def test_many_keys_before_the_areas_do_not_make_many_parts(tmp_path):
    assert write(tmp_path / "out", "output x[sex, age, year, tract] = cell") == []
    assert_rows(tmp_path / "out/x.parquet", expected(people(), ["sex", "age", "year", "tract"]))


def test_areas_that_are_not_stored_in_their_order_are_written_afterwards(tmp_path):
    data = people(county=lambda tract: tract % 7)
    assert write(tmp_path / "out", PLAIN + '\ncheck "c": sum(x to county) > 0', data) == []
    assert_rows(tmp_path / "out/x.parquet", expected(data, ["year", "tract", "age", "sex"]))


@pytest.mark.parametrize(
    ("rule", "sunk", "divisor"),
    [
        ("x", [], 1),
        ("x / max(x over year, tract, age, sex)", ["y"], 2 * (TRACTS - 1) + 0.625),
        ("cell / max(people)", ["x", "y"], TRACTS - 1),
    ],
)
def test_an_output_that_is_needed_again_is_kept(rule, sunk, divisor, tmp_path):
    assert write(tmp_path / "out", f"{PLAIN}\noutput y[year, tract, age, sex] = {rule}") == sunk
    rows = expected(people(), ["year", "tract", "age", "sex"])
    assert_rows(tmp_path / "out/x.parquet", rows)
    assert_rows(tmp_path / "out/y.parquet", rows.assign(y=rows["x"] / divisor))


def test_missing_cells_in_an_optional_output(tmp_path):
    assert write(tmp_path / "out", f"optional {PLAIN} * (people - 250) / (people - 250)") == ["x"]
    rows = expected(people(), ["year", "tract", "age", "sex"])
    assert_rows(tmp_path / "out/x.parquet", rows.assign(x=rows["x"].mask(rows["people"] == 250)))


@pytest.mark.parametrize(
    ("rules", "error", "words"),
    [
        (PLAIN + " / (people - 250)", PopspecError, "missing at tract=t250.* 11 more"),
        (PLAIN + '\ncheck "small": x < 598', FolderNotWritten, "tract=t299"),
    ],
)
def test_an_error_leaves_the_folder_as_it_was(rules, error, words, tmp_path):
    write(tmp_path / "out")
    before = files(tmp_path)
    with pytest.raises(error, match=words):
        write(tmp_path / "out", rules)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("cause", "error"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "Full"), PopspecError)]
)
def test_so_does_a_stop_between_two_parts(cause, error, tmp_path, monkeypatch):
    write(tmp_path / "out")
    before, shrinks, seen = files(tmp_path), parquet._shrinks, []

    def stopping(numbers):
        seen.append(numbers)
        if len(seen) > 5:
            raise cause
        return shrinks(numbers)

    monkeypatch.setattr(parquet, "_shrinks", stopping)
    with pytest.raises(error):
        write(tmp_path / "out", PLAIN + " + 1")
    assert files(tmp_path) == before


def test_a_worker_that_is_still_writing_leaves_nothing_behind(tmp_path, monkeypatch):
    remove = os.rmdir

    def late(*args, **options):
        with suppress(FileNotFoundError):
            (folder / "late.parquet").touch()
        remove(*args, **options)

    monkeypatch.setattr(os, "rmdir", late)
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "out", lambda *_: ()) as folder:
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_the_bytes_are_the_same_from_threads_disk_and_workers(client, tmp_path):
    ways = {
        "one": Resources(threads=1, block_cells=100),
        "three": Resources(threads=3, block_cells=100),
        "disk": Resources(block_cells=100, memory=10**9, scratch=Scratch(tmp_path)),
        "workers": on_cluster(client, tmp_path, block_cells=100),
    }
    for way, resources in ways.items():
        assert write(tmp_path / way, PLAIN + " / sum(cell by year)", resources=resources) == ["x"]
        assert files(tmp_path / way) == files(tmp_path / "one")


def test_workers_are_sent_less_than_they_write(client, tmp_path):
    resources = on_cluster(client, tmp_path, block_cells=50_000)
    write(tmp_path / "out", "dim wage = 1..2_000\noutput x[tract, wage] = people * wage", resources=resources)
    (scratch,) = tmp_path.glob(".popspec-*")
    assert 0 < sum(map(len, files(scratch).values())) < 8 * TRACTS * 2_000 / 10


def test_a_worker_is_killed_in_the_middle_of_a_part(tmp_path):
    class Assassin(WorkerPlugin):
        def setup(self, worker):
            from popspec.runtime.tables.write.parquet import file as parquet

            def dying(numbers, shrinks=parquet._shrinks):
                if not (tmp_path / "killed").exists():
                    (tmp_path / "killed").touch()
                    os.kill(os.getpid(), signal.SIGKILL)
                return shrinks(numbers)

            parquet._shrinks = dying

    with connect("local", 2, None) as client:
        client.register_plugin(Assassin())
        write(tmp_path / "workers", resources=on_cluster(client, tmp_path, block_cells=100))
    write(tmp_path / "here")
    assert (tmp_path / "killed").exists()
    assert files(tmp_path / "workers") == files(tmp_path / "here")
