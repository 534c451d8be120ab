"""How far each control moved the estimates."""

import numpy as np
from attrs import frozen

from popspec.dsl.plan import ops as o
from popspec.runtime.controls.outcome import ControlReport
from popspec.runtime.replay import Replay
from popspec.runtime.running import Outcome

EDGES = (1, 2, 5, 10, 25)
"""Percentages that part the bands of a histogram, on each side of no change."""
_SHOWN = 5
_NOISE = 1e-9


@frozen
class Move:
    where: str
    before: float
    after: float


@frozen
class Movement:
    """`bands` counts cells from the greatest fall to the greatest rise. A cell raised from zero is in the last."""

    rule: str
    formula: str
    report: ControlReport
    cells: int
    moved: int
    before: float
    net: float
    absolute: float
    median_percent: float | None
    bands: tuple[int, ...]
    largest: tuple[Move, ...]


def movements(outcome: Outcome) -> list[Movement]:
    replay, order = Replay(outcome.bound), o.ids_of(outcome.bound.plan.steps)
    controls = sorted(outcome.reports, key=lambda at: order.index(at) if at in order else len(order))
    return [_movement(replay, at, outcome.reports[at]) for at in controls]


def _movement(replay: Replay, at: int, report: ControlReport) -> Movement:
    plan, tree = replay.bound.plan, replay.bound.tree
    op, site = plan.ops[at], plan.site(at)
    assert isinstance(op, o.Control)
    after, before = np.ravel(replay[at]), np.ravel(replay[op.seed])
    size = np.abs(after - before)
    moved = np.flatnonzero(size > _NOISE * np.abs(before))
    with np.errstate(divide="ignore"):
        percent = 100 * size[moved] / np.abs(before[moved])
    band = np.searchsorted(EDGES, np.round(percent, 7), side="right") + 1
    bands = np.bincount(
        len(EDGES) + 1 + np.where(after[moved] > before[moved], band, -band), minlength=2 * len(EDGES) + 3
    )
    bands[len(EDGES) + 1] = size.size - moved.size
    least = np.partition(size[moved], -_SHOWN)[-_SHOWN] if moved.size > _SHOWN else 0
    top = moved[size[moved] >= least]
    largest = tuple(
        Move(
            tree.describe(op.dims, [int(i) for i in np.unravel_index(cell, tree.shape(op.dims))]),
            before[cell],
            after[cell],
        )
        for cell in top[np.argsort(-size[top], kind="stable")[:_SHOWN]]
    )
    net = float(np.nansum(after - before))
    median = float(np.median(percent)) if moved.size else np.inf
    return Movement(
        *(site.rule, site.span.brief(200), report, size.size, moved.size),
        before=float(np.nansum(before)),
        net=net if abs(net) > _NOISE * np.nansum(np.abs(before)) else 0.0,
        absolute=float(np.nansum(size)),
        median_percent=median if np.isfinite(median) else None,
        bands=tuple(bands.tolist()),
        largest=largest,
    )
