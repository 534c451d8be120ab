"""Vintage 2024 revised each county's July 2023 estimate. The parts must be the differences of the files' columns."""

import numpy as np
import pandas as pd
import pytest

import popspec
from tests.support import method

SPEC = """
geography state > county
time year = 2020..2023
input base[county]: count
input births[county, year]: count
input deaths[county, year]: count
input net_migration[county, year]: number
input residual[county, year]: number
estimates = previous(estimates over year, first = base) + births - deaths + net_migration + residual
output july 2023 = estimates[year = 2023]
"""
COLUMNS = {"births": "BIRTHS", "deaths": "DEATHS", "net_migration": "NETMIG", "residual": "RESIDUAL"}


@pytest.mark.parametrize("years", ["time year = 2020..2023", "time year"])
def test_the_revision_of_july_2023(real_data, tmp_path, years):
    """With the years left to the data, the new side has one more."""
    files, bindings = [], []
    for vintage in (2023, 2024):
        path = real_data / "county_totals" / f"co-est{vintage}-alldata.csv"
        bindings.append(tmp_path / f"{vintage}.toml")
        bindings[-1].write_text(f'[[table]]\nfile = "{path.as_posix()}"\nlike = "co-est-alldata"\n')
        rows = pd.read_csv(path, encoding="latin-1").query("SUMLEV == 50")
        files.append(rows.set_index((1000 * rows.STATE + rows.COUNTY).map("{:05}".format)).select_dtypes("number"))
    revision = (files[1] - files[0]).sort_index()
    components = method(SPEC.replace("time year = 2020..2023", years))

    found = popspec.diff(components, components, *bindings)

    parts = found.contributions("july 2023").pivot(index="county", columns="change", values="contribution")
    assert not found.changes and list(parts.index) == list(revision.index) and len(parts) > 3100
    assert sorted(parts.columns) == sorted(["base", *COLUMNS])
    np.testing.assert_array_equal(parts["base"], revision["ESTIMATESBASE2020"])
    for name, column in COLUMNS.items():
        expected = sum(revision[f"{column}{year}"] for year in range(2020, 2024))
        np.testing.assert_array_equal(parts[name], -expected if name == "deaths" else expected)
    np.testing.assert_array_equal(found.cells("july 2023")["difference"], revision["POPESTIMATE2023"])
