"""The three Census Bureau specs, run as one, against an independent version in numpy."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import popspec
from tests.methods import cohort_component
from tests.support import ROOT, bundled_data, method

OLDEST, OLDER_FROM = 11, 8
STATE_OF = np.array([0, 0, 0, 1, 1])
FIVE_TO_FOUR = np.eye(4)[[0, 1, 2, 3, 3]]
RACE_WEIGHT = np.array([FIVE_TO_FOUR[list(races)].mean(0) for n in range(1, 6) for races in combinations(range(5), n)])
MEMBERS = {
    "state": ["s0", "s1"],
    "county": [f"c{n}" for n in range(len(STATE_OF))],
    "year": range(2000, 2006),
    "calendar_year": range(2000, 2005),
    "reported_year": range(2000, 2004),
    "survey_period": range(2001, 2005),
    "age": range(OLDEST + 1),
    "broad_age": ["0-7", "8+"],
    "sex": ["female", "male"],
    "origin": ["hispanic", "other"],
    "race": [f"r{n}" for n in range(4)],
    "race_group": [f"g{n}" for n in range(31)],
    "gq_type": ["dormitory", "prison"],
}
CELL, GROUP = "age sex origin race", "age sex origin race_group"
INPUTS = {  # Each input's dimensions, and the range of its invented values.
    "census_household": (f"county {GROUP}", 5, 40),
    "census_students": (f"county {GROUP}", 0, 3),
    "census_gq": (f"county gq_type {GROUP}", 0.1, 2),
    "county_births": ("county reported_year", 2000, 3000),
    "county_deaths": ("county reported_year", 1000, 2000),
    "state_births": ("state", 5000, 8000),
    "state_deaths": ("state", 3000, 5000),
    "nchs_births": ("county calendar_year sex origin race", 20, 50),
    "nchs_deaths": (f"county calendar_year {CELL}", 0, 9),
    "foreign_born": ("calendar_year", 20_000, 21_000),
    "foreign_born_deaths": ("survey_period", 100, 300),
    "census_noncitizens": (f"county {CELL}", 0, 9),
    "census_puerto_rican": (f"county {CELL}", 0, 9),
    "census_natives": (f"county {CELL}", 50, 90),
    "census_military": (f"county {CELL}", 0, 9),
    "state_cells": (f"state year {CELL}", 400, 600),
    "exemptions": (f"state year {CELL}", 10, 90),
    "mover_exemptions": (f"state year {CELL}", 0, 10),
    "state_arrivals": (f"state year {CELL}", 0, 40),
    "state_departures": (f"state year {CELL}", 0, 40),
    "exemptions_from_state": ("county year", 10, 90),
    "exemptions_to_state": ("county year", 10, 90),
    "exemptions_from_away": ("county year", 10, 90),
    "exemptions_to_away": ("county year", 10, 90),
    "station_strength": ("state year", 500, 900),
    "gq_reports": ("county year gq_type", 1000, 2000),
    "county_ages": ("county year broad_age", 1, 2),
    "race_weight": ("race_group race", 0, 1),
}


def invent(seed):
    random = np.random.default_rng(seed)
    d = SimpleNamespace(state_of=STATE_OF, older_from=OLDER_FROM, puerto_rico_level=150, emigrant_level=220)
    for name, (dims, low, high) in INPUTS.items():
        setattr(d, name, random.uniform(low, high, [len(MEMBERS[dim]) for dim in dims.split()]))
    d.race_weight = RACE_WEIGHT
    d.census_gq[1, 1] = 0  # A type that is new to the county
    d.gq_reports[2, 0, 0] = 9000  # A type whose reports fall by more than the census counted
    d.nchs_births[3, 2] = 0  # A year with no detail
    d.state_departures[0, 2, 4, 0, 0, 0] = 900  # More leave a cell than it holds
    d.census_gq[4, :, 3], d.census_students[4, 3] = 0, 0  # Cells with no proportions of their own

    shares = d.county_ages / cohort_component.state_sum(d, d.county_ages)
    cells = np.split(d.state_cells, [OLDER_FROM], axis=2)
    totals = np.stack([part.sum(cohort_component.CELL) for part in cells], axis=-1)
    d.county_ages = np.round(shares * totals[STATE_OF])
    for state in range(2):
        whole = d.county_ages[state == STATE_OF].sum(0)
        d.state_cells[state] = cohort_component.to_broad_ages(d, d.state_cells[state], whole)
    return d


def index_of(dims):
    return pd.MultiIndex.from_product([map(str, MEMBERS[dim]) for dim in dims.split()], names=dims.split())


@pytest.mark.parametrize("seed", [1, 2])
def test_the_chain_agrees_with_plain_numpy(seed):
    d = invent(seed)
    tables = {
        name: pd.Series(getattr(d, name).ravel(), index_of(dims), name=name).reset_index()
        for name, (dims, _, _) in INPUTS.items()
    }
    tables["geography"] = pd.DataFrame({"state": np.take(MEMBERS["state"], STATE_OF), "county": MEMBERS["county"]})
    params = {"oldest_age": OLDEST, "older_from": OLDER_FROM, "shortfall_limit": 1, "base.control_limit": 100}
    params |= {"puerto_rico_level": d.puerto_rico_level, "emigrant_level": d.emigrant_level}

    result = popspec.load("census/county_characteristics").run(tables, params)
    expected = cohort_component.estimate(d)

    def got(name, dims):
        frame = result[name].astype(dict.fromkeys(dims.split(), str))
        return frame.set_index(dims.split())[name].reindex(index_of(dims)).to_numpy(float)

    assert expected.shortfall.max() > 0
    np.testing.assert_allclose(got("shortfall", "county year"), expected.shortfall.ravel(), atol=1e-6)
    np.testing.assert_array_equal(got("population", f"county year {CELL}"), expected.population.ravel())
    by_group = got("population_by_group", f"county year {GROUP}")
    np.testing.assert_allclose(by_group, expected.population_by_group.ravel(), rtol=1e-9, atol=1e-9)


def test_a_county_with_no_reports_keeps_its_census_group_quarters():
    chain = method('extends "census/county_characteristics"\noutput quartered = sum(gq_total by county, year)')
    data = bundled_data("census/county_characteristics")
    reports, census = pd.read_csv(data["gq_reports"]), pd.read_csv(data["census_gq"])
    whole, result = chain.run(data), chain.run(data | {"gq_reports": reports[reports["county"] != "Adams"]})
    adams = result["quartered"]["county"] == "Adams"
    assert not result.warnings
    assert list(result["quartered"]["quartered"][adams]) == pytest.approx(
        [census.loc[census["county"] == "Adams", "census_gq"].sum()] * 6
    )
    assert result["quartered"][~adams].equals(whole["quartered"][~adams])
    assert not result["quartered"].equals(whole["quartered"])


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("components", "exemptions_from_state) - county_part", "exemptions_from_state) * -1 + county_part"),
        ("components", "exemptions_from_away) - county_part", "exemptions_from_away) * -1 + county_part"),
        ("components", "aged(moving rate * starting cells, age)", "moving rate * starting cells"),
        ("county_characteristics", "= domestic + international", "= -domestic + international"),
        ("county_characteristics", "- deaths + net_migration", "+ deaths + net_migration"),
        ("base_population", "max(residents - outside_households, 0)", "residents + outside_households"),
    ],
)
def test_a_slip_in_a_rule_fails_a_check_in_an_ordinary_run(name, right, wrong):
    text = (ROOT / "methods" / "census" / f"{name}.pop").read_text("utf-8")
    assert text.count(right) == 1
    with pytest.raises(popspec.CheckFailed):
        method(text.replace(right, wrong)).run(bundled_data(f"census/{name}"))
