"""Says how each step of a page is worked from others, in the operands and cases that `steps` describes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from popspec.dsl.builtins import BUILTINS
from popspec.dsl.compiler import Compiled
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.space import Dims
from popspec.dsl.syntax import nodes as s
from popspec.dsl.terms import VIA
from popspec.explaining.cell_values import CellValues
from popspec.explaining.control_steps import details_of
from popspec.explaining.formula_steps import NAMED, StepNotes
from popspec.explaining.quoting import LEFT_OUT, one_line, quoted, substituted
from popspec.reporting.packing import Json
from popspec.reporting.posted import unwrapped
from popspec.reporting.step_grids import StepGrids
from popspec.runtime.kernels.arrays import FALSE, TRUE, Array, Codes, is_missing
from popspec.runtime.kernels.gather import widen
from popspec.runtime.ops.controls.report import AT_LOWER, AT_UPPER

_INLINE = ("cell", "edge", "shift", "index", "table")
_WRAPPERS = (*NAMED, "call", "classify")
_MARK = "\0"
Moves = Mapping[str, tuple[Dims, Codes]]
"""For some dimensions, the member that each cell reads in place of its own: an array, with its dimensions."""


class Workings:
    """`follow` is called with each term that a working refers to, which then needs a step of its own."""

    def __init__(self, compiled: Compiled, values: CellValues, grids: StepGrids, follow: Callable[[int], None]) -> None:
        self.compiled, self.terms, self.values, self.grids = compiled, compiled.graph.terms, values, grids
        self.plan, self.tree, self.replay, self.page = values.plan, values.bound.tree, values.replay, grids.page
        self._follow = follow
        figures = (figure for table in compiled.graph.posted for figure in table.figures)
        self._totals = {it for figure in figures for it in figure.values.values() if self.terms[it].form == "sum"}
        """The sums that declared tables make, which no formula of the spec spells out."""

    def of(self, term_id: int) -> Json:
        """Return the keys of a step that say how it is worked. The term must not be an input."""
        term, dims = self.terms[term_id], self._dims(term_id)
        if term.form in ("literal", "dim", "unknown"):
            return {}
        if term.form not in _WRAPPERS:
            return {"worked": {"links": {}} | self._formula(term_id)}
        body = self.terms[body_id := term.args[0]]
        body_id = body.args[0] if body.form == "replace" and body.span == term.span else body_id
        if self.terms[body_id].form == "literal":
            return {}
        worked = self._operand(term_id, body_id, None, dims, inline=self.terms[body_id].form not in (*_WRAPPERS, "dim"))
        return {"formula": self.title(body_id), "worked": worked, "groupings": self._groupings(term_id, dims)}

    def title(self, term_id: int) -> str:
        term = self.terms[term_id]
        if term_id in self._totals:
            return f"total of {one_line(term.span.text)}"
        is_named = term.form in (*NAMED, "classify", "dim") and term.value is not None
        return term.name if is_named else one_line(term.span.text)

    def _dims(self, term_id: int) -> Dims:
        return self.values.op(term_id).dims

    # Operands

    def _operand(
        self,
        user: int,
        term_id: int,
        node: s.Expr | None,
        dims: Dims,
        moves: Moves | None = None,
        inline: bool | None = None,
    ) -> Json:
        """Return a term as its `user` reads it from a cell by `dims`."""
        term = self.terms[term_id]
        operand: Json = {"links": dict(self._links(user, self._dims(term_id), dims, moves or {}))}
        if operand["links"]:
            operand["written"] = quoted(node) if node else "it"
        if term.form == "literal" and node and not isinstance(node, s.Name):
            return operand | {"cases": [{"text": [node.span.text]}], "operands": []}
        if term.form in ("literal", "dim"):
            return operand | {"values": self.grids.values(self.values.op_of[term_id])}
        if inline or (inline is None and self._rule_of(term_id) in _INLINE and not isinstance(node, s.Name)):
            return operand | self._formula(term_id)
        self._follow(term_id)
        written = node.text if isinstance(node, s.Name) else ""
        is_alias = written.rpartition(".")[2] != self.title(term_id).rpartition(".")[2]
        return operand | {"step": term_id, "alias": written if is_alias else ""}

    def _links(self, user: int, own: Dims, dims: Dims, moves: Moves) -> Iterator[tuple[str, Json]]:
        space = self.plan.space
        for dim in own:
            finer = space.ordered((*dims, *moves))
            child = dim if dim in finer else space.dim_within(finer, dim)
            if child and (child != dim or dim in moves):
                by, members = moves.get(child) or ((child,), np.arange(self.tree.size(child)))
                yield dim, self.grids.members(dim, by, np.append(self._parents(user, child, dim), -1)[members])

    def _parents(self, user: int, child: str, parent: str) -> Codes:
        if child == parent or (child, parent) in self.tree.links:
            return self.tree.parents(child, parent)
        return np.array([self.values.position(user, parent, {child: i}) for i in range(self.tree.size(child))], np.intp)

    def _groupings(self, term_id: int, dims: Dims) -> list[Json]:
        """Return the steps that put a cell in the computed parents through which a term reads."""
        vias = (via for via in self.terms[term_id].having(VIA) if self.plan.space.dim_within(dims, self._dims(via)[0]))
        return [self._operand(term_id, via, None, dims) for via in vias]

    def _written(self, term_id: int) -> list[tuple[str, int, s.Expr]]:
        if term_id in self._totals:
            term = self.terms[term_id]
            return [("", unwrapped(self.compiled, term.args[0]), s.Name(term.span, one_line(term.span.text)))]
        return StepNotes(self.values).operands(term_id)

    # Formulas

    def _rule_of(self, term_id: int) -> str:
        form = self.terms[term_id].form
        return BUILTINS[form].dim_rule if form in BUILTINS else form

    def _formula(self, term_id: int) -> Json:
        op, rule = self.values.op(term_id), self._rule_of(term_id)
        self.grids.afford(op.dims)
        if rule in ("cell", "edge"):
            found = self._call(term_id) | self._choices(term_id, op)
        elif rule == "draw":
            note = "a random draw; this figure is its centre"
            found = self._call(term_id) | {"cases": [{"text": self._text(term_id), "note": note}]}
        elif rule == "index":
            found = self._index(term_id, op)
        elif isinstance(op, o.Previous | o.Next):
            found = self._shift(term_id, op)
        elif isinstance(op, o.Table):
            found = self._table(term_id, op)
        elif isinstance(op, o.Rake | o.Round):
            found = self._call(term_id) | self._control(term_id, op)
        elif isinstance(op, o.Solve):
            found = self._call(term_id) | self._solve(term_id)
        else:
            found = self._group(term_id, op) or self._unknown(term_id)
        return found | {"groupings": self._groupings(term_id, op.dims)}

    def _call(self, term_id: int) -> Json:
        """Return a formula that shows each of its operands at the same cell."""
        written, dims = self._written(term_id), self._dims(term_id)
        operands = [self._operand(term_id, arg, node, dims) for _, arg, node in written]
        return {"operands": operands, "cases": [{"text": self._text(term_id)}]}

    def _text(self, term_id: int, unused: Sequence[int] = ()) -> list[str | int]:
        nodes = [node for _, _, node in self._written(term_id)]
        marked = [(node, LEFT_OUT if i in unused else f"{_MARK}{i}{_MARK}") for i, node in enumerate(nodes)]
        pieces = substituted(self.values.syntax[self.terms[term_id].span], marked).split(_MARK)
        return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]

    def _alone(self, index: int, node: s.Expr) -> list[str | int]:
        """Return the text of a formula for which one operand stands."""
        return ["(", index, ")"] if isinstance(node, s.Operation) else [index]

    def _choices(self, term_id: int, op: o.Op) -> Json:
        """Return the cases of a function of single cells that chooses among its operands, or can fail."""
        if not isinstance(op, o.Elementwise):
            return {}
        args = [widen(self.replay[arg], self.plan.ops[arg].dims, op.dims) for arg in op.args]
        names, result = [quoted(node) for _, _, node in self._written(term_id)], self.replay[self.values.op_of[term_id]]
        cases: list[tuple[Array | bool, str, tuple[int, ...]]] = []
        if op.function == "if":
            cases.append((args[0] == TRUE, f"{names[0]} is true, so it takes the `then` branch", (2,)))
            cases.append((args[0] == FALSE, f"{names[0]} is false, so it takes the `else` branch", (1,)))
            cases.append((True, f"{names[0]} is missing, so it takes neither branch", (1, 2)))
        elif op.function == "otherwise":
            cases.append((is_missing(args[0]), f"{names[0]} is missing, so it falls back on {names[1]}", ()))
            cases.append((True, f"{names[0]} is known, so it is used", (1,)))
        elif op.function == "override":
            cases.append((is_missing(args[1]), f"{names[1]} is missing, so nothing overrides {names[0]}", (2,)))
            cases.append((True, f"{names[1]} overrides {names[0]}", ()))
        elif op.builtin.category == "bound":
            cases.append((result == args[0], "", ()))
            for i, arg in enumerate(args[1:], 1):
                role = {"min": "least", "max": "greatest"}.get(op.function, f"{('lower', 'upper')[i == 2]} bound")
                cases.append(
                    (result == arg, f"`{op.function}` takes {names[i]}, the {role}, in place of {names[0]}", ())
                )
        elif op.function == "/":
            cases.append((args[1] == 0, f"{names[1]} is zero, and a division by zero is missing", ()))
        if (undefined := is_missing(result)).any():
            for arg in args:
                undefined = undefined & ~is_missing(arg)
            cases.append((undefined, f"`{op.builtin.form}` has no value for these figures", ()))
        if not cases:
            return {}
        cases.append((True, "", ()))
        choice = np.select([np.broadcast_to(holds, result.shape) for holds, _, _ in cases], range(len(cases)))
        listed = [{"text": self._text(term_id, unused), "note": note} for _, note, unused in cases]
        return {"cases": listed, "choice": self.grids.grid(op.dims, choice)}

    def _index(self, term_id: int, op: o.Op) -> Json:
        (_, subject, node), *picks = self._written(term_id)
        dims = op.dims
        while isinstance(op, o.Broadcast) or (isinstance(op, o.Gather) and op.repeated):
            op = self.plan.ops[op.value]
        assert isinstance(op, o.Gather)
        moves = {dim: (self.plan.ops[it].dims, self.replay[it]) for dim, it in zip(op.along, op.codes, strict=True)}
        operands = [self._operand(term_id, subject, node, dims, moves, inline=False)]
        operands += [self._operand(term_id, arg, pick, dims) for _, arg, pick in picks]
        return {"operands": operands, "cases": [{"text": [0], "also": list(range(1, len(operands)))}]}

    def _shift(self, term_id: int, op: o.Previous | o.Next) -> Json:
        (_, subject, node), *given = self._written(term_id)
        axis, (word, end) = (
            self.tree.axes[op.dim],
            ("next", "last") if isinstance(op, o.Next) else ("previous", "first"),
        )
        neighbours = np.append(axis.order, -1)[axis.rank + (1 if isinstance(op, o.Next) else -1)]
        operands = [self._operand(term_id, subject, node, op.dims, {op.dim: ((op.dim,), neighbours)}, inline=False)]
        operands += [self._operand(term_id, arg, its, op.dims) for _, arg, its in given]
        note = f"this is the {end} `{op.dim}`, so `{word}` gives {quoted(given[0][2]) if given else 'missing'}"
        cases = [{"text": [0]}, {"text": self._alone(1, given[0][2]) if given else ["missing"], "note": note}]
        return {"operands": operands, "cases": cases, "choice": self.grids.grid((op.dim,), neighbours < 0)}

    def _table(self, term_id: int, op: o.Table) -> Json:
        written = self._written(term_id)
        keys = {key: i for i, (key, _, _) in enumerate(written)}
        return {
            "operands": [self._operand(term_id, arg, node, op.dims) for _, arg, node in written],
            "cases": [{"text": self._alone(i, node)} for i, (_, _, node) in enumerate(written)],
            "choice": self.grids.grid((op.dim,), np.array([keys[label] for label in self.tree.axes[op.dim].labels])),
        }

    def _solve(self, term_id: int) -> Json:
        goal = f"between its bounds at which {quoted(self._written(term_id)[0][2])} meets the target"
        notes = (
            f"the value {goal}; the figures below are those at that value",
            f"there is no value {goal}; the figures below are those midway",
        )
        choice = self.grids.grid(self._dims(term_id), np.isnan(self.replay[self.values.op_of[term_id]]))
        return {"cases": [{"text": self._text(term_id), "note": note} for note in notes], "choice": choice}

    def _control(self, term_id: int, op: o.Rake | o.Round) -> Json:
        """Return each cell's seed, its state as a position in `states`, and the cells under each target."""
        if not (details := details_of(self.replay, self.values.op_of[term_id])):
            return {}
        is_signed = isinstance(op, o.Rake) and op.signed is not None and bool(self.replay[op.signed])
        states = {
            "skipped": np.isnan(self.replay[self.values.op_of[term_id]]) & bool(self.terms[term_id].branches),
            "fixed": details.fixed,
            "lower": details.bound == AT_LOWER,
            "upper": details.bound == AT_UPPER,
            "free": details.free & isinstance(op, o.Rake),
            "rounded" if isinstance(op, o.Round) else "shifted" if is_signed else "scaled": np.ones_like(details.free),
        }
        totals = [node for role, _, node in self._written(term_id) if role == "to"]
        control = {
            "seed": self.grids.grid(op.dims, details.seed),
            "seeded": self.grids.grid(op.dims, details.seeded),
            "state": self.grids.grid(op.dims, np.select(list(states.values()), range(len(states)))),
            "states": list(states),
            "targets": [
                {"written": quoted(node), "values": self.grids.values(it.value)} | self._cells(op.dims, it.links)
                for node, it in zip(totals, op.targets, strict=True)
            ],
        }
        return {"control": control}

    def _cells(self, dims: Dims, links: Sequence[o.Link]) -> Json:
        """Return which cells by `dims` form a group. It is `partial` if some may lie outside the page's one area."""
        self.grids.afford(dims)
        within = [link.dim for link in links]
        is_inside = any(self.plan.space.within(dim, level) for dim in within for level in self.page.focus)
        cut = [dim for dim in dims if self.page.is_cut(dim) and dim not in within]
        grouped = [
            {"source": link.source, "dim": link.dim}
            | (
                {}
                if link.codes is None
                else {"parents": self.grids.members(link.dim, (link.source,), self.replay[link.codes])}
            )
            for link in links
        ]
        return {"dims": self.plan.space.reading_order(dims), "links": grouped, "partial": bool(cut) and not is_inside}

    def _group(self, term_id: int, op: o.Op) -> Json | None:
        """Return a built-in that reads many cells, or None if it is of no kind that the page can follow."""
        term, rule = self.terms[term_id], self._rule_of(term_id)
        if isinstance(op, o.Pick):
            op = self.plan.ops[op.centre]
        if rule in ("aggregate", "pick") and isinstance(op, o.Elementwise):  # A mean is a sum over a count.
            op = self.plan.ops[op.args[0]]
        match op:
            case o.Reduce() | o.Rank():
                cells = self._cells(dims := self.plan.ops[op.value].dims, op.links)
            case o.Regress():
                cells = self._cells(dims := self.plan.ops[op.y].dims, op.links)
            case o.CumSum():
                links = [o.Link(dim, dim, None) for dim in op.dims if dim != op.dim]
                cells = self._cells(dims := op.dims, links) | {"upTo": op.dim}
            case _:
                return None
        builtin, written = BUILTINS[term.form], self._written(term_id)
        note = "a random pick of one of these cells; this figure is their mean" * (rule == "pick")
        builtin = BUILTINS["mean"] if rule == "pick" else builtin
        group: Json = cells | {"function": builtin.function, "evidence": builtin.evidence or rule, "terms": []}
        operands = []
        for i, (role, arg, node) in enumerate(written):
            if isinstance(op, o.Reduce) and i and not role:  # A figure for the whole group, such as a quantile's share.
                operands.append(self._operand(term_id, arg, node, op.dims))
                continue
            inner = self.plan.space.ordered((*dims, op.term)) if isinstance(op, o.Regress) else dims
            operand = self._operand(term_id, arg, node, inner, inline=False) | {"written": quoted(node)}
            if role == "where":
                group["where"] = operand | {"flags": self.grids.values(cast(int, getattr(op, "where", None)))}
            else:
                group["terms"].append(operand)
        group["along"] = op.term if isinstance(op, o.Regress) else None
        case = {"text": [], "note": note, "also": list(range(len(operands)))}
        return {"group": group, "operands": operands, "cases": [case]}

    def _unknown(self, term_id: int) -> Json:
        """Return an operation that the page cannot follow, with those of its operands that have one cell for each."""
        dims, space = self._dims(term_id), self.plan.space
        args = [arg for _, arg in self.terms[term_id].operands()]
        single = [arg for arg in args if all(space.dim_within(dims, dim) for dim in self._dims(arg))]
        operands = [self._operand(term_id, arg, None, dims, inline=False) for arg in single]
        builtin = BUILTINS.get(self.terms[term_id].form)
        note = f"`{builtin.form}`: {builtin.doc}. " if builtin else ""
        note += "This page cannot show its working: the figure is the one that the run gave"
        note += ", and it also reads cells that are not listed here" * (len(single) < len(args))
        return {"operands": operands, "cases": [{"text": [], "note": note, "also": list(range(len(operands)))}]}
