"""Explains one step: substitutes values into its formula, and notes each choice that the formula made."""

from collections.abc import Iterator
from typing import cast

from attrs import Factory, define, frozen

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.plan import ops as o
from popspec.dsl.syntax import nodes as s
from popspec.dsl.terms import VIA
from popspec.explaining.cell_values import CellRef, CellValues, Coords
from popspec.explaining.quoting import LEFT_OUT, quoted, substituted
from popspec.explaining.steps import Value
from popspec.runtime.trace.lineage import lineage

NAMED = ("rule", "param", "input", "replace", "unknown")
MAIN, LEADING, MINOR = range(3)
"""How much a step matters to the one above: an operand, the leading term of an aggregate, or another term."""


@frozen
class Link:
    ref: CellRef
    written: str
    importance: int = MAIN


@define
class StepNotes:
    """Gathers the notes on one step, and the cells that it read."""

    values: CellValues
    links: dict[CellRef, Link] = Factory(dict)
    notes: list[str] = Factory(list)
    facts: dict[str, Value] = Factory(dict)

    def operands(self, term: int) -> list[tuple[str, int, s.Expr]]:
        """Return the role, the term and the syntax of each operand of a built-in."""
        found = self.values.terms[term]
        formulas = _formulas(self.values.syntax[found.span], bool(found.to))
        return [(role, arg, node) for (role, arg), node in zip(found.operands(), formulas, strict=False)]

    def link(self, ref: CellRef | None, node: s.Expr | None = None, importance: int = MAIN) -> str:
        """Add a cell as a step below this one, and return its value as it would be written in a formula."""
        if ref and self.values.terms[ref.term].form not in ("literal", "dim"):
            self.links.setdefault(ref, Link(ref, node.text if isinstance(node, s.Name) else "", importance))
        value, text = self.values.value(ref), self.values.formatted(ref)
        return f'"{text}"' if isinstance(value, str) and not text.isdigit() else text

    def link_computed_parents(self, ref: CellRef) -> None:
        """Show how a cell came to lie in each computed parent that it reads."""
        values, coords = self.values, self.values.coords(ref)
        for classifier in values.terms[ref.term].having(VIA):
            if values.plan.space.dim_within(tuple(coords), values.op(classifier).dims[0]):
                self.link(values.operand(ref.term, classifier, coords))

    def fill(self, user: int, term: int, node: s.Expr, coords: Coords) -> str:
        """Return an operand of `user` with values substituted. A name, or anything not inline, becomes a step below."""
        ref = self.values.operand(user, term, coords)
        if ref is None:
            lacking = next(dim for dim in self.values.op(term).dims if self.values.position(user, dim, coords) < 0)
            self.notes.append(f"{quoted(node)} is missing, as this cell lies in no `{lacking}`")
            return "missing"
        if self.values.terms[term].form == "literal" and not isinstance(node, s.Name):
            return node.span.text
        if isinstance(node, s.Name) or not is_inline(self.values.terms[term].form):
            return _bracket_negative(self.link(ref, node))
        return self.inline(ref)

    def bracketed(self, user: int, term: int, node: s.Expr, coords: Coords) -> str:
        """Do as `fill` does, adding the brackets needed for the operand to replace the whole of its `user`."""
        filled = self.fill(user, term, node, coords)
        return f"({filled})" if isinstance(node, s.Operation) else filled

    def inline(self, ref: CellRef) -> str:
        form = self.values.terms[ref.term].form
        self.link_computed_parents(ref)
        if form == "index" or (form in BUILTINS and BUILTINS[form].dim_rule == "shift"):
            return self.indexed(ref)
        operands, coords = self.operands(ref.term), self.values.coords(ref)
        if form == "table":
            dim = cast(o.Table, self.values.op(ref.term)).dim
            key = self.values.tree.axes[dim].labels[coords[dim]]
            return next(self.bracketed(ref.term, arg, node, coords) for role, arg, node in operands if role == key)
        deciding = operands[:1] if form in ("if", "otherwise") else operands  # What is not taken is not computed.
        values = [self.values.value(self.values.operand(ref.term, arg, coords)) for _, arg, _ in deciding]
        unused = self.note_choice(form, [node for _, _, node in operands], values, self.values.value(ref))
        filled = [
            (node, LEFT_OUT if i in unused else self.fill(ref.term, arg, node, coords))
            for i, (_, arg, node) in enumerate(operands)
        ]
        return substituted(self.values.syntax[self.values.terms[ref.term].span], filled)

    def note_choice(self, form: str, nodes: list[s.Expr], args: list[Value], result: Value) -> tuple[int, ...]:
        """Note what a built-in chose, and return the positions of the operands that it did not use."""
        first = quoted(nodes[0])
        if BUILTINS[form].takes[0] == "number":  # A member such as a year stands for its number.
            args = [None if value is None else float(value) for value in args]
        if form == "if":
            taken = None if args[0] is None else 1 if args[0] else 2
            truth = "missing" if taken is None else str(args[0]).lower()
            branch = "neither branch" if taken is None else f"the `{'then' if args[0] else 'else'}` branch"
            self.notes.append(f"{first} is {truth}, so it takes {branch}")
            return tuple(i for i in (1, 2) if i != taken)
        if form == "override" and args[1] is None:
            self.notes.append(f"{quoted(nodes[1])} is missing, so there is no override")
            return (2,)
        if form == "override":
            self.notes.append(f"{quoted(nodes[1])} overrides {first}, for this reason: {args[2]}")
            self.facts |= dict(zip(("estimate", "override", "reason"), args, strict=True))
        elif form == "otherwise" and args[0] is not None:
            self.notes.append(f"{first} is known, so it is used")
            return (1,)
        elif form == "otherwise":
            self.notes.append(f"{first} is missing, so it falls back on {quoted(nodes[1])}")
        elif BUILTINS[form].category == "bound" and result is not None and result != args[0]:
            i = args.index(result)
            role = {"min": "the least", "max": "the greatest"}.get(form, f"the {('lower', 'upper')[i == 2]} bound")
            self.notes.append(f"`{form}` takes {quoted(nodes[i])}, {role}, in place of {first}")
        elif form == "/" and args[1] == 0:
            self.notes.append(f"{quoted(nodes[1])} is zero, and a division by zero is missing")
        elif result is None and None not in args:
            self.notes.append(f"`{BUILTINS[form].form}` has no value for these figures")
        return ()

    def indexed(self, ref: CellRef) -> str:
        """Return, as text, the value that an index, a `previous` or a `next` reads at another member."""
        values, coords = self.values, self.values.coords(ref)
        (_, subject, node), *others = self.operands(ref.term)
        op_id, cell = values.op_of[ref.term], ref.cell
        while isinstance(op := values.plan.ops[op_id], o.Broadcast) or (isinstance(op, o.Gather) and op.repeated):
            op_id, cell = op.value, tuple(values.position(ref.term, d, coords) for d in values.plan.ops[op.value].dims)
        word, end = ("next", "last") if isinstance(op, o.Next) else ("previous", "first")
        if isinstance(op, o.Previous | o.Next) and values.tree.axes[op.dim].order[-(end == "last")] == coords[op.dim]:
            gives = quoted(others[0][2]) if others else "missing"
            self.notes.append(f"this is the {end} `{op.dim}`, so `{word}` gives {gives}")
            return self.bracketed(ref.term, *others[0][1:], coords) if others else "missing"
        if isinstance(op, o.Gather):
            for dim, pick, written in others:
                self.fill(ref.term, pick, written, coords)
                label = values.formatted(values.operand(ref.term, pick, coords))
                if values.value(ref) is None and label not in values.tree.axes[dim].position:
                    self.notes.append(f"{quoted(written)} is {label}, which is no member of `{dim}`")
        found = lineage(values.context, op_id, cell)
        if isinstance(op, o.Gather) and len(found) == len(op.codes):
            return "missing"
        there = dict(zip(values.plan.ops[found[-1].op].dims, found[-1].cells[0].tolist(), strict=True))
        return _bracket_negative(self.link(values.operand(ref.term, subject, there), node))


def is_inline(form: str) -> bool:
    """Tell whether a term reads one cell of each operand, so that it can be shown inside a formula."""
    dim_rule = BUILTINS[form].dim_rule if form in BUILTINS else form
    return dim_rule in ("cell", "edge", "shift", "index", "table")


def _bracket_negative(text: str) -> str:
    return f"({text})" if text.startswith("-") else text


def _formulas(node: s.Node, to_names_levels: bool) -> Iterator[s.Expr]:
    """Yield the formulas directly inside one, in the order of its term's operands."""
    for child in node.children():
        if isinstance(child, s.NamedArgument):
            yield child.value
        elif isinstance(child, s.Expr) and not (isinstance(node, s.Call) and _is_word(child, node, to_names_levels)):
            yield child


def _is_word(child: s.Expr, call: s.Call, to_names_levels: bool) -> bool:
    return any(child is name for name in (call.function, *call.by, *call.over, *(call.to if to_names_levels else ())))
