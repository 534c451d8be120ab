"""Output folders are compared by the numbers that they hold."""

import json
import shutil

import pandas as pd
import pytest

from popspec import diff, load, loads
from tests.support import ROOT, popspec

RELEASE = ROOT / "tests/releases/6d97d1a"
TOWNS = """
method "Connecticut's towns"
vintage {}
geography state > county > town
time year
input estimate[town, year]: count
output population = estimate
"""


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_a_folder_of_the_first_release_has_the_numbers_of_a_run_today(tmp_path, format):
    result = load(RELEASE / "method.pop").run(RELEASE / "data")
    result.write(tmp_path, format)
    for sides in ((RELEASE / "out", tmp_path), (tmp_path, RELEASE / "out"), (result, tmp_path)):
        found = diff(*sides)
        assert not found.differs and not found.has_methods and len(found.outputs) == len(result)


def test_what_is_not_known_to_add_up_is_not_totalled(tmp_path):
    old, new = (shutil.copytree(RELEASE / "out", tmp_path / name) for name in ("old", "new"))
    whole = pd.read_csv(new / "whole.csv", dtype={"state": str, "county": str})
    whole.assign(whole=whole["whole"] + 1).to_csv(new / "whole.csv", index=False)
    (new / "rate.csv").unlink()
    done = popspec("diff", old, new)
    assert done.status == 1 and "12 of 12 cells changed\n" in done.out and "total" not in done.out
    assert "year=2023" in done.out and "year=2021" not in done.out
    assert "rate: its file is missing from the new folder" in done.out and "whole.csv was edited" in done.err
    # A side that knows the output's meaning lends it to the other: the states have 2,055 and 3,020 people in 2023.
    done = popspec("diff", new, RELEASE / "method.pop", "--data", RELEASE / "data")
    assert "year=2023: the total went from 5,079 to 5,075" in done.out


def test_members_and_outputs_on_one_side(tmp_path):
    spec = "geography state > county\ninput x[county]: count\noutput y = x\noutput {} = 1\noutput z = {}"
    frames = (
        pd.DataFrame({"state": list(states), "county": list(counties), "x": x})
        for states, counties, x in (("sstt", "abce", [10, 20, 70, 0]), ("sttt", "abde", [11, 20, 90, 0]))
    )
    for name, z, frame in zip(("old", "new"), ("x", "sum(x by state)"), frames, strict=True):
        loads(spec.format(name, z)).run(frame).write(tmp_path / name)
    done = popspec("diff", "old", "new", "--out", "parts", "--html", "page.html", cwd=tmp_path)
    for words in (
        "county, only old: c\n  county, only new: d\n  county, in another parent: b",
        "the sum of all went from 30 to 31",
        "each side's own total went from 100 to 121",
        "new: only the new side has it",
        "z: it was by county, and is now by state",
    ):
        assert words in done.out
    assert pd.read_csv(tmp_path / "parts/y.csv")["contribution"].tolist() == [1, 0, 0]
    assert "Only the new side has county d." in (tmp_path / "page.html").read_text("utf-8")
    done = popspec("diff", "old", "new", "--at", "state=t", cwd=tmp_path)
    assert "each side's own total went from 70 to 110" in done.out
    assert "not the outputs of a run" in popspec("diff", "old", "parts", cwd=tmp_path).err


def test_connecticut(real_data, tmp_path):
    towns = []
    for year in (2018, 2019):
        path = real_data / "subcounty_housing" / f"sub-est{year}_9.csv"
        (binding := tmp_path / "b.toml").write_text(f'[[table]]\nfile = "{path.as_posix()}"\nlike = "sub-est-towns"\n')
        result = loads(TOWNS.format(year)).run(binding)
        result.write(tmp_path / f"archive{year}", archive=True)
        result.write(tmp_path / f"plain{year}")
        towns.append(pd.read_csv(path).query("SUMLEV == 61").set_index(["COUNTY", "NAME"]))
    old, new = (side["POPESTIMATE2018"] for side in towns)
    for kind in ("archive", "plain"):
        sides = tmp_path / f"{kind}2018", tmp_path / f"{kind}2019"
        note = popspec("diff", *sides, "--markdown").out
        assert f"For Connecticut, 2018, the total went from {old.sum():,} to {new.sum():,}" in note
        most = (new - old).abs().idxmax()
        assert f"| {most[1]}, 2018 | {old[most]:,} | {new[most]:,} |" in note
        assert "28,7" not in note and "32,2" not in note  # Eight years added up, and nine.
        (output,) = json.loads(popspec("diff", *sides, "--at", "county=09003,year=2015", "--json").out)["outputs"]
        (figure,) = output["summary"]["figures"]
        assert [figure["old"], figure["new"]] == [side.loc[3, "POPESTIMATE2015"].sum() for side in towns]


def test_folders_that_differ_only_in_a_table(tmp_path):
    spec = """
dim town = "a", "b"
param top = 10
output people[town] = 5
scaled = people * top
table towns "Towns":
    show scaled as "Scaled"
    rows town
"""
    for name, top in (("old", 10), ("same", 10), ("new", 11)):
        loads(spec).run(params={"top": top}).write(tmp_path / name)
    assert not diff(tmp_path / "old", tmp_path / "same").differs
    done = popspec("diff", tmp_path / "old", tmp_path / "new")
    assert done.status == 1 and "tables/towns: its files differ, first in row 2" in done.out and ",55" in done.out
