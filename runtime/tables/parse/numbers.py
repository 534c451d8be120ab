"""Parses a column of cells as numbers, flags or dates. A cell that could be read two ways is an error."""

import re
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import evolve, frozen

from popspec.dsl.plan.literals import read_number
from popspec.dsl.plan.program import InputKind
from popspec.runtime.kernels.arrays import Array, Floats, Mask
from popspec.runtime.tables import arrow
from popspec.runtime.tables.arrow import Column
from popspec.runtime.tables.parse.dates import read_dates
from popspec.runtime.tables.parse.keys import Keys
from popspec.runtime.tables.table import MAX_SHOWN, UNCALCULATED, Table, brief, quoted

MISSING_MARKS = (
    r"(?i)^(\((x|d|s|n|b|l|na|n/a)\)|[xnds]|#?n/a|na|n\.a\.|nan|null|<na>|[-–—]{1,3}|\*+|\.{1,3}|…|:|suppressed)$"
)
"""What publishers print in place of a number that is suppressed or unknown."""
SENTINELS = tuple(-111_111_111.0 * digit for digit in (2, 3, 5, 6, 8, 9))
_FLAGS = {"true": 1.0, "yes": 1.0, "1": 1.0, "1.0": 1.0, "false": 0.0, "no": 0.0, "0": 0.0, "0.0": 0.0}
_GROUP_SEPARATORS = " '’\u00a0\u2009\u202f"
_MAX_AMBIGUOUS_PER_PROOF = 20
"""To infer the decimal mark takes one unambiguous cell for this many ambiguous ones. Fewer may be typing errors."""
_BOUND = r"^[<>≤≥]|[0-9] ?[-+]$|(?i)(or (more|less)|and (over|under))$|^(under|over|less than|more than) "
_SCALED = r"(?i)[0-9] ?(k|m|mn|bn|mio\.?|tsd\.?|thousand|million|billion)$"
_STATUS = r"(?:[A-Za-z]{1,3}|[*†‡]+|\([A-Za-z]{1,2}\)|\[[A-Za-z]{1,2}\])"


def _number_pattern(point: str, group: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(([{group}][0-9]{{3}})+|([{_GROUP_SEPARATORS}][0-9]{{3}})+)"
    return rf"^[+-]?(([0-9]+|{grouped})([{point}][0-9]*)?|[{point}][0-9]+)([eE][+-]?[0-9]+)?$"


@frozen
class Notation:
    """What a binding says about how values are written."""

    decimal: Literal[".", ","] | None = None
    dates: Literal["day first", "month first"] | None = None
    missing: tuple[str, ...] = ()
    zero: tuple[str, ...] = ()
    status: tuple[str, ...] = ()
    """Letters or signs that may follow a figure, and leave it as it is."""


@frozen(eq=False)
class Values:
    """A parsed column. `marked` is true where a cell has a missing-value mark, such as `(X)`.

    `numbers` is NaN where a cell is blank or marked. Flags are 0 and 1.
    """

    numbers: Floats
    marked: Mask
    percent: bool = False


@frozen
class Evidence:
    """What a whole column shows about how to read any one of its cells. That of its pieces adds up.

    Some cells are numbers only if the decimal mark is a point, some only if it is a comma, and the first of all those
    is the `proof`. Others are `ambiguous`. For flags and dates, `labels` holds the distinct cells. `doubts_point` is
    the one thing that the rows which are left out decide too.
    """

    points: int = 0
    commas: int = 0
    ambiguous: int = 0
    proof: str = ""
    has_percent: bool = False
    labels: frozenset[str] = frozenset()
    doubts_point: bool = False

    def __add__(self, later: "Evidence") -> "Evidence":
        counts = self.points + later.points, self.commas + later.commas, self.ambiguous + later.ambiguous
        has_percent, doubts_point = self.has_percent or later.has_percent, self.doubts_point or later.doubts_point
        return Evidence(*counts, self.proof or later.proof, has_percent, self.labels | later.labels, doubts_point)


class BadCells(Exception):
    """Cells that cannot be parsed. The caller, which knows their file and keys, turns this into a diagnostic."""

    def __init__(self, code: str, problem: str, hint: str, rows: Array) -> None:
        super().__init__(problem)
        self.code, self.problem, self.hint, self.rows = code, problem, hint, rows


def _raise_if_any(mask: Mask, code: str, problem: str, hint: str) -> None:
    if mask.any():
        raise BadCells(code, problem, hint, np.flatnonzero(mask))


def read_column(
    table: Table, index: int, kind: InputKind, notation: Notation, evidence: Evidence | None = None
) -> Values:
    """If the table has only some of the rows, give the `evidence` of them all."""
    column = _without_status(table, index, kind, notation)
    doubts_point = evidence.doubts_point if evidence else _doubts_point(table, index, kind, notation)
    assume_point = table.assumes_point(index) and not doubts_point
    return read_values(column, kind, notation, assume_point, table.number_mask(index), evidence)


def _doubts_point(table: Table, index: int, kind: InputKind, notation: Notation) -> bool:
    """Tell whether any row, even one left out, has a decimal comma: a filter has no say in how `1,250` is read."""
    if (table.kept is None and index not in table.joined) or notation.decimal or kind in ("flag", "date"):
        return False
    origin, own = table.origin(index)
    if not origin.assume_point or not needs_evidence(whole := evolve(origin, kept=None), own, kind, notation):
        return False
    texts = pc.utf8_trim_whitespace(arrow.as_text(_without_status(whole, own, kind, notation)))
    suspects = arrow.matches(texts, r",([0-9]{1,2}|[0-9]{4,})([^0-9]|$)|(^|[^0-9,])0,|[0-9]{4},|\..*[,.]")
    return _tally(bare := _without_signs(arrow.take(texts, np.flatnonzero(suspects))), _fits(bare)).commas > 0


def _without_status(table: Table, index: int, kind: InputKind, notation: Notation) -> Column:
    column = table.column(index)
    signs = [*filter(None, [table.status]), *map(re.escape, filter(None, notation.status))]
    if signs and column.type == pa.string() and kind not in ("flag", "date"):
        column = pc.replace_substring_regex(column, rf"([0-9%:])(?:[\s\pZ]*(?:{'|'.join(signs)}))+[\s\pZ]*$", r"\1")
    return column


def needs_evidence(table: Table, index: int, kind: InputKind, notation: Notation) -> bool:
    """Tell whether a column has anything by which some of its cells could decide how others are read."""
    column, marks = table.columns[index], "%" if notation.decimal else "%," if table.assumes_point(index) else "%,."
    column = arrow.as_encoded(column).dictionary if arrow.is_encoded(column) else column
    if kind in ("flag", "date") or column.type != pa.string():
        return kind in ("flag", "date") or not arrow.is_number(column.type)
    texts = (bytes(chunk.buffers()[2] or b"") for chunk in getattr(column, "chunks", [column]))
    if any(mark.encode() in text for text in texts for mark in marks):
        return True
    return not notation.decimal and (pc.max(pc.count_substring(column, ".")).as_py() or 0) > 1


def evidence_of(table: Table, index: int, kind: InputKind, notation: Notation) -> Evidence:
    column = _without_status(table, index, kind, notation)
    if kind in ("flag", "date"):
        return Evidence(labels=frozenset(Keys.of(column).labels))
    texts = pc.utf8_trim_whitespace(arrow.as_text(column))
    zero, marked = _marks(texts, notation)
    has_percent = bool((arrow.to_numpy(pc.ends_with(texts, "%")) & ~marked).any())
    typed = table.number_mask(index)
    texts = arrow.take(texts, np.flatnonzero(~(zero | marked if typed is None else zero | marked | typed)))
    bare = _without_signs(texts) if arrow.matches(texts, "[^0-9.,-]").any() else texts
    doubts_point = _doubts_point(table, index, kind, notation)
    return Evidence(has_percent=has_percent, doubts_point=doubts_point) + _tally(bare, _fits(bare))


def read_values(
    column: Column,
    kind: InputKind,
    notation: Notation,
    assume_point: bool = True,
    number_mask: Mask | None = None,
    evidence: Evidence | None = None,
) -> Values:
    """Parse a column. `number_mask` marks the cells that a workbook stored as numbers, to which no notation applies."""
    if kind in ("flag", "date"):
        others = evidence.labels if evidence else frozenset()
        return _read_distinct(column, notation, _read_flags if kind == "flag" else _read_dates, others)
    numbers, percent = None if evidence else _read_plain(column, notation, assume_point), False
    if numbers is None:
        texts = pc.utf8_trim_whitespace(arrow.as_text(column))
        numbers, marked = _read_texts(texts, kind, notation, assume_point, number_mask, evidence)
        percent = _in_percent(texts, numbers, number_mask, evidence)
    else:
        marked = np.zeros(len(numbers), np.bool_)
    _raise_if_any(
        np.isinf(numbers), "bad-value", "is too large to be a number", "leave the cell blank if it is unknown"
    )
    if zeros := _numeric(notation.zero, notation.decimal):
        numbers = np.where(np.isin(numbers, zeros), 0.0, numbers)
    if (stated := _numeric(notation.missing, notation.decimal)) or (numbers < -1e8).any():
        codes = [*stated, *SENTINELS]
        marked |= np.isin(numbers, [*codes, *in_32_bits(codes)] if column.type == pa.float32() else codes)
        numbers = np.where(marked, np.nan, numbers)
    return Values(numbers, marked, percent)


def in_32_bits(codes: Sequence[float]) -> list[float]:
    """Return what some codes become in a column of 32-bit floats, which holds only seven digits."""
    with np.errstate(over="ignore"):
        return list(map(float, np.array(codes, np.float32)))


def _numeric(marks: tuple[str, ...], decimal: str | None) -> list[float]:
    """Return the marks that are numbers, which a workbook may show with separators: `999,999`."""
    plain = (mark.replace(",", "") if re.fullmatch(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+", mark) else mark for mark in marks)
    return [number for mark in (marks if decimal == "," else plain) if (number := read_number(mark)) is not None]


def is_numeric(texts: Column) -> Mask:
    """Tell which cells are numbers under either decimal mark."""
    fits = _fits(_without_signs(texts))
    return fits["."] | fits[","]


def _fits(bare: Column) -> dict[str, Mask]:
    """Return the cells that are numbers under each decimal mark."""
    return {".": arrow.matches(bare, _number_pattern(".", ",")), ",": arrow.matches(bare, _number_pattern(",", "."))}


def _in_percent(texts: Column, numbers: Floats, number_mask: Mask | None, evidence: Evidence | None) -> bool:
    """Tell whether a column has percent signs. Printed tables often put one on the first row alone."""
    signed = arrow.to_numpy(pc.ends_with(texts, "%")) & ~np.isnan(numbers)
    if has_percent := evidence.has_percent if evidence else bool(signed.any()):
        # A workbook stores 12.5% as the number 0.125, so its numbers up to 1 need no sign.
        most = 0 if number_mask is None else np.where(number_mask, 1, 0)
        bare = ~signed & (np.abs(numbers) > most) & ~np.isin(numbers, SENTINELS)
        problem = "can be read two ways: others in its column have a % sign, and it has none"
        _raise_if_any(bare, "bad-value", problem, "put the sign on every figure, or on none")
    return has_percent


def _read_plain(column: Column, notation: Notation, assume_point: bool) -> Floats | None:
    """Return the numbers of a column that needs no cleaning, or None."""
    if arrow.is_number(column.type):
        numbers = arrow.to_floats(column)
        return np.where(np.isnan(numbers), 0.0, numbers) if "" in notation.zero else numbers
    if notation.zero or column.type != pa.string() or column.null_count:
        return None
    numbers, chunks = np.empty(len(column)), getattr(column, "chunks", [column])
    starts = np.cumsum([0, *map(len, chunks)])

    def convert(i: int) -> None:
        numbers[starts[i] : starts[i + 1]] = arrow.to_floats(chunks[i])

    try:
        arrow.for_each(convert, range(len(chunks)))
    except pa.ArrowInvalid:
        return None
    settled = notation.decimal == "." or (assume_point and notation.decimal is None)
    if not np.isfinite(numbers).all() or not (settled or not arrow.to_numpy(pc.match_substring(column, ".")).any()):
        return None
    return numbers


def _among(texts: Column, marks: tuple[str, ...]) -> Mask:
    if not marks:
        return np.zeros(len(texts), np.bool_)
    return arrow.to_numpy(pc.is_in(pc.utf8_lower(texts), arrow.from_texts([mark.lower() for mark in marks])))


def _marks(texts: Column, notation: Notation) -> tuple[Mask, Mask]:
    """Return the cells that stand for zero, and those that mark a missing figure."""
    zero = _among(texts, notation.zero)
    return zero, (arrow.matches(texts, MISSING_MARKS) | _among(texts, notation.missing)) & ~zero


def _read_texts(
    texts: Column,
    kind: InputKind,
    notation: Notation,
    assume_point: bool,
    number_mask: Mask | None,
    evidence: Evidence | None,
) -> tuple[Floats, Mask]:
    zero, marked = _marks(texts, notation)
    numbers = np.where(zero, 0.0, np.nan)
    todo = ~(marked | zero | arrow.is_blank(texts))
    if number_mask is not None:
        numbers[todo & number_mask] = arrow.to_floats(arrow.take(texts, np.flatnonzero(todo & number_mask)))
        todo &= ~number_mask
    rows = np.flatnonzero(todo)
    try:
        figures = texts if todo.all() else arrow.take(texts, rows)
        numbers[rows] = _parse_formatted(figures, kind, notation, assume_point, evidence)
    except BadCells as bad:
        raise BadCells(bad.code, bad.problem, bad.hint, rows[bad.rows]) from None
    return numbers, marked


def _parse_formatted(
    texts: Column, kind: InputKind, notation: Notation, assume_point: bool, evidence: Evidence | None
) -> Floats:
    """Parse numbers that may have thousands separators, a decimal comma, or a currency or percent sign."""
    bare = texts
    if arrow.matches(texts, "[^0-9.,-]").any():
        if kind in ("count", "change"):
            hint = f"a `{kind}` is an amount: read the column that holds those, or declare a `share` or a `rate`"
            _raise_if_any(arrow.matches(texts, "[0-9].?%$"), "bad-value", "is a percentage", hint)
        bare = _without_signs(texts)
    fits = _fits(bare)
    if (invalid := ~(fits["."] | fits[","])).any():
        _raise_not_a_number(texts, invalid)
    point = notation.decimal or _decimal_mark(bare, fits, assume_point, evidence)
    hint = "write every number in the column the same way"
    _raise_if_any(~fits[point], "decimal-mark", f"does not fit the decimal mark `{point}` of its column", hint)
    bare = pc.replace_substring(bare, "," if point == "." else ".", "")
    if arrow.matches(bare, f"[{_GROUP_SEPARATORS}]").any():
        bare = pc.replace_substring_regex(bare, f"[{_GROUP_SEPARATORS}]", "")
    return arrow.to_floats(bare if point == "." else pc.replace_substring(bare, ",", "."))


def _without_signs(texts: Column) -> Column:
    bare = pc.replace_substring(texts, "−", "-")
    bare = pc.replace_substring_regex(bare, r"^([+-]?)[$€£¥]\pZ*|\pZ*[$€£¥]$", r"\1")
    return pc.replace_substring_regex(bare, r"\pZ*%$", "e-2")


def _raise_not_a_number(texts: Column, invalid: Mask) -> None:
    def check(pattern: str, code: str, problem: str, hint: str, signs: str = "(.*)") -> None:
        """`hint` may have a place for the `signs` that the cells have, as a list in a binding."""
        if (rows := np.flatnonzero(invalid & arrow.matches(texts, pattern))).size:
            cells = pc.unique(arrow.take(texts, rows))[:1000].to_pylist()
            found = dict.fromkeys(it[1] for cell in cells if (it := re.search(signs, cell)))
            listed = ", ".join(quoted(brief(sign)) for sign in list(found)[:MAX_SHOWN])
            raise BadCells(code, problem, hint.format(listed), rows)

    calculate = "open the workbook in a spreadsheet, have it recalculate everything, and save it"
    check(f"^{UNCALCULATED}", "bad-value", "is a formula that was never calculated", calculate)
    mend = "open the workbook in a spreadsheet, mend the formula, and save it"
    check("^(#[A-Z]|Err:)", "bad-value", "is a formula with no result", mend)
    unknown = "if it stands for an unknown figure, say so in a binding: `missing = [{}]`"
    check(_BOUND, "bound", "is a bound, not a number", f"write the figure itself or, {unknown}")
    check(r"^\(\$?[0-9.,]+\)$", "bad-value", "may be a negative number or a footnote's mark", "use a minus sign")
    check(_SCALED, "bad-value", "is not a number", "write the figure out in full, without its unit")
    status = "if what follows it only says how it was made, say so in a binding: `status = [{}]`"
    check(rf"^[-+$]?[0-9][0-9.,]*%? ?{_STATUS}$", "bad-value", "is not a number", status, f"({_STATUS})$")
    check("[0-9]", "bad-value", "is not a number", "correct it")
    check("", "bad-value", "is not a number", f"correct it or, {unknown}")


def _ambiguous(bare: Column, fits: dict[str, Mask]) -> Mask:
    return fits["."] & fits[","] & arrow.matches(bare, "[.,]")


def _tally(bare: Column, fits: dict[str, Mask]) -> Evidence:
    proofs = np.flatnonzero(fits["."] ^ fits[","])
    points, proof = int(fits["."][proofs].sum()), bare[int(proofs[0])].as_py() if proofs.size else ""
    return Evidence(points, len(proofs) - points, int(_ambiguous(bare, fits).sum()), proof)


def _decimal_mark(bare: Column, fits: dict[str, Mask], assume_point: bool, evidence: Evidence | None) -> str:
    is_point = evidence.points >= evidence.commas if evidence else fits["."].sum() >= fits[","].sum()
    if is_point and assume_point:
        return "."
    evidence = evidence or _tally(bare, fits)
    if evidence.ambiguous > _MAX_AMBIGUOUS_PER_PROOF * (evidence.points + evidence.commas):
        problem = "can be read two ways: its mark may be a decimal mark or may separate thousands"
        hint = 'say which the decimal mark is, in a binding: `decimal = ","` or `decimal = "."`'
        hint += f". `{brief(evidence.proof)}` suggests one, but may be a slip" if evidence.proof else ""
        _raise_if_any(_ambiguous(bare, fits), "decimal-mark", problem, hint)
    return "." if is_point else ","


def _read_distinct(
    column: Column, notation: Notation, read: Callable[[list[str], Notation], Floats], others: frozenset[str]
) -> Values:
    """Parse a column of flags or dates, reading each distinct cell only once, beside `others` from its other rows."""
    keys = Keys.of(column)
    labels = [*keys.labels, *sorted(others.difference(keys.labels))]
    texts = arrow.from_texts(labels)
    usual = arrow.matches(texts, MISSING_MARKS) | _among(texts, tuple(f"{number:.0f}" for number in SENTINELS))
    marked = _among(texts, notation.missing)
    try:
        if read is _read_flags:
            usual = usual & ~_among(texts, notation.zero)
            letter = _among(texts, ("n",)) & usual & ~marked
            if _among(texts, ("y",)).any():
                usual &= ~letter
            elif not _among(texts, ("no", "false", "0")).any():
                hint = 'say which in a binding: `zero = ["N"]` for no, or `missing = ["N"]`'
                _raise_if_any(letter, "bad-value", "can be read two ways: as no, or as not available", hint)
        marked = marked | usual
        numbers = read(["" if mark else label for label, mark in zip(labels, marked, strict=True)], notation)
    except BadCells as bad:
        if (rows := np.flatnonzero(np.isin(keys.codes, bad.rows))).size:
            raise BadCells(bad.code, bad.problem, bad.hint, rows) from None
        numbers = np.zeros(len(labels))  # The fault lies in other rows, which are refused when they are read.
    return Values(numbers[keys.codes], marked[keys.codes])


def _read_flags(texts: list[str], notation: Notation) -> Floats:
    spellings = {**_FLAGS, "y": 1.0, "n": 0.0, "t": 1.0, "f": 0.0, "": np.nan}
    spellings |= dict.fromkeys(map(str.lower, notation.zero), 0.0)
    numbers = np.array([spellings.get(text.lower(), -1.0) for text in texts])
    _raise_if_any(numbers < 0, "bad-value", "is not a flag", "write true or false, yes or no, or 1 or 0")
    return numbers


def _read_dates(texts: list[str], notation: Notation) -> Floats:
    given = np.array([bool(text) for text in texts], np.bool_)
    readings = [
        read_dates(texts, order) for order in ([notation.dates] if notation.dates else ["month first", "day first"])
    ]
    fitting = [numbers for numbers in readings if not np.isnan(numbers[given]).any()]
    if not fitting:
        best = min(readings, key=lambda numbers: np.isnan(numbers).sum())
        hint = "write dates as 2010-04-01, with all four digits of the year"
        if any(len(text) == 5 and text.isdigit() for text in texts):
            hint = "a spreadsheet counts days in such numbers: format the column as dates there, and save it again"
        _raise_if_any(np.isnan(best) & given, "bad-value", "is not a date, or not written like the others", hint)
    hint = 'write it as 2010-04-01, or say in a binding: `dates = "month first"` or `dates = "day first"`'
    _raise_if_any(
        given & (fitting[0] != fitting[-1]), "date-order", "can be read with the day or the month first", hint
    )
    return fitting[0]
