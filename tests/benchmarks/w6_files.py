"""W6: ratio and control on 8.64 million rows, from CSV files to a CSV file, each rival as a whole process."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from tests.benchmarks.timing import goal, medians, show
from tests.benchmarks.workloads import AREAS, CELLS, COUNTIES, county_sizes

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
rows[["county", "block_group", "cell", "estimate"]].to_csv("pandas.csv", index=False)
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
    .write_csv("polars.csv")
)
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


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_data(folder / "data")
        (folder / "w6.pop").write_text(SPEC)

        def python(*arguments):
            command = [sys.executable, *arguments]
            return partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)

        command = "import sys; from popspec.cli import main; sys.exit(main())"
        ours = python("-c", command, "run", "w6.pop", "--data", "data", "--out", "out")
        seconds = medians({"popspec": ours, "polars": python("-c", POLARS)}, runs=5)
        python("-c", "import pandas")()
        seconds |= medians({"pandas (one run)": python("-c", PANDAS)}, runs=1, warm_up=0)
        check_agreement(folder / "out" / "estimate.csv", folder / "polars.csv", folder / "pandas.csv")
        megabytes = (folder / "data" / "base.csv").stat().st_size / 1e6
    show(f"W6: CSV to CSV as a whole process, {AREAS * CELLS:,} rows, {megabytes:.0f} MB", seconds)
    goal("pandas / popspec", seconds["pandas (one run)"] / seconds["popspec"], at_least=4)
    goal("popspec / polars", seconds["popspec"] / seconds["polars"], at_most=1.5)


if __name__ == "__main__":
    main()
