"""Finds a symbol's references in every spec of a project, and checks that renaming it is safe."""

from collections.abc import Iterator, Sequence

from attrs import evolve

from popspec.dsl.builtins import FUNCTIONS
from popspec.dsl.compiler import compile_file
from popspec.dsl.diagnostics import BUNDLED, Span, SpecFile, error
from popspec.dsl.plan import ops as o
from popspec.dsl.resolve.modules import Module
from popspec.dsl.syntax import nodes as s
from popspec.dsl.syntax.parser import parse
from popspec.editor.project import Project
from popspec.editor.symbols import Mention, Symbol, SymbolTable, declared, local_symbols


def references(project: Project, symbol: Symbol) -> list[Mention]:
    """Return every mention of a symbol, and of those that must keep the same name as it."""
    modules = {inner.file.name: inner for module in project.modules() for inner in module.with_imports()}
    modules |= {
        base.name: project.module(base.name)
        for module in modules.values()
        for base in (*module.bases, *module.includes)
    }
    nearby = [SymbolTable(module) for module in modules.values() if _may_mention(module, symbol)]
    groups = [group for names in nearby for group in _linked_declarations(names, symbol)]
    same = {symbol}
    while grown := [group for group in groups if group & same and group - same]:
        same = same.union(*grown)
    return [mention for names in nearby for mention in names.mentions() if mention.symbol in same]


def rename(project: Project, symbol: Symbol, new: str) -> list[Span]:
    """Return the spans that take the new name. Raises PopspecError if that could change what any spec computes."""
    statements, diagnostics = parse(SpecFile("", f"{new} = 0"))
    if diagnostics or [found.name for found in declared(statements)] != [new] or new in FUNCTIONS:
        reason = (
            diagnostics[0].message
            if diagnostics
            else "a built-in has it"
            if new in FUNCTIONS
            else "it is not plain words"
        )
        raise error("bad-name", f"`{new}` cannot be a name: {reason}")
    spans = list(dict.fromkeys(mention.span for mention in references(project, symbol)))
    files = {span.file for span in spans}
    if bundled := sorted(file.name for file in files if file.name.startswith(BUNDLED)):
        raise error("bundled", f"`{symbol.name}` belongs to {bundled[0]}, which is part of the library")
    renamed = _with_name(project, spans, new)
    for module in project.modules():
        if files.isdisjoint(module.files()):
            continue
        for file in module.files():
            statements, diagnostics = parse(file)
            if diagnostics:
                raise error("syntax", f"mend the error at {diagnostics[0].span} first: it may hide a use of the name")
            # A library's own names cannot be seen from outside it, so they cannot clash.
            blocks = (inner for statement in statements if file in files for inner in local_symbols(statement))
            if new != symbol.name and any(found.name == new for found in (*declared(statements), *blocks)):
                raise error("repeated", f"`{new}` already means something in {file.name}")
        before = _meaning(project, module.file.name)
        if before is not None and before != _meaning(renamed, module.file.name):
            message = f"renaming `{symbol.name}` would change what {module.file.name} computes"
            raise error("bad-name", f"{message}: a file that it shares has the name in another sense")
    return spans


def _with_name(project: Project, spans: Sequence[Span], new: str) -> Project:
    texts: dict[str, str] = {}
    for span in sorted(spans, key=lambda span: -span.start):
        text = texts.get(span.file.name, span.file.text)
        texts[span.file.name] = text[: span.start] + new + text[span.end :]
    return evolve(project, unsaved={**project.unsaved, **texts})


def _meaning(project: Project, name: str) -> list[int] | None:
    """Return a hash of each formula that a spec outputs or checks, in which no name counts. None if it has errors."""
    if not (plan := compile_file(project.read(name), project.follow).plan):
        return None
    hashes: dict[int, int] = {}
    for op_id, op in enumerate(plan.ops):
        what = op.value if isinstance(op, o.Constant) else getattr(op, "function", None)
        hashes[op_id] = hash((type(op), what, len(op.dims), *map(hashes.get, op.operands)))
    return sorted(map(hashes.__getitem__, plan.results()))


def _may_mention(module: Module, symbol: Symbol) -> bool:
    return any(symbol.name.split()[0] in file.text for file in module.files())


def _linked_declarations(names: SymbolTable, symbol: Symbol) -> Iterator[set[Symbol]]:
    """Yield sets of declarations that must keep the same name.

    These are an override and what it replaces, a part's rule and the output made of it, a dimension that parts share,
    and inputs that are read from one table.
    """

    def alike(files: tuple[SpecFile, ...]) -> set[Symbol]:
        statements = [statement for file in files for statement in parse(file)[0]]
        statements += [inner for found in names.statements if isinstance(found, s.Example) for inner in found.body]
        statements += [rule for found in statements if isinstance(found, s.Export) for rule in found.rules()]
        return {found for found in declared(statements) if evolve(found, span=symbol.span) == symbol}

    yield alike((names.module.file, *names.module.bases, *names.module.includes))
    for export in (statement for statement in names.statements if isinstance(statement, s.Export)):
        for name in (name.text for name in export.names if name.text in names.values):
            yield {names.values[name], names.values[name.rpartition(".")[2]]}
    if symbol.sort == "dimension":
        yield alike(tuple(names.module.files()))
    read = (found for full, found in names.values.items() if _is_data(names, full, found))
    yield {found for found in read if found.name == symbol.name}


def _is_data(names: SymbolTable, full: str, symbol: Symbol) -> bool:
    """Tell whether a value is an input that no `use` binds. All such inputs of one name are read from one table."""
    *aliases, name = full.split(".")
    for alias in aliases[:-1]:
        names = names.parts[alias]
    use = names.module.statements["part", aliases[-1]] if aliases else None
    bound = isinstance(use, s.Use) and any(binding.name.text == name for binding in use.bindings)
    return isinstance(symbol.statement, s.Input) and not bound
