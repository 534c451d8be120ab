"""The places where a method is likely to break, as goals to steer a case at; and the branches that cases reach."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from attrs import frozen
from numpy.random import Generator as Dice

from popspec.dsl.diagnostics import Span
from popspec.dsl.plan import ops as o
from popspec.runtime.kernels.arrays import FALSE, TRUE, Array, is_missing
from popspec.runtime.kernels.gather import widen
from popspec.testing.inverses import COMPARISONS, Goal
from popspec.testing.sheet import Sheet
from popspec.testing.subject import Subject


@frozen
class Aim:
    """Some cells of value `at` are to be `level`, or missing if that is None.

    With a `comparison`, they are to be on its edge instead: `at` as it must be to just meet operand `level`.
    """

    at: int
    level: float | None
    comparison: o.Cell | None = None

    def goal(self, sheet: Sheet, dice: Dice) -> Goal:
        values = sheet[self.at]
        cells = np.asarray(dice.random(values.shape) < (0.0, 0.5, 1.0)[dice.integers(3)])
        cells.flat[dice.integers(cells.size)] = True
        if self.level is None:
            return Goal.of(cells, absent=True)
        level = np.asarray(self.level)
        if self.comparison:
            level = self._edge(self.comparison, sheet, dice)
            level = level + dice.choice((0, 0, 0, 0, -1, 1, -1e-6, 1e-6)) * np.minimum(1, np.abs(level) / 100 + 1e-2)
        return Goal.of(cells, (level, level))

    def _edge(self, op: o.Cell, sheet: Sheet, dice: Dice) -> Array:
        ops = sheet.bound.plan.ops
        args = [widen(sheet[arg], ops[arg].dims, op.dims) for arg in op.args]
        edge = args[int(self.level or 0)]
        if op.function.startswith("within"):
            edge = args[-1] * (1 + dice.choice((-1, 1)) * edge if op.function == "within" else edge)
        edge = np.broadcast_to(edge, sheet.tree.shape(op.dims))
        return edge[
            tuple(slice(None) if d in ops[self.at].dims else dice.integers(sheet.tree.size(d)) for d in op.dims)
        ]


def aims_of(subject: Subject) -> Iterator[Aim]:
    """Yield each tie that a comparison could meet, each zero divisor, each edge of a bin, each flag and each gap."""
    ops = subject.plan.ops
    for at in subject.wiring.step_of:
        match op := ops[at]:
            case o.Cell(function="if"):
                yield from (Aim(op.args[0], float(flag)) for flag in (TRUE, FALSE))
            case o.Cell(function="otherwise" | "known"):
                yield Aim(op.args[0], None)
            case o.Cell(function="/" | "log" | "sqrt" | "abs"):
                yield Aim(op.args[-1], 0.0)
            case o.Cell(function="round"):
                yield Aim(op.args[0], 2.5)
            case o.Cell(function="within" | "within range"):
                yield from (Aim(op.args[0], end, op) for end in range(1, len(op.args) - 1))
            case o.Cell() if op.function in (*COMPARISONS, "min", "max", "clamp"):
                if ops[op.args[0]].type.kind is o.Kind.NUMBER:
                    for one, other in combinations(range(len(op.args)), 2):
                        yield from (Aim(op.args[one], other, op), Aim(op.args[other], one, op))
            case o.Classify():
                yield from (Aim(op.value, edge) for edge in subject.plan.space.root(op.type.domain or "").edges or ())
            case o.Rake():
                yield from (Aim(part, 0.0) for part in (op.seed, *(target.value for target in op.targets)))
                yield from [Aim(op.fixed, float(TRUE))] if op.fixed is not None else []


@frozen
class Branch:
    """One side, operand `side`, of the `if` or `otherwise` written at `span`."""

    span: Span
    function: str
    side: int

    def __str__(self) -> str:
        if self.function == "if":
            return f"the `{'then' if self.side == 1 else 'else'}` of `{self.span.brief()}`"
        return f"the {'fallback' if self.side else 'first choice'} of `{self.span.brief()}`"


class Coverage:
    """Keeps, in `unreached`, the branches behind the outputs that no case has taken, with the ids that hold each."""

    def __init__(self, subject: Subject) -> None:
        self.plan = plan = subject.plan
        ids = [at for step in sorted(subject.of_outputs) for at in subject.wiring.gives[step]]
        uses = Counter(operand for at in ids for operand in plan.ops[at].operands)
        uses.update(output.op for output in plan.outputs.values())
        self.forks = {at: op for at in ids if isinstance(op := plan.ops[at], o.Cell) and op.function in _SIDES}
        self.unreached: dict[Branch, list[int]] = {}
        self.outer: dict[int, tuple[int, int]] = {}
        """For a fork that is only a branch of another, that one and the side."""
        for at, op in self.forks.items():
            for side in _SIDES[op.function]:
                self.unreached.setdefault(Branch(plan.site(at).span, op.function, side), []).append(at)
                if op.args[side] in self.forks and uses[op.args[side]] == 1:
                    self.outer[op.args[side]] = at, side
        self.total = len(self.unreached)

    def _route(self, at: int, side: int) -> list[tuple[o.Cell, int]]:
        """Return the sides that must be taken to come to one, the outermost last."""
        return [(self.forks[at], side), *(self._route(*self.outer[at]) if at in self.outer else ())]

    def _taken(self, at: int, side: int, sheet: Sheet) -> bool:
        route, cells = self._route(at, side), np.asarray(True)
        for op, its in route:
            first = widen(sheet[op.args[0]], self.plan.ops[op.args[0]].dims, route[-1][0].dims)
            cells = cells & (
                first == (TRUE if its == 1 else FALSE) if op.function == "if" else is_missing(first) == its
            )
        return bool(cells.any())

    def record(self, sheet: Sheet) -> None:
        for branch, ids in list(self.unreached.items()):
            if any(self._taken(at, branch.side, sheet) for at in ids):
                del self.unreached[branch]

    def aims(self, turn: int) -> list[Aim]:
        """Return the way to one of the branches still unreached, a different one for each turn."""
        if not self.unreached:
            return []
        branch, ids = list(self.unreached.items())[turn % len(self.unreached)]
        return [
            Aim(op.args[0], float(TRUE if side == 1 else FALSE) if op.function == "if" else None)
            for op, side in reversed(self._route(ids[turn % len(ids)], branch.side))
            if side
        ]


_SIDES = {"if": (1, 2), "otherwise": (0, 1)}
