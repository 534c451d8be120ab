"""Loads a spec with the files that it names, and folds `extends` into one set of named statements."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Protocol

from attrs import evolve, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError, SpecFile, error
from popspec.dsl.plan import limits
from popspec.dsl.resolve.unused import unused_additions
from popspec.dsl.syntax import nodes as s
from popspec.dsl.syntax.disk_cache import cached

Key = tuple[str, str]
"""Identifies a statement: its kind, such as `value` or `check`, and its name or label."""


class Loader(Protocol):
    def __call__(self, path: str, beside: SpecFile) -> SpecFile:
        """Load `path` as written in the file `beside`, or raise PopspecError.

        One file must always get the same name.
        """


@frozen(eq=False)
class Module:
    """A spec after `extends` and `include`.

    `imports` holds the module behind each `use`, `bases` the files extended, and `includes` the files included.
    """

    file: SpecFile
    statements: Mapping[Key, s.Statement]
    imports: Mapping[Key, "Module"]
    bases: tuple[SpecFile, ...] = ()
    includes: tuple[SpecFile, ...] = ()
    included: Mapping[Key, s.Statement] = {}
    """The statements that were included, as their own files have them, even if this module replaces them."""
    replaced_inputs: frozenset[str] = frozenset()
    """The inputs of the files extended or included for which this module has a rule or a param."""

    def with_imports(self) -> list["Module"]:
        """Return this module and all that it uses, depth first, each once however many paths lead to it."""
        found: dict[Module, None] = {}
        pending = [self]
        while pending:
            if (module := pending.pop()) not in found:
                found[module] = None
                pending += reversed([*module.imports.values()])
        return list(found)

    def files(self) -> list[SpecFile]:
        return list(dict.fromkeys(file for it in self.with_imports() for file in (it.file, *it.bases, *it.includes)))

    def heading(self, keyword: str) -> s.Heading | None:
        found = self.statements.get(("heading", keyword))
        return found if isinstance(found, s.Heading) else None


def key_of(statement: s.Statement) -> Key:
    match statement:
        case s.Value(name=name):
            return "value", name.text
        case s.Dim(name=name):
            return "dim", name.text
        case s.Geography(levels=levels):
            return "geography", " > ".join(level.text for level in levels)
        case s.Check(label=label):
            return "check", label
        case s.Example(label=label):
            return "example", label
        case s.TableBlock(name=name):
            return "table", name.text
        case s.Define(name=name):
            return "define", name.text
        case s.Use(path=path, alias=alias):
            return ("part", alias.text) if alias else ("use", path.value.removesuffix(".pop"))
        case s.Heading(keyword=keyword):
            return "heading", keyword
        case s.Extends():
            return "extends", "extends"
        case s.Return():
            return "return", "return"
    return "other", str(statement.span)


def keyed(statements: Iterable[s.Statement], diagnostics: list[Diagnostic]) -> dict[Key, s.Statement]:
    found: dict[Key, s.Statement] = {}
    for statement in (rule for it in statements for rule in (it.rules() if isinstance(it, s.Export) else (it,))):
        key = key_of(statement)
        if (first := found.setdefault(key, statement)) is not statement and key[0] not in ("geography", "use"):
            hint = "a spec is not run from top to bottom, so each name or label means one thing: rename one of them"
            related = (("it first stands here", first.span),)
            diagnostics.append(Diagnostic("repeated", f"`{key[1]}` stands twice", statement.span, hint, related))
    return found


@lru_cache(256)
def statements_of(file: SpecFile, only: str = "") -> tuple[tuple[s.Statement, ...], tuple[Diagnostic, ...]]:
    """Parse a file. Bundled files are kept parsed on disk, as a long method brings in dozens. A user's never are."""

    def parsed() -> tuple[tuple[s.Statement, ...], tuple[Diagnostic, ...]]:
        from popspec.dsl.syntax.parser import parse

        return parse(file, only)

    return cached(file.name + only, file.text, parsed) if file.is_bundled else parsed()


class ModuleLoader:
    """Loads each file once, and collects the diagnostics of all of them."""

    def __init__(self, loader: Loader) -> None:
        self.loader = loader
        self.diagnostics: list[Diagnostic] = []
        self._loaded: dict[str, Module] = {}
        self._open: list[str] = []

    def load(self, file: SpecFile) -> Module:
        if file.name not in self._loaded:
            # No one reads the examples of a bundled file that is only brought in, and they are a third of its text.
            statements, diagnostics = statements_of(file, '(?!example ")' if file.is_bundled and self._open else "")
            self.diagnostics += diagnostics
            self._open.append(file.name)
            self._loaded[file.name] = self._assemble(file, keyed(statements, self.diagnostics))
            self._open.pop()
        return self._loaded[file.name]

    def _assemble(self, file: SpecFile, own: dict[Key, s.Statement]) -> Module:
        extends = own.pop(("extends", "extends"), None)
        if not isinstance(extends, s.Extends):
            return self.extend(Module(file, {}, {}), own)
        base = self._follow(extends.path)
        if base is None:
            return self.extend(Module(file, {key_of(extends): s.Broken(extends.span, "extends", ())}, {}), own)
        # An example's expected values hold for the method of its own file, so examples are not inherited.
        inherited = {key: statement for key, statement in base.statements.items() if key[0] != "example"}
        module = self.extend(evolve(base, file=file, statements=inherited, bases=(base.file, *base.bases)), own)
        self.diagnostics += unused_additions(module.statements, {*inherited, *module.included})
        return module

    def extend(self, base: Module, own: Mapping[Key, s.Statement]) -> Module:
        """Return `base` with statements added, each replacing any of the same name."""
        statements, imports = dict(base.statements), dict(base.imports)
        used = {key: self._follow(it.path) if isinstance(it, s.Use) else None for key, it in own.items()}
        for key, statement in own.items():
            if isinstance(statement, s.Include):
                base = self._include(base, statement, statements, imports, used)
                continue
            statements[key] = _replacing(statements.get(key), statement)
            if isinstance(statement, s.Use):
                if module := used[key]:
                    imports[key] = module
                else:
                    statements[key] = s.Broken(statement.span, "use", key[1:])
        earlier = (*base.statements.items(), *base.included.items())
        replaced = {key[1] for key, old in earlier if isinstance(old, s.Input)} | base.replaced_inputs
        replaced = {name for name in replaced if not isinstance(statements["value", name], s.Input)}
        return _share_params(evolve(base, statements=statements, imports=imports, replaced_inputs=frozenset(replaced)))

    def _include(
        self,
        module: Module,
        include: s.Include,
        statements: dict[Key, s.Statement],
        imports: dict[Key, Module],
        own: Mapping[Key, Module | None],
    ) -> Module:
        """Add to `statements` those of an included file, and return `module` with a record of them.

        `own` has the keys of the including file's statements, each with the module that it uses, if any.
        """
        other = self._follow(include.path)
        if other is None:
            statements[key_of(include)] = s.Broken(include.span, "extends", ())
            return module
        added = {key: found for key, found in other.statements.items() if key[0] not in ("heading", "example")}
        for key, statement in added.items():
            uses = other.imports.get(key)
            if uses and key[0] == "use" and (own.get(key) or imports.get(key, uses)) is not uses:
                key = "use", uses.file.name  # One path leads to other files from other folders.
            earlier = statements.get(key)
            if earlier is None or (earlier is other.included.get(key) and key not in own):
                statements[key] = statement
                imports |= {key: uses} if uses else {}
            elif key in own or module.included.get(key) is statement:
                continue  # It has been replaced, or is there already.
            elif not _reads_alike(earlier, statement) or imports.get(key) is not uses:
                how = "included twice" if key in module.included else "both inherited and included"
                related = (("once from here", earlier.span), ("and once from here", statement.span))
                message, hint = f"`{key[1]}` is {how}, in two forms", "state it in this file"
                self.diagnostics.append(Diagnostic("repeated", message, include.span, hint, related))
        files = tuple(dict.fromkeys((*module.includes, other.file, *other.bases, *other.includes)))
        return evolve(module, includes=files, included={**added, **other.included, **module.included})

    def _follow(self, path: s.Text) -> Module | None:
        try:
            file = self.loader(path.value, path.span.file)
            if file.name in self._open:
                chain = " > ".join([*self._open[self._open.index(file.name) :], file.name])
                hint = "to start from a bundled method of the same name, rename this file"
                raise error("cycle", f"these files bring one another in: {chain}", hint=hint)
            if len(self._open) >= limits.FILE_DEPTH:
                raise error("limit", f"files bring one another in past the limit of {limits.FILE_DEPTH} deep")
        except PopspecError as exc:
            self.diagnostics += [evolve(found, span=found.span or path.span) for found in exc.diagnostics]
            return None
        return self.load(file)


def _reads_alike(earlier: s.Statement, later: s.Statement) -> bool:
    """A `use` may have gained bindings from `_share_params`, so its text counts too."""
    return earlier == later or (isinstance(later, s.Use) and earlier.span.text == later.span.text)


def _replacing(old: s.Statement | None, new: s.Statement) -> s.Statement:
    if isinstance(old, s.Value) and old.output and isinstance(new, s.Value) and not new.output:
        return evolve(new, output=True, may_be_missing=old.may_be_missing)
    if isinstance(old, s.Param) and isinstance(new, s.Param) and not new.doc:
        return evolve(new, doc=old.doc)
    return new


def _share_params(module: Module) -> Module:
    """Give each part the module's own value of every param that the two include from the same file."""
    statements = dict(module.statements)
    for key, part in module.imports.items():
        if isinstance(use := statements[key], s.Use) and use.alias:
            given = {argument.name.text for argument in use.bindings}
            names = [
                own.name
                for shared, declaration in part.included.items()
                if isinstance(declaration, s.Param) and module.included.get(shared) is declaration
                if isinstance(part.statements[shared], s.Param) and shared[1] not in given
                if isinstance(own := statements.get(shared), s.Value)
            ]
            statements[key] = evolve(use, bindings=(*use.bindings, *(s.NamedArgument(n.span, n, n) for n in names)))
    return evolve(module, statements=statements)
