"""Parses numbers and dates, and names brackets. Specs and data share these rules."""

import re
from collections.abc import Sequence
from datetime import MAXYEAR, MINYEAR, date
from itertools import pairwise
from math import isfinite

_NUMBER = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?(?:\d+(?:_\d+)*)?|\.\d+))(?:[eE]([+-]?\d{1,4}))?(%?)", re.ASCII)
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)", re.ASCII)
_WHOLE = re.compile(r"-?\d{1,15}", re.ASCII)


def date_number(year: int, month: int, day: int) -> float:
    """Return a date in years, each month a twelfth. Raises ValueError if there is no such day."""
    date(year, month, day)
    return year + (month - 1 + (day - 1) / _days_in(year, month)) / 12


def _days_in(year: int, month: int) -> int:
    return 31 if month == 12 else (date(year, month + 1, 1) - date(year, month, 1)).days


def day_of(number: float) -> date:
    """Return the day for which a number of years stands."""
    months = int(number * 12 + 1e-6)
    year, month = months // 12, months % 12 + 1
    days = _days_in(year, month)
    return date(year, month, min(days, 1 + round((number * 12 - months) * days)))


def date_text(number: float) -> str:
    """Return a number of years as a day, such as `2021-12-31`, if the calendar has one."""
    return day_of(number).isoformat() if MINYEAR <= number < MAXYEAR else repr(number)


def read_number(text: str) -> float | None:
    """Return the value of `20_000`, `1.1%` or `2010-04-01`, or None if the text is no finite number."""
    if found := _DATE.fullmatch(text):
        try:
            return date_number(*map(int, found.groups()))
        except ValueError:
            return None
    if not (found := _NUMBER.fullmatch(text)):
        return None
    digits, exponent, percent = found.groups()
    value = float(f"{digits}e{int(exponent or 0) - 2 * len(percent)}")
    return value if isfinite(value) else None


def whole_number(label: str) -> int | None:
    return int(label) if _WHOLE.fullmatch(label) else None


def bin_labels(edges: Sequence[float]) -> tuple[str, ...]:
    """Return `0-4`, `5-9`, `10+`. A bracket of one whole number is that number; fractional edges give `0.5-<1`."""
    whole = all(edge == int(edge) for edge in edges)
    labels = []
    for low, high in pairwise(edges):
        if not whole:
            labels.append(f"{low:.15g}-<{high:.15g}")
        else:
            labels.append(f"{int(low)}" if high == low + 1 else f"{int(low)}-{int(high) - 1}")
    return (*labels, f"{edges[-1]:.15g}+")
