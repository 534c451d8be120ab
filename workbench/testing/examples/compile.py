"""Compiles an `example` block. An example is a small extension of its method, with data of its own."""

from collections.abc import Collection, Mapping
from functools import cached_property

from attrs import evolve

from popspec.dsl.compiler import Compiled
from popspec.dsl.diagnostics import Span, did_you_mean, error
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.program import EVERY_RUN, Check, InputSpec, Plan
from popspec.dsl.plan.space import Space
from popspec.dsl.resolve.modules import Key, ModuleLoader, key_of, keyed
from popspec.dsl.syntax import nodes as s
from popspec.runtime.bind import bind, dimensions_of
from popspec.runtime.model.bound import BoundPlan
from popspec.testing.examples.inline_tables import BLANK, LongGrid, check_listed_members, plain_cell, to_long_form
from popspec.testing.examples.prune import plan_for, without_properties


class CompiledExample:
    """An example, compiled. `plan` has only the checks and outputs that it tests.

    `expected_ops` gives the operation to compare with each column of an `expect` table, and `wanted` lists every
    operation whose value the example reads.
    """

    def __init__(self, base: Compiled, example: s.Example, loader: ModuleLoader, merge: bool = True) -> None:
        self.syntax = example
        self.expects = [step for step in example.body if isinstance(step, s.Expect)]
        if not self.expects:
            raise error("bad-example", "this example expects nothing, so it cannot fail", example.span, "add `expect`")
        loader.diagnostics = []
        own = keyed((step for step in example.body if not isinstance(step, s.Given | s.Expect)), loader.diagnostics)
        self.module = loader.extend(without_properties(base.module), own)
        self.conditions = {_label(expect.span) for expect in self.expects}
        self.labels = self.conditions | {key[1] for key in own if key[0] == "check"}
        self.base = plan_for(example, self.module, loader.diagnostics, merge) if own else base.plan_or_raise()
        self.changes: dict[Key, s.Statement] = {}
        self.settings: dict[str, object] = {}
        self.tables: dict[str, Mapping[str, list[str]]] = {}
        self.key_tables: list[LongGrid] = []
        self.given: set[str] = set()
        self.defaulted_inputs: dict[str, InputSpec] = {}
        for step in example.body:
            if isinstance(step, s.Given):
                self.give(step)
        self.grids = {i: to_long_form(e.grid, self.base.space) for i, e in enumerate(self.expects) if e.grid}
        for i, grid in self.grids.items():
            if not any(grid.values.values()):
                hint = "give it a column for each rule that is expected, and a row for each cell"
                raise error("bad-example", "this table expects nothing", self.expects[i].span, hint)
        for expect in self.expects:
            if expect.condition:
                self.change(s.Check(expect.span, "check", _label(expect.span), expect.condition))
        for title in (title for grid in self.grids.values() for title in grid.values):
            name = s.Name(title.span, " ".join(title.value.split()))
            self.change(s.Rule(title.span, s.Name(title.span, f"(expected {title.value})"), None, name))
        plan = self.base
        if self.changes:
            plan = plan_for(example, loader.extend(self.module, self.changes), (), merge)
        plan = evolve(plan, inputs={name: self.defaulted_inputs.get(name, spec) for name, spec in plan.inputs.items()})
        self.expected_ops = {t: plan.rules[f"(expected {t.value})"].op for g in self.grids.values() for t in g.values}
        self.plan = self.trimmed(plan, list(self.expected_ops.values()))
        self.wanted = [*self.plan.results(), *self.expected_ops.values()]
        self.check_parts_see_given_formulas()
        for check in (check for check in self.plan.checks if check.invariant):
            message = "an invariant compares two runs, and an example is only one"
            raise error("bad-example", message, check.span, "move it out of the example")

    def check_parts_see_given_formulas(self) -> None:
        for name in sorted(_inputs_of(self.plan, self.plan.needed(self.wanted)) & self.base.inputs.keys()):
            if formula := self.changes.get(("value", name)):
                message = f"a part reads the input `{name}` too, and would not see the formula that is given for it"
                raise error("bad-example", message, formula.span, "give a plain value, or a table")

    @cached_property
    def bound(self) -> BoundPlan:
        bound = bind(self.plan, self.tables, self.settings, self.wanted)
        for grid in self.key_tables:
            check_listed_members(grid, bound.tree)
        return bound

    def change(self, statement: s.Statement) -> None:
        self.changes[key_of(statement)] = statement

    def give(self, given: s.Given) -> None:
        for binding in given.values:
            name, value = self.mark_given(binding.name.text, binding.span), binding.value
            spec = self.base.inputs.get(name)
            written = value.value if isinstance(value, s.Text | s.Truth) else s.literal(value)
            if written is not None and (name in self.base.params or (spec and not spec.dims)):
                self.settings[name] = written
            elif spec and isinstance(written, bool if spec.kind == "flag" else float):
                # As a default, it reaches every part that shares the input.
                self.defaulted_inputs[name] = evolve(spec, optional=False, default=written)
            else:
                old, dims = self.replaced(name, binding.span)
                self.change((s.Param if isinstance(old, s.Param) else s.Rule)(binding.span, old.name, dims, value))
                if spec:
                    self.bind_in_parts(old.name)
        if given.grid:
            self.give_table(to_long_form(given.grid, self.base.space), given.span)

    def bind_in_parts(self, name: s.Name) -> None:
        """Bind the rule that now stands for an input in each part that shares the input."""
        for key, part in self.module.imports.items():
            use = self.changes.get(key, self.module.statements[key])
            shares = key[0] == "part" and isinstance(part.statements.get(("value", name.text)), s.Input)
            if shares and isinstance(use, s.Use) and all(binding.name != name for binding in use.bindings):
                self.change(evolve(use, bindings=(*use.bindings, s.NamedArgument(name.span, name, name))))

    def give_table(self, grid: LongGrid, span: Span) -> None:
        table = {dim: [cell.value for cell in cells] for dim, cells in grid.keys.items()}
        for title, cells in grid.values.items():
            name = self.mark_given(title.value, title.span)
            table[name] = [plain_cell(cell.value) for cell in cells]
            if name not in self.base.inputs:
                old, dims = self.replaced(name, title.span)
                is_flag = self.base.ops[{**self.base.rules, **self.base.params}[name].op].type.kind is o.Kind.FLAG
                optional = any(cell.value in BLANK for cell in cells)
                self.change(s.Input(title.span, old.name, dims, "flag" if is_flag else "number", optional, None))
        if not grid.values:
            self.key_tables.append(grid)
        is_geography = not grid.values and _are_areas(self.base.space, grid.keys) and "geography" not in self.tables
        self.tables["geography" if is_geography else f"given at line {span.file.position(span.start)[0]}"] = table

    def mark_given(self, name: str, span: Span) -> str:
        known = [*self.base.inputs, *self.base.params, *self.base.rules]
        if name not in known:
            hint = did_you_mean(name, [*known, *self.base.space.dimensions])
            raise error("bad-example", f"the method has no input, param or rule `{name}`", span, hint)
        if name in self.given:
            raise error("repeated", f"`{name}` is given twice", span, "keep one")
        self.given.add(name)
        return name

    def replaced(self, name: str, span: Span) -> tuple[s.Value, tuple[s.Name, ...]]:
        """Return the statement that a given value stands in for, and the dimensions that it must keep."""
        old = self.module.statements.get(("value", name))
        if not isinstance(old, s.Value):
            hint = "a part's params take plain values, and its inputs those or tables; its rules cannot be given"
            raise error("bad-example", f"`{name}` belongs to a part", span, hint)
        named = self.base.inputs.get(name) or {**self.base.rules, **self.base.params}[name]
        return old, tuple(s.Name(span, key) for key in named.keys)

    def is_expectation(self, check: Check) -> bool:
        """Tell whether the example itself asks for a check, rather than the method."""
        return check.label in self.labels

    def is_condition(self, check: Check) -> bool:
        """Tell whether a check stands for an `expect` of a condition."""
        return check.label in self.conditions

    def trimmed(self, plan: Plan, expected_ops: list[int]) -> Plan:
        """Return the plan with the expectations, and every check that the example's data is enough for."""
        expected_ops = [*expected_ops, *(check.op for check in plan.checks if self.is_expectation(check))]
        given_names = self.given - self.defaulted_inputs.keys()
        given = [op_id for op_id, op in enumerate(plan.ops) if isinstance(op, o.Input) and op.name in given_names]
        dims = dimensions_of(plan, plan.needed([*expected_ops, *given]))
        dims |= {dim for table in self.tables.values() for dim in table}
        dims |= _with_members(plan.space, dims)

        expects_refusal = any(expect.refusal is not None for expect in self.expects)
        lacking = {name for name, spec in plan.inputs.items() if spec.required}
        if not expects_refusal:
            # A `require` may insist on an optional input, for a step that the example leaves aside.
            demanded = _inputs_of(plan, plan.needed(check.op for check in plan.checks if check.kind == "require"))
            unread = demanded - _inputs_of(plan, plan.needed(expected_ops))
            lacking |= {name for name in unread if plan.inputs[name].optional}

        def has_data(op_id: int) -> bool:
            needed = plan.needed([op_id])
            return dimensions_of(plan, needed) <= dims and _inputs_of(plan, needed) & lacking <= self.given

        checks = [c for c in plan.checks if self.is_expectation(c) or (c.kind in EVERY_RUN and has_data(c.op))]
        outputs = {name: output for name, output in plan.outputs.items() if expects_refusal and has_data(output.op)}
        return evolve(plan, checks=tuple(checks), outputs=outputs)


def _with_members(space: Space, dims: Collection[str]) -> set[str]:
    """Return the dimensions whose members the spec lists, or are shared through `like` with one of `dims`.

    One that is a parent needs more than its members: the data must also say which children lie in each.
    """
    roots = {space.root(name).name for name in space.dimensions if name in dims}
    parents = {nesting.parent for nesting in space.nestings if nesting.source == "data"}
    shared = {name for name in space.dimensions if space.root(name).name in roots and name not in parents}
    return shared | {name for name in space.dimensions if space.root(name).origin != "data"}


def _are_areas(space: Space, dims: Collection[str]) -> bool:
    """Tell whether some dimensions are levels of a geography, with nothing beside them but their parents."""
    levels = [dim for dim in dims if space[dim].role == "geography" and not space[dim].like]
    return all(any(space.within(level, dim) for level in levels) for dim in dims)


def _inputs_of(plan: Plan, ids: set[int]) -> set[str]:
    return {op.name for op_id in ids if isinstance(op := plan.ops[op_id], o.Input)}


def _label(span: Span) -> str:
    return f"expected on line {span.file.position(span.start)[0]}"
