"""A method as one table of named statements, its parts' among them, and the way back to a module."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from attrs import evolve, frozen

from popspec.diffing.rewriting import Role, locals_of, names_in, rewritten
from popspec.dsl import syntax as s
from popspec.dsl.diagnostics import SpecFile
from popspec.dsl.modules import Key, Module, key_of


@frozen(order=True)
class Address:
    """`part` holds the aliases that lead to the statement. A `binding` is at the address of what it binds."""

    part: tuple[str, ...]
    sort: str
    name: str

    @property
    def scope(self) -> tuple[str, ...]:
        """The part whose names the statement reads."""
        return self.part[:-1] if self.sort == "binding" else self.part

    @property
    def path(self) -> tuple[str, ...]:
        return (*self.part, self.name)


@frozen(eq=False)
class Outline:
    """Titles and examples are left out. A library is no part of it: each `define` that is called stands as its own."""

    statements: Mapping[Address, s.Node]

    @cached_property
    def dimensions(self) -> dict[str, list[Address]]:
        """The statements that declare each dimension."""
        found: dict[str, list[Address]] = {}
        for address, node in self.statements.items():
            for name in (
                node.levels if isinstance(node, s.Geography) else (node.name,) if isinstance(node, s.Dim) else ()
            ):
                found.setdefault(name.text, []).append(address)
        return found

    def route(self, scope: tuple[str, ...], role: Role, text: str) -> list[Address]:
        """Return the parts through which a name leads, then what it names. A dimension is in no part."""
        head, dot, rest = text.partition(".")
        if dot and (part := Address(scope, "part", head)) in self.statements:
            return [part, *self.route(part.path, role, rest)]
        if role != "dim" and (address := Address(scope, role, text)) in self.statements:
            return [address]
        return [Address((), "dim", text)] if role != "define" and text in self.dimensions else []

    def declarations(self, scope: tuple[str, ...], role: Role, text: str) -> list[Address]:
        """Return the statements that give a name its meaning: none for a built-in, several for a shared dimension."""
        found = self.route(scope, role, text)[-1:]
        return self.dimensions[found[0].name] if found and found[0].sort == "dim" else found

    @cached_property
    def needs(self) -> dict[Address, list[list[Address]]]:
        """For each statement, the declarations of each name that it reads."""
        found = {}
        for address, node in self.statements.items():
            names = [] if isinstance(node, s.Geography) else names_in(node)
            found[address] = [its for name in names if (its := self.declarations(address.scope, *name))]
            if address.sort == "value" and (binding := evolve(address, sort="binding")) in self.statements:
                found[address].append([binding])
        return found

    def is_data(self, address: Address) -> bool:
        bound = evolve(address, sort="binding") in self.statements
        return isinstance(self.statements.get(address), s.Input) and not bound

    def is_shared(self, address: Address) -> bool:
        """Tell whether a statement declares something that all parts know by one name."""
        return address.sort in ("dim", "geography") or self.is_data(address)

    def name_of(self, address: Address) -> str:
        """Return the name that a plan gives a statement."""
        if address.sort == "check" and address.part:
            return f"{'.'.join(address.part)}: {address.name}"
        return address.name if self.is_shared(address) else ".".join(address.path)

    def outputs(self) -> dict[str, Address]:
        found = self.statements.items()
        return {at.name: at for at, node in found if isinstance(node, s.Value) and node.output and not at.part}


def outline_of(module: Module) -> Outline:
    statements: dict[Address, s.Node] = {}
    borrowed: set[Address] = set()
    _gather(module, (), statements, borrowed)
    needs = Outline(statements).needs
    kept = [address for address in statements if address not in borrowed]
    for address in kept:
        called = borrowed.intersection(other for declarations in needs[address] for other in declarations)
        borrowed -= called
        kept += called
    return Outline({address: node for address, node in statements.items() if address not in borrowed})


def _gather(module: Module, part: tuple[str, ...], found: dict[Address, s.Node], borrowed: set[Address]) -> None:
    for key, statement in module.statements.items():
        if isinstance(statement, s.Use) and statement.alias:
            found[Address(part, *key)] = evolve(statement, bindings=())
            found |= {Address((*part, key[1]), "binding", b.name.text): b for b in statement.bindings}
            _gather(module.imports[key], (*part, key[1]), found, borrowed)
        elif key[0] in ("value", "dim", "geography", "check", "define"):
            found[Address(part, *key)] = statement
    for statement in _Borrowing(module).statements():
        found[address := Address(part, *key_of(statement))] = statement
        borrowed.add(address)


class _Borrowing:
    """Moves the `define`s and params of a module's libraries into it. Only a name that is taken gets a suffix."""

    def __init__(self, host: Module) -> None:
        self.libraries = _libraries(host)
        for library in self.libraries:
            self.libraries += [other for other in _libraries(library) if other not in self.libraries]
        nodes = [node for module in (host, *self.libraries) for node in module.statements.values()]
        taken = {*host.statements, *(("value", n) for d in nodes if isinstance(d, s.Define) for n in locals_of(d))}
        # A built-in that the host calls, or a dimension that it names, must not come to mean something else.
        offered = {key for library in _libraries(host) for key in library.statements if key[0] == "define"}
        taken |= {name for node in host.statements.values() for name in names_in(node)} - offered
        self.names: dict[tuple[Module, Key], str] = {}
        for library in self.libraries:
            stem = library.file.name.rpartition("/")[2].rpartition(":")[2].removesuffix(".pop").replace(".", "_")
            for (sort, name), node in library.statements.items():
                if isinstance(node, s.Define) or (isinstance(node, s.Param) and node.dims is None):
                    free = name
                    while (sort, free) in taken:
                        free += f" in {stem}"
                    taken.add((sort, free))
                    self.names[library, (sort, name)] = free

    def statements(self) -> Iterator[s.Statement]:
        for (library, key), name in self.names.items():
            node = self.moved(library, library.statements[key])
            assert isinstance(node, s.Define | s.Param)
            own = evolve(node.name, text=name)
            # A run cannot set a library's param, so it is a rule.
            yield (
                evolve(node, name=own)
                if isinstance(node, s.Define)
                else s.Rule(node.span, own, None, node.value, doc=node.doc)
            )

    def moved(self, library: Module, node: s.Statement) -> s.Statement:
        def rename(role: Role, text: str) -> str:
            homes = [library, *(_libraries(library) if role == "define" else ())]
            return next((self.names[home, (role, text)] for home in homes if (home, (role, text)) in self.names), text)

        return rewritten(node, rename)


def _libraries(module: Module) -> list[Module]:
    return list(dict.fromkeys(other for key, other in module.imports.items() if key[0] == "use"))


def module_of(statements: Iterable[tuple[Address, s.Node]], file: SpecFile, part: tuple[str, ...] = ()) -> Module:
    """Return the module that holds some statements. Those of a part that is not among them are left out."""
    inside = [(address, node) for address, node in statements if address.part[: len(part)] == part]
    own: dict[Key, s.Statement] = {}
    imports: dict[Key, Module] = {}
    for address, node in inside:
        if address.part == part and isinstance(node, s.Statement):
            key = address.sort, address.name
            if isinstance(node, s.Use):
                bindings = (b for at, b in inside if at.part == address.path and isinstance(b, s.Binding))
                node, imports[key] = evolve(node, bindings=tuple(bindings)), module_of(inside, file, address.path)
            own[key] = node
    return Module(file, own, imports)
