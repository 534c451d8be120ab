"""The operations of a plan. Each is frozen data that refers to others by id: its position in `Plan.ops`.

A value is an array with one axis for each of its `dims`. Numbers are float64, with NaN for missing and never infinite.
Flags are int8: false 0, missing 1, true 2. Labels are positions among the members of their `domain`, -1 for missing.
"""

from enum import Enum
from typing import Literal

from attrs import field, frozen

from popspec.dsl.builtins import AGGREGATES, ELEMENTWISE, Builtin
from popspec.dsl.plan.space import Dims


class Kind(Enum):
    NUMBER = "number"
    FLAG = "flag"
    LABEL = "label"


@frozen
class Type:
    """For labels, `domain` is the dimension that they belong to.

    It is None for free text, which indexes `Plan.texts`.
    """

    kind: Kind
    dims: Dims = ()
    domain: str | None = None


@frozen
class Link:
    """Maps the dimension `source` of a finer value to the dimension `dim` of a coarser one, such as county to state.

    `codes` is the id of the operation that gives each member of `source` its label in `dim`, or None if the two are the
    same dimension.
    """

    source: str
    dim: str
    codes: int | None


@frozen
class Loop:
    """Steps that run once for each member of `dim`, in member order. Afterwards each of their ids holds all members."""

    dim: str
    body: tuple["int | Loop", ...]


Step = int | Loop


def _present(*ids: int | None) -> tuple[int, ...]:
    return tuple(i for i in ids if i is not None)


def _codes(links: tuple[Link, ...]) -> tuple[int, ...]:
    return _present(*(link.codes for link in links))


@frozen
class _Op:
    type: Type

    @property
    def dims(self) -> Dims:
        return self.type.dims

    @property
    def operands(self) -> tuple[int, ...]:
        return ()


@frozen
class Constant(_Op):
    value: float | bool | str | None


@frozen
class Input(_Op):
    name: str


@frozen
class Members(_Op):
    """For each member of the one dimension in `dims`, its label in `type.domain`: itself, or its ancestor there."""


@frozen
class Unknown(_Op):
    """The trial value inside the body of a `Solve`. `serial` keeps two of them from being merged."""

    serial: int


@frozen
class _Unary(_Op):
    value: int

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.value,)


@frozen
class Param(_Unary):
    """The run's setting of a param, or else `value`."""

    name: str


@frozen
class Broadcast(_Unary):
    """`value` repeated along dimensions that it lacks."""


@frozen
class LabelToNumber(_Unary):
    """Converts each label to the whole number that it represents, or to an edge of its bracket."""

    what: Literal["number", "lower", "upper", "width"]


@frozen
class ToLabel(_Unary):
    """Converts numbers or other labels to members of `type.domain`. No match gives missing, or an error if `strict`."""

    strict: bool


@frozen
class Classify(_Unary):
    """The bracket of `type.domain` in which each number falls."""


@frozen
class CumSum(_Unary):
    """The running total along `dim`."""

    dim: str


@frozen
class Elementwise(_Op):
    """A function applied cell by cell. An argument may lack some of `dims`."""

    function: str
    args: tuple[int, ...]

    @property
    def builtin(self) -> Builtin:
        return ELEMENTWISE[self.function]

    @property
    def operands(self) -> tuple[int, ...]:
        return self.args


@frozen
class Table(_Op):
    """Stacks one value for each member of `dim`. From a value that itself has `dim`, that member's slice is taken."""

    dim: str
    keys: tuple[str, ...]
    values: tuple[int, ...]

    @property
    def operands(self) -> tuple[int, ...]:
        return self.values


@frozen
class Gather(_Op):
    """Indexes `value` along each dimension in `along` by the matching labels in `codes`. Other dimensions are kept.

    `repeated` marks the case in which the codes are each child's parent, so that a parent's cell is repeated for its
    children.
    """

    value: int
    along: Dims
    codes: tuple[int, ...]
    repeated: bool

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.value, *self.codes)


@frozen
class Previous(_Op):
    """`value` one member earlier along `dim`, or `first` at the first member.

    In a loop, `value` is a forward reference.
    """

    value: int
    first: int
    dim: str

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.value, self.first)


@frozen
class Next(_Op):
    """`value` one member later along `dim`, and `last` at the last member."""

    value: int
    last: int
    dim: str

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.value, self.last)


@frozen
class Rank(_Op):
    """The rank of each cell of `value` among those of its group where `where`. `links` leads to the group's dims."""

    value: int
    where: int | None
    links: tuple[Link, ...]

    @property
    def operands(self) -> tuple[int, ...]:
        return _present(self.value, self.where, *_codes(self.links))


@frozen
class Reduce(_Op):
    """Aggregates the cells of `value` at which `where`, which has the same dims, is true.

    `links` has one link for each of the result's `dims`, which says how the cells are grouped.
    """

    function: str
    value: int
    where: int | None
    links: tuple[Link, ...]
    parameter: int | None = None
    """A figure for each group, such as the share of a `quantile`."""

    @property
    def builtin(self) -> Builtin:
        return AGGREGATES[self.function]

    @property
    def operands(self) -> tuple[int, ...]:
        return _present(self.value, self.where, self.parameter, *_codes(self.links))


@frozen
class Target:
    """A control total. `links` has one link for each dimension of `value`."""

    value: int
    links: tuple[Link, ...]


@frozen
class Control(_Op):
    """Adjusts `seed`, which has the same dims as the result, so that it sums to each target."""

    seed: int
    targets: tuple[Target, ...]
    taken: tuple[int, ...] = field(default=(), kw_only=True)
    """For each branch that it stands in, how many cells of each group take it. Where none do, the result is missing."""

    @property
    def options(self) -> tuple[int | None, ...]:
        return ()

    @property
    def operands(self) -> tuple[int, ...]:
        totals = (i for target in self.targets for i in (target.value, *_codes(target.links)))
        return _present(self.seed, *totals, *self.options, *self.taken)


@frozen
class Round(Control):
    pass


@frozen
class Rake(Control):
    """`fixed`, `lower`, `upper` and `fallback` have the op's dims; the other options have none."""

    fixed: int | None = None
    lower: int | None = None
    upper: int | None = None
    fallback: int | None = None
    passes: int | None = None
    tolerance: int | None = None
    signed: int | None = None
    partial: int | None = None

    @property
    def options(self) -> tuple[int | None, ...]:
        return self.fixed, self.lower, self.upper, self.fallback, self.passes, self.tolerance, self.signed, self.partial


@frozen
class Regress(_Op):
    """Least-squares coefficients along `term`, for each group.

    `y`, `weight` and `where` have the same dims, and `x` has `term` too. `links` has one link for each of `dims`
    except `term`.
    """

    y: int
    x: int
    weight: int | None
    where: int | None
    term: str
    links: tuple[Link, ...]
    partial: int | None = None
    taken: tuple[int, ...] = ()
    """As for a control, but each is one figure for all groups."""

    @property
    def operands(self) -> tuple[int, ...]:
        return _present(self.y, self.x, self.weight, self.where, self.partial, *self.taken, *_codes(self.links))


@frozen
class Solve(_Op):
    """The value of `unknown`, between the bounds, at which `formula` meets `target`. All five have the op's dims.

    `body` holds the steps that depend on `unknown`, and `reads` the ids outside it that it needs.
    """

    unknown: int
    formula: int
    target: int
    lower: int
    upper: int
    body: tuple[Step, ...] = ()
    reads: tuple[int, ...] = ()

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.lower, self.upper, *self.reads)


@frozen
class Draw(_Op):
    """A random number for each cell, or in a plain run its centre. An argument may lack some of `dims`.

    `stream` names the draw's place in the method. No two places share one, so two draws are never merged.
    A what-if's copy may have more or finer dimensions than the draw itself, which are then given in `by`.
    """

    function: str
    args: tuple[int, ...]
    stream: str
    by: Dims | None = None

    @property
    def operands(self) -> tuple[int, ...]:
        return self.args


@frozen
class Pick(_Op):
    """`value` at a member of `dim` that is drawn for each cell of `by`, or in a plain run `centre`."""

    value: int
    centre: int
    dim: str
    by: Dims
    stream: str

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.value, self.centre)


Op = (
    Constant | Input | Members | Unknown | Param | Broadcast | LabelToNumber | ToLabel | Classify | CumSum | Elementwise
    | Table | Gather | Previous | Next | Rank | Reduce | Round | Rake | Regress | Solve | Draw | Pick
)  # fmt: skip
"""Any operation. Each `match` over operations names them all, so mypy reports every place that a new one needs."""


def ids_of(steps: tuple[Step, ...]) -> list[int]:
    """Return the ids that steps compute, those inside loops included."""
    return [i for step in steps for i in (ids_of(step.body) if isinstance(step, Loop) else (step,))]
