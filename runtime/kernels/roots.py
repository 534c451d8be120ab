"""Roots of a function of an array, cell by cell."""

from collections.abc import Callable

import numpy as np

from popspec.runtime.kernels.arrays import Codes, Floats, Mask

Function = Callable[[Floats], Floats]

INTERVALS = 32
EPSILON = float(np.finfo(float).eps)
MOST_STEPS = 300
GOLDEN = (3 - 5**0.5) / 2


def find_roots(f: Function, lower: Floats, upper: Floats, scale: Floats) -> Floats:
    """Return for each cell a value between its bounds at which `f` is zero, or NaN if none is found.

    `f` may return NaN. A change of sign is a root only if `f` comes as close to zero as `~=` asks of a number the size
    of `scale`; otherwise it is a jump or a pole. Where the ends give no root, a grid is searched from the lower end up,
    and then the neighbourhood of the grid point where `f` is closest to zero.
    """
    lower, upper, scale = np.broadcast_arrays(lower, upper, np.abs(scale))

    def residual(x: Floats) -> Floats:
        return np.array(np.broadcast_to(f(np.asarray(x)), lower.shape))

    with np.errstate(all="ignore"):
        wanted = np.asarray((lower <= upper) & ~np.isnan(scale))
        f_lower, f_upper = residual(lower), residual(upper)
        roots = np.where(np.abs(f_upper) <= 4 * EPSILON * scale, upper, np.nan)
        roots = np.where(wanted, np.where(np.abs(f_lower) <= 4 * EPSILON * scale, lower, roots), np.nan)
        bracketed = wanted & np.isnan(roots) & (np.sign(f_lower) * np.sign(f_upper) < 0)
        roots = np.where(bracketed, _refine(residual, (lower, f_lower), (upper, f_upper), scale, bracketed), roots)
        wanted = wanted & np.isnan(roots)
        return np.where(wanted, _search(residual, lower, upper, scale, wanted), roots) if wanted.any() else roots


def _slack(scale: Floats, one: Floats, other: Floats) -> Floats:
    """Return the largest residual that counts as a root, for a function that took these two values nearby."""
    return np.asarray(1e-9 * scale + 1e-6 * _size(one, other))


def _size(one: Floats, other: Floats) -> Floats:
    """Return the larger magnitude of two residuals, but at most 1."""
    return np.asarray(np.fmin(1, np.fmax(np.abs(one), np.abs(other))))


def _refine(f: Function, low: tuple[Floats, Floats], high: tuple[Floats, Floats], scale: Floats, live: Mask) -> Floats:
    """Narrow brackets by Chandrupatla's method: inverse quadratic interpolation where it is safe, else bisection.

    NaN counts as the sign opposite to a known end's, so a bracket that has none closes in on the edge of the domain.
    """
    (a, fa), (b, fb) = low, high
    slack, floor = _slack(scale, fa, fb), np.abs(b / 2 - a / 2) * EPSILON**2
    unknown_is_negative = np.where(np.isnan(fa), fb > 0, fa > 0)
    roots, share = np.full(a.shape, np.nan), np.full(a.shape, 0.5)
    for _ in range(MOST_STEPS):
        if not live.any():
            break
        x = np.where(live, a + 2 * share * (b / 2 - a / 2), a)
        fx = f(x)
        same = np.where(np.isnan(fx), unknown_is_negative, fx < 0) == np.where(
            np.isnan(fa), unknown_is_negative, fa < 0
        )
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        a, fa, b, fb = x, fx, np.where(same, b, a), np.where(same, fb, fa)
        nearer = (np.abs(fa) <= np.abs(fb)) | np.isnan(fb)
        best, least = np.where(nearer, a, b), np.abs(np.where(nearer, fa, fb))
        edge = (EPSILON * np.abs(best) + floor) / np.abs(b - a)
        done = live & ((least == 0) | ~(edge < 0.5))
        roots = np.where(done & (least <= slack), best, roots)
        live = live & ~done
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        guess = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        share = np.clip(np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), guess, 0.5), edge, 1 - edge)
    return roots


def _search(f: Function, lower: Floats, upper: Floats, scale: Floats, wanted: Mask) -> Floats:
    grid = _grid(lower, upper)
    residuals = np.stack([f(point) for point in grid])

    def sample(index: Codes) -> tuple[Floats, Floats]:
        return np.take_along_axis(grid, index[None], 0)[0], np.take_along_axis(residuals, index[None], 0)[0]

    known, signs = ~np.isnan(residuals), np.sign(residuals)
    untried = ((signs[:-1] * signs[1:] <= 0) | (known[:-1] != known[1:])) & wanted
    roots = np.full(lower.shape, np.nan)
    while (live := untried.any(axis=0)).any():
        index = np.asarray(untried.argmax(axis=0))
        low, high = sample(index), sample(np.asarray(index + 1))
        exact = np.where(low[1] == 0, low[0], np.where(high[1] == 0, high[0], np.nan))
        found = np.where(np.isnan(exact), _refine(f, low, high, scale, live & np.isnan(exact)), exact)
        roots = np.where(live, found, roots)
        np.put_along_axis(untried, index[None], False, 0)
        untried &= np.isnan(roots)
    index = np.asarray(np.where(known, np.abs(residuals), np.inf).argmin(axis=0))
    left, middle, right = (sample(np.asarray(np.clip(index + step, 0, len(grid) - 1))) for step in (-1, 0, 1))
    wanted = wanted & np.isnan(roots)
    dips = wanted & (middle[1] / left[1] > 0) & (np.abs(middle[1]) < np.abs(left[1])) & (middle[1] / right[1] > 0)
    dips &= index < len(grid) - 1
    if dips.any():
        bottom = _descend(f, left[0], middle, right[0], dips)
        crossed = dips & (bottom[1] / middle[1] < 0)
        touches = dips & (np.abs(bottom[1]) <= 1e-6 * _slack(scale, left[1], right[1]))
        roots = np.where(crossed, _refine(f, left, bottom, scale, crossed), np.where(touches, bottom[0], roots))
    size = np.fmax(scale, _size(left[1], right[1]))  # The target may be zero.
    at_an_end = wanted & ((index == 0) | (index == len(grid) - 1)) & (np.abs(middle[1]) <= 1e-12 * size)
    return np.where(at_an_end, middle[0], roots)


def _grid(lower: Floats, upper: Floats) -> Floats:
    """Return rising points, half of them evenly spaced and half spaced by orders of magnitude."""
    shares = np.linspace(0, 1, INTERVALS + 1).reshape(-1, *[1] * lower.ndim)
    smallest = np.where(lower * upper > 0, np.minimum(np.abs(lower), np.abs(upper)), np.minimum(1, upper - lower) / 100)
    low, high = np.arcsinh(lower / smallest), np.arcsinh(upper / smallest)
    magnitudes = np.sinh(low + (high - low) * (shares[1:] - 0.5 / INTERVALS)) * smallest
    points = np.concatenate([lower * (1 - shares) + upper * shares, magnitudes])
    return np.sort(np.fmin(np.fmax(points, lower), upper), axis=0)


def _descend(f: Function, a: Floats, middle: tuple[Floats, Floats], b: Floats, live: Mask) -> tuple[Floats, Floats]:
    """Minimise the magnitude of `f` between `a` and `b` by golden-section search, stopping early if it changes sign."""
    x, fx = middle
    sign = np.sign(fx)
    for _ in range(70):
        rightwards = b - x > x - a
        trial = np.where(rightwards, x + GOLDEN * (b - x), x - GOLDEN * (x - a))
        found = f(trial)
        better = live & (sign * found < sign * fx)
        wall = np.where(better, x, trial)
        a, b = np.where(better == rightwards, wall, a), np.where(better == rightwards, b, wall)
        x, fx = np.where(better, trial, x), np.where(better, found, fx)
        live = live & (sign * fx > 0)
        if not live.any():
            break
    return x, fx
