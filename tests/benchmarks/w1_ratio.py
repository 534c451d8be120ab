"""W1: ratio and control on 240,000 areas of 36 cells, with the data already in each tool's own form."""

import numpy as np
import pandas as pd
import polars as pl

from tests.benchmarks.timing import goal, medians, show
from tests.benchmarks.workloads import AREAS, CELLS, COUNTIES, county_sizes, nested, prepared

SPEC = """
geography county > block_group
dim cell = 0..35
input base[block_group, cell]: count
input now[block_group]: count
input earlier[block_group]: count
input total[county, cell]: count
initial = base * (now / earlier)
output estimate = total / sum(initial by county, cell) * initial
"""


def main():
    random, sizes = np.random.default_rng(1), county_sizes()
    county = np.repeat(np.arange(COUNTIES), sizes)
    base, (now, earlier) = random.uniform(1, 80, (AREAS, CELLS)), random.uniform(200, 900, (2, AREAS))
    total = random.uniform(35, 45, (COUNTIES, CELLS)) * sizes[:, None]

    long = pd.DataFrame({"county": county.repeat(CELLS), "cell": np.tile(np.arange(CELLS), AREAS)})
    long = long.assign(base=base.ravel(), now=now.repeat(CELLS), earlier=earlier.repeat(CELLS))
    long_totals = pd.Series(total.ravel(), pd.MultiIndex.from_product([range(COUNTIES), range(CELLS)]), name="total")

    def with_pandas():
        rows = long.join(long_totals, on=["county", "cell"])
        initial = rows["base"] * (rows["now"] / rows["earlier"])
        return rows["total"] / initial.groupby([rows["county"], rows["cell"]]).transform("sum") * initial

    cells = [f"c{cell}" for cell in range(CELLS)]
    wide = pl.from_numpy(base, cells).with_columns(county=pl.Series(county).set_sorted(), now=now, earlier=earlier)
    wide_totals = pl.from_numpy(total, cells)

    def with_polars():
        initial = wide.select("county", pl.col(cells) * (pl.col("now") / pl.col("earlier")))
        factors = wide_totals / initial.group_by("county", maintain_order=True).sum().drop("county")
        return initial.drop("county") * factors[initial["county"]]

    geography = nested("county", "block_group", sizes)
    ours = prepared(SPEC, geography, base=base, now=now, earlier=earlier, total=total)
    np.testing.assert_allclose(ours(), with_polars().to_numpy(), rtol=1e-11)
    np.testing.assert_allclose(ours().ravel(), with_pandas(), rtol=1e-11)
    seconds = medians({"popspec": ours, "polars, wide": with_polars, "a copy of the array": base.copy}, runs=31)
    seconds |= medians({"pandas, long": with_pandas}, runs=5)
    show(f"W1: ratio and control, {AREAS:,} areas × {CELLS} cells", seconds)
    goal("pandas / popspec", seconds["pandas, long"] / seconds["popspec"], at_least=10)
    goal("polars / popspec", seconds["polars, wide"] / seconds["popspec"], at_least=1.5)
    goal("popspec / copy", seconds["popspec"] / seconds["a copy of the array"], at_most=3)


if __name__ == "__main__":
    main()
