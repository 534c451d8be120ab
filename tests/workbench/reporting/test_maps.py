import json
import re

import numpy as np
import pandas as pd
import pytest

from popspec.dsl.diagnostics import PopspecError
from popspec.reporting import map_shapes, maps
from tests.support import method


def feature(ring=((0, 0), (1, 0), (1, 1)), **properties):
    return {"properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


@pytest.fixture
def join(tmp_path):
    def joined(labels, features, key=None):
        table = pd.DataFrame({"county": labels, "x": 1})
        result = method("geography county\ninput x[county]: count\noutput y = x").run({"x": table})
        (tmp_path / "m.geojson").write_text(json.dumps({"features": features}))
        return maps.join(tmp_path / "m.geojson", result._run.outcome.bound.tree, ["county"], key)

    return joined


@pytest.mark.parametrize(
    ("label", "value"), [("01001", "01001"), ("01001", 1001), ("01001", "0500000US01001"), ("Ashby County", "ASHBY")]
)
def test_an_outline_is_found_by_its_code_or_name(join, label, value):
    found = join([label], [feature(size=3, code=value), feature(size=4, code="other")])
    assert (found.key, found.features[label]["properties"]["size"]) == ("code", 3)


def test_a_name_that_two_outlines_share_gets_neither(join):
    found = join(["Ashby", "Brook"], [feature(name="Ashby"), feature(name="Ashby"), feature(name="Brook")])
    assert list(found.features) == ["Brook"]
    assert "`Ashby`" in found.warnings[0].message


def test_keys_that_disagree_are_refused_until_one_is_named(join):
    features = [feature(row=1, code=2), feature(row=2, code=1)]
    with pytest.raises(PopspecError, match="--map-key"):
        join(["1", "2"], features)
    assert join(["1", "2"], features, "code").features["1"]["properties"] == {"row": 2, "code": 1}


@pytest.mark.parametrize(
    ("features", "words"), [([feature(name="Cove")], "name = Cove"), ([], "no outlines"), ([7], "no outlines")]
)
def test_a_map_of_something_else_is_refused(join, features, words):
    with pytest.raises(PopspecError, match=words):
        join(["Ashby"], features)


def test_a_damaged_outline_is_named():
    with pytest.raises(PopspecError, match="`a`"):
        map_shapes.paths({"a": feature([[0, "x"]])}, 1000)


def test_outlines_are_coarsened_to_fit():
    turns = np.linspace(0, 2 * np.pi, 20_000)
    circle = feature(np.column_stack([np.cos(turns), np.sin(turns) + 40]).tolist())
    assert 1000 < len(map_shapes.paths({"a": circle}, 5000)["a"]) <= 5000


def test_north_is_up_and_the_date_line_does_not_tear_a_map():
    corners = {"west": (178, 52), "east": (-179, 52), "north": (178, 55)}
    drawn = map_shapes.paths({k: feature([[x, y], [x + 1, y], [x, y + 1]]) for k, (x, y) in corners.items()}, 1000)
    west, east, north = ([int(n) for n in re.findall(r"\d+", path)[:2]] for path in drawn.values())
    assert west[0] < east[0] and north[1] < west[1]


def test_a_geometry_collection_gives_its_polygons(join):
    inner = {"type": "GeometryCollection", "geometries": [feature([[2, 2], [3, 2], [3, 3]])["geometry"]]}
    parts = [{"type": "LineString", "coordinates": [[0, 0], [9, 9]]}, feature()["geometry"], inner, None]
    found = join(["a"], [{"id": "a", "geometry": {"type": "GeometryCollection", "geometries": parts}}])
    assert map_shapes.paths(found.features, 1000)["a"].count("M") == 2


def test_a_property_called_id_does_not_hide_the_outlines_own(join):
    features = [feature(id=1) | {"id": "2"}, feature(id=2) | {"id": "1"}]
    with pytest.raises(PopspecError, match="disagree"):
        join(["1", "2"], features)
    assert join(["1", "2"], features, "feature.id").features["1"]["properties"] == {"id": 2}
    assert join(["1"], [feature(id=None) | {"id": "1"}]).key == "id"


def test_row_numbers_do_not_win_because_an_area_has_two_outlines(join):
    features = [feature(row=row, code=code) for row, code in enumerate(["003", "001", "001"], 1)]
    with pytest.raises(PopspecError, match="--map-key code"):
        join(["001", "003"], features)


def test_states_are_not_drawn_as_the_counties_with_their_numbers(tmp_path):
    table = pd.DataFrame({"state": ["01", "01", "02"], "county": ["1", "2", "4"], "x": 1})
    tree = method("geography state > county\ninput x[county]: count\noutput y = x").run(table)._run.outcome.bound.tree
    for features in ([feature(state=1), feature(state=2)], [feature(code="01"), feature(code="02")]):
        (tmp_path / "m.geojson").write_text(json.dumps({"features": features}))
        assert maps.join(tmp_path / "m.geojson", tree, ["county", "state"]).level == "state"


@pytest.mark.parametrize(
    ("field", "codes", "key", "warns"),
    [
        ("OBJECTID", ["1", "2", "3"], None, True),
        ("seq", ["001", "003"], None, True),
        ("seq", ["001", "003"], "seq", False),
        ("ward", ["1", "2", "3"], None, False),
        ("COUNTY_NO", ["1", "3"], None, False),
    ],
)
def test_a_field_that_may_only_number_the_outlines_draws_a_warning(join, field, codes, key, warns):
    found = join(codes, [feature(**{field: number}) for number in (1, 2, 3)], key)
    assert [it.code for it in found.warnings] == ["map-key"] * warns
