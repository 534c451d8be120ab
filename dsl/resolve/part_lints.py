"""Finds values that were meant for a part, and do not reach it."""

from collections.abc import Iterable, Iterator

from popspec.dsl.diagnostics import Diagnostic, as_warning
from popspec.dsl.graph import reachable
from popspec.dsl.resolve.modules import Key, Module
from popspec.dsl.resolve.unused import mentions
from popspec.dsl.syntax import nodes as s


def lint_parts(module: Module) -> Iterator[Diagnostic]:
    yield from _inputs_left_behind(module)
    for _, use, part in _parts(module):
        if not use.span.file.is_bundled:
            for lint in (_bindings_left_behind, _overruled_params, _stale_params):
                yield from lint(use, part, module)


def _inputs_left_behind(module: Module) -> Iterator[Diagnostic]:
    """Find an input that a rule replaces, while a part goes on reading it from the data."""
    for name in sorted(module.replaced_inputs):
        rule = module.statements["value", name]
        for alias, use in _parts_reading(module, name) if not rule.span.file.is_bundled else ():
            message = f"this replaces the input `{name}`, but the part `{alias}` still reads `{name}` from the data"
            hint = f"state the part's `use` in this file, and add to its bindings: with ({name} = {name})"
            yield as_warning(Diagnostic("input-not-replaced", message, rule.span, hint, (("the part", use.span),)))


def _bindings_left_behind(use: s.Use, part: Module, module: Module) -> Iterator[Diagnostic]:
    """Find an input that a `use` supplies, while a part of that part goes on reading it from the data."""
    for binding in use.bindings:
        key = "value", (name := binding.name.text)
        is_the_data = binding.value == binding.name and isinstance(module.statements.get(key), s.Input)
        if isinstance(part.statements.get(key), s.Input) and not is_the_data:
            for alias, inner in _parts_reading(part, name):
                message = f"`{use.path.value}` is given `{name}`, but its part `{alias}` still reads that from the data"
                hint = f"to pass it on, add `with ({name} = {name})` to that `use`, there or in a file that extends it"
                related = (("the part", inner.span),)
                yield as_warning(Diagnostic("input-not-replaced", message, binding.span, hint, related))


def _overruled_params(use: s.Use, part: Module, module: Module) -> Iterator[Diagnostic]:
    """Find an included param that a part states afresh, but then takes from a module that includes it too."""
    for name in _shared_params(use):
        theirs, ours = (it.statements.get(("value", name)) for it in (part, module))
        first = part.included.get(("value", name))
        if not isinstance(theirs, s.Param) or theirs is first or (ours is not first and theirs.span.file.is_bundled):
            continue
        if not isinstance(ours, s.Param) or ours.value != theirs.value:
            message = f"`{use.path.value}` states its own `{name}`, but gets this spec's, as both include it"
            own = "..." if any(mentions(theirs.value)) else theirs.value.span.brief()  # A name would be the spec's.
            hint = f"say which is meant: with ({name} = {own}), or with ({name} = {name})"
            yield as_warning(Diagnostic("param-overruled", message, use.span, hint, (("its own", theirs.span),)))


def _stale_params(use: s.Use, part: Module, module: Module) -> Iterator[Diagnostic]:
    """Find a param that a part takes from a module, although it is worked out from one that the `use` changes."""
    changed = {("value", it.name.text) for it in use.bindings if it.value != it.name}

    def sources(key: Key) -> Iterable[Key]:
        return mentions(found) if isinstance(found := module.statements.get(key), s.Param | s.Define) else ()

    for name in _shared_params(use) if changed else ():
        if causes := changed & reachable([("value", name)], sources) & part.included.keys():
            message = f"`{use.path.value}` is given another `{min(causes)[1]}`, "
            message += f"but gets this spec's `{name}`, which rests on it"
            hint = f"give it that too: with ({name} = ...); or with ({name} = {name}), if this spec's is meant"
            yield as_warning(Diagnostic("param-overruled", message, use.span, hint))


def _shared_params(use: s.Use) -> list[str]:
    """Return the params that a part gets without being given them, since the loader has added their bindings."""
    return [binding.name.text for binding in use.bindings if binding.value is binding.name]


def _parts_reading(module: Module, name: str) -> Iterator[tuple[str, s.Use]]:
    for alias, use, part in _parts(module):
        is_bound = any(binding.name.text == name for binding in use.bindings)
        declares = isinstance(part.statements.get(("value", name)), s.Input)
        if (declares and not is_bound) or any(_parts_reading(part, name)):
            yield alias, use


def _parts(module: Module) -> Iterator[tuple[str, s.Use, Module]]:
    for key, part in module.imports.items():
        if isinstance(use := module.statements[key], s.Use) and use.alias:
            yield use.alias.text, use, part
