"""Works out, from all the tables, the members of each dimension and their parents."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np
from attrs import define, field, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.dsl.plan.labels import natural_order, true_order
from popspec.dsl.plan.space import Nesting, Space
from popspec.runtime.kernels.arrays import NO_LABEL, Codes
from popspec.runtime.kernels.runs import run_starts
from popspec.runtime.tables.load.key_mismatch import MemberSource, reject_damaged_members, unknown_codes_error
from popspec.runtime.tables.load.keyed_rows import KeyedRows
from popspec.runtime.tables.parse.keys import Keys, locate, positions_of
from popspec.runtime.tables.table import brief, data_error, first_few

_LONG_RUN, _REMEMBERED = 16, 2


@frozen(eq=False)
class MemberSet:
    """A dimension's members in member order, and the tables that named them.

    It is `authoritative` if the members come from the spec, the geography table or a required input. Otherwise they are
    the union of the labels in every table that has the dimension.
    """

    labels: Sequence[str]
    sources: Sequence[MemberSource]
    authoritative: bool

    @cached_property
    def _positions(self) -> dict[str, int]:
        return positions_of(self.labels)

    @cached_property
    def _located(self) -> list[tuple[Sequence[str], Codes]]:
        return []

    def locate(self, labels: Sequence[str]) -> Codes:
        """Return each label's position, or -1. Tables often share a list of labels, so the last few are remembered."""
        found = next((positions for known, positions in self._located if known is labels), None)
        if found is None:
            found = self._find(labels)
            found.flags.writeable = False
            self._located[:] = [(labels, found), *self._located[: _REMEMBERED - 1]]
        return found

    def _find(self, labels: Sequence[str]) -> Codes:
        """A long list is often a slice of the members, which needs no hashing."""
        if labels and _LONG_RUN * len(labels) >= len(self.labels):
            with suppress(ValueError):
                start = self.labels.index(labels[0])
                if labels == self.labels[start : start + len(labels)]:
                    return np.arange(start, start + len(labels))
        return locate(labels, self._positions)


@frozen(eq=False)
class ParentColumn:
    """The parent that one table gives to each of its children. A blank parent has the empty label."""

    keyed: KeyedRows
    children: Sequence[str]
    parents: Keys


def is_stated(space: Space, child: str, parent: str) -> bool:
    """Tell whether the data, rather than the spec, says in which `parent` each `child` lies."""
    return (
        child != parent and space.within(child, parent) and all(n.source == "data" for n in space.path(child, parent))
    )


def needed_dimensions(space: Space, dims: Collection[str]) -> set[str]:
    """Return the dimensions of a run, with those between them and those whose members they share."""
    between = {n.parent for a in dims for b in dims if space.within(a, b) for n in space.path(a, b)}
    return {name for dim in (*dims, *between) for name in (dim, space.root(dim).name)}


@define
class MemberResolver:
    """Finds and caches members and parents. `needed` names the dimensions for which lacking them is an error."""

    space: Space
    tables: Sequence[KeyedRows]
    needed: Collection[str]
    _member_sets: dict[str, MemberSet] = field(factory=dict)
    _parent_columns: dict[tuple[str, str], list[ParentColumn]] = field(factory=dict)

    def members(self, dim: str) -> MemberSet:
        root = self.space.root(dim)
        if root.members is not None:
            return MemberSet(root.members, [MemberSource("the spec", root.members)], True)
        if root.name not in self._member_sets:
            # The placeholder ends the recursion if a dimension is its own parent under another name.
            self._member_sets[root.name] = MemberSet((), (), False)
            sources, authoritative = self._sources(root.name)
            in_order = natural_order if root.role == "geography" else true_order
            labels = in_order(list(filter(None, _union([source.labels for source in sources]))))
            reject_damaged_members(root, labels, sources)
            self._member_sets[root.name] = MemberSet(labels, sources, authoritative)
        return self._member_sets[root.name]

    def _sources(self, root: str) -> tuple[list[MemberSource], bool]:
        aliases = [dim for dim in self.space.dimensions if self.space.root(dim).name == root]
        if stated := [_key_source(keyed, root) for keyed in self.tables if keyed.is_geography and root in keyed.keys]:
            return stated, True
        sources = [source for dim in aliases for source in self._sources_from_inputs(dim, required=True)]
        authoritative = bool(sources)
        for nesting in self.space.nestings:
            if nesting.parent in aliases and nesting.source == "data":
                children = self.members(nesting.child)
                if nesting.child in self.needed or not authoritative:
                    found = list(self._sources_from_children(nesting, children))
                    sources += found
                    authoritative |= children.authoritative and bool(found)
        if not authoritative:
            sources += [source for dim in aliases for source in self._sources_from_inputs(dim, required=False)]
            others = [(keyed, dim) for keyed in self.tables for dim in aliases if dim in keyed.keys]
            sources += [_key_source(keyed, dim) for keyed, dim in others if dim not in keyed.binding.skip_unknown]
        return sources, authoritative

    def _sources_from_inputs(self, dim: str, required: bool) -> Iterator[MemberSource]:
        for keyed in self.tables:
            having = [
                c
                for c in keyed.value_columns
                if dim in c.input.dims and (c.input.required and c.input.used) == required
            ]
            if having and dim not in keyed.binding.skip_unknown:
                fixed = [column.fixed[dim] for column in having if dim in column.fixed]
                yield MemberSource(keyed.table.file, list(dict.fromkeys(fixed))) if fixed else _key_source(keyed, dim)

    def _sources_from_children(self, nesting: Nesting, children: MemberSet) -> Iterator[MemberSource]:
        for column in self.parent_columns(nesting.child, nesting.parent):
            if any(source.labels is column.children for source in children.sources) and "" not in column.children:
                yield _key_source(column.keyed, nesting.parent)
            else:
                yield _parent_source(column, children)

    def parent_columns(self, child: str, parent: str) -> list[ParentColumn]:
        if (child, parent) not in self._parent_columns:
            tables = [keyed for keyed in self.tables if child in keyed.keys and parent in keyed.keys]
            self._parent_columns[child, parent] = [self._parent_column(keyed, child, parent) for keyed in tables]
        return self._parent_columns[child, parent]

    def _parent_column(self, keyed: KeyedRows, child: str, parent: str) -> ParentColumn:
        child_keys, parent_keys = keyed.keys[child], keyed.keys[parent]
        optional = any(nesting.optional for nesting in self.space.path(child, parent))
        blank = parent_keys.labels.index("") if "" in parent_keys.labels else 0
        rows = run_starts(child_keys.codes, parent_keys.codes)
        if "" in parent_keys.labels and not optional:
            rows = rows[parent_keys.codes[rows] != blank]
        found = np.full(len(child_keys.labels), blank, parent_keys.codes.dtype)
        children, parents = child_keys.codes[rows].astype(np.intp), parent_keys.codes[rows]
        found[children] = parents
        clashing = sorted(set(children[found[children] != parents].tolist()))
        column = ParentColumn(keyed, child_keys.labels, Keys.occurring(parent_keys.labels, found))
        if names := [child_keys.labels[code] for code in clashing if child_keys.labels[code]]:
            own = np.flatnonzero(child_keys.codes == child_keys.labels.index(names[0]))
            firsts = own[np.sort(np.unique(parent_keys.codes[own], return_index=True)[1])]
            raise _two_parents_error(child, parent, names[0], first_few(firsts, keyed.describe))
        return column

    def parents(self, child: str, parent: str) -> Codes:
        """Return the parent that the tables give each member, as a position in member order, or -1."""
        children, parents = self.members(child), self.members(parent)
        found = np.full(len(children.labels), NO_LABEL)
        stated_by = np.full(len(children.labels), -1)
        columns = self.parent_columns(child, parent)
        if not columns:
            return found
        optional = any(nesting.optional for nesting in self.space.path(child, parent))
        for number, column in enumerate(columns):
            child_codes = children.locate(column.children)
            parent_codes = parents.locate(column.parents.labels)[column.parents.codes]
            unmatched = np.flatnonzero((child_codes >= 0) & (parent_codes < 0)).tolist()
            unknown = list(dict.fromkeys(filter(None, map(column.parents.label, unmatched))))
            if unknown and child in self.needed and parents.labels and parent not in column.keyed.binding.skip_unknown:
                raise unknown_codes_error(column.keyed, self.space[parent], unknown, parents.labels, parents.sources)
            stated = (child_codes >= 0) & ((parent_codes >= 0) | optional)
            child_codes, parent_codes = child_codes[stated], parent_codes[stated]
            if (clashing := child_codes[(stated_by[child_codes] >= 0) & (found[child_codes] != parent_codes)]).size:
                label = children.labels[clashing[0]]
                tables = (columns[stated_by[clashing[0]]].keyed, column.keyed)
                rows = [keyed.describe(keyed.keys[child].first_row(label)) for keyed in tables]
                raise _two_parents_error(child, parent, label, rows)
            found[child_codes], stated_by[child_codes] = parent_codes, number
        return found

    def check_members(self) -> None:
        for dim in reversed(list(self.space.dimensions.values())):  # Children first: without them a parent has none.
            if (
                dim.origin == "data"
                and dim.name in self.needed
                and not (dim.may_be_empty or self.members(dim.name).labels)
            ):
                files = [keyed.table.file for keyed in self.tables if dim.name in keyed.keys]
                cause = f"no row of {files[0]} names one" if files else f"no table has a column `{dim.name}`"
                hint = f"add rows with a column `{dim.name}` to an input's table, or to a table named `geography`"
                hint = f"fill in the column of each {dim.name}" if files else hint
                hint += f"; if there may be none, write `optional dim {dim.name}`" if dim.role == "category" else ""
                raise PopspecError(Diagnostic("no-members", f"`{dim.name}` has no members: {cause}", dim.span, hint))

    def links(self) -> dict[tuple[str, str], Codes]:
        """Return each child's parent, for each nesting that the data states. Raises if a needed parent is absent."""
        links = {}
        for nesting in self.space.nestings:
            if nesting.source == "data":
                links[nesting.child, nesting.parent] = found = self.parents(nesting.child, nesting.parent)
                if nesting.child in self.needed and nesting.parent in self.needed and found.size:
                    self._reject_orphans(nesting, found)
        return links

    def _reject_orphans(self, nesting: Nesting, found: Codes) -> None:
        child, parent = nesting.child, nesting.parent
        hint = f"add a column `{parent}` beside `{child}`, best in a table named `geography`"
        if not self.parent_columns(child, parent):
            message = f"no table says which {parent} each {child} lies in"
            raise PopspecError(Diagnostic("no-parent", message, nesting.span, hint))
        if not nesting.optional and (orphans := np.flatnonzero(found < 0)).size:
            children = self.members(child)
            shown = first_few(orphans, lambda i: self._describe_first_row(child, children.labels[i]))
            message = f"{child} `{brief(children.labels[orphans[0]])}` has no {parent}"
            hint = f"give each {child} its {parent}, or write `optional dim {parent} of {child}` if some have none"
            raise PopspecError(Diagnostic("no-parent", message, nesting.span, hint, members=shown))

    def _describe_first_row(self, dim: str, label: str) -> str:
        tables = (keyed for keyed in self.tables if dim in keyed.keys and label in keyed.keys[dim].labels)
        return next((keyed.describe(keyed.keys[dim].first_row(label)) for keyed in tables), f"{dim}={brief(label)}")

    def check_grandparents(self, links: Mapping[tuple[str, str], Codes]) -> None:
        """Reject a table that gives a child an ancestor other than the one reached through its parent."""
        for child in self.space.dimensions:
            for top in self.space.ancestors(child):
                if (
                    (child, top) in links
                    or not is_stated(self.space, child, top)
                    or not self.parent_columns(child, top)
                ):
                    continue
                first, *onward = self.space.path(child, top)
                routed = links[first.child, first.parent]
                for nesting in onward:
                    routed = np.append(links[nesting.child, nesting.parent], NO_LABEL)[routed]
                stated = self.parents(child, top)
                if (clashing := np.flatnonzero((stated != routed) & (stated >= 0) & (routed >= 0))).size:
                    i, label = clashing[0], self.members(child).labels[clashing[0]]
                    keyed = next(column.keyed for column in self.parent_columns(child, top) if label in column.children)
                    middle = self.members(first.parent).labels[links[first.child, first.parent][i]]
                    route = f"but its {first.parent} `{middle}` lies in {top} `{self.members(top).labels[routed[i]]}`"
                    row = keyed.describe(keyed.keys[child].first_row(label))
                    raise _two_parents_error(child, top, label, [row, route])


def _union(lists: Sequence[Sequence[str]]) -> Iterable[str]:
    """Return distinct labels in the order given, which is often already the right one."""
    others = [labels for labels in lists[1:] if labels != lists[0]]
    return dict.fromkeys(chain(*lists[:1], *others)) if others else chain(*lists[:1])


def _key_source(keyed: KeyedRows, dim: str) -> MemberSource:
    return MemberSource(keyed.table.file, keyed.keys[dim].labels, keyed.columns.get(dim))


def _parent_source(column: ParentColumn, children: MemberSet) -> MemberSource:
    codes = column.parents.codes[children.locate(column.children) >= 0]
    distinct = dict.fromkeys(codes[run_starts(codes)].tolist())
    return MemberSource(column.keyed.table.file, [column.parents.labels[code] for code in distinct])


def _two_parents_error(child: str, parent: str, label: str, rows: Sequence[str]) -> PopspecError:
    hint = (
        f"if these are different areas, give each its own code (in a binding, "
        f'`{child} = "{{{parent}}}{{{child}}}"`); if one area straddles two, split it into pieces'
    )
    return data_error(
        "two-parents", f"{child} `{brief(label)}` has two parents: it lies in more than one {parent}", hint, rows
    )
