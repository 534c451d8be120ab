"""Compares two methods statement by statement, and finds the outputs that each edit can reach."""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property

from attrs import evolve, frozen

from popspec.diffing.findings import Change, ChangeKind
from popspec.diffing.outline import Address, Outline, module_of, outline_of
from popspec.diffing.renames import find_renames, moved, renamed
from popspec.diffing.rewriting import essence
from popspec.diffing.wording import wordings
from popspec.dsl import syntax as s
from popspec.dsl.compiler import Compiled
from popspec.dsl.modules import Module
from popspec.dsl.plan import ops as o

_SORTS = {s.Param: "param", s.Input: "input", s.Dim: "dimension", s.Geography: "dimension", s.Use: "part"}


@frozen
class Edit:
    """A change other than a rename. It has several addresses if it is a whole part, or is made in several."""

    name: str
    addresses: tuple[Address, ...]


class Edits:
    """`old` is the old method in the new one's names, so that an address means the same on both sides."""

    def __init__(self, old: Compiled, new: Compiled, apart: Collection[str] = ()) -> None:
        self.compiled = old, new
        self.written, self.new = outline_of(old.module), outline_of(new.module)
        self.renames = find_renames(self.written, self.new, apart)
        self.origin = {moved(address, self.renames): address for address in self.written.statements}
        aligned = renamed(self.written, self.renames).statements
        lines = _paired_geographies(aligned.keys(), self.new.statements.keys())
        self.origin = {lines.get(address, address): written for address, written in self.origin.items()}
        self.old = Outline({lines.get(address, address): node for address, node in aligned.items()})
        self.addresses = list(dict.fromkeys((*self.new.statements, *self.old.statements)))
        self.edits = self._edits()

    def _edits(self) -> list[Edit]:
        sides, found = (self.old, self.new), dict[tuple[str, str], list[Address]]()
        shared = [{essence(n) for at, n in side.statements.items() if side.is_shared(at)} for side in sides]
        for address in self.addresses:
            before, after = (side.statements.get(address) for side in sides)
            side = self.new if after else self.old
            # A shared declaration that only moved, or that one more part repeats, is no change.
            repeated = (
                not (before and after) and side.is_shared(address) and essence(before or after) in shared[not after]
            )
            if essence(before) != essence(after) and not repeated:
                parts = (Address(address.part[:at], "part", alias) for at, alias in enumerate(address.part))
                owner = next((part for part in parts if any(part not in its.statements for its in sides)), address)
                found.setdefault((owner.sort, side.name_of(owner)), []).append(address)
        return [Edit(name, tuple(addresses)) for (_, name), addresses in found.items()]

    def old_names(self, *sorts: str) -> dict[str, str]:
        """Return, for the names of some sorts in the new vocabulary, what the old plan calls them."""
        if sorts == ("dim",):
            return {self.renames.get(Address((), "dim", name), name): name for name in self.written.dimensions}
        return {self.old.name_of(at): self.written.name_of(was) for at, was in self.origin.items() if at.sort in sorts}

    def reach(self, roots: Iterable[Address]) -> set[Address]:
        """Return the statements that some can depend on, in any mix of the two sides."""
        found = set(roots)
        pending = list(found)
        while pending:
            address = pending.pop()
            needs = (its for side in (self.old, self.new) for its in side.needs.get(address, ()))
            fresh = {other for declarations in needs for other in declarations} - found
            found |= fresh
            pending += fresh
        return found

    def support(self, root: Address) -> set[Address]:
        """The same, with the dimensions that are used without being named, as between two levels or by a table."""
        found = self.reach([root])
        written = {old: new for new, old in self.old_names("dim").items()}
        dims = {
            written[dim]
            for dim in _dimensions(self.compiled[0], self._named(self.written, map(self.origin.get, found)))
        }
        dims |= _dimensions(self.compiled[1], self._named(self.new, found))
        return self.reach(
            [*found, *(at for side in (self.old, self.new) for d in dims for at in side.dimensions.get(d, ()))]
        )

    @staticmethod
    def _named(side: Outline, addresses: Iterable[Address | None]) -> set[str]:
        return {side.name_of(at) for at in addresses if at and at in side.statements}

    @cached_property
    def supports(self) -> dict[str, set[Address]]:
        """The support of each output of either side."""
        return {name: self.support(address) for name, address in (self.new.outputs() | self.old.outputs()).items()}

    def affected(self, addresses: Collection[Address]) -> tuple[str, ...]:
        return tuple(name for name, support in self.supports.items() if not support.isdisjoint(addresses))

    def readers(self, input: str) -> list[Address]:
        """Return the statements that declare an input of the data."""
        return [at for at in self.addresses if at.name == input and (self.old.is_data(at) or self.new.is_data(at))]

    def mix(self, made: Collection[Address], kept: Collection[Address]) -> Module:
        """Return the `kept` statements, as the new method has those in `made` and as the old has the other edits."""
        undone = {address for edit in self.edits for address in edit.addresses}.difference(made)
        chosen = []
        for at in self.addresses:
            before, after = self.old.statements.get(at), self.new.statements.get(at)
            node = before if at in undone else after if at in made else after or before
            if node and (at in kept or at.sort == "part"):
                chosen.append((at, node))
        return module_of(chosen, self.compiled[1].module.file)

    def changes(self) -> tuple[Change, ...]:
        """Return the edits and the renames, in the order of the new method and then of the old."""
        words = {at.name: name for at, name in self.renames.items()}
        found = list(self._renamings())
        for edit in self.edits:
            at = edit.addresses[0]
            before, after = self.old.statements.get(at), self.new.statements.get(at)
            kind: ChangeKind = "changed" if before and after else "added" if after else "removed"
            affects = self.affected(edit.addresses)
            found.append(
                (at, Change(kind, _sort(after or before), edit.name, affects, *wordings(before, after, words)))
            )
        order = {address: number for number, address in enumerate(self.addresses)}
        return tuple(change for _, change in sorted(found, key=lambda pair: order[pair[0]]))

    def _renamings(self) -> Iterator[tuple[Address, Change]]:
        told = set()
        for symbol in self.renames:
            now = moved(symbol, self.renames)
            is_dim = symbol.sort == "dim"
            was, at = (
                (self.written.dimensions[symbol.name][0], self.new.dimensions[now.name][0]) if is_dim else (symbol, now)
            )
            name, old_name = (now.name, symbol.name) if is_dim else (self.new.name_of(at), self.written.name_of(was))
            inside = [
                other for other in self.addresses if other.part[: len(now.path)] == now.path and other.sort == "value"
            ]
            affects = self.affected(self.new.dimensions[name] if is_dim else inside if symbol.sort == "part" else [at])
            others = {other.name: new for other, new in self.renames.items() if other.name != symbol.name}
            node = self.new.statements[at]
            if (symbol.sort, name) not in told:
                told.add((symbol.sort, name))
                sides = wordings(self.written.statements[was], node, others)
                yield at, evolve(Change("renamed", _sort(node), name, affects, *sides), old_name=old_name)


def _sort(node: s.Node | None) -> str:
    if isinstance(node, s.Rule):
        return "output" if node.output else "param" if node.span.text.split()[0] == "param" else "rule"
    return next((word for type, word in _SORTS.items() if isinstance(node, type)), type(node).__name__.lower())


def _paired_geographies(old: Collection[Address], new: Collection[Address]) -> dict[Address, Address]:
    """A `geography` line has no name, so one that went is paired with one that came if they share a level."""
    come = [at for at in new if at.sort == "geography" and at not in old]
    pairs = {}
    for gone in (at for at in old if at.sort == "geography" and at not in new):
        shared = {at: len({*at.name.split(" > ")} & {*gone.name.split(" > ")}) for at in come if at.part == gone.part}
        if any(shared.values()):
            pairs[gone] = max(shared, key=shared.__getitem__)
            come.remove(pairs[gone])
    return pairs


def _dimensions(compiled: Compiled, names: Collection[str]) -> set[str]:
    """Return the dimensions that some rules or checks are computed over, and those between them."""
    plan = compiled.sound_plan()
    roots = [named.op for named in (*plan.rules.values(), *plan.params.values()) if named.name in names]
    roots += [check.op for check in plan.checks if check.label in names]
    types: set[o.Type] = {plan.ops[at].type for at in plan.needed(roots)}
    used = {dim for type in types for dim in (*type.dims, type.domain) if dim}
    return used | {step.parent for a in used for b in used if plan.space.within(a, b) for step in plan.space.path(a, b)}
