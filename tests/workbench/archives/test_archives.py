"""An archive stands alone, gives what its run gave, and notices whatever was done to it."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from popspec import diff, load, loads, spec_files
from popspec.archives.read import open_archive
from popspec.runs import run_method
from popspec.runtime.system.resources import Resources
from popspec.runtime.system.scratch import Scratch
from tests.support import bundled_data, compiled, popspec, posix

FILES = {
    "m.pop": """
extends "base"
include "shared/inputs"
use "std/controls"
use "twice" as part with (x = people)
param weight[year] = {"2020": 1, "2021": 1}
totals[year] = total
output population = rake(part.y * weight + extra to totals)
output large = population > 300
optional output remark = if why == "storm" then "flooded" else why
output band = if large then "=big" else "small, or tiny"
""",
    "base.pop": 'use "replaced" as part\nmethod "Towns"\n',
    "replaced.pop": "y = 1\n",
    "twice.pop": "geography county > town\ntime year = 2020..2021\ninput x[town, year]: count\ny = 2 * x\n",
    "shared/inputs.pop": """
geography county > town
time year = 2020..2021
input people[town, year]: count
input extra[town]: count = 1
optional input why[town]: text
input total: count
input unused[town]: count
""",
    "b.toml": """
[[table]]
file = "t.csv"
keys = { county = "{C:02}", town = "{T}" }
names = { town = "{NAME}" }
values = { people = "P{year}", extra = "E", why = "WHY" }
""",
    "t.csv": "C,T,NAME,P2020,P2021,E,WHY,SECRET\n2,a,Ashby,10,11,,storm,hush\n1,-b,=Brook,20,22.5,3,,hush\n"
    '2,c,"Cove, East",30,33,0,"@a ""new"" count",hush\n',
}
GIVEN = ("m.pop", "--data", "b.toml", "--set", "total=1000", "--set", "weight[2021]=1.5")


@pytest.fixture
def project(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "project" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "project" / name).write_text(text)
    return tmp_path / "project"


def archived(project, *options):
    done = popspec("run", *GIVEN, "--out", "out", "--archive", *options, cwd=project)
    assert done.status == 0 and "warning" not in done.text, done.text
    return shutil.move(project / "out", project.parent / "moved")


@pytest.fixture
def archive(project):
    return archived(project)


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def rewrite(path, change):
    change(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_it_stands_alone(project, format, monkeypatch):
    asked = [("population", "town=Ashby,year=2021"), ("remark", "town=c"), ("extra", "town=-b")]
    before = [popspec("explain", GIVEN[0], name, *GIVEN[1:], "--at", at, cwd=project).text for name, at in asked]
    archive = archived(project, "--format", format)
    shutil.rmtree(project)
    monkeypatch.setattr(spec_files, "LIBRARY", project)
    assert [popspec("explain", archive, name, "--at", at).text for name, at in asked] == before
    assert "t.csv, row 2, column P2021" in before[0]
    done = popspec("verify", archive)
    assert (done.status, done.err) == (0, "") and "21 cells" in done.out
    done = popspec("diff", archive, archive)
    assert done.status == 0 and "No change to the method" in done.out and not done.err


def test_it_holds_only_what_was_read(archive):
    tables = [pd.read_parquet(path).to_csv() for path in archive.rglob("*.parquet")]
    texts = [path.read_text() for path in archive.rglob("*") if path.suffix in (".csv", ".json", ".pop")]
    assert any("storm" in text for text in tables) and not any("hush" in text for text in (*tables, *texts))


def test_its_report_is_that_of_the_run(project):
    popspec("report", *GIVEN, "--out", "direct.html", cwd=project)
    archive = archived(project)
    assert popspec("report", archive.name, "--out", "again.html", cwd=archive.parent).status == 0
    pages = (project / "direct.html").read_text("utf-8"), (archive.parent / "again.html").read_text("utf-8")
    assert all("P2021" in page and "set to" in page for page in pages)
    assert abs(len(pages[0]) - len(pages[1])) < 200  # They differ in the command that they suggest.


@pytest.mark.parametrize("name", ["alaska/special_areas", "census/base_population"])
def test_a_bundled_method(name, tmp_path):
    result = load(name).run(bundled_data(name))
    result.write(tmp_path, archive=True)
    assert popspec("verify", tmp_path).status == 0
    assert not diff(tmp_path, result).differs


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("population.csv", "02,a,Ashby,2020,", "02,a,Ashby,2020,1", "town=a (Ashby), year=2020: the file has 1"),
        ("population.csv", "02,a,Ashby,2020,", "02,a,Ashby,2020,x", "is no number"),
        ("population.csv", "02,a,Ashby,2020", "02,a,Ashby,2021", "several rows for town=a, year=2021"),
        ("population.csv", "02,a,Ashby,2020", "02,z,Ashby,2020", "has the town `z`"),
        ("population.csv", "02,a,Ashby,2021", "01,a,Ashby,2021", "other rows, parents or names"),
        ("population.csv", "population", "people", "no column `population`"),
        ("large.csv", "false", "true", "the file has true, and the run gives false"),
        ("remark.csv", "flooded", "", "the file has nothing, and the run gives `flooded`"),
        ("archive/inputs/people.csv", ",10\n", ",12\n", "people.csv was edited"),
        ("archive/inputs/people.csv", ",10\n", ",\n", "its cells are not those of the run's `people`"),
        ("archive/specs/twice.pop", "2 * x", "3 * x", "town=a (Ashby), year=2020"),
        ("archive/specs/twice.pop", "2 * x", "2 *", "twice.pop was edited"),
        ("archive/index.json", "1000.0", "1001.0", "index.json was edited"),
        ("run.json", '"total": 1000.0', '"total": 1001.0', "in `params`"),
    ],
)
def test_verify_names_what_was_changed(archive, file, old, new, words):
    replace(archive / file, old, new)
    done = popspec("verify", archive)
    assert done.status == 1 and words in done.err, done.text


def test_verify_names_a_file_that_is_gone(archive):
    (archive / "large.csv").unlink()
    done = popspec("verify", archive)
    assert done.status == 1 and "large.csv is missing" in done.err


def test_sorted_rows_and_other_line_endings_still_verify(archive):
    header, *rows = (archive / "population.csv").read_text().splitlines()
    (archive / "population.csv").write_text("\n".join([header, *reversed(rows)]), "utf-8-sig")
    for path in (path for path in archive.rglob("*") if path.suffix in (".csv", ".json", ".pop")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    done = popspec("verify", archive)
    assert done.status == 0 and done.err.count("warning") == 1 and "holds the same cells" in done.err


def test_one_person_in_a_trillion_is_noticed(tmp_path):
    loads("output y = 4e12").run().write(tmp_path, archive=True)
    replace(tmp_path / "y.csv", "4000000000000", "4000000000001")
    assert popspec("verify", tmp_path).status == 1


def test_a_tampered_archive_is_not_taken_at_its_word(archive):
    intact = shutil.copytree(archive, archive.with_name("intact"))
    replace(archive / "large.csv", "false", "true")
    assert "warning[not-verified]" in popspec("explain", archive, "total").err
    assert popspec("report", archive, "--out", archive.with_name("r.html"), "--strict").status == 2
    done = popspec("diff", intact, archive, "--json")
    found = json.loads(done.out)
    assert done.status == 1 and "by their numbers alone" in done.err and not found["has_methods"]
    assert {output["output"] for output in found["outputs"] if output["changed"]} == {"large"}


OPENED = []
sys.addaudithook(lambda event, args: OPENED and event == "open" and OPENED.append(str(args[0])))


@pytest.mark.parametrize(
    "way", ["up", "whole path", *(pytest.param(f"linked {it}", marks=posix) for it in ("file", "folder"))]
)
@pytest.mark.parametrize("file", ["archive/specs/twice.pop", "archive/inputs/people.csv", "population.csv"])
def test_nothing_outside_is_read(archive, way, file):
    outside = shutil.copytree(archive, archive.with_name("outside"))
    if way == "linked file" or (way == "linked folder" and "/" not in file):
        (archive / file).unlink()
        (archive / file).symlink_to(outside / file)
    elif way == "linked folder":
        shutil.rmtree((archive / file).parent)
        (archive / file).parent.symlink_to((outside / file).parent)
    else:
        elsewhere, stem = "../outside/" if way == "up" else f"{outside.as_posix()}/", file.removesuffix(".csv")
        for path in (archive / "run.json", archive / "archive/index.json"):
            path.write_text(path.read_text().replace(f'"{stem}', f'"{elsewhere}{stem}'))
    OPENED.append("")
    try:
        assert popspec("verify", archive).status in (1, 2)
        popspec("diff", archive, archive)
        assert not [path for path in OPENED if "/outside/" in path]
    finally:
        OPENED.clear()


def test_no_damage_to_the_records_gives_a_traceback(archive):
    def places(node):
        for key in node if isinstance(node, dict) else range(min(1, len(node))) if isinstance(node, list) else ():
            yield node, key
            yield from places(node[key])

    random = np.random.default_rng(0)
    for path in (archive / "run.json", archive / "archive/index.json"):
        content = json.loads(whole := path.read_text())
        found = list(places(content))
        for i in random.choice(len(found), 30, replace=False):
            node, key = found[i]
            kept, node[key] = node[key], [None, 7, "x", [], {}, ["x"]][random.integers(6)]
            path.write_text(json.dumps(content))
            popspec("verify", archive)
            node[key] = kept
        path.write_text(whole)


def test_a_record_may_lack_a_key_that_would_be_empty(archive):
    rewrite(archive / "run.json", lambda record: record.pop("overrides"))
    assert popspec("verify", archive).status == 0
    rewrite(archive / "run.json", lambda record: record.pop("params"))
    assert "in `params`" in popspec("verify", archive).err


def test_a_later_format_is_refused(archive):
    rewrite(archive / "archive/index.json", lambda index: index.update(format=2))
    done = popspec("verify", archive)
    assert done.status == 2 and "upgrade popspec" in done.err


def test_what_is_no_archive(project, archive):
    popspec("run", *GIVEN, "--out", "plain", cwd=project)
    for command in (("verify", "plain"), ("explain", "plain", "total"), ("report", "plain", "--out", "r.html")):
        done = popspec(*command, cwd=project)
        assert done.status == 2 and "run --archive" in done.err
    assert "no such folder" in popspec("verify", "absent", cwd=project).err
    assert "has its own data" in popspec("explain", archive, "total", "--set", "total=1").err


def test_a_run_without_archive_leaves_no_inputs_behind(project, archive):
    done = popspec("run", *GIVEN, "--out", archive, cwd=project)
    assert "warning[archive-replaced]" in done.err and not (archive / "archive").exists()


def test_an_input_that_was_streamed(tmp_path):
    keys = pd.MultiIndex.from_product([[f"t{i:03}" for i in range(300)], range(4)], names=["tract", "age"])
    pd.DataFrame({"x": np.arange(len(keys)) / 7}, keys).reset_index().to_parquet(tmp_path / "x.parquet")
    resources = Resources(block_cells=50, scratch=Scratch(tmp_path))
    spec = compiled("geography tract\ndim age\ninput x[tract, age]: count\noutput y = 2 * x")
    run = run_method(spec, tmp_path / "x.parquet", {}, resources)
    assert run.bound.data.streamed
    run.write(tmp_path / "out", "parquet", archive=True)
    assert (tmp_path / "out/y.parquet").is_dir() and popspec("verify", tmp_path / "out").status == 0
    (row,) = open_archive(tmp_path / "out").bound.data.sources["x"].rows((2, 3))
    assert (row.line, row.text) == (15, "2")


def test_a_record_that_leaves_out_a_param_does_not_verify(archive):
    rewrite(archive / "run.json", lambda record: record["params"].pop("total"))
    done = popspec("verify", archive)
    assert done.status == 1 and "differs from a new run's in `params`" in done.text
