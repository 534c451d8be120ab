import numpy as np
import pytest

from popspec.runtime.kernels.roots import find_roots


def root(f, lower, upper, target=0.0):
    def residual(x):
        value = f(x) - target
        return np.where(np.isfinite(value), value, np.nan)

    return float(find_roots(residual, np.array(float(lower)), np.array(float(upper)), np.array(float(target))))


@pytest.mark.parametrize(
    ("f", "lower", "upper", "target", "expected"),
    [
        pytest.param(np.square, 0, 2, 2, 2**0.5, id="bracketed"),
        pytest.param(np.exp, -700, 700, 1e-5, np.log(1e-5), id="steep"),
        pytest.param(np.square, 0, 1e12, 1e-12, 1e-6, id="tiny in a wide range"),
        pytest.param(np.square, 3, 5, 9, 3, id="at the lower end"),
        pytest.param(lambda x: x + 0.2, 0.1, 1, 0.3, 0.1, id="at an end but for float error"),
        pytest.param(lambda x: x + 0.2 - 0.3, 0.1, 1, 0, 0.1, id="the same with a zero target"),
        pytest.param(np.square, -3, 5, 4, -2, id="the lower of two"),
        pytest.param(np.log, 0, 10, -20, np.exp(-20), id="beside the edge of the domain"),
        pytest.param(lambda x: 1 / x, -1, 3, 2, 0.5, id="beyond a pole"),
        pytest.param(lambda x: (x - 0.37) ** 2, 0, 100, 1e-6, 0.369, id="two between grid points"),
        pytest.param(lambda x: 1e12 * (x - 0.1), 0, 1, 0, 0.1, id="large values with a zero target"),
    ],
)
def test_finds_the_root_to_full_precision(f, lower, upper, target, expected):
    assert root(f, lower, upper, target) == pytest.approx(expected, rel=1e-14, abs=0)


def test_finds_a_root_that_only_touches():
    assert root(lambda x: (x - 0.37) ** 2, -1, 2) == pytest.approx(0.37, abs=1e-7)


@pytest.mark.parametrize(
    ("f", "lower", "upper", "target"),
    [
        pytest.param(np.square, -1, 2, -1, id="out of reach"),
        pytest.param(np.floor, -1e10, 1e10, 0.5, id="a jump"),
        pytest.param(lambda x: np.floor(x) * 1e-8, 0, 3, 1.5e-8, id="a tiny jump"),
        pytest.param(lambda x: 1 / (x - 0.3), 0, 1, 0, id="a pole"),
        pytest.param(np.square, 3, 1, 4, id="bounds the wrong way round"),
        pytest.param(np.square, np.nan, 3, 4, id="a missing bound"),
        pytest.param(np.square, 0, 3, np.nan, id="a missing target"),
    ],
)
def test_gives_missing_where_there_is_no_root(f, lower, upper, target):
    assert np.isnan(root(f, lower, upper, target))


def test_a_smooth_function_needs_few_evaluations():
    target, calls = np.linspace(1.5, 900, 500), []

    def residual(x):
        calls.append(x)
        return x**3 - target

    found = find_roots(residual, np.ones(500), np.full(500, 10.0), target)
    np.testing.assert_allclose(found, np.cbrt(target), rtol=1e-15)
    assert len(calls) <= 16


def test_a_cell_does_not_depend_on_its_neighbours():
    target = np.random.default_rng(1).uniform(-3, 9, 12)

    def solve(wanted):
        ends = np.ones(len(wanted))
        return find_roots(lambda x: x * x * x - 3 * x - wanted, -1.9 * ends, 2.3 * ends, wanted)

    together = solve(target)
    assert 0 < np.isnan(together).sum() < len(target)
    np.testing.assert_array_equal(together, [solve(target[i : i + 1])[0] for i in range(len(target))])
