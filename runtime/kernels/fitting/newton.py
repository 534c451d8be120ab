"""The end of a fit that proportional scaling approaches too slowly, by Newton's method on the factors' logarithms."""

from collections.abc import Callable

import numpy as np

from popspec.runtime.kernels.arrays import Floats
from popspec.runtime.kernels.fitting.goals import NOISE
from popspec.runtime.kernels.fitting.listed import Cells

STEPS = 400
PATIENCE = 12
"""Steps without gain after which a fit that is met, though short of its aim, is left as it is."""
LONGEST_MOVE = 20.0


def finish(cells: Cells, scaled: Floats) -> tuple[Floats, int]:
    """Return one group's cells before clamping, as close to their targets as they came, and the steps taken.

    Damping in proportion to the allowances keeps a step defined where factors are not unique, and shares out any
    disagreement between the targets according to what each can bear.
    """
    starts = np.cumsum([0, *(len(side.origin) for side in cells.sides)])
    totals = [side.total + start for side, start in zip(cells.sides, starts[:-1], strict=True)]
    need = np.concatenate([side.goal.need for side in cells.sides])
    binding = ~np.isnan(need)
    allowance = np.where(binding, np.concatenate([side.goal.allowance for side in cells.sides]), 1)
    aim = np.where(binding, np.concatenate([side.goal.aim for side in cells.sides]), 1)

    def gather(values: Floats) -> Floats:
        return np.asarray(np.concatenate([side.sum(values) for side in cells.sides]) * binding)

    def scatter(moves: Floats) -> Floats:
        return np.asarray(sum(moves[total] for total in totals))

    best, best_score, gained = scaled, (np.inf, np.inf), 0
    for step in range(STEPS):
        values = cells.clamp(scaled)
        gap = np.where(binding, need - gather(values), 0)
        excess, misfit = float(np.abs(gap / allowance).max()), float(np.abs(gap / aim).max())
        score = (max(excess, 1), misfit)
        if score < best_score:
            gained = step if misfit < 0.9 * best_score[1] or score[0] < best_score[0] else gained
            best, best_score = scaled, score
        if not misfit > 1 or (best_score[0] == 1 and step - gained >= PATIENCE):
            break
        slope = np.where(values == scaled, values, 0)
        diagonal = gather(slope)
        damping = allowance * (excess / LONGEST_MOVE) + NOISE * diagonal
        moves = _conjugate_gradients(
            lambda x, slope=slope, damping=damping: gather(slope * scatter(x)) + damping * x,  # type: ignore[misc]
            diagonal + damping,
            gap,
            0.01 * np.maximum(np.minimum(excess * allowance, misfit * aim), 0),
        )
        scaled = _advance(cells, scaled, slope, scatter(moves), float((damping * moves * moves).sum()))
    return best, step


def _conjugate_gradients(apply: Callable[[Floats], Floats], diagonal: Floats, right: Floats, slack: Floats) -> Floats:
    """Solve `apply(x) = right` until each equation holds within its `slack`."""
    x, residual = np.zeros(len(right)), right
    direction = residual / diagonal
    size = (residual * direction).sum()
    for _ in range(min(4 * len(right), 1000)):
        image = apply(direction)
        length = size / (direction * image).sum()
        if not 0 < length < np.inf:
            break
        x, residual = x + length * direction, residual - length * image
        if (np.abs(residual) <= slack).all():
            break
        scaled = residual / diagonal
        before, size = size, (residual * scaled).sum()
        direction = scaled + size / before * direction
    return x


def _advance(cells: Cells, scaled: Floats, slope: Floats, moves: Floats, damped: float) -> Floats:
    """Take as much of a step as does not overshoot. The objective is convex, so its derivative tells."""
    values = cells.clamp(scaled)
    descent = (slope * moves * moves).sum() + damped
    length = min(1.0, 4 * LONGEST_MOVE / max(np.abs(moves).max(), 1.0))
    for _ in range(50):
        trial = scaled * np.exp(length * moves)
        if ((cells.clamp(trial) - values) * moves).sum() + length * damped <= 1.5 * descent:
            return trial
        length /= 2
    return scaled
