"""However the work is cut up and wherever it runs, the results are the same to the last bit."""

import os
import signal

import pandas as pd
import pytest
from distributed import WorkerPlugin

from popspec import load
from popspec.runs import run_method
from popspec.runtime.system.cluster import Cluster, connect
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import DiskArray, Scratch
from tests.support import BUNDLED, bundled_data


def bits(method, data, resources):
    result = run_method(method._compiled, data, {}, resources)
    outcome = result.outcome
    cells = {name: outcome.values[output.op].tobytes() for name, output in outcome.bound.plan.outputs.items()}
    return cells, result.record["controls"], result.record["checks"], result.record["defaults"]


def on_cluster(client, folder, **options):
    scratch = Scratch(folder)
    return Resources(scratch=scratch, cluster=Cluster(client, scratch), **options)


def as_parquet(method, data, folder):
    folder.mkdir()
    for path in data.values():
        keys = dict.fromkeys(method._plan.space.dimensions, str)
        table = pd.read_csv(path, dtype=keys, keep_default_na=False, na_values=[""])
        table.to_parquet(folder / f"{path.stem}.parquet", row_group_size=max(3, len(table) // 3))
    return folder


@pytest.mark.parametrize("name", BUNDLED)
def test_every_bundled_method(name, client, tmp_path):
    method, data = load(name), bundled_data(name)
    whole = bits(method, data, Resources(threads=1))
    assert bits(method, data, Resources(threads=1, block_cells=60)) == whole
    if name in ("claritas/update", "nrc/allocations", "nrc/population"):
        return  # These only join parts, each of which is tried in every way. `test_forks` has them too.
    assert bits(method, data, Resources(threads=3, block_cells=1)) == whole
    parquet = as_parquet(method, data, tmp_path / "parquet")
    assert bits(method, parquet, Resources(threads=1, block_cells=4, scratch=Scratch(tmp_path))) == whole
    assert bits(method, data, on_cluster(client, tmp_path, block_cells=2)) == whole


def written(nation, out, resources, format):
    result = run_method(load("claritas/age_sex")._compiled, nation, {}, resources)
    result.write(out, format)
    return result


def test_files_are_the_same_from_memory_disk_and_workers(nation, client, tmp_path):
    ways = {
        "memory": Resources(),
        "disk": Resources(block_cells=2_000, scratch=Scratch(tmp_path)),
        "workers": on_cluster(client, tmp_path, block_cells=3_000),
    }
    for way, resources in ways.items():
        result = written(nation, tmp_path / way / "parquet", resources, "parquet")
        result.write(tmp_path / way / "csv", "csv")
        assert all(isinstance(value, DiskArray) for value in result.outcome.stored.values() if value.size > 3_000) == (
            way != "memory"
        )
    for way in ("disk", "workers"):
        assert (tmp_path / way / "parquet" / "single_years.parquet").is_dir()
        for file in ("age_sex", "single_years"):
            ours, plain = (tmp_path / folder for folder in (way, "memory"))
            assert (ours / "csv" / f"{file}.csv").read_bytes() == (plain / "csv" / f"{file}.csv").read_bytes()
            tables = (pd.read_parquet(folder / "parquet" / f"{file}.parquet") for folder in (ours, plain))
            pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_a_worker_is_killed(nation, tmp_path):
    class Assassin(WorkerPlugin):
        """Kills the first worker that finishes a partition, before anyone hears of it."""

        def transition(self, key, start, finish, **_):
            if finish == "memory" and key.startswith("run_part") and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)

    method = load("claritas/age_sex")
    with connect("local", 2, None) as client:
        client.register_plugin(Assassin())
        found = bits(method, nation, on_cluster(client, tmp_path, block_cells=2_000))
    assert (tmp_path / "killed").exists()
    assert found == bits(method, nation, Resources())
