"""What is read from text depends neither on its size nor on where it is cut into pieces."""

import random
from itertools import accumulate

import pytest

from popspec import PopspecError
from popspec.runtime.system.scratch import Scratch
from popspec.runtime.tables.formats.large_text import open_large_text
from popspec.runtime.tables.formats.layout.model import Layout
from popspec.runtime.tables.formats.text import open_text

HEADER = "tract,x,note\n"
PLAIN = Layout(delimiter=",")


def whole(text, layout=PLAIN):
    return open_text("x.csv", "x", text.encode(), layout).table


@pytest.fixture
def cut(tmp_path):
    return lambda text, piece, layout=PLAIN: open_large_text(
        "x.csv", "x", [text.encode()], layout, Scratch(tmp_path), piece, lambda size: None
    )


@pytest.fixture(params=["whole", "in pieces"])
def load(request, cut):
    return whole if request.param == "whole" else lambda text, layout=PLAIN: cut(text, 50_000, layout).table


def rows(numbers, note=""):
    return "".join(f"t{n:06},{n % 10},{note}\n" for n in numbers)


def total(table):
    return sum(map(int, table.column(1).to_pylist()))


def left_out(table):
    return {it.why: it.lines.tolist() for it in table.left_out}


@pytest.mark.parametrize("plain", [0, 400])
@pytest.mark.parametrize("note", ['"a\nb"', '"Census Tract 1\nAutauga County"', '"Revised estimate\n"', '"\n""\n\n"'])
def test_quoted_line_breaks_leave_the_pieces_small(cut, note, plain):
    text = HEADER + rows(range(plain)) + rows(range(plain, 1000), note)
    table = cut(text, 500)
    assert len(table.pieces()) >= len(text) // (500 + len(rows([0], note)))
    assert total(table.table) == 100 * 45
    assert table.table.line(999) == 1001 + (999 - plain) * note.count("\n")


def test_a_quotation_mark_that_nothing_closes_leaves_the_pieces_small(cut):
    text = '"People\n' + HEADER + rows(range(1000))
    assert len(cut(text, 500).pieces()) >= len(text) // 520


def test_a_cell_of_megabytes_is_one_cell(load):
    table = load(HEADER + rows(range(500)) + rows([509], '"' + "long line\n" * 900_000 + '"') + rows([519]))
    assert (total(table), table.line(501)) == (50 * 45 + 18, 503 + 900_000)


def test_rows_keep_their_lines_among_any_quoted_line_breaks(cut):
    for seed in range(40):
        rng = random.Random(seed)
        notes = ["", '5" pipe', '"a\nb"', '"\n"', '"a,""b""\n\n,"', '"t1,2,\n""" ']
        written = [rows([n], rng.choice(notes)) for n in range(60)]
        faults = {}
        for row in rng.sample(range(10, 60), rng.choice([0, 2])):
            written[row], faults[row] = f't{row},1,"\nb\n",4\n', " has 4"
        if not faults and rng.random() < 0.5:
            row = rng.randrange(10, 60)
            written[row] = f't{row},1,"open\n'
            written[row + 1 :] = [rows([n], rng.choice(["", '"a\nb"'])) for n in range(row + 1, 60)]
            faults[row] = ": a quotation mark opens"
        lines = list(accumulate((it.count("\n") for it in written), initial=2))
        for load in (whole, lambda text, rng=rng: cut(text, rng.randrange(1, 300)).table):
            if faults:
                with pytest.raises(PopspecError) as caught:
                    load(HEADER + "".join(written))
                assert all(f"row {lines[row]}{said}" in str(caught.value) for row, said in faults.items()), seed
            else:
                table = load(HEADER + "".join(written))
                assert (total(table), table.kept_lines.tolist()) == (6 * 45, lines[:-1]), seed


def test_many_ragged_rows_are_named_by_their_lines(load):
    with pytest.raises(PopspecError, match=r"(?s)many rows.*row 602:.*row 604:"):
        load(HEADER + rows(range(300), '"a\nb"') + rows(range(10_000), '"a\nb",4'))


def test_a_ragged_row_with_a_very_long_cell_is_refused(load):
    with pytest.raises(PopspecError, match="row 502 has 4"):
        load(HEADER + rows(range(500)) + rows([500], "a" * 200_000 + ",4") + rows([501]))


@pytest.mark.parametrize(
    ("row", "why"),
    [(HEADER, "a repeat of the header"), ("---,---,---\n", "a rule"), ("-----\n", "a rule"), (" \n", "")],
)
def test_any_number_of_rows_are_left_out_of_a_long_table(load, row, why):
    table = load(HEADER + row.join(rows(range(n, n + 10)) for n in range(0, 110_000, 10)))
    assert (len(table), total(table)) == (110_000, 11_000 * 45)
    assert left_out(table) == ({why: list(range(12, 11 * 11_000, 11))} if why else {})


def test_cells_that_are_like_the_header_do_not_hide_its_repeat(load):
    half = "".join(f"t{n} tract,1,\n" for n in range(2500))
    assert left_out(load(HEADER + half + HEADER + half)) == {"a repeat of the header": [2502]}


@pytest.mark.parametrize(("notes", "empty"), [(1, 5000), (1500, 0)])
def test_notes_are_found_far_from_the_end(load, notes, empty):
    table = load(HEADER + rows(range(100)) + "\n" + "Revised in May,,\n" * notes + ",,\n" * empty)
    assert (len(table), left_out(table)) == (100, {"footnote": list(range(103, 103 + notes))})


def test_a_long_list_of_names_below_an_empty_row_is_not_taken_for_notes(load):
    assert len(load(HEADER + rows(range(100)) + "\n" + "".join(f"Town {n} East,,\n" for n in range(2500)))) == 2600


def test_last_row_leaves_out_any_number_of_ragged_rows(load):
    table = load(HEADER + rows(range(300)) + "a,1\n" * 11_000, Layout(delimiter=",", last_row=301))
    assert (total(table), left_out(table)) == (30 * 45, {"`last_row`": list(range(302, 11_302))})


def test_rows_are_read_below_a_header_in_the_last_row_that_is_searched(load):
    table = load("\n" * 199 + HEADER + rows(range(500)))
    assert (total(table), table.line(0)) == (50 * 45, 201)


def test_a_piece_may_begin_with_the_byte_order_mark_of_a_joined_file(cut):
    table = cut(HEADER + rows(range(10)) + "\ufeff" + rows([19]), 1).table
    assert table.cells(10) == ["\ufefft000019", "9", ""]
