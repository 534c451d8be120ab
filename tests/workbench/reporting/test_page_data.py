import json
import zlib
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest

from popspec.reporting import pages, report
from popspec.reporting.control_adjustments import adjustments
from popspec.reporting.page_data import PageData
from popspec.reporting.pages import number, readable_cell
from popspec.runtime.trace.replay import Replay
from tests.support import method, popspec


@pytest.fixture(scope="module")
def table():
    """Tracts whose codes are in another order than their counties', as storage and member order then differ."""
    random = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([range(1000, 1400), range(20), ["f", "m"]], names=["tract", "age", "sex"])
    table = index.to_frame(index=False).assign(pop=random.random(len(index)) * 100 + 1)
    return table.assign(county=table.tract % 30 + 10, state=table.tract % 30 % 3)


@pytest.fixture(scope="module")
def result(table):
    spec = "geography state > county > tract\ndim age = 0..19\ndim sex\ninput pop[tract, age, sex]: count\n"
    return method(spec + "output people = pop\noutput ratio: rate = pop / sum(pop by tract)").run({"pop": table})


def packed(result, focus, room):
    """Return a run's outputs as a page holds them, the bytes that they take, and a function that unpacks a grid."""
    page = PageData(result._run.bound.tree, report._sources(result._run), focus)
    outputs, pack = page.outputs(room), page.pack.finished()
    stream = zlib.decompress(b64decode(pack["stream"]), wbits=-15)
    starts = np.cumsum([0, *(length for _, length in pack["index"])])

    def unpacked(grid, order):
        type = np.dtype({"whole": "<i4", "float": "<f8"}[pack["index"][grid["item"]][0]])
        planes = np.frombuffer(stream[starts[grid["item"]] : starts[grid["item"] + 1]], np.uint8)
        values = planes.reshape(type.itemsize, -1).T.copy().view(type).reshape(grid["shape"])
        return list(values.transpose([grid["dims"].index(dim) for dim in order if dim in grid["dims"]]).ravel())

    return outputs, len(json.dumps([page.dims, pack], separators=(",", ":"))), unpacked


@pytest.mark.parametrize("focus", [{}, {"county": "17"}])
def test_every_layer_agrees_with_pandas(result, table, focus):
    (people, ratio), _, unpacked = packed(result, focus, 10**7)
    table = table.assign(ratio=table["pop"] / table.groupby("tract")["pop"].transform("sum"))
    table = table[table.county == 17] if focus else table
    assert [layer["level"] for layer in people["layers"]] == ["", "state", "county", "tract"]
    for sums, ranges in zip(people["layers"][:3], ratio["layers"], strict=False):
        keys = [*filter(None, [sums["level"]]), "age", "sex"]
        groups, (low, high) = table.groupby(keys), ranges["series"]["value"]
        assert unpacked(*sums["series"]["value"], keys) == pytest.approx(list(groups["pop"].sum()))
        assert unpacked(low, keys) == pytest.approx(list(groups.ratio.min()))
        assert unpacked(high, keys) == pytest.approx(list(groups.ratio.max()))
    assert unpacked(*people["layers"][3]["series"]["value"], ["tract", "age", "sex"]) == list(table["pop"])


def test_a_run_too_large_for_the_page_is_summarised_within_its_room(result, table):
    (people, ratio), size, unpacked = packed(result, {}, 100_000)
    finest = people["layers"][-1]
    assert size <= 100_000 and (finest["level"], finest["facets"]) == ("tract", ("sex",))
    sums = table.groupby(["tract", "sex"])["pop"].sum()
    assert unpacked(*finest["series"]["value"], ["tract", "sex"]) == pytest.approx(list(sums))
    assert all(layer["facets"] == ("age", "sex") and layer["ranged"] for layer in ratio["layers"])


def test_a_page_fills_its_room_and_no_more(result, monkeypatch):
    limit = len(report.results_page(result._run, report.Options()).html.encode()) - 100_000
    monkeypatch.setattr(pages, "_PAGE_BYTES", limit)
    monkeypatch.setattr(pages, "_LEAST_ROOM", 0)
    assert limit - 200_000 < len(report.results_page(result._run, report.Options()).html.encode()) < limit + 5_000


@pytest.mark.parametrize(
    ("labels", "ladder", "pyramid"),
    [(["0 to 4", "5 to 9", "10+"], (), ["tranche", "genre"]), (["01", "02", "03"], ("tranche",), None)],
)
def test_labels_tell_ages_from_areas_in_any_language(labels, ladder, pyramid):
    table = pd.MultiIndex.from_product([labels, ["h", "f"]], names=["tranche", "genre"]).to_frame(index=False)
    spec = "dim tranche\ndim genre\ninput x[tranche, genre]: count\noutput y = x"
    [output], _, _ = packed(method(spec).run({"x": table.assign(x=1)}), {}, 10**6)
    assert (output["ladder"], output["pyramid"]) == (ladder, pyramid)


def test_a_control_is_measured():
    spec = "dim area\ninput x[area]: count\noutput y = rake(x to 560, fixed = x == 100)"
    result = method(spec).run({"x": pd.DataFrame({"area": list("abc"), "x": [100, 160, 240]})})
    [found] = adjustments(result._run.outcome, Replay(result._run.bound))
    assert (found.cells, found.moved, found.edges) == (3, 2, (2, 5, 10, 20))
    assert (found.net, found.absolute, found.median_percent) == pytest.approx((60, 60, 15))
    assert found.bands == (0, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0)
    assert [(move.where, round(move.after, 6)) for move in found.largest] == [("area=c", 276), ("area=b", 184)]


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567.8, "1,234,568"), (-12.3456, "−12.35"), (0.5, "0.5"), (100.0, "100"), (-0.0, "0"), (3e-9, "3e−09")],
)
def test_number(value, text):
    assert number(value) == text


def test_readable_cell():
    described = "county=01 (A, B (old)), age band=5-9: x = 1, y = 2"
    assert readable_cell(described) == "A, B (old) (01), age band 5-9: x = 1, y = 2"


def test_an_output_that_is_cut_by_its_second_geography_is_not_called_whole(tmp_path):
    spec = "geography county > piece\ngeography zip > piece\ninput x[piece]: count\n"
    spec += "output c = sum(x by county)\noutput z = sum(x by zip)\noutput both = sum(x by county, zip)"
    (tmp_path / "m.pop").write_text(spec)
    (tmp_path / "x.csv").write_text("piece,county,zip,x\na,A,z1,1\nb,A,z2,10\nc,B,z2,100\nd,B,z3,5000\n")
    popspec("report", "m.pop", "--data", "x.csv", "--at", "county=A", "--out", "a.html", cwd=tmp_path)
    assert "only, except for z<" in (tmp_path / "a.html").read_text("utf-8")
