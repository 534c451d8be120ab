"""Resolves a module, its parts and its libraries into one graph of terms."""

from collections.abc import Mapping
from functools import partial
from typing import cast

from attrs import evolve

from popspec.dsl.diagnostics import Diagnostic, did_you_mean
from popspec.dsl.plan.program import NUMERIC_KINDS, InputKind, InputSpec
from popspec.dsl.resolve.dimensions import declare, literal_items
from popspec.dsl.resolve.expressions import ExpressionResolver, Unresolved
from popspec.dsl.resolve.modules import Module
from popspec.dsl.resolve.scopes import Scope
from popspec.dsl.resolve.sizes import count_parts
from popspec.dsl.resolve.tables import resolve_table
from popspec.dsl.syntax import nodes as s
from popspec.dsl.terms import MemberList, NamedTerm, Term, TermContext, TermGraph

PartArguments = Mapping[str, tuple[s.NamedArgument, Scope]]
"""The arguments of a `use ... with`, by the name of the part's input or param, each with the caller's scope."""
_FLOAT_ERROR = 1e-6


def resolve(module: Module) -> tuple[TermGraph, list[Diagnostic]]:
    count_parts(module, {})
    space, diagnostics = declare(module)
    expressions = ExpressionResolver(space)
    resolver = _Resolver(expressions)
    scope = resolver.method(module, "", {})
    tables = []
    for table in (found for found in module.statements.values() if isinstance(found, s.TableBlock)):
        try:
            tables.append(resolve_table(table, expressions, scope))
        except Unresolved as exc:
            expressions.diagnostics += exc.diagnostics
    expressions.finish()
    diagnostics += expressions.diagnostics
    expressions.diagnostics = []
    for definition, home in scope.defines.values():
        expressions.call_counter.check_alone(definition, home)
    for definition, home in scope.defines.values():
        if definition.span not in expressions.called:
            expressions.check_uncalled(definition, home)
    # A file of nothing but `define`s may name dimensions that its users declare.
    ignored = () if scope.values else ("unknown-name", "unknown-dimension")
    diagnostics += [diagnostic for diagnostic in expressions.diagnostics if diagnostic.code not in ignored]
    outputs = tuple(
        NamedTerm(statement.name.text, scope.values[statement.name.text], statement)
        for statement in module.statements.values()
        if isinstance(statement, s.Value) and statement.output
    )
    named = tuple(resolver.params), tuple(resolver.rules), outputs, tuple(expressions.checks)
    graph = TermGraph(
        space,
        tuple(expressions.terms),
        resolver.inputs,
        *named,
        tuple(resolver.deferred_members),
        resolver.computed_parents,
        frozenset(expressions.arguments),
        tuple(tables),
    )
    return graph, diagnostics


class _Resolver:
    def __init__(self, expressions: ExpressionResolver) -> None:
        self.expressions = expressions
        self.inputs: dict[str, InputSpec] = {}
        self.input_terms: dict[str, int] = {}
        self.params: list[NamedTerm] = []
        self.rules: list[NamedTerm] = []
        self.deferred_members: list[MemberList] = []
        self.computed_parents: tuple[int, ...] = ()
        self.libraries: dict[Module, Scope] = {}

    def report(self, diagnostic: Diagnostic) -> None:
        self.expressions.diagnostics.append(diagnostic)

    def library(self, module: Module) -> Scope:
        """Return the scope of a file's `define`s, in which its params are constants."""
        if module not in self.libraries:
            scope = self.libraries[module] = self.file_scope(module, "")
            scope.is_library = True
            inside = (node for found, _ in scope.defines.values() for node in s.walk(found))
            if any(("value", node.text) in module.statements for node in inside if isinstance(node, s.Name)):
                for param in module.statements.values():
                    if isinstance(param, s.Param) and param.dims is None:
                        name = param.name.text
                        scope.values[name] = self.expressions.rule(param, name, scope, TermContext(name))
        return self.libraries[module]

    def file_scope(self, module: Module, prefix: str) -> Scope:
        scope = Scope(prefix=prefix)
        for key, statement in module.statements.items():
            if isinstance(statement, s.Define):
                scope.defines[statement.name.text] = statement, scope
            elif isinstance(statement, s.Use) and not statement.alias:
                scope.libraries = list(dict.fromkeys((*scope.libraries, self.library(module.imports[key]))))
            elif isinstance(statement, s.Broken):
                scope.broken.update(statement.names)
                scope.base_failed |= statement.keyword == "extends"
                scope.use_failed |= statement.keyword == "use"
        return scope

    def method(self, module: Module, prefix: str, arguments: PartArguments) -> Scope:
        scope = self.file_scope(module, prefix)
        own_dims = {level.text for found in module.statements.values() for level in _dimensions_of(found)}
        for key, statement in module.statements.items():
            if isinstance(statement, s.Value):
                name = statement.name
                if name.text in own_dims:
                    self.report(Diagnostic("repeated", f"`{name.text}` is already a dimension", name.span, "rename it"))
                scope.values[name.text] = self.value(statement, scope, arguments.get(name.text))
            elif isinstance(statement, s.Check):
                label = f"{prefix.removesuffix('.')}: {statement.label}" if prefix else statement.label
                self.expressions.check(statement, label, scope, TermContext(label))
            elif isinstance(statement, s.Use) and statement.alias:
                part, alias = module.imports[key], statement.alias.text
                scope.parts[alias] = self.method(part, f"{prefix}{alias}.", self.bindings(statement, part, scope))
            elif isinstance(statement, s.Dim):
                self.dimension(statement, scope)
        return scope

    def bindings(self, use: s.Use, part: Module, scope: Scope) -> PartArguments:
        settable = [key[1] for key, found in part.statements.items() if isinstance(found, s.Input | s.Param)]
        for name in (binding.name for binding in use.bindings):
            if name.text not in settable:
                hint = did_you_mean(name.text, settable, "to change one of its rules, `extends` it")
                message = f"`{use.path.value}` has no input or param `{name.text}`"
                self.report(Diagnostic("unknown-name", message, name.span, hint))
        return {binding.name.text: (binding, scope) for binding in use.bindings if binding.name.text in settable}

    def value(self, statement: s.Value, scope: Scope, argument: tuple[s.NamedArgument, Scope] | None) -> int:
        name = scope.prefix + statement.name.text
        context = TermContext(name)
        if argument:
            build = partial(self.argument_rule, statement, scope, context, *argument)
            term_id = self.expressions.defer(argument[0].span, context, build)
            if isinstance(statement, s.Input) and statement.kind in ("count", "share"):
                self.check_kind(statement, argument[0], scope)
        elif isinstance(statement, s.Input):
            return self.input(statement, scope)
        elif isinstance(statement, s.Param):
            term_id = self.expressions.rule(statement, name, scope, context, "param")
            self.params.append(NamedTerm(name, term_id, statement))
            return self.params[-1].term
        else:
            assert isinstance(statement, s.Rule)
            term_id = self.expressions.rule(statement, name, scope, context)
        self.rules.append(NamedTerm(name, term_id, statement))
        return term_id

    def argument_rule(
        self, statement: s.Value, scope: Scope, context: TermContext, binding: s.NamedArgument, caller: Scope
    ) -> Term:
        """Return the rule that replaces a part's input or param when `use ... with` gives it a value."""
        context = evolve(context, stated=self.expressions.stated(statement.dims, scope, context))
        value = self.expressions.expression(binding.value, caller, context)
        if isinstance(statement, s.Input):
            arg_kind = {"flag": "flag", "text": ""}.get(statement.kind, "number")
            context = evolve(context, stated=context.stated or ())
            return Term("rule", binding.span, context, (value,), (arg_kind,), context.rule, kind=statement.kind)
        assert isinstance(statement, s.Param)
        default = self.expressions.expression(statement.value, scope, context)
        replacement = self.expressions.add(Term("replace", binding.span, context, (value, default), ("", "")))
        return Term("rule", binding.span, context, (replacement,), ("",), context.rule)

    def check_kind(self, statement: s.Input, binding: s.NamedArgument, scope: Scope) -> None:
        """Check that a value passed to a part's `count` or `share` input is in range, allowing for float error."""
        span, name = binding.span, evolve(statement.name, span=binding.span)
        test = s.Operation(span, ">=", (name, s.Number(span, -_FLOAT_ERROR)))
        if statement.kind == "share":
            test = s.Operation(span, "in", (*test.args, s.Number(span, 1 + _FLOAT_ERROR)))
        check = s.Check(span, "check", "", s.Operation(span, "otherwise", (test, s.Truth(span, True))))
        label = f"{scope.prefix}{name.text} is a {statement.kind}"
        self.expressions.check(check, label, scope, TermContext(label))

    def input(self, statement: s.Input, scope: Scope) -> int:
        """Declare an input. A part's input is not prefixed, so all parts that declare the name read the same data."""
        name, context = statement.name.text, TermContext(statement.name.text)
        try:
            keys = self.expressions.dimensions(statement.dims or (), scope, context)
        except Unresolved as exc:
            self.expressions.diagnostics += exc.diagnostics
            return self.expressions.add(Term("error", statement.span, context))
        dims = self.expressions.space.finest(keys)
        keys = tuple(key for key in keys if key in dims)
        kind = cast(InputKind, statement.kind)
        spec = InputSpec(name, kind, dims, keys, statement.optional, statement.default, statement.span, statement.doc)
        if name not in self.inputs:
            self.inputs[name] = spec
            term = Term("input", statement.name.span, evolve(context, stated=keys), value=name, kind=kind)
            self.input_terms[name] = self.expressions.add(term)
        elif _differs_from_library_in_kind(self.inputs[name], spec):
            if not spec.span.file.is_bundled:
                self.inputs[name], term_id = spec, self.input_terms[name]
                self.expressions.terms[term_id] = evolve(self.expressions.terms[term_id], kind=kind)
        elif self.inputs[name] != spec:
            fallback = "" if spec.default is None else f" otherwise {statement.span.text.rpartition('=')[2].strip()}"
            hint = f"declare both alike, or bind the part's: use ... with ({name} = ...{fallback})"
            related = (("it is also declared here", self.inputs[name].span),)
            message = f"the input `{name}` is declared in two ways, but would be read from one table"
            self.report(Diagnostic("input-conflict", message, statement.span, hint, related))
        return self.input_terms[name]

    def dimension(self, statement: s.Dim, scope: Scope) -> None:
        """Resolve the expressions in a `dim` statement: members that use params, and the value after `by`."""
        name = statement.name.text

        def deferred(node: s.Expr, form: str, context: TermContext) -> int:
            def build() -> Term:
                value = self.expressions.expression(node, scope, context)
                return Term(form, node.span, context, (value,), ("number",), name)

            return self.expressions.defer(node.span, context, build)

        def item(member: s.Expr | s.Range) -> str | int | tuple[int, int]:
            if isinstance(member, s.Range):
                return deferred(member.low, "rule", TermContext(name)), deferred(member.high, "rule", TermContext(name))
            return member.value if isinstance(member, s.Text) else deferred(member, "rule", TermContext(name))

        if statement.members and literal_items(statement.members) is None:
            self.deferred_members.append(MemberList(name, tuple(map(item, statement.members)), statement.span))
        if statement.by and statement.child and statement.child.text in self.expressions.space.dimensions:
            self.computed_parents += (
                deferred(statement.by, "classify", TermContext(name, stated=(statement.child.text,))),
            )


def _differs_from_library_in_kind(first: InputSpec, second: InputSpec) -> bool:
    """A user's kind for an input outranks the library's, which may be more exact than when the spec was written."""
    is_mixed = first.span.file.is_bundled != second.span.file.is_bundled
    return is_mixed and {first.kind, second.kind} <= {*NUMERIC_KINDS} and evolve(first, kind=second.kind) == second


def _dimensions_of(statement: s.Statement) -> tuple[s.Name, ...]:
    if isinstance(statement, s.Geography):
        return statement.levels
    return (statement.name,) if isinstance(statement, s.Dim) else ()
