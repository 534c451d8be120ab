"""What a comparison finds."""

from collections.abc import Mapping
from typing import Literal

from attrs import field, frozen

from popspec.dsl.diagnostics import Diagnostic

ChangeKind = Literal["added", "removed", "changed", "renamed"]
TEXT_ONLY = {"json": False}
"""Marks a field that serves to word a finding, and is left out of the JSON."""


@frozen
class Wording:
    """A statement without its comments. `marks` are the ranges of `text` that the other side lacks."""

    text: str
    place: str
    doc: str = ""
    marks: tuple[tuple[int, int], ...] = ()

    def pieces(self) -> list[tuple[str, bool]]:
        """Return the text cut into runs, each with whether it is marked."""
        edges = [0, *(edge for mark in self.marks for edge in mark), len(self.text)]
        return [(self.text[edges[i] : edges[i + 1]], i % 2 == 1) for i in range(len(edges) - 1)]


@frozen
class Change:
    """`sort` is `rule`, `output`, `param`, `input`, `dimension`, `check`, `define`, `part`, `binding` or `table`.

    It is `order` for the order of the dimensions, and `setting` for a param that two runs set differently.
    """

    kind: ChangeKind
    sort: str
    name: str
    affects: tuple[str, ...]
    old: Wording | None
    new: Wording | None
    old_name: str | None = None
    """Its name before it was renamed."""


@frozen
class Revision:
    """An input whose data differs in `changed` of the `cells` that both sides have.

    `total` is the sum of all the differences, with flags as 0 and 1. If the input adds up, `net` is that sum in the
    latest `period` that was revised. `largest` is the size of the largest.
    """

    name: str
    cells: int
    changed: int
    total: float
    affects: tuple[str, ...] = ()
    largest: float = field(default=0.0, metadata=TEXT_ONLY)
    net: float | None = field(default=None, metadata=TEXT_ONLY)
    period: Mapping[str, str] = field(factory=dict, metadata=TEXT_ONLY)


@frozen
class Membership:
    """The members of a dimension that only one side has, and those that `moved` to another parent."""

    dimension: str
    only_old: tuple[str, ...]
    only_new: tuple[str, ...]
    moved: tuple[str, ...] = ()


@frozen
class OverrideFigures:
    """What an `override` did to a cell on one side."""

    estimate: float | bool | str | None
    override: float | bool | str | None
    reason: str


@frozen
class OverrideChange:
    """A cell that is overridden on either side. It is `kept` if its figure and its reason are the same on both."""

    kind: Literal["added", "removed", "changed", "kept"]
    rule: str
    at: Mapping[str, str]
    place: str
    old: OverrideFigures | None
    new: OverrideFigures | None


@frozen
class Effect:
    """The sums over an output's cells of one contribution, signed and absolute. A `sampled` one is an estimate."""

    change: str
    output: str
    total: float
    absolute: float
    sampled: bool = False


@frozen
class Mover:
    """A cell, or a sum of cells that add up, on the two sides.

    `percent` is None where `old` is zero, and `parts` holds each nonzero effect on it. `where` names it as messages do,
    and `place` as the public would.
    """

    at: Mapping[str, str]
    where: str
    old: float
    new: float
    difference: float
    percent: float | None
    parts: Mapping[str, float]
    place: str = field(default="", metadata=TEXT_ONLY)


@frozen
class Movers:
    """The areas or cells that moved most, once the dimensions `summed_over` were added up."""

    summed_over: tuple[str, ...] = ()
    by_amount: tuple[Mover, ...] = ()
    by_percent: tuple[Mover, ...] = ()


@frozen
class Share:
    """What one effect did to the cells of a summary: how many `cells` it moved, and its `largest` contribution to one.

    `total` and `absolute` are as for an `Effect`, or None unless the cells add up to one figure.
    """

    change: str
    total: float | None
    absolute: float | None
    cells: int
    largest: float
    sampled: bool


@frozen
class Summary:
    """An output in its latest period, or wherever else `at` says. `where` names that, as messages do."""

    at: Mapping[str, str]
    where: str = field(metadata=TEXT_ONLY)
    is_everything: bool = field(metadata=TEXT_ONLY)
    """Whether it is about all the cells of both sides."""
    figures: tuple[Mover, ...]
    """The cells added up over `summed_over`: one figure, or one for each alternative, or none if they do not add."""
    summed_over: tuple[str, ...]
    is_partial: bool
    """Whether the figures are not the sides' own, because a side has other cells there than those that are compared."""
    own: tuple[float, float] | None
    """If the one figure is partial, what each side's own cells add up to."""
    blank: int
    """How many cells the figures, or those of the `periods`, leave out because neither side has a value there."""
    effects: tuple[Share, ...]
    periods: tuple[Mover, ...]
    """The one figure in each period, unless `at` was asked for one."""
    movers: Movers
    """Those among its cells or, if none of them moved, in the other periods."""


@frozen
class Comparison:
    """One output, over the `cells` that have a value on both sides. `old` and `new` are its sums there.

    Those sums, like those of an `Effect`, take in every period and need not mean anything: show the `summary` instead.
    A flag counts as 1 where true. A label has no sum: each cell that `changed` counts 1, which the effects share.
    """

    output: str
    kind: Literal["number", "flag", "label"]
    keys: tuple[str, ...]
    cells: int
    changed: int
    old: float | None
    new: float | None
    became_known: int
    became_missing: int
    summed_over: tuple[str, ...]
    """The dimensions that were added up to give the figures of the movers."""
    by_amount: tuple[Mover, ...]
    by_percent: tuple[Mover, ...]
    summary: Summary
    is_whole: bool = field(default=True, metadata=TEXT_ONLY)
    """Whether the two sides have the same members."""


def is_altered(output: Comparison) -> bool:
    return bool(output.changed or output.became_known or output.became_missing)


def is_same(output: Comparison) -> bool:
    """Tell whether it is fair to say that an output did not change: no cell did, and none came, went or moved."""
    return not is_altered(output) and output.is_whole and not output.summary.is_partial


@frozen
class Uncompared:
    """An output that has no counterpart on the other side, and why: `only the new method has it`."""

    output: str
    reason: str


@frozen
class CheckResult:
    """A check or a `warn` that fails on either side: in how many cells, or None on a side that lacks it."""

    label: str
    kind: str
    old: int | None
    new: int | None
    fault: Diagnostic
    """The worst cells on the new side or, if it holds there, on the old."""

    @property
    def status(self) -> str:
        if self.new:
            return "still fails" if self.old else "newly fails"
        return "no longer made" if self.new is None else "now holds"
