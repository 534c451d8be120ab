"""Finds the distinct codes in a column without sorting it. A table's keys mostly come in runs, or in short cycles."""

import numpy as np

from popspec.runtime.kernels.arrays import Array, Codes

_FIRST_PROBE, _GROWTH, _SHORTEST_RUN = 1024, 8, 4


def run_starts(*columns: Array) -> Codes:
    """Return the first row of each run of equal rows. In a sorted table these few rows hold every distinct value."""
    changes = np.ones(len(columns[0]), np.bool_)
    np.not_equal(columns[0][1:], columns[0][:-1], out=changes[1:])
    for codes in columns[1:]:
        changes[1:] |= codes[1:] != codes[:-1]
    return np.flatnonzero(changes)


def first_rows(codes: Array, count: int) -> Codes:
    """Return the first row that has each of `count` codes, or the number of rows if none has."""
    found, start, stop, has_runs = np.full(count, len(codes)), 0, max(_FIRST_PROBE, count), True
    while start < len(codes) and (unseen := found == len(codes)).any():
        part = codes[start:stop]
        rows = start + (run_starts(part) if has_runs else np.flatnonzero(unseen.take(part)))
        np.minimum.at(found, codes[rows], rows)
        start, stop, has_runs = stop, _GROWTH * stop, has_runs and _SHORTEST_RUN * len(rows) <= len(part)
    return found
