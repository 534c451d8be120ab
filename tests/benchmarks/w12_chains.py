"""W12: the long chains as whole commands, beside the release 6d97d1a. `national_chains` has them at full size."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from tests.benchmarks.processes import (
    POPSPEC,
    RELEASE,
    copy_specs,
    measure,
    measure_with_forks,
    memory_of_all,
    row,
    unpack,
)
from tests.benchmarks.timing import goal, medians, show
from tests.support import ROOT

UPDATE, CENSUS = "claritas/update", "census/county_characteristics"
STATE = ("--scale", "0.081", "--states", "1")
"""One state with as many counties as Texas."""


def invent(folder, name, method, *options):
    subprocess.run(
        [*POPSPEC, "nation", name, "--method", method, *options], cwd=folder, check=True, capture_output=True
    )


def run(spec, data, *options):
    return [*POPSPEC, "run", spec, "--data", data, "--out", "out", "--format", "parquet", *options]


def explain(data):
    cell = "county=01001,year=2005,age=30,sex=male,origin=hispanic,race=white"
    return [*POPSPEC, "explain", CENSUS, "population", "--data", data, "--at", cell]


def check_agreement(ours, theirs):
    for path in theirs.glob("*.parquet"):
        got, want = (pl.scan_parquet(it / path.name).select(path.stem).collect().to_series() for it in (ours, theirs))
        np.testing.assert_allclose(got.cast(float), want.cast(float), rtol=1e-6, atol=1e-6, err_msg=path.stem)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (old := folder / "release").mkdir()
        unpack(old)
        release = {"PYTHONPATH": str(old)}

        check = partial(measure, [*POPSPEC, "check", "nrc/allocations"], folder)
        seconds = medians({"popspec": check, RELEASE: partial(check, env=release)}, runs=11)
        show("W12: popspec check nrc/allocations", seconds)
        goal("times as fast", seconds[RELEASE] / seconds["popspec"], at_least=2)
        copy_specs(ROOT / "methods", folder / "specs")
        check = partial(measure, [*POPSPEC, "check", "specs/nrc/allocations.pop"])
        seconds = medians({"popspec": partial(check, folder), RELEASE: partial(check, old, env=release)})
        show("The same on a copy of all its files, which are never kept compiled", seconds)

        invent(folder, "state", CENSUS, *STATE)
        print(f"\n{CENSUS}, one state of 255 counties")
        row("run", *(whole := measure_with_forks(run(CENSUS, "state"), folder, 3)))
        row("explain one cell", *(cell := measure(explain("state"), folder, 3)))
        row(f"{RELEASE}: run", *measure(run(CENSUS, "state"), folder, env=release))
        row(f"{RELEASE}: explain one cell", *measure(explain("state"), folder, env=release))
        goal("explain / run, time", cell[0] / whole[0], at_most=1)
        goal("explain / run, memory", cell[1] / whole[1], at_most=1)

        invent(folder, "groups", UPDATE, "--scale", "0.0584")
        print(f"\n{UPDATE}, 14,000 block groups: 100 million rows out")
        turns = [[measure(run(UPDATE, "groups"), folder, env=env) for env in (None, release)] for _ in range(5)]
        ours, theirs = np.median(turns, axis=0)
        (folder / "out").rename(folder / "theirs")
        row("popspec", ours[0], max(ours[1], memory_of_all(run(UPDATE, "groups"), folder)))
        row(RELEASE, *theirs)
        goal("times as fast", theirs[0] / ours[0], at_least=3)
        # The method has been corrected since, so the numbers are compared on the release's text of it.
        own_text = run(old / "specs" / f"{UPDATE}.pop", "groups")
        row("popspec, on the release's spec", *measure_with_forks(own_text, folder))
        check_agreement(folder / "out", folder / "theirs")


if __name__ == "__main__":
    main()
