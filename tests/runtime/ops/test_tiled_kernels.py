"""Kernels that work a tile or a run at a time give what plain numpy gives on the whole array."""

import numpy as np
import pytest

from popspec.runtime.kernels.fitting.scaling import Scaled
from popspec.runtime.kernels.gather import gather, last_axis_moved
from popspec.runtime.kernels.runs import first_rows
from popspec.runtime.kernels.segments import Segments, running_sum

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


@pytest.mark.parametrize("start", [[], [0] * 1_024, [1, 0] * 600])
@pytest.mark.parametrize("rest", [[], [2], [1, 0] * 9_000 + [3, 2, 3], [1] * 8_000 + [2, 3, 4]])
def test_the_first_row_of_each_code(start, rest):
    codes = start + rest
    wanted = [codes.index(code) if code in codes else len(codes) for code in range(5)]
    assert first_rows(np.array(codes, np.int32), 5).tolist() == wanted


@pytest.mark.parametrize("ufunc", [np.add, np.maximum])
@pytest.mark.parametrize("largest", [1, 5, 300])
def test_many_groups_of_rows(ufunc, largest):
    random = np.random.default_rng(largest)
    codes = random.permutation(np.repeat(np.arange(-1, 200), random.integers(0, largest + 1, 201)))
    values = window(random, (2, len(codes), 3))
    wanted = [ufunc.reduce(values[:, codes == code], 1) if code in codes else np.full((2, 3), 9) for code in range(200)]
    np.testing.assert_array_equal(Segments.of(codes, 200).reduce(ufunc, values, 1, 9), np.stack(wanted, 1))


@pytest.mark.parametrize("shape", SHAPES)
def test_running_sums_have_the_bits_of_cumsum(shape):
    values = window(np.random.default_rng(0), shape) / 7
    for axis in range(len(shape)):
        np.testing.assert_array_equal(running_sum(values, axis), np.cumsum(values, axis))


@pytest.mark.parametrize("members", [0, 4])
def test_a_lookup_by_positions_that_have_several_axes(members):
    random = np.random.default_rng(0)
    values, positions = window(random, (2, members, 3, 5)), random.integers(-1, members, (6, 5))
    read = gather(values, tuple("abcd"), {"b": (positions, tuple("ed"))}, tuple("aced"))
    assert read.shape == (2, 3, 6, 5)
    for a, c, e, d in np.ndindex(read.shape):
        np.testing.assert_equal(read[a, c, e, d], values[a, positions[e, d], c, d] if positions[e, d] >= 0 else np.nan)
