"""What the kinds of workbook share: a sheet's rows without its empty stretches, and codes that a format pads."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

from attrs import frozen

from popspec.runtime.tables.table import MergedCell

Reserve: TypeAlias = Callable[[int], None]
"""Counts bytes of memory that are about to be taken, and raises if they are past the limit."""
BYTES_PER_CELL = 80
_LONGEST_GAP = 64


@frozen(eq=False)
class Sheet:
    """`lines` holds the number that a spreadsheet shows for each of `rows`."""

    rows: Sequence[Sequence[object]]
    lines: Sequence[int]
    is_hidden: bool
    merged: Sequence[MergedCell]
    percentages: Mapping[int, Sequence[int]] = {}
    """For each column, the lines of the cells that are shown as percentages."""


def close_gaps(used: Iterable[int]) -> list[int]:
    """Return the rows or columns to keep, counting from 0: all up to the last that is used, but for long empty gaps.

    One stray cell far from the table would otherwise make billions of empty ones.
    """
    kept: list[int] = []
    for index in sorted(used):
        start = kept[-1] + 1 if kept else 0
        kept += range(start, index + 1) if index - start <= _LONGEST_GAP else (start, index)
    return kept


def column_name(index: int) -> str:
    return (column_name(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def merged_cell(top: int, left: int, bottom: int, right: int) -> MergedCell:
    """The corners count from 0, and are part of the cell."""
    name = f"{column_name(left)}{top + 1}:{column_name(right)}{bottom + 1}"
    return MergedCell(name, range(top + 1, bottom + 2), range(left, right + 1))


def padding(number_format: str) -> str | None:
    """Return a number format if it shows leading zeros, as `00000`, `00-000` and `0000.00` do."""
    first = re.sub(r'\[[^\]]*\]|_.|[\\"]', "", number_format.partition(";")[0]).strip()
    return first if re.fullmatch(r"00+(\.0+|(-0+)*)", first) else None


def as_shown(number: float, pattern: str) -> str | None:
    """Return a number as a format that pads it shows it, if that adds zeros and loses no digit."""
    places = len(pattern.partition(".")[2])
    if not 0 <= number < 1e15 or round(number, places) != number:
        return None
    digits = f"{number:0{len(pattern.replace('-', ''))}.{places}f}"
    if not digits.startswith("0") or len(digits) > len(pattern.replace("-", "")):
        return None
    rest = iter(digits)
    return "".join(sign if sign == "-" else next(rest) for sign in pattern)
