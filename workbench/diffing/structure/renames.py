"""Finds what was renamed, and gives the old method the new one's names.

A rename is a removed name and an added name whose statements are equal once all the renames are applied. The
declaration of an input, a dimension or a constant is not distinctive enough for that, so its two names must also be
read in the same context.

Of the names that are then left, two are taken for one statement that was renamed and edited if they are read in the
same context, or if their formulas are much alike.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping
from itertools import product

from attrs import evolve

from popspec.diffing.structure.normalise import (
    PLACEHOLDER,
    Role,
    canonical_form,
    likeness,
    locals_of,
    names_in,
    rewritten,
)
from popspec.diffing.structure.statements import Address, StatementTable
from popspec.dsl.builtins import BUILTINS
from popspec.dsl.syntax import nodes as s

Renames = Mapping[Address, str]
"""The new name of each thing, by its old address. A dimension's is in no part."""
_ALIKE = 0.6
"""The `likeness` at which two formulas are taken for one, though nothing reads them in the same place."""


def find_renames(old: StatementTable, new: StatementTable, distinct_inputs: Collection[str] = ()) -> dict[Address, str]:
    """Return the renames. The old method's `distinct_inputs` are known not to be any input of the new method."""
    found = _exact_renames(old, new, distinct_inputs)
    refused: set[Address] = set()
    while True:
        removed, added = _unmatched(old, new, found, distinct_inputs)
        pairs = _edited_pairs(old, new, [addr for addr in removed if addr not in refused], added, found)
        if not pairs:
            return found
        extended = found | {before: after.name for before, after in pairs.items()}
        refused.update(_captured(old, extended))
        found = {addr: name for addr, name in extended.items() if addr not in refused}


def _unmatched(
    old: StatementTable, new: StatementTable, found: Renames, distinct_inputs: Collection[str]
) -> tuple[list[Address], list[Address]]:
    """Return the names that were removed and those that were added, given some renames."""
    ours, theirs = {moved(addr, found) for addr in _symbols(old)}, set(_symbols(new))
    removed = [
        addr
        for addr in _symbols(old)
        if moved(addr, found) not in theirs and not (old.is_data(addr) and addr.name in distinct_inputs)
    ]
    return removed, [addr for addr in _symbols(new) if addr not in ours]


def _exact_renames(old: StatementTable, new: StatementTable, distinct_inputs: Collection[str]) -> dict[Address, str]:
    found = _renamed_parts(old, new)
    removed, added = _unmatched(old, new, found, distinct_inputs)
    while pairs := _best_pairs(_Anonymised(old, removed, found), _Anonymised(new, added, {}), found):
        found |= {before: after.name for before, after in pairs.items()}
        removed = [addr for addr in removed if addr not in pairs]
        added = [addr for addr in added if addr not in pairs.values()]
    while True:
        aligned = renamed(old, found)
        unequal = [
            addr
            for addr in found
            if addr.sort != "part" and _canonical(aligned, moved(addr, found)) != _canonical(new, moved(addr, found))
        ]
        if not (unequal := unequal or _captured(old, found)):
            return found
        found = {addr: name for addr, name in found.items() if addr not in unequal}


def moved(address: Address, renames: Renames) -> Address:
    steps = (Address(address.part[:i], "part", alias) for i, alias in enumerate(address.part))
    part = tuple(renames.get(step, step.name) for step in steps)
    if address.sort == "geography":
        levels = (renames.get(Address((), "dim", level), level) for level in address.name.split(" > "))
        return Address(part, address.sort, " > ".join(levels))
    known_as = {"dim": address._replace(part=()), "binding": address._replace(sort="value")}.get(address.sort, address)
    return Address(part, address.sort, renames.get(known_as, address.name))


def renamed(table: StatementTable, renames: Renames) -> StatementTable:
    if not renames:
        return table
    return StatementTable({moved(addr, renames): _with_names(table, addr, renames) for addr in table.statements})


def _with_names(table: StatementTable, address: Address, renames: Renames) -> s.Node:
    def rename(role: Role, text: str) -> str:
        route = [renames.get(step, step.name) for step in table.route(address.scope, role, text)]
        return text if not route else route[-1] if route[-1].startswith(PLACEHOLDER) else ".".join(route)

    node, name = rewritten(table.statements[address], rename), moved(address, renames).name
    match node:
        case s.Check():
            return evolve(node, label=PLACEHOLDER if name.startswith(PLACEHOLDER) else name)
        case s.Use(alias=s.Name() as alias):
            return evolve(node, alias=evolve(alias, text=name))
        case s.Value() | s.Dim() | s.Define() | s.NamedArgument():
            return evolve(node, name=evolve(node.name, text=name))
    return node


def _symbols(table: StatementTable) -> list[Address]:
    named = [addr for addr in table.statements if addr.sort in ("value", "define", "check")]
    return [*(Address((), "dim", name) for name in table.dimensions), *named]


def _canonical(table: StatementTable, symbol: Address) -> Hashable:
    if symbol.sort != "dim":
        return canonical_form(table.statements[symbol])
    lines = [table.statements[addr] for addr in table.dimensions[symbol.name]]
    return frozenset(
        (
            canonical_form(line),
            [level.text for level in line.levels].index(symbol.name) if isinstance(line, s.Geography) else 0,
        )
        for line in lines
    )


def _renamed_parts(old: StatementTable, new: StatementTable) -> dict[Address, str]:
    """A part under a new alias is the same part if most of its names are the same."""
    found: dict[Address, str] = {}

    def held(table: StatementTable, part: Address) -> set[tuple[str, str]]:
        return {
            (addr.sort, addr.name)
            for addr in table.statements
            if addr.part == part.path and addr.sort in ("value", "part")
        }

    for part in sorted((addr for addr in old.statements if addr.sort == "part"), key=lambda addr: len(addr.part)):
        if (here := moved(part, found)) not in new.statements:
            taken, ours = {moved(addr, found) for addr in old.statements if addr.sort == "part"}, held(old, part)
            candidates = [
                addr for addr in new.statements if (addr.part, addr.sort) == (here.part, "part") and addr not in taken
            ]
            likeness = {addr: len(ours & held(new, addr)) / max(1, len(ours | held(new, addr))) for addr in candidates}
            bound = {addr: _bindings(old, part) == _bindings(new, addr) for addr in candidates}
            if candidates and likeness[best := max(candidates, key=lambda addr: (likeness[addr], bound[addr]))] > 0.5:
                found[part] = best.name
    return found


def _bindings(table: StatementTable, part: Address) -> set[Hashable]:
    return {
        canonical_form(node)
        for addr, node in table.statements.items()
        if addr.part == part.path and addr.sort == "binding"
    }


class _Anonymised:
    """One side, with each name that the other side lacks replaced by a placeholder.

    `forms` has the canonical form of each such name's statement, `contexts` the expressions in which the name is read,
    and `reads` the other such names that its statement reads.
    """

    def __init__(self, table: StatementTable, unmatched: list[Address], renames: Renames) -> None:
        placeholders = {f"{PLACEHOLDER}{number}": symbol for number, symbol in enumerate(unmatched)}
        renames = {**renames, **{symbol: placeholder for placeholder, symbol in placeholders.items()}}
        anonymised = renamed(table, renames) if unmatched else StatementTable({})
        self.forms = {symbol: _canonical(anonymised, moved(symbol, renames)) for symbol in unmatched}
        self.distinctive = {symbol for symbol in unmatched if _is_distinctive(table.statements.get(symbol))}
        self.contexts: dict[Address, set[Hashable]] = defaultdict(set)
        self.reads: dict[Address, set[Address]] = {}
        for address, statement in anonymised.statements.items():
            if address.name in placeholders:
                self.reads[placeholders[address.name]] = {
                    placeholders[b] for b in _placeholders_in(statement) if b != address.name
                }
            for node in s.walk(statement) if _placeholders_in(statement) else ():
                for number, placeholder in enumerate([] if isinstance(node, s.Name) else _placeholders_in(node)):
                    if placeholder != address.name:
                        self.contexts[placeholders[placeholder]].add((canonical_form(node), number))


def _placeholders_in(node: s.Node) -> list[str]:
    return [found.text for found in s.walk(node) if isinstance(found, s.Name) and found.text.startswith(PLACEHOLDER)]


def _is_distinctive(node: s.Node | None) -> bool:
    return isinstance(node, s.Define | s.Check) or (isinstance(node, s.Rule) and s.literal(node.value) is None)


def _best_pairs(old: _Anonymised, new: _Anonymised, renames: Renames) -> dict[Address, Address]:
    """Return the old and new names that are each other's only best match; failing any, the first best pair."""
    alike: dict[Hashable, list[Address]] = defaultdict(list)
    for after, form in new.forms.items():
        alike[after.part, after.sort, form].append(after)
    scores = {}
    for before, form in old.forms.items():
        for after in alike[moved(before, renames).part, before.sort, form]:
            score = len(old.contexts[before] & new.contexts[after])
            if score or before in old.distinctive or not (old.contexts[before] or new.contexts[after]):
                scores[before, after] = score
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    best: dict[tuple[int, Address], int] = {}
    for pair in ranked:
        for end in enumerate(pair):
            best.setdefault(end, scores[pair])
    leaders = Counter(end for pair in ranked for end in enumerate(pair) if scores[pair] == best[end])
    sure = [pair for pair in ranked if all(scores[pair] == best[end] and leaders[end] == 1 for end in enumerate(pair))]
    chosen = sure or ranked[:1]
    ours, theirs = {before for before, _ in chosen}, {after for _, after in chosen}
    # If each of a pair reads just one other unmatched name, those pair too, which settles a chain in one round.
    for before, after in chosen:
        below = (*old.reads.get(before, ()), *new.reads.get(after, ()))
        if len(below) == 2 and below in scores and below[0] not in ours and below[1] not in theirs:
            chosen.append((below[0], below[1]))
            ours.add(below[0])
            theirs.add(below[1])
    return dict(chosen)


def _edited_pairs(
    old: StatementTable, new: StatementTable, removed: list[Address], added: list[Address], renames: Renames
) -> dict[Address, Address]:
    """Return the old and new names that are most likely one statement, renamed and edited. Each is used once."""
    if not (removed and added):
        return {}
    was, now = _Anonymised(old, removed, renames), _Anonymised(new, added, {})
    ours = {addr: _with_names(old, own, renames) for addr in removed if (own := _statement_of(old, addr))}
    theirs = {addr: new.statements[own] for addr in added if (own := _statement_of(new, addr))}
    scores = {}
    for (before, a), (after, b) in product(ours.items(), theirs.items()):
        if (moved(before, renames).part, before.sort, type(a) is s.Input) == (*after[:2], type(b) is s.Input):
            score = len(was.contexts[before] & now.contexts[after]), likeness(a, b)
            if (score[0] and (before.sort != "dim" or score[1])) or (score[1] >= _ALIKE and _is_distinctive(a)):
                scores[before, after] = score
    pairs: dict[Address, Address] = {}
    for before, after in sorted(scores, key=scores.__getitem__, reverse=True):
        if before not in pairs and after not in pairs.values():
            pairs[before] = after
    return pairs


def _statement_of(table: StatementTable, symbol: Address) -> Address | None:
    """Return where a name is declared. A level of geography has no statement of its own."""
    found = table.dimensions[symbol.name][0] if symbol.sort == "dim" else symbol
    return None if found.sort == "geography" else found


def _captured(old: StatementTable, renames: Renames) -> list[Address]:
    """Return the renames that would be captured: a `define` reads the old name, and has a local with the new one.

    A `define` that takes the name of a built-in captures its calls in turn.
    """
    return [address for address, name in renames.items() if address.sort == "define" and name in BUILTINS] + [
        route[0]
        for address, node in old.statements.items()
        if isinstance(node, s.Define)
        for role, text in names_in(node)
        if role != "define" and len(route := old.route(address.scope, role, text)) == 1
        if renames.get(route[0]) in locals_of(node)
    ]
