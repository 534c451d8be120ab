"""W6: ratio and control on 8.64 million rows, from CSV files to a CSV file, each rival as a whole process."""

import filecmp
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from tests.benchmarks.timing import goal
from tests.benchmarks.workloads import AREAS, CELLS, COUNTIES, county_sizes

CAP = 600_000_000
SPEC = """
geography county > block_group
dim cell = 0..35
input base[block_group, cell]: count
input now[block_group]: count
input earlier[block_group]: count
input total[county, cell]: count
initial = base * now / earlier
output estimate = initial * (total / sum(initial by county, cell))
"""

PANDAS = """
import pandas as pd
codes = {"county": str, "block_group": str}
base, areas, totals = (pd.read_csv(f"data/{name}.csv", dtype=codes) for name in ("base", "areas", "total"))
rows = base.merge(areas, on="block_group").merge(totals, on=["county", "cell"])
rows["initial"] = rows["base"] * rows["now"] / rows["earlier"]
rows["estimate"] = rows["initial"] * (rows["total"] / rows.groupby(["county", "cell"])["initial"].transform("sum"))
rows[["county", "block_group", "cell", "estimate"]].to_csv("by_pandas/out.csv", index=False)
"""

POLARS = """
import polars as pl
codes = {"county": pl.String, "block_group": pl.String}
base, areas, totals = (pl.scan_csv(f"data/{name}.csv", schema_overrides=codes) for name in ("base", "areas", "total"))
initial = pl.col("base") * pl.col("now") / pl.col("earlier")
estimate = initial * (pl.col("total") / initial.sum().over("county", "cell"))
(
    base.join(areas, on="block_group", maintain_order="left")
    .join(totals, on=["county", "cell"], maintain_order="left")
    .select("county", "block_group", "cell", estimate=estimate)
    .collect()
    .write_csv("by_polars/out.csv")
)
"""

# A process begins with its parent's peak memory, so each rival is started from a small one.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def write_data(folder):
    random = np.random.default_rng(6)
    sizes = county_sizes()
    counties = pl.Series(1001 + 17 * np.arange(COUNTIES)).cast(pl.String).str.zfill(5)
    county = counties.gather(np.repeat(np.arange(COUNTIES), sizes))
    area = county + pl.Series(np.arange(AREAS)).cast(pl.String).str.zfill(7)

    def by_cell(key, codes, name, values):
        members = np.arange(len(codes))
        return {key: codes.gather(members.repeat(CELLS)), "cell": np.tile(np.arange(CELLS), len(codes)), name: values}

    now, earlier = random.integers(200, 900, (2, AREAS))
    tables = {
        "areas": {"county": county, "block_group": area, "now": now, "earlier": earlier},
        "base": by_cell("block_group", area, "base", random.uniform(1, 80, AREAS * CELLS).round(6)),
        "total": by_cell("county", counties, "total", random.integers(35, 45, COUNTIES * CELLS) * sizes.repeat(CELLS)),
    }
    folder.mkdir()
    for name, columns in tables.items():
        pl.DataFrame(columns).write_csv(folder / f"{name}.csv")


def check_agreement(ours, *others):
    codes = {"county": pl.String, "block_group": pl.String}
    got = pl.read_csv(ours, schema_overrides=codes)
    for path in others:
        want = pl.read_csv(path, schema_overrides=codes)
        assert got.drop("estimate").equals(want.drop("estimate"))
        np.testing.assert_allclose(got["estimate"], want["estimate"], rtol=1e-11)


def measure(rivals, folder, runs):
    """Run each in turn, and return its median seconds and CPU seconds, and the most memory that it took.

    A rival is some code and its arguments, of which the last is the folder that it writes to. That is emptied first.
    """
    # pip compiles what it installs, but not an editable popspec. Here the first run compiles every rival alike.
    settings = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "compiled")}
    found = {name: [] for name in rivals}
    for _ in range(runs):
        for name, (code, *arguments) in rivals.items():
            shutil.rmtree(folder / arguments[-1], ignore_errors=True)
            (folder / arguments[-1]).mkdir()
            start = time.perf_counter()
            command = [sys.executable, "-c", LAUNCHER, sys.executable, "-c", code, *arguments]
            said = subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True).stdout
            found[name].append((time.perf_counter() - start, *map(float, said.split())))
    columns = {name: list(zip(*its[runs > 1 :], strict=True)) for name, its in found.items()}
    return {name: (*map(statistics.median, its[:2]), max(its[2])) for name, its in columns.items()}


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_data(folder / "data")
        (folder / "w6.pop").write_text(SPEC)
        ours = ["import sys; from popspec.__main__ import main; sys.exit(main())", "run", "w6.pop", "--data", "data"]
        capped = f"popspec, --memory {CAP // 10**6}MB"
        # A run's time depends on the state in which the last one left memory, so each of these follows the other.
        found = measure({"popspec": [*ours, "--out", "out"], "polars": [POLARS, "by_polars"]}, folder, runs=10)
        found |= measure({capped: [*ours, "--memory", str(CAP), "--out", "capped"]}, folder, runs=3)
        measure({"to compile it": ["import pandas", "by_pandas"]}, folder, runs=1)
        found |= measure({"pandas (one run)": [PANDAS, "by_pandas"]}, folder, runs=1)
        check_agreement(folder / "out" / "estimate.csv", folder / "by_polars/out.csv", folder / "by_pandas/out.csv")
        assert filecmp.cmp(folder / "out" / "estimate.csv", folder / "capped" / "estimate.csv", shallow=False)
        megabytes = (folder / "data" / "base.csv").stat().st_size / 1e6
    print(f"\nW6: CSV to CSV as a whole process, {AREAS * CELLS:,} rows, {megabytes:.0f} MB")
    for name, (seconds, cpu, peak) in found.items():
        print(f"  {name:<44}{seconds:>12,.2f} s {cpu:>8,.2f} s of CPU {peak / 1e6:>8,.0f} MB")
    goal("pandas / popspec", found["pandas (one run)"][0] / found["popspec"][0], at_least=4)
    goal("popspec / polars", found["popspec"][0] / found["polars"][0], at_most=1)
    goal("peak memory / the cap", found[capped][2] / CAP, at_most=1)


if __name__ == "__main__":
    main()
