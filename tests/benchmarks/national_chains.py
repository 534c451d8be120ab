"""The two long chains at the nation's size and under a cap on memory, each beside a smaller run."""

import tempfile
from pathlib import Path

from tests.benchmarks.processes import measure, measure_with_forks, row
from tests.benchmarks.timing import goal
from tests.benchmarks.w12_chains import CENSUS, STATE, UPDATE, explain, invent, run

CAP = 4e9


def compare(folder, method, unit, sizes):
    """Run a method at two sizes, given as numbers of areas and their options for `nation`. Return the last's time."""
    print(f"\n{method} with --memory 4GB")
    per_area = []
    for areas, options in sizes.items():
        invent(folder, str(areas), method, *options)
        seconds, peak = measure_with_forks(run(method, str(areas), "--memory", "4GB"), folder)
        row(f"{areas:,} {unit}", seconds, peak)
        per_area.append(seconds / areas)
    goal("time per area, larger / smaller", per_area[1] / per_area[0], at_most=1.3)
    goal("peak memory / cap", peak / CAP, at_most=1)
    return seconds


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole = compare(folder, CENSUS, "counties", {255: STATE, 3_143: ()})
        row("explain one cell of the nation", *(cell := measure(explain("3143"), folder, 3)))
        goal("explain / run, time", cell[0] / whole, at_most=0.1)
        compare(folder, UPDATE, "block groups", {24_000: ("--scale", "0.1"), 240_000: ()})


if __name__ == "__main__":
    main()
