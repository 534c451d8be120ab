"""The Council's printed tables, rebuilt by nrc/accuracy and std/errors, and the county estimates against the census."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import popspec
from tests.methods.published import run_published
from tests.support import ROOT, method

ACCURACY = popspec.load("nrc/accuracy")


def scored(errors, base=1000.0):
    """Run on areas that did not change, each candidate missing them by the given percents."""
    errors = pd.DataFrame(errors).rename_axis(index="area", columns="candidate")
    areas = pd.DataFrame({"area": errors.index, "base": base, "census": base})
    estimate = (1 + errors / 100).mul(areas.census.to_numpy(), axis=0).stack().rename("estimate").reset_index()
    return ACCURACY.run({"areas": areas, "estimate": estimate})


def overall(result, measure):
    return result["overall"].set_index(["measure", "candidate"]).overall[measure].to_dict()


def reweighted(means, weights):
    spec = """
use "std/errors"
dim class
input means[class]: number
input weights[class]: count
output result = standardised_mean(means, weights, class)
"""
    classes = pd.DataFrame({"class": range(len(means)), "means": means, "weights": weights})
    return method(spec).run({"classes": classes})["result"].result[0]


def test_even_errors_win_from_a_power_of_2_85():
    spec = """
use "std/errors"
dim area = 1..100
even[area] = 1.04
uneven = if area == 1 then 1.20 else 1.01
output mean_error = mape(uneven, 1, area)
ratio = loss(even, 1, area, error_power = power) / loss(uneven, 1, area, error_power = power)
output power = solve(ratio to 1, lower = 1, upper = 10)
"""
    result = method(spec).run({})
    assert result["mean_error"].mean_error[0] == approx(1.19)
    assert result["power"].power[0] == approx(2.85, abs=0.005)


def test_four_criteria_rank_three_estimators():
    # The text prints 7.5% for E3 in small places, but its losses and rankings need 8%.
    places = [32_500, 3_000]
    errors = {"E1": [10, 4], "E2": [8.5, 4.5], "E3": [8, 5]}
    result = scored({name: np.repeat(pair, places) for name, pair in errors.items()}, np.repeat([1500, 45_000], places))
    losses = result["losses"].pivot(index="criterion", columns="candidate", values="losses")
    printed = [[10.5, 12.8, 15.7], [10.3, 10.2, 10.6], [7.0, 6.3, 6.5], [3.4, 2.9, 2.8]]
    assert losses.div([1e9, 1e6, 1e5, 1e3], axis=0).to_numpy() == approx(np.array(printed), abs=0.051)
    assert (losses.to_numpy().argsort() + 1).tolist() == [[1, 2, 3], [2, 1, 3], [2, 3, 1], [3, 2, 1]]
    assert list(result["best"].best) == ["E1", "E2", "E2", "E3"]


def test_table_2_3_size_classes_recombine():
    counties = [24, 23, 12, 20, 8, 14, 32]
    means = {
        "combined": [7.1, 5.2, 3.6, 3.6, 3.5, 2.5, 1.4],
        "component": [13.6, 8.8, 5.4, 5.6, 4.1, 3.6, 2.0],
        "correlation": [8.8, 7.2, 5.0, 3.7, 5.5, 3.4, 1.7],
        "records": [6.8, 5.3, 5.3, 3.3, 2.8, 3.2, 1.7],
    }
    sizes = np.repeat([500, 1000, 5000, 10_000, 25_000, 50_000, 100_000], counties)
    result = scored({name: np.repeat(row, counties) for name, row in means.items()}, sizes)
    assert list(result["areas_by_size"].areas_by_size) == counties
    assert overall(result, "MAPE") == approx(dict(zip(means, [3.9, 6.4, 4.9, 4.0], strict=True)), abs=0.05)


def test_table_2_4_extreme_errors():
    counties = {
        "combined": [0, 6, 10, 52, 50, 10, 5, 0],
        "component": [0, 15, 16, 47, 31, 11, 8, 5],
        "correlation": [1, 8, 15, 46, 40, 15, 8, 0],
        "records": [1, 7, 8, 48, 50, 16, 3, 0],
    }
    result = scored({name: np.repeat([-25, -10, -5, -4.9, 4.9, 5, 10, 25], row) for name, row in counties.items()})
    assert overall(result, "off by 10%") == approx(dict(zip(counties, [8, 21, 13, 8], strict=True)), abs=0.5)
    assert overall(result, "off by 5%")["combined"] == approx(23, abs=0.5)


def test_table_2_7_subcounty_areas():
    sizes = np.repeat([25, 15, 10, 1, 0], [95, 195 - 95, 270 - 195, 799 - 270 - 11, 11])
    result = scored({"only": np.where(np.arange(799) < 344, sizes, -sizes)})
    found = [overall(result, measure)["only"] for measure in ("too high", "off by 10%", "off by 15%", "off by 25%")]
    assert found == approx([44, 34, 24, 12], abs=0.5)
    means = [26.0, 27.1, 13.5, 9.8, 10.3, 7.2, 8.2, 5.2, 2.6, 2.6, 2.7]
    assert reweighted(means, [33, 123, 67, 77, 118, 111, 88, 94, 50, 27, 11]) == approx(11.7, abs=0.1)


# Over all places the table prints 15 in the last column, where its own rows give 14.22.
@pytest.mark.parametrize(("skip", "printed"), [(0, [66, 17, 14.22]), (1, [67, 15, 11]), (2, [71, 15, 10])])
def test_table_2_13_income(skip, printed):
    columns = [[62, 45, 65, 89, 100], [25, 15, 15, 15, 21], [28, 17, 10, 8, 14]]
    assert [reweighted(column[skip:], [16, 11, 46, 9, 4][skip:]) for column in columns] == approx(printed, abs=0.5)


def test_table_2_9_standardised_errors():
    by_size, by_growth = [55.8, 29.0, 6.4, 7.3, 1.5], [9.1, 24.4, 19.4, 15.3, 30.0, 1.7]
    assert reweighted([17.0, 7.2, 7.0, 3.8, 2.6], by_size) == approx(12.3, abs=0.05)
    assert reweighted([19.5, 8.8, 8.2, 4.3, 2.6], by_size) == approx(14.3, abs=0.05)
    assert reweighted([38.8, 7.3, 6.4, 6.9, 8.9, 24.1], by_growth) == approx(10.7, abs=0.05)


def test_errors_in_level_as_errors_in_change():
    in_level = [
        [42.9, 13.7, 15.1, 13.5, 20.0, 27.4],
        [19.9, 7.8, 5.6, 8.1, 11.5, 21.9],
        [13.6, 6.7, 5.3, 5.1, 11.3, 26.4],
        [5.5, 4.3, 3.2, 4.9, 6.0, 18.8],
        [3.0, 2.4, 2.4, 2.5, 3.4, 6.6],
    ]
    in_change = [
        [243, 260, 317, 91, 73, 64],
        [113, 148, 118, 54, 42, 51],
        [77, 127, 111, 34, 41, 62],
        [31, 82, 67, 33, 22, 44],
        [17, 46, 50, 17, 12, 15],
    ]
    spec = """
use "std/errors"
dim cell = 0..29
input error[cell]: number
input growth[cell]: number
output result = change_error((1 + growth) * (1 + error / 100), 1 + growth, 1)
"""
    growth = [-0.15, -0.05, 0.05, 0.175, 0.375, 0.75] * 5
    cells = pd.DataFrame({"cell": range(30), "error": np.ravel(in_level), "growth": growth})
    assert method(spec).run({"cells": cells})["result"].result.to_numpy() == approx(np.ravel(in_change), abs=0.5)


def test_table_2_12_totals():
    areas = [2, 4, 11, 13, 13, 17, 19, 20, 19]
    assert reweighted([140, 114, 331, 247, 100, 64, 63, 49, 49], areas) == approx(111, abs=0.5)
    assert reweighted([19.9, 7.7, 4.7, 3.4, 6.4, 7.2, 10.7, 12.2, 20.8], areas) == approx(10.3, abs=0.05)


def test_a_mean_can_hide_extreme_errors():
    assert overall(scored({"only": [20.2] + [2.2] * 9}), "MAPE")["only"] == approx(4.0, abs=1e-9)


def test_vintage_2020_against_the_census(real_data, tmp_path):
    result = run_published("nrc/bindings/accuracy_2020", real_data, tmp_path, "nrc/accuracy")
    assert result["areas_scored"].areas_scored[0] == 3142
    mape = overall(result, "MAPE")
    assert mape == approx({"Vintage 2020": 2.8732, "housing units": 5.8833}, abs=5e-5)
    assert overall(result, "MALPE") == approx({"Vintage 2020": 0.5649, "housing units": 4.1588}, abs=5e-5)
    assert list(result["median_error"].median_error) == approx([4.1843, 1.7895], abs=5e-5)
    for name in ("by_size", "by_growth"):
        means = result[name].query("candidate == 'Vintage 2020' and measure == 'MAPE'")[name]
        assert np.average(means, weights=result[f"areas_{name}"][f"areas_{name}"]) == approx(mape["Vintage 2020"])


def test_backtest_takes_its_weights_from_2010_alone(real_data, tmp_path):
    past, later = (pd.read_csv(real_data / f"county_totals/Tabulation_Counties_{year}.csv") for year in (2010, 2020))
    columns = past[["POPESTIMATE042010", "HUBasedPop042010"]].div(past.POPESTIMATE042010, axis=0)
    weights = np.linalg.lstsq(columns, past.CENSUS2010 / past.POPESTIMATE042010)[0]
    combined = later[["POPESTIMATE042020", "HUBasedPop042020"]] @ weights
    combined *= later.POPESTIMATE042020.sum() / combined.sum()

    result = run_published("nrc/bindings/backtest", real_data, tmp_path, "nrc/backtest")
    mape = result["mean_absolute_percent_error"].set_index("candidate").mean_absolute_percent_error
    assert list(result["weights"].weights) == approx(weights)
    assert mape["fitted weights"] == approx(100 * (combined / later.CENSUS2020 - 1).abs().mean())
    assert mape["component"] == approx(2.8732, abs=5e-5)
    page = (ROOT / "docs/validation.md").read_text("utf-8")
    for absolute, signed in zip(mape, result["mean_percent_error"].mean_percent_error, strict=True):
        assert f"| {absolute:.4f}% | {signed:+.4f}% |" in page
