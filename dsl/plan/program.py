"""A compiled method: its operations, and the names by which users know them."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal

from attrs import field, frozen

from popspec.dsl.diagnostics import Diagnostic, Span
from popspec.dsl.graph import reachable
from popspec.dsl.plan.invariants import Invariant
from popspec.dsl.plan.ops import Control, Kind, Op, Solve, Step, Type, ids_of
from popspec.dsl.plan.space import Dims, Space
from popspec.dsl.plan.tables import PostedTable

InputKind = Literal["count", "change", "rate", "share", "number", "flag", "date", "text"]
NUMERIC_KINDS = ("count", "change", "rate", "share", "number")
"""The kinds that a rule may state."""
CheckKind = Literal["require", "check", "warn", "property", "assume"]
EVERY_RUN = ("require", "check", "warn")
"""The kinds of check that a run makes. The others are for a search alone."""


@frozen
class Site:
    """Where an operation was written. `rule` is the enclosing rule of the method, even inside a `define`."""

    rule: str
    span: Span


@frozen
class InputSpec:
    """`dims` is in axis order, and `keys` has the same dimensions in declared order. An unused input may be absent."""

    name: str
    kind: InputKind
    dims: Dims
    keys: Dims = field(eq=False)
    optional: bool
    default: float | bool | None
    span: Span = field(eq=False)
    doc: str = field(default="", eq=False)
    used: bool = field(default=True, eq=False)

    @property
    def type(self) -> Type:
        return Type({"flag": Kind.FLAG, "text": Kind.LABEL}.get(self.kind, Kind.NUMBER), self.dims)

    @property
    def required(self) -> bool:
        return not self.optional and self.default is None


@frozen
class Named:
    """A rule or a param, named `part.rule` if it belongs to a part. `keys` is its dimensions in output column order."""

    name: str
    op: int
    keys: Dims
    span: Span
    doc: str
    additive: frozenset[str]
    """Those of its dimensions, and of their parents, across whose members a sum of it means something."""

    def adds_up(self, space: Space, dim: str, level: str | None = None) -> bool:
        """Tell whether it can be summed over `dim`, up to the parent `level` or else altogether."""
        crossed = (other for other in (dim, *space.ancestors(dim)) if not (level and space.within(level, other)))
        return self.additive.issuperset(crossed)


@frozen
class Param(Named):
    has_kind: bool
    """False if its formula is plain `missing`, which is then compiled into its readers."""


@frozen
class Output(Named):
    optional: bool


@frozen
class Check:
    """`op` is the condition, and `failures` the number of its cells that are not true.

    A property that states an `invariant` takes two runs to test. Its condition only reads the value, and is true.
    """

    kind: CheckKind
    label: str
    op: int
    failures: int
    span: Span
    doc: str
    invariant: Invariant | None = None


@frozen
class DeferredMembers:
    """Members or bin edges that depend on params. An item is a label, the id of a number, or the ids of a range."""

    dim: str
    items: tuple[str | int | tuple[int, int], ...]
    span: Span


@frozen
class OneMemberGuard:
    """An error or a warning to give if `dim` has several members, since `op` would then mix their figures."""

    op: int
    dim: str
    diagnostic: Diagnostic


@frozen
class Branch:
    """One side of an `if` or an `otherwise`. It is taken in each of the `groups` where `test` holds for any cell."""

    test: str
    condition: int
    groups: Dims


@frozen
class Override:
    """An `override` in the rule named `rule`. The arguments of `op` are the estimate, the challenge and the reason.

    Its result is read only where all its `branches` are taken.
    """

    rule: str
    op: int
    span: Span
    branches: tuple[Branch, ...]
    is_date: bool


@frozen(eq=False)
class Plan:
    """A compiled method.

    `steps` is the execution order of every operation outside the body of a `Solve`. `sites[i]` holds the source
    locations of `ops[i]`, of which there are several if equal formulas were merged.
    """

    title: str
    vintage: str
    space: Space
    ops: tuple[Op, ...]
    steps: tuple[Step, ...]
    sites: tuple[tuple[Site, ...], ...]
    texts: tuple[str, ...]
    inputs: Mapping[str, InputSpec]
    params: Mapping[str, Param]
    rules: Mapping[str, Named]
    outputs: Mapping[str, Output]
    checks: tuple[Check, ...]
    deferred_members: tuple[DeferredMembers, ...]
    tables: Mapping[str, PostedTable]
    overrides: tuple[Override, ...]
    table_overrides: Mapping[str, tuple[Override, ...]]
    guards: tuple[OneMemberGuard, ...] = ()

    def site(self, op: int) -> Site:
        return self.sites[op][0]

    @cached_property
    def controlled(self) -> frozenset[int]:
        """The ids of the controls, and of all that depends on one."""
        controls = (op_id for op_id, op in enumerate(self.ops) if isinstance(op, Control))
        users: list[list[int]] = [[] for _ in self.ops]
        for op_id, op in enumerate(self.ops):
            for operand in op.operands:
                users[operand].append(op_id)
        return frozenset(reachable(controls, users.__getitem__))

    def posted(self) -> list[int]:
        return [op_id for table in self.tables.values() for op_id in table.ids()]

    def results(self, properties: bool = True) -> list[int]:
        """Return the ids of the outputs, of what the tables show and of every check's condition."""
        checks = (check for check in self.checks if properties or check.kind in EVERY_RUN)
        return [*(output.op for output in self.outputs.values()), *self.posted(), *(check.op for check in checks)]

    def with_solve_bodies(self, ids: Iterable[int]) -> set[int]:
        """Return `ids`, and the ids in the bodies of any `solve`s among them."""
        return reachable(ids, lambda op_id: ids_of(op.body) if isinstance(op := self.ops[op_id], Solve) else ())

    def needed(self, wanted: Iterable[int], known: Iterable[int] = ()) -> set[int]:
        """Return the ids that must be computed to get `wanted`, given the values of `known`."""
        stop = set(known)
        return reachable(
            set(wanted) - stop, lambda op_id: (other for other in self.ops[op_id].operands if other not in stop)
        )
