"""The dimensions of a method, and which is a parent of which."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal

from attrs import field, frozen

from popspec.dsl.diagnostics import Span, SpecFile

Dims = tuple[str, ...]
VERSION_NAMES = {
    "alternatives": "(scenario|variant|alternative|assumption|projection|vintage|method|technique)s?|series",
    "time": "(year|period|date|month)s?|quarter",
}
"""Patterns for the names that suggest a role, across whose members nothing adds up."""


@frozen
class Dimension:
    """`members` and `edges` are None until known. A list that uses a param is computed when the plan is bound."""

    name: str
    role: Literal["geography", "time", "alternatives", "category", "draws"]
    origin: Literal["data", "list", "bins", "like"]
    span: Span = field(eq=False)
    members: tuple[str, ...] | None = None
    edges: tuple[float, ...] | None = None
    like: str | None = None
    may_be_empty: bool = field(default=False, eq=False)
    doc: str = field(default="", eq=False)
    alternatives_in: SpecFile | None = field(default=None, eq=False)
    """The file that declares it as `alternatives`, unless another declares it as a plain `dim`."""

    @property
    def holds_versions(self) -> bool:
        """Whether its members are versions of one thing, not parts of it: then only `over` may pool them."""
        return self.role in ("time", "alternatives")


@frozen
class Nesting:
    """Each member of `child` lies in one member of `parent`, or possibly in none if `optional`.

    `source` says where that mapping comes from: the `data`; the edges of `bins`; a `value` computed during the run; or,
    when both are declared `like` other dimensions that nest, the nesting of those.
    """

    child: str
    parent: str
    source: Literal["data", "bins", "value", "like"]
    optional: bool
    span: Span = field(eq=False)


@frozen
class Space:
    """`dimensions` is in axis order: time first and geography last, parents before their children."""

    dimensions: Mapping[str, Dimension]
    nestings: tuple[Nesting, ...]

    def __getitem__(self, name: str) -> Dimension:
        return self.dimensions[name]

    def root(self, name: str) -> Dimension:
        """Return the dimension that owns the members: itself, unless it is `like` another."""
        return self[self[name].like or name]

    @cached_property
    def _axis(self) -> dict[str, int]:
        return {name: axis for axis, name in enumerate(self.dimensions)}

    @cached_property
    def _paths(self) -> dict[str, dict[str, tuple[Nesting, ...]]]:
        paths: dict[str, dict[str, tuple[Nesting, ...]]] = {name: {name: ()} for name in self.dimensions}
        for found in paths.values():
            frontier = list(found)
            for name in frontier:
                for nesting in self.parents(name):
                    if nesting.parent not in found:
                        found[nesting.parent] = (*found[name], nesting)
                        frontier.append(nesting.parent)
        return paths

    @cached_property
    def _primary_ancestors(self) -> dict[str, Dims]:
        return {}

    @cached_property
    def _finest(self) -> dict[frozenset[str], Dims]:
        return {}

    @cached_property
    def _below(self) -> dict[str, list[str]]:
        """For each dimension, itself and those that lie in it, the coarsest first."""
        by_depth = sorted(self.dimensions, key=lambda name: len(self._paths[name]))
        return {top: [name for name in by_depth if self.within(name, top)] for top in self.dimensions}

    @cached_property
    def draws(self) -> Dims:
        """The dimension that numbers the draws, in the plan of a simulation, and else nothing."""
        return tuple(name for name, dim in self.dimensions.items() if dim.role == "draws")

    def parents(self, name: str) -> list[Nesting]:
        return [nesting for nesting in self.nestings if nesting.child == name]

    def ancestors(self, name: str) -> Dims:
        """Return the dimensions above `name`, nearest first."""
        return tuple(self._paths[name])[1:]

    def within(self, child: str, parent: str) -> bool:
        """Tell whether `child` is `parent` or lies below it."""
        return parent in self._paths[child]

    def path(self, child: str, parent: str) -> tuple[Nesting, ...]:
        return self._paths[child][parent]

    def primary_ancestors(self, name: str) -> Dims:
        """Return a level of geography and the levels above it, following the first required parent of each."""
        if name not in self._primary_ancestors:
            above = [n.parent for n in self.parents(name) if self[n.parent].role == "geography" and not n.optional]
            higher = self.primary_ancestors(above[0]) if above and self[name].role == "geography" else ()
            self._primary_ancestors[name] = (name, *higher)
        return self._primary_ancestors[name]

    def finest(self, names: Iterable[str]) -> Dims:
        """Return dimensions in axis order, without any that is an ancestor of another."""
        if (unique := frozenset(names)) not in self._finest:
            self._finest[unique] = self.ordered(a for a in unique if not any(self.within(b, a) for b in unique - {a}))
        return self._finest[unique]

    def ordered(self, names: Iterable[str]) -> Dims:
        return tuple(sorted(set(names), key=self._axis.__getitem__))

    def dim_within(self, dims: Dims, name: str) -> str | None:
        """Return the one of `dims` that is `name` or lies below it."""
        return next((dim for dim in dims if self.within(dim, name)), None)

    def shared_level(self, a: str, b: str) -> str | None:
        """Return the coarsest dimension that lies in both."""
        return next((name for name in self._below[a] if self.within(name, b)), None)

    def reading_order(self, dims: Dims) -> Dims:
        """Return dimensions in the order of an output table's key columns: geography first."""
        return tuple(sorted(dims, key=lambda name: self.root(name).role != "geography"))
