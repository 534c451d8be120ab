"""`claritas/age_sex` on a synthetic nation, Parquet to Parquet, as whole processes. It needs 15 GB of disk."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from tests.benchmarks.processes import POPSPEC, measure, measure_with_forks, row
from tests.benchmarks.timing import goal

CAP = 2e9


def run(folder, scale, *options, runs=1):
    if not (folder / f"{scale}x").exists():
        subprocess.run(
            [*POPSPEC, "nation", f"{scale}x", "--scale", str(scale)], cwd=folder, check=True, capture_output=True
        )
    command = [*POPSPEC, "run", "claritas/age_sex", "--data", f"{scale}x", "--out", "out", "--format", "parquet"]
    return (measure if "--scheduler" in options else measure_with_forks)([*command, *options], folder, runs)


def check_agreement(ours, theirs):
    for name in ("age_sex", "single_years"):
        got, want = (pl.scan_parquet(folder / f"{name}.parquet") for folder in (ours, theirs))
        for column in want.collect_schema().names():
            a, b = (table.select(column).collect().to_series() for table in (got, want))
            if column == name:
                np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-7)
            else:
                assert a.equals(b.cast(a.dtype)), column


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print("\nclaritas/age_sex on 240,000 block groups: 100 million rows out")
        row("popspec", *(ours := run(folder, 1, runs=3)))
        (folder / "out").rename(folder / "ours")
        peer = measure([sys.executable, Path(__file__).with_name("pandas_age_sex.py"), "1x", "out"], folder)
        row("pandas (one run)", *peer)
        (folder / "out").rename(folder / "theirs")
        goal("pandas / popspec, time", peer[0] / ours[0], at_least=5)
        goal("popspec / pandas, memory", ours[1] / peer[1], at_most=0.5)
        row("popspec, --scheduler local", *run(folder, 1, "--scheduler", "local"))

        print("\nThe same with --memory 2GB")
        capped = {scale: run(folder, scale, "--memory", "2GB", runs=3 if scale < 10 else 1) for scale in (0.1, 1, 10)}
        for scale, figures in capped.items():
            row(f"{scale}× the areas", *figures)
        goal("time per cell, 10× / 1×", capped[10][0] / capped[1][0] / 10, at_most=1.3)
        goal("peak memory / cap", max(peak for _, peak in capped.values()) / CAP, at_most=1)
        check_agreement(folder / "ours", folder / "theirs")  # Last, as a child's peak starts from its parent's.


if __name__ == "__main__":
    main()
