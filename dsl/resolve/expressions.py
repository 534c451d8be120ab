"""Turns expressions into terms: looks up each name, and inlines each call of a `define`."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

from attrs import evolve

from popspec.dsl.builtins import FUNCTIONS, Builtin, called
from popspec.dsl.diagnostics import Diagnostic, PopspecError, Span, did_you_mean, format_names
from popspec.dsl.plan import limits
from popspec.dsl.plan.invariants import FORMS
from popspec.dsl.plan.space import Dims, Space
from popspec.dsl.resolve.invariants import form_error, invariant_calls, read_invariant
from popspec.dsl.resolve.modules import keyed
from popspec.dsl.resolve.scopes import Scope
from popspec.dsl.resolve.sizes import CallCounter
from popspec.dsl.syntax import nodes as s
from popspec.dsl.terms import NamedTerm, Term, TermContext, append, diagnostic_at

_FOREIGN_NAMES = {"avg": "mean", "average": "mean", "ln": "log", "lag": "previous", "ipf": "rake", "clip": "clamp"}
"""What other languages call some built-ins, for hints."""


class ExpressionResolver:
    """Builds the list of terms.

    A named term gets its id at once, and its expression is resolved later from a queue. So a rule can refer to one
    further down the file, and a long chain of rules causes no deep recursion.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.terms: list[Term] = []
        self.checks: list[NamedTerm] = []
        self.diagnostics: list[Diagnostic] = []
        self.called: set[Span] = set()
        self.call_counter = CallCounter()
        self.draws = Counter[str]()
        self.arguments: set[int] = set()
        self.varied: dict[Span, list[s.Name]] = {}
        self.pending: deque[tuple[int, Callable[[], Term]]] = deque()

    def add(self, term: Term) -> int:
        return append(self.terms, term)

    def defer(self, span: Span, context: TermContext, build: Callable[[], Term]) -> int:
        term_id = self.add(Term("error", span, context))
        self.pending.append((term_id, build))
        return term_id

    def finish(self) -> None:
        while self.pending:
            term_id, build = self.pending.popleft()
            try:
                self.terms[term_id] = build()
            except Unresolved as exc:
                self.diagnostics += exc.diagnostics

    def rule(
        self, statement: s.Rule | s.Param, name: str, scope: Scope, context: TermContext, form: str = "rule"
    ) -> int:
        def build() -> Term:
            try:
                inner, valid = evolve(context, stated=self.stated(statement.dims, scope, context)), True
            except Unresolved as exc:
                self.diagnostics += exc.diagnostics
                inner, valid = context, False
            value = self.expression(statement.value, scope, inner, owner=term_id if form == "rule" else None)
            kind = statement.kind if isinstance(statement, s.Rule) else ""
            role = "number" if kind else ""
            return Term(form if valid else "error", statement.name.span, inner, (value,), (role,), name, kind=kind)

        term_id = self.defer(statement.name.span, context, build)
        return term_id

    def check(self, statement: s.Check, label: str, scope: Scope, context: TermContext) -> None:
        if context.check == "assume":
            return  # The `define`s that an assumption calls have nothing to check.
        # A check inside a `define` that a property calls is evaluated only when properties are.
        kind = (
            "property" if context.check == "property" and statement.kind not in ("warn", "assume") else statement.kind
        )
        inner = evolve(context, stated=None, check=kind)

        def build() -> Term:
            value = self.expression(statement.condition, scope, inner)
            return Term("rule", statement.condition.span, inner, (value,), ("flag",), label)

        if calls := invariant_calls(statement, scope):
            # A part's invariants are about its own inputs, for which the whole method may have other values stand in.
            for call in () if scope.prefix else calls:
                self.invariant(evolve(statement, condition=call), call, scope, inner)
        elif not (context.check == "property" and kind == "warn"):
            self.checks.append(NamedTerm(label, self.defer(statement.span, inner, build), statement, kind))

    def invariant(self, statement: s.Check, call: s.Call, scope: Scope, context: TermContext) -> None:
        """Add a property whose condition, `known(x) or true`, only makes the plan compute the invariant's value."""
        position = len(self.checks)

        def build() -> Term:
            if problem := form_error(call):
                raise Unresolved(problem)
            value, by = self.expression(call.args[0], scope, context), self.dimensions(call.by, scope, context)
            self.checks[position] = evolve(self.checks[position], invariant=read_invariant(call, value, by))
            known = self.add(Term("known", call.span, context, (value,), ("",)))
            true = self.add(Term("literal", call.span, context, value=True))
            return Term("or", call.span, context, (known, true), ("", ""))

        self.checks.append(NamedTerm(statement.label, self.defer(call.span, context, build), statement, "property"))

    def stated(self, names: Sequence[s.Name] | None, scope: Scope, context: TermContext) -> Dims | None:
        return None if names is None else self.dimensions(names, scope, context)

    def dimensions(self, names: Sequence[s.Name], scope: Scope, context: TermContext) -> Dims:
        dims = tuple(self.dimension(name, scope, context) for name in names)
        for i, dim in enumerate(dims):
            if dim in dims[:i]:
                hint = f"for pairs, declare a second one: dim origin like {dim}"
                raise Unresolved(diagnostic_at(context, "repeated", f"`{dim}` is named twice", names[i].span, hint))
        return dims

    def dimension(self, name: s.Name, scope: Scope, context: TermContext) -> str:
        passed = self.terms[scope.values[name.text]] if scope.outer and name.text in scope.values else None
        if passed and passed.form == "dim":
            return passed.name
        if name.text in self.space.dimensions and passed is None:
            return name.text
        if scope.suppresses(name.text) or (passed and passed.value == _ALREADY_REPORTED):
            raise Unresolved
        hint = did_you_mean(name.text, self.space.dimensions, f"declare it: dim {name.text}")
        if scope.value(name.text) is not None:
            hint = (
                "pass the name of a dimension" if passed else f"to group by it: dim c of d = bins(...) by {name.text}"
            )
        message = f"`{name.text}` is not a dimension"
        raise Unresolved(diagnostic_at(context, "unknown-dimension", message, name.span, hint))

    def expression(self, node: s.Expr, scope: Scope, context: TermContext, owner: int | None = None) -> int:
        """Resolve an expression and return its term id. `owner` is the rule whose entire formula it is, if any."""
        try:
            if isinstance(node, s.Name) and (found := scope.value(node.text)) is not None:
                return found
            if isinstance(node, s.Call) and (candidates := scope.definitions(node.function.text)):
                return self.inline(node, candidates, scope, context)
            term_id = self.add(term := self.term(node, scope, context, owner))
            if isinstance(node, s.Call) and term.form == "override":
                self.require_reason(term, node, term_id)
            return term_id
        except Unresolved as exc:
            self.diagnostics += exc.diagnostics
            return self.add(Term("error", node.span, context, value=_ALREADY_REPORTED))

    def term(self, node: s.Expr, scope: Scope, context: TermContext, owner: int | None) -> Term:
        def compound(form: str, parts: Iterable[tuple[str, s.Expr]]) -> Term:
            found = [(role, self.expression(part, scope, context)) for role, part in parts]
            return Term(form, node.span, context, tuple(arg for _, arg in found), tuple(role for role, _ in found))

        match node:
            case s.Number() | s.Text() | s.Truth():
                return Term("literal", node.span, context, value=node.value)
            case s.Operation():
                return compound(node.operator, (("", arg) for arg in node.args))
            case s.Table():
                return compound("table", zip(node.keys, node.values, strict=True))
            case s.Index():
                term = compound("index", [("", node.value), *(("", pick.value) for pick in node.picks)])
                return evolve(term, roles=("", *self.dimensions([pick.name for pick in node.picks], scope, context)))
            case s.WhatIf():
                pairs = [pair for change in node.changes for pair in (("old", change.name), ("new", change.value))]
                return compound("with", [("", node.value), *pairs])
            case s.Call():
                levels = _levels(node, context)
                parts = [("", arg) for arg in node.args] + [("to", target) for target in node.to if not levels]
                parts += [("where", node.where)] if node.where else []
                term = compound("", parts + [(option.name.text, option.value) for option in node.options])
                by, over, to = (self.dimensions(names, scope, context) for names in (node.by, node.over, levels))
                builtin = _builtin(node, scope, context)
                if builtin.category == "random":
                    self.draws[context.rule] += 1
                    term = evolve(term, value=f"{context.rule}#{self.draws[context.rule]}")
                return _with_unknown(evolve(term, form=builtin.name, by=by, over=over, to=to), owner)
        if not isinstance(node, s.Name):
            message = "a range can stand in `bins` only on a `dim` line"
            raise Unresolved(diagnostic_at(context, "syntax", message, node.span))
        if node.text in self.space.dimensions:
            return Term("dim", node.span, context, value=node.text)
        if scope.suppresses(node.text):
            raise Unresolved
        known = [*scope.value_names(), *self.space.dimensions]
        hint = did_you_mean(node.text, known, _undefined_hint(node.text, scope))
        hint = (
            f'a member goes in quotes: "{node.text}"'
            if context.rule in self.space.dimensions and "param" in hint
            else hint
        )
        labelled = [dim.name for dim in self.space.dimensions.values() if node.text in (dim.members or ())]
        hint = f'a label of `{labelled[0]}` goes in quotes: "{node.text}"' if labelled else hint
        raise Unresolved(diagnostic_at(context, "unknown-name", f"nothing is called `{node.text}`", node.span, hint))

    def require_reason(self, override: Term, call: s.Call, term_id: int) -> None:
        """Add the requirement that an override has a reason wherever it has a figure."""
        context, reason = evolve(override.context, stated=None, check="require"), call.options[0].value
        if isinstance(reason, s.Text) and not reason.value.strip():
            raise Unresolved(diagnostic_at(context, "bad-call", "an override needs a reason", reason.span))

        def add(form: str, *args: int) -> int:
            return self.add(Term(form, call.span, context, args, ("",) * len(args)))

        condition = add("or", add("not", add("known", override.args[1])), add("known", override.args[2]))
        label = f"{context.rule}: each override has a reason"
        known = (
            s.Call(call.span, s.Name(call.span, "known"), (it,), (), (), (), None, ()) for it in (call.args[1], reason)
        )
        written = s.Operation(call.span, "or", (s.Operation(call.span, "not", (next(known),)), next(known)))
        rule = self.add(Term("rule", call.span, context, (condition,), ("flag",), label))
        if not override.context.check:
            statement = s.Check(call.span, "require", label, written)
            self.checks.append(NamedTerm(label, rule, statement, "require", term_id))

    def inline(self, call: s.Call, candidates: list[tuple[s.Define, Scope]], scope: Scope, context: TermContext) -> int:
        definition, home = candidates[0]
        name, expected = definition.name.text, [parameter.name.text for parameter in definition.parameters]
        given = {option.name.text: option.value for option in call.options}
        form = f"the form is: {name}({', '.join(parameter.span.brief() for parameter in definition.parameters)})"

        def call_error(code: str, message: str, hint: str = form) -> Unresolved:
            return Unresolved(diagnostic_at(context, code, message, call.span, hint))

        if len({found.span for found, _ in candidates}) > 1:
            files = format_names([found.span.file.name for found, _ in candidates])
            raise call_error("ambiguous", f"`{name}` is defined in both {files}", "use only one of them")
        if any(map(definition.span.holds, (*context.calls, call.span))):
            raise call_error("cycle", f"`{name}` calls itself", "to step through members, use `previous`")
        if len(context.calls) >= limits.FILE_DEPTH:
            raise call_error("limit", f"`define`s call one another past the limit of {limits.FILE_DEPTH} deep", "")
        if call.to or call.by or call.over or call.where:
            raise call_error("bad-call", f"`{name}` takes plain arguments, with no `to`, `by`, `over` or `where`")
        if len(call.args) > len(expected):
            raise call_error("bad-call", f"`{name}` takes {len(expected)} arguments, not {len(call.args)}")
        for option in given:
            if option not in expected[len(call.args) :]:
                problem = "is given twice" if option in expected else f"is not an argument of `{name}`"
                raise call_error("bad-call", f"`{option}` {problem}")
        given |= dict(zip(expected, call.args, strict=False))
        if lacking := [p.name.text for p in definition.parameters if p.name.text not in given and not p.default]:
            raise call_error("bad-call", f"this call of `{name}` lacks {format_names(lacking)}")
        if not context.calls:
            self.call_counter.add(call, definition, home)
        arguments = {key: self.expression(value, scope, evolve(context, stated=None)) for key, value in given.items()}
        return self.body(definition, Scope(home, values=arguments), evolve(context, calls=(*context.calls, call.span)))

    def body(self, definition: s.Define, scope: Scope, context: TermContext) -> int:
        """Inline the body of a `define`, in a scope that holds the arguments of the call."""
        self.called.add(definition.span)
        context = evolve(context, stated=None)
        span = context.calls[-1] if context.calls else definition.name.span
        names = [parameter.name.text for parameter in definition.parameters]
        for i, parameter in enumerate(definition.parameters):
            if names[i] in names[:i]:
                self.diagnostics.append(Diagnostic("repeated", f"`{names[i]}` stands twice", parameter.span))
            elif parameter.default and names[i] not in scope.values:
                scope.values[names[i]] = self.expression(parameter.default, scope, context)
        self.name_varied_arguments(definition, scope, context)
        result, first_check = None, len(self.checks)
        for statement in keyed(definition.body, self.diagnostics).values():
            if isinstance(statement, s.Rule):
                if statement.name.text in names:
                    message = f"`{statement.name.text}` is already an argument of `{definition.name.text}`"
                    self.diagnostics.append(Diagnostic("repeated", message, statement.name.span, "rename the rule"))
                scope.values[statement.name.text] = self.rule(statement, statement.name.text, scope, context)
            elif isinstance(statement, s.Check):
                self.check(statement, f"{context.rule}: {statement.label}", scope, context)
            elif isinstance(statement, s.Broken):
                scope.broken.update(statement.names)
            elif isinstance(statement, s.Return):
                result = statement.value

        def build() -> Term:
            if result is None:
                raise Unresolved
            return Term("call", span, context, (self.expression(result, scope, context),), ("",), definition.name.text)

        call = self.defer(span, context, build)
        self.checks[first_check:] = [evolve(check, call=call) for check in self.checks[first_check:]]
        return call

    def name_varied_arguments(self, definition: s.Define, scope: Scope, context: TermContext) -> None:
        """Give each argument that a `with` changes a term of its own, apart from others with the same value."""
        if definition.span not in self.varied:
            what_ifs = (node for node in s.walk(definition) if isinstance(node, s.WhatIf))
            changed = {change.name.text for node in what_ifs for change in node.changes}
            self.varied[definition.span] = [it.name for it in definition.parameters if it.name.text in changed]
        for name in self.varied[definition.span]:
            if self.terms[passed := scope.values[name.text]].form != "dim":
                scope.values[name.text] = self.add(Term("rule", name.span, context, (passed,), ("",), name.text))
                self.arguments.add(scope.values[name.text])

    def check_uncalled(self, definition: s.Define, home: Scope) -> None:
        """Resolve a `define` that nothing calls, to report its errors, and then discard its terms."""
        terms, checks, context = len(self.terms), len(self.checks), TermContext(definition.name.text)
        placeholder = self.add(Term("error", definition.span, context, value=_ALREADY_REPORTED))
        self.call_counter.total = 0
        self.body(definition, Scope(home, values={p.name.text: placeholder for p in definition.parameters}), context)
        self.finish()
        del self.terms[terms:], self.checks[checks:]


_ALREADY_REPORTED = "an argument that is at fault already, or is never passed"


class Unresolved(PopspecError):
    """Abandons one expression. If it carries no diagnostic, the cause has already been reported."""


def _undefined_hint(name: str, scope: Scope) -> str:
    if name in FUNCTIONS or scope.definitions(name):
        return f"it is a function: write {name}(...)"
    if scope.file.is_library:
        return "`use` brings only a file's `define`s and the single params that they read: pass this as an argument"
    return f"declare it with `input {name}`, `param {name} = ...` or `{name} = ...`"


def _levels(call: s.Call, context: TermContext) -> list[s.Name]:
    """Return the parents that an aggregate names after `to`."""
    builtin = called(call.function.text, len(call.args), bool(call.to))
    if not call.to or builtin is None or builtin.dim_rule != "aggregate":
        return []
    levels = [level for level in call.to if isinstance(level, s.Name)]
    if call.by or len(levels) < len(call.to):
        hint = "`sum(x to county)` keeps every other dimension of `x`; `sum(x by county)` keeps none"
        message = "here `to` takes dimensions, in place of `by`"
        raise Unresolved(diagnostic_at(context, "bad-call", message, call.span, hint))
    return levels


def _builtin(call: s.Call, scope: Scope, context: TermContext) -> Builtin:
    name = call.function.text
    builtin = called(name, len(call.args), bool(call.to))
    if builtin is None:
        if scope.suppresses(name, called=True):
            raise Unresolved
        if name in FORMS:
            message = f"`{name}` compares two runs, so it stands only in a `property` outside any `define`"
            hint = f'write it alone, or with `and` beside other invariants: property "label": {FORMS[name]}'
            raise Unresolved(diagnostic_at(context, "bad-call", message, call.function.span, hint))
        guess = _FOREIGN_NAMES.get(name.lower(), name)
        known = [*FUNCTIONS, *scope.define_names(), *(FORMS if context.check == "property" else ())]
        hint = did_you_mean(guess, known, "`define` it, or `use` the file that does")
        hint = "write: if c then a else b" if name.lower() in ("if", "iif", "ifelse") else hint
        hint = f"to multiply, write `{name} * (...)`" if scope.value(name) is not None else hint
        raise Unresolved(
            diagnostic_at(context, "unknown-function", f"there is no function `{name}`", call.function.span, hint)
        )
    clauses = {"to": call.to, "by": call.by, "over": call.over, "where": call.where}
    given = [clause for clause, value in clauses.items() if value] + [option.name.text for option in call.options]
    form = f"the form is: {builtin.form}"
    problems = [
        (f"`{name}` does not take `{word}`", did_you_mean(word, builtin.options, form))
        for word in given
        if word not in (*builtin.clauses, *builtin.options)
    ]
    problems += [(f"`{name}` needs `{word}`", form) for word in builtin.needs if word not in given]
    if not builtin.accepts(len(call.args)):
        problems.append((f"`{name}` cannot take {len(call.args)} plain arguments", form))
    if "over" in builtin.needs and len(call.over) > 1:
        problems.append((f"`{name}` runs over one dimension", form))
    if len(call.to) > (builtin.most_targets or len(call.to)):
        problems.append((f"`{name}` cannot take {len(call.to)} targets", form))
    if problems:
        raise Unresolved(diagnostic_at(context, "bad-call", problems[0][0], call.span, problems[0][1]))
    return builtin


def _with_unknown(term: Term, owner: int | None) -> Term:
    """Add to a `solve` term its own rule, as the argument with the role `unknown`."""
    if term.form != "solve":
        return term
    if owner is None:
        hint = "write `theta = solve(...)`, and use `theta` here"
        raise Unresolved(term.diagnostic("bad-call", "`solve` must be the whole formula of a rule", hint))
    return evolve(term, args=(*term.args, owner), roles=(*term.roles, "unknown"))
