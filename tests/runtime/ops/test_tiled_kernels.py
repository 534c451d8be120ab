"""Kernels that work a tile or a run at a time give what plain numpy gives on the whole array."""

import numpy as np
import pytest

from popspec.runtime.kernels.fitting.scaling import Scaled
from popspec.runtime.kernels.gather import last_axis_moved
from popspec.runtime.kernels.runs import first_rows

SHAPES = [(7,), (150_000,), (3, 70_000), (2, 3, 500, 70), (900, 5, 30), (4, 0, 80)]


def window(random, shape):
    """Return small whole numbers, among which changes tie, as a view of a wider array."""
    return random.integers(-3, 4, (*shape[:-1], shape[-1] + 9)).astype(float)[..., 4:-5]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", range(3))
@pytest.mark.parametrize("in_place", [False, True])
def test_a_scaled_table_and_its_largest_changes(shape, count, in_place):
    random = np.random.default_rng(count)
    base, seed, added = (window(random, shape) for _ in range(3))
    factors = [window(random, (*shape[:-1], 1)), window(random, shape[-1:])][:count]
    wanted = base * (factors[0] if count else 1) * (factors[1] if count > 1 else 1) + (added if count == 1 else 0)
    out = window(random, shape) if in_place else None
    values, (size, positions) = Scaled(base, factors, added if count == 1 else None).compute(seed, out)
    np.testing.assert_array_equal(out if in_place else values, wanted)
    changes = np.abs(wanted - seed).ravel()
    assert size == changes.max(initial=0)
    assert positions.tolist() == np.flatnonzero(changes == size).tolist()


@pytest.mark.parametrize("position", [0, 70_000, 149_999])
def test_a_missing_cell_in_any_tile_makes_the_largest_change_missing(position):
    base = np.arange(150_000.0)
    base[position] = np.nan
    assert np.isnan(Scaled(base, [np.full(1, 2.0)]).compute(np.ones(150_000))[1][0])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_last_axis_moves_to_any_place(shape):
    values = -window(np.random.default_rng(0), shape)
    for position in range(len(shape)):
        moved = last_axis_moved(values, position)
        np.testing.assert_array_equal(moved, np.moveaxis(values, -1, position))
        assert moved.flags.c_contiguous and not np.signbit(moved[moved == 0]).any()


@pytest.mark.parametrize("codes", [[], [2], [1, 0] * 9_000 + [3], [0] * 1_024 + [1] * 8_000 + [2, 3, 4]])
def test_the_first_row_of_each_code(codes):
    wanted = [codes.index(code) if code in codes else len(codes) for code in range(5)]
    assert first_rows(np.array(codes, np.int32), 5).tolist() == wanted
