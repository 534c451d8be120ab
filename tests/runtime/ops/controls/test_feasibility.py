import numpy as np
import pytest

from popspec.runtime.kernels.fitting.convergence import Goal
from popspec.runtime.kernels.fitting.feasibility import find_conflict, forced_cells, is_full_table
from popspec.runtime.kernels.fitting.ipf_general import Constraint


def targets(cells, rows, columns):
    """Return the constraints on some cells, each given by its row and its column."""
    needs = (np.array(it, float) for it in (rows, columns))
    return [Constraint.of(at, Goal.of(it, it, None)) for at, it in zip(np.transpose(cells), needs, strict=True)]


FULL = [(0, 0), (0, 1), (1, 0), (1, 1)]


@pytest.mark.parametrize("cells", [FULL, [*FULL, (0, 1)]])
def test_a_full_table_has_no_conflict_and_no_forced_cell(cells):
    both, limits = targets(cells, [1, 9], [9.5, 0.5]), (np.zeros(len(cells)), np.full(len(cells), np.inf))
    assert is_full_table(*both)
    assert find_conflict(*both, *limits) is None and not np.any(forced_cells(*both, *limits))


@pytest.mark.parametrize(
    ("cells", "rows", "columns"),
    [
        (FULL[:3], [1, 9], [5, 5]),
        ([*FULL[:3], (0, 0)], [1, 9], [5, 5]),
        (FULL, [1, 9], [5, 6]),
        (FULL, [0, 10], [5, 5]),
        (FULL, [10, np.nan], [5, 5]),
        ([*FULL[:3], (1, -1)], [1, 9], [5, 5]),
    ],
    ids=["a cell lacking", "another twice", "sums that differ", "a total of 0", "a free total", "a cell under none"],
)
def test_other_tables_are_left_to_the_flow(cells, rows, columns):
    assert not is_full_table(*targets(cells, rows, columns))
