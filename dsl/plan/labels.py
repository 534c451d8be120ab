"""What the labels of a dimension stand for: intervals such as `5 to 9 years`, or periods such as `Q3 2020`."""

import re
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from itertools import pairwise
from math import inf

from attrs import frozen

from popspec.dsl.plan.literals import date_number

_NUMBER = r"\d+(?:\.\d+)?"
_DECIMAL = re.compile(rf"-?{_NUMBER}", re.ASCII)
_DIGITS = re.compile(r"([0-9]{1,100})")
_LONGEST = 80
"""A longer label is taken to be prose."""


@frozen(order=True)
class Interval:
    """The numbers from `low` up to `high`, which is left out. `high` is infinite if the interval is open."""

    low: float
    high: float


_UNIT = r"(?:%|percent|years?|yrs?|months?|weeks?|days?|minutes|hours|dollars|persons?|people|units?|rooms?|acres)"
_LOW, _HIGH = rf"(?P<low>{_NUMBER})", rf"(?P<high>{_NUMBER})"
_MORE = r"(?:over|above|older|more|later|up|higher)"
_LESS = r"(?:under|below|younger|less|fewer|earlier)"
_UP_TO_AND_WITH = [
    rf"{_LOW} ?(?:-|to|through|and|or|t) ?{_HIGH}",
    rf"{_HIGH} (?:and|or) {_LESS}",
    rf"(?:<=|le) ?{_HIGH}",
]
_UP_TO = [rf"{_LOW} ?(?:-|to) ?(?:<|under|less than) ?{_HIGH}", rf"(?:under|below|less than|<|lt) ?{_HIGH}"]
_OPEN = [rf"{_LOW} ?(?:\+|plus|(?:and|or|&) {_MORE})", rf"(?:>=|ge) ?{_LOW}"]
_LAST_DIGITS = (1, 0.1, 0.01, 0.001)


def read_interval(label: str) -> Interval | None:
    """Return the interval that a label spells. `5 to 9` runs up to 10, and `0.5 to 0.9` up to 1."""
    if len(label) > _LONGEST:
        return None
    text = re.sub(r"[–—−]", "-", label.casefold()).replace("≥", ">=").replace("≤", "<=")
    text = re.sub(r"[$€£]|(?<=\d),(?=\d{3})|^\W*(?:age[sd]?|built|y_?)(?![a-z]{3})|\b(?:old|of age)\b", "", text)
    text = " ".join(re.sub(rf"(?<![a-z]){_UNIT}(?![a-z])", " ", text).split())
    for pattern in (*_UP_TO_AND_WITH, *_UP_TO, *_OPEN, _HIGH):
        if found := re.fullmatch(pattern, text, re.ASCII):
            ends = {end: Decimal(digits) for end, digits in found.groupdict().items()}
            low = ends["high"] if pattern is _HIGH else ends.get("low", Decimal(0))
            high = ends.get("high", Decimal(inf))
            if pattern is _HIGH or pattern in _UP_TO_AND_WITH:
                high += Decimal(1).scaleb(int(high.as_tuple().exponent))
            return Interval(float(low), float(high)) if low < high else None
    return None


def read_intervals(labels: Sequence[str]) -> list[Interval | None]:
    """Return the interval of each label of a dimension, or None for a label that spells none.

    Plain numbers are taken for lower edges, so `0, 1, 5` gives 0 to 1, 1 to 5, and 5 and over. Where every range ends
    on the number at which the next begins, as in `0-5, 5-10, 10+`, that number belongs to the later one.
    """
    if all(map(_DECIMAL.fullmatch, labels)):
        edges = sorted({*map(float, labels), inf})
        next_edge = dict(pairwise(edges))
        return [Interval(low, next_edge[low]) for low in map(float, labels)]
    units = {unit[0] for label in labels for unit in re.findall(r"(?i)\b(?:year|yr|month|week|day|hour|minute)", label)}
    if len({unit.casefold() for unit in units}) > 1:
        return [None] * len(labels)
    intervals = [read_interval(label) for label in labels]
    known = sorted(filter(None, intervals))
    excess = [a.high - b.low for a, b in pairwise(known) if a.low or a.high != b.low]
    is_pattern = len(known) > 2 or len({round(it.high - it.low, 9) for it in known}) == 1
    if excess and is_pattern and all(round(amount, 9) in _LAST_DIGITS for amount in excess):
        above = {a: Interval(a.low, b.low) for a, b in pairwise(known) if a.low < b.low}
        if known[-1].high < inf:
            written = re.findall(_NUMBER, labels[intervals.index(known[-1])].replace(",", ""))[-1]
            above[known[-1]] = Interval(known[-1].low, float(written))
        return [interval and above.get(interval, interval) for interval in intervals]
    return intervals


def overlapping(labels: Sequence[str], left_out: Collection[str] = ()) -> tuple[str, str] | None:
    """Return two labels whose intervals overlap, if any do. Pairs of codes, such as `013-016`, are no intervals."""
    if all(map(str.isdigit, labels)) or any(re.search(r"(?<![\d.,])0\d\d", label) for label in labels):
        return None
    intervals = zip(read_intervals(labels), labels, strict=True)
    known = sorted((it, label) for it, label in intervals if it and label not in left_out)
    return next(((first, second) for (a, first), (b, second) in pairwise(known) if b.low < a.high), None)


def out_of_order(labels: Sequence[str]) -> tuple[str, str] | None:
    """Return a label and a lower one that follows it, if the ranges among them neither rise nor fall throughout.

    Plain numbers may be codes in any order, so they count only if they are sorted as text, as in `0, 10, 5`.
    Periods count if they name their year.
    """
    if (all(map(_DECIMAL.fullmatch, labels)) and list(labels) != sorted(labels)) or overlapping(labels):
        return None
    periods = read_periods(labels) if all(re.search(r"\d{4}", label) for label in labels) else None
    starts: Sequence[float | None] = periods or [it.low if it else None for it in read_intervals(labels)]
    known = [(start, label) for start, label in zip(starts, labels, strict=True) if start is not None]
    falls = [(first, second) for (a, first), (b, second) in pairwise(known) if b < a]
    return falls[0] if 0 < len(falls) < len(known) - 1 else None


_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_YEAR, _QUARTER = r"(?P<year>\d{4})", r"(?:q|qtr ?|quarter )(?P<quarter>[1-4])"
_NAME, _MONTH, _DAY = r"(?P<name>[a-z]{3,9})", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)"
_PERIODS = [
    rf"{_YEAR} ?{_QUARTER}",
    rf"{_QUARTER}(?: ?{_YEAR})?",
    rf"(?P<quarter>[1-4])(?:q|(?:st|nd|rd|th) quarter) ?{_YEAR}",
    rf"{_YEAR} {_MONTH} {_DAY}",
    rf"{_YEAR}(?: ?m| ){_MONTH}",
    rf"{_MONTH} {_YEAR}",
    rf"{_NAME}(?: {_DAY})? {_YEAR}",
    rf"{_DAY} {_NAME} {_YEAR}",
    rf"{_YEAR} {_NAME}",
    _NAME,
]


def read_periods(labels: Sequence[str]) -> list[float] | None:
    """Return when each label's quarter, month or day begins, in years, or None unless all are spelt in one such way."""
    texts = [" ".join(re.split(r"[-/.,\s]+", label.casefold())).strip() for label in labels]
    if all(_is_split_year(text) for text in texts):
        return [float(text[:4]) for text in texts]
    for pattern in _PERIODS:
        if (starts := _starts(pattern, texts)) is not None:
            return starts
    # `4/1/2020` is read only where the other dates settle which number is the month, or where the order is the same.
    found = [its for p in (f"{_MONTH} {_DAY} {_YEAR}", f"{_DAY} {_MONTH} {_YEAR}") if (its := _starts(p, texts))]
    orders = {tuple(sorted(range(len(starts)), key=starts.__getitem__)) for starts in found}
    return min(found, key=_unevenness) if len(orders) == 1 else None


def _is_split_year(text: str) -> bool:
    """Tell whether a label is a school or fiscal year, such as `2019-20`."""
    found = re.fullmatch(r"(\d{4}) (\d\d|\d{4})", text, re.ASCII)
    return bool(found and str(int(found[1]) + 1).endswith(found[2]))


def _unevenness(starts: Sequence[float]) -> int:
    return len({round(b - a, 9) for a, b in pairwise(sorted(starts))})


def _starts(pattern: str, texts: Sequence[str]) -> list[float] | None:
    starts = []
    for text in texts:
        if not (found := re.fullmatch(pattern, text, re.ASCII)):
            return None
        parts = {part: value for part, value in found.groupdict().items() if value}
        month = int(parts.get("month", 3 * int(parts.get("quarter", 1)) - 2))
        if "name" in parts:
            month = next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(parts["name"])), 0)
        try:
            starts.append(date_number(int(parts.get("year", 1)), month, int(parts.get("day", 1))))
        except ValueError:
            return None
    return starts


def are_digits(labels: Sequence[str]) -> bool:
    """Tell whether labels hold the digits 0 to 9 and nothing else, as most codes do."""
    return "".join(labels).encode(errors="replace").isdigit()  # Bytes are tested several times as quickly as text.


def natural_order(labels: Sequence[str]) -> list[str]:
    """Return labels sorted with runs of digits compared as numbers, so `T9` before `T10`; or else by value."""
    ordered = sorted(labels)
    if len(set(map(len, ordered))) == 1 and are_digits(ordered):
        return ordered
    if all(map(_DECIMAL.fullmatch, ordered)):
        return sorted(ordered, key=Decimal)
    return sorted(ordered, key=_natural_key)


def _natural_key(label: str) -> list[str | int]:
    return [int(part) if i % 2 else part.casefold() for i, part in enumerate(_DIGITS.split(label))]


def true_order(labels: Sequence[str]) -> list[str]:
    """Return periods and intervals in the order of what they stand for, and any other labels in natural order.

    Beside two or more intervals, labels such as `Unknown` come last.
    """
    ordered = natural_order(labels)
    if all(map(_DECIMAL.fullmatch, ordered)):
        return ordered
    if periods := read_periods(ordered):
        return _sorted_by(ordered, periods.__getitem__)
    intervals = read_intervals(ordered)
    if sum(map(bool, intervals)) < 2:
        return ordered
    return _sorted_by(ordered, lambda i: (it.low, it.high) if (it := intervals[i]) else (inf, inf))


def _sorted_by(labels: Sequence[str], key: Callable[[int], float | tuple[float, float]]) -> list[str]:
    return [labels[i] for i in sorted(range(len(labels)), key=key)]


def has_known_order(labels: Sequence[str]) -> bool:
    """Tell whether labels are numbers, periods, intervals, or one text with different numbers in it, as `wave 2` is."""
    if len(labels) < 2 or all(map(_DECIMAL.fullmatch, labels)) or read_periods(labels):
        return True
    pieces = [_DIGITS.split(label.casefold()) for label in labels]
    # With two numbers that vary, as in `week 9 of 2021`, the first need not be the more important.
    varying = [numbers for numbers in zip(*(its[1::2] for its in pieces), strict=False) if len(set(numbers)) > 1]
    if len({tuple(its[::2]) for its in pieces}) == 1 and len(varying) == 1:
        return not _cross_a_century(varying[0])
    return all(read_intervals(labels))


def _cross_a_century(numbers: Sequence[str]) -> bool:
    """Tell whether numbers may be years of two digits that begin again, as those of `FY99` and `FY00` do."""
    are_short_years = "99" in numbers and all(len(number) == 2 for number in numbers)
    return are_short_years and any(int(b) - int(a) > 50 for a, b in pairwise(sorted(numbers)))
