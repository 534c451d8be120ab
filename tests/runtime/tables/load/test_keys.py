"""Keys that are spelt loosely, damaged or unmatched, and inputs that are found twice or nearly."""

import numpy as np
import pyarrow as pa
import pytest

from popspec.runtime.tables.load.keyed_rows import shared_labels
from popspec.runtime.tables.parse.keys import Keys

GEOGRAPHY = "county\n01005\n35013\n"
AGES = {"x": "input x[age]: count", "dims": "dim age = bins(0, 5, 10)"}


def test_listed_labels_match_whatever_their_case_and_spacing(read):
    options = {"x": "input x[sex, age]: count = 0", "dims": 'dim sex = "female", "male"\ndim age = bins(0, 10_000)'}
    got = read('Sex,AGE,x\n Female ,"0 – 9,999",1\nMALE,10000 +,2\n', **options)
    assert got == {"female 0-9999": 1, "female 10000+": 0, "male 0-9999": 0, "male 10000+": 2}


@pytest.mark.parametrize("dims", ["time year", "time year = 2010..2010"])
@pytest.mark.parametrize("year", ["2010.0", '"2,010"'])
def test_a_year_formatted_as_a_number(read, dims, year):
    assert read(f"year,x\n{year},1\n", x="input x[year]: count", dims=dims) == {"2010": 1}


@pytest.mark.parametrize(
    ("code", "words"),
    [("1005", "leading zeros"), ("1005.0", "{county:05}"), ("1.70320E+11", "last digits are lost")],
)
def test_damaged_codes(read, code, words):
    message = read.error({"geography.csv": GEOGRAPHY, "x.csv": f"county,x\n{code},1\n35013,2\n"})
    assert "damaged-code" in message
    assert words in message


def test_the_cure_for_lost_zeros(read):
    assert read("county,x\n1005,1\n35013,2\n") == {"1005": 1, "35013": 2}
    assert "may have dropped their leading zeros" in read.said
    assert read("county,x\n1005.0,1\n35013,2\n", 'keys.county = "{county:05}"') == {"01005": 1, "35013": 2}


@pytest.mark.parametrize("dims", [AGES["dims"], "dim age"])
@pytest.mark.parametrize("label", ["9-May", "May-9"])
def test_ages_that_became_dates(read, dims, label):
    text, options = f"age,x\n0-4,1\n{label},2\n10+,4\n", AGES | {"dims": dims}
    cure = f'recode.age = {{ "{label}" = "5-9" }}'
    assert cure in read.error(text, **options)
    assert read(text, cure, **options) == {"0-4": 1, "5-9": 2, "10+": 4}


def test_areas_that_do_not_match_are_listed_from_both_sides(read):
    files = {"x.csv": "county,x\n01005,1\n46113,2\n", "z.csv": "county,z\n01005,1\n46102,2\n"}
    message = read.error(files, x="input x[county]: count\ninput z[county]: count\noutput w = z")
    assert "x.csv: `46102`" in message
    assert "z.csv: `46113`" in message


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"x.csv": "county,x\na,1\na,1\n"}, "repeats a key"),
        ({"x.csv": "county,x\na,1\n,2\n"}, "row with no county"),
        ({"x.csv": "fips,x\na,1\n"}, "no key column `county`"),
        ({"x.csv": "county,x\n01005,1\n", "geography.csv": GEOGRAPHY}, "no data for county `35013`"),
        ({"x.csv": "county,x\n01005,1\n35013,2\n99999,3\n", "geography.csv": GEOGRAPHY}, "row 4: county=99999"),
        ({"x.csv": "county,value\na,1\n", "all.csv": "county,x\na,1\n"}, "found twice"),
        ({"x.csv": "county,value,x\na,1,2\n"}, "found twice"),
    ],
)
def test_errors(read, files, words):
    assert words in read.error(files)


@pytest.mark.parametrize(
    ("text", "words"),
    [("s,a,1\nt,a,2\n", "two parents"), ("s,a,1\n,b,2\n", "county `b` has no state")],
)
def test_each_area_has_one_parent(read, text, words):
    spec = "input x[county]: count\noutput z = sum(x by state)"
    assert words in read.error("state,county,x\n" + text, x=spec, dims="geography state > county")


def test_a_misspelt_column_does_not_leave_an_input_to_its_default(read):
    spec = "input x[county]: count\ninput military[county]: count = 0\noutput z = military"
    assert "column `militery`" in read.error("county,x,militery\na,1,2\n", x=spec)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,1\nb,2\nall,3\n", "`all` equals the sum"),
        ("a,1\nb,2\nTotal,4\n", "named like a total row"),
        ("01000,3\n01001,1\n01003,2\n02013,9\n", "`01000` equals the sum"),
        ("Lee,1\nLEE,5\n", "differ only in letter case"),
        ("De Kalb,1\nDe  Kalb,5\n", "differ only in letter case, spacing"),
        ("Lee,1\nLee.,5\n", "or a final full stop"),
        ("Lee,1\n\uff2c\uff45\uff45,5\n", "zeros, width"),
    ],
)
def test_warnings(read, rows, words):
    read("county,x\n" + rows)
    assert words in read.said


def test_columns_share_their_labels_only_if_their_cells_are_the_same():
    columns = [["ab", "c"], ["a", "bc"], ["abc", ""], ["", "abc"], [""], []]
    found = [Keys.of(pa.array(cells, pa.string())) for cells in columns]
    assert [keys.labels for keys in found] == columns
    assert Keys.of(pa.array(["x", "ab", "c", "ab"])[1:]).labels is found[0].labels


@pytest.mark.parametrize("least", [-40, 0, 2**40])
def test_whole_numbers_are_listed_in_the_order_of_their_first_rows(least):
    cells = (least + 3 * np.random.default_rng(0).integers(0, 90, 5_000)).tolist()
    keys = Keys.of(pa.array(cells))
    assert keys.labels == list(dict.fromkeys(map(str, cells)))
    assert [keys.labels[code] for code in keys.codes] == list(map(str, cells))


@pytest.mark.parametrize("chunk", [100, 5_000])
@pytest.mark.parametrize("stray", [None, 7, 900, -1], ids="stray {}".format)
def test_sorted_codes_with_a_few_repeats_are_each_listed_once(chunk, stray):
    cells = [f"{i:05}" for i in range(1_000) for _ in range(3 if i % 50 == 0 else 1)]
    if stray:
        cells[stray] = "00002"
    keys = Keys.of(pa.chunked_array([cells[start : start + chunk] for start in range(0, len(cells), chunk)]))
    assert keys.labels == list(dict.fromkeys(cells))
    assert [keys.labels[code] for code in keys.codes] == cells


def test_the_first_large_table_keeps_its_list_of_areas_for_later_tables_to_find():
    first = shared_labels({"county": Keys.of(pa.array(["01005", "35013"]))}, [])
    assert Keys.of(pa.array(["01005", "35013", "01005"])).labels is first["county"].labels
