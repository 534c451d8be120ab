"""Checks the layout of each declared table, and adds the terms that give its totals."""

from collections.abc import Iterator
from itertools import combinations, pairwise

from attrs import evolve, frozen

from popspec.dsl.check.additivity import Additivity
from popspec.dsl.check.types import TermType, describe_dims
from popspec.dsl.diagnostics import Diagnostic, PopspecError, Span, error, format_names
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import Dims, Space
from popspec.dsl.plan.tables import ALL, Figure, Level, Order, PostedTable
from popspec.dsl.terms import ShownTerm, TableTerms, Term, append, is_date

_TOTAL = "table"
"""Stands for the kind of check in the context of a table's sums, so that they are judged here and not by the lints."""


@frozen
class TableLayout:
    """Lays out one table, appending to `terms` and `types`. Raises PopspecError."""

    space: Space
    terms: list[Term]
    types: list[TermType]
    table: TableTerms

    def posted(self) -> PostedTable:
        table, statement = self.table, self.table.statement
        rows, columns = (tuple(table.dims[keyword]) for keyword in ("rows", "columns"))
        self._check_axes(rows, columns)
        outline = self._outline(rows)
        sheet = next(
            (self._level(dim, self.space.dim_within(rows[:1], dim) or dim) for dim in table.dims["sheets"]), None
        )
        paged = (sheet.dim,) if sheet and sheet.row_dim not in rows else ()
        figures = tuple(self._figure(shown, outline, columns, paged) for shown in table.shown)
        filters = tuple(self._filter(condition, (*rows, *paged), columns) for condition in table.filters)
        order = next((self._order(key, outline, (*rows, *paged)) for key in table.order), None)
        return PostedTable(
            *(statement.name.text, statement.title, rows, columns, outline, tuple(table.dims["totals"]), sheet),
            *(figures, filters, order, table.notes, statement.span, statement.doc),
        )

    def _check_axes(self, rows: Dims, columns: Dims) -> None:
        sheets = self.table.dims["sheets"]
        if len(sheets) > 1:
            raise error("bad-layout", "`sheets` takes one dimension", list(sheets.values())[1])
        paged = [dim for dim in sheets if dim not in self.space.ancestors(rows[0])]
        for a, b in combinations((*rows, *columns, *paged), 2):
            if self.space.within(a, b) or self.space.within(b, a):
                message = (
                    f"`{a}` cannot be an axis twice"
                    if a == b
                    else f"`{a}` and `{b}` cannot both be axes, as one lies within the other"
                )
                raise error(
                    "bad-layout", message, self.table.statement.name.span, "to show a parent, name it in `totals`"
                )

    def _outline(self, rows: Dims) -> tuple[Level, ...]:
        totals, levels = self.table.dims["totals"], []
        for row in rows:
            above = sorted(
                (dim for dim in totals if dim in self.space.ancestors(row)),
                key=lambda dim: len(self.space.ancestors(dim)),
            )
            for outer, inner in pairwise(above):
                if not self.space.within(inner, outer):
                    message = f"`{inner}` does not lie within `{outer}`, so their totals cannot be nested"
                    raise error("bad-layout", message, totals[inner], "make a table for each")
            levels += [self._level(dim, row) for dim in (*above, row)]
        for dim in totals.keys() - {ALL, *(level.dim for level in levels[:-1])}:
            hint = "`totals all` gives a grand total; for a total column, `show` a rule that sums across the columns"
            raise error("bad-layout", f"`{dim}` is not a parent of this table's rows", totals[dim], hint)
        return tuple(levels)

    def _add(self, term: Term, term_type: TermType) -> int:
        self.types.append(term_type)
        return append(self.terms, term)

    def _spread(self, term_id: int, dims: Dims, span: Span, name: str) -> int:
        """Return a term repeated along those of `dims` that it lacks."""
        dims = self.space.finest(dims)
        term = Term("rule", span, evolve(self.table.context, stated=dims), (term_id,), ("",), name)
        return self._add(term, evolve(self.types[term_id], dims=dims, fixed=False))

    def _level(self, dim: str, row_dim: str) -> Level:
        span = self.table.statement.name.span
        labels = self._add(Term("dim", span, self.table.context, value=dim), TermType(Kind.LABEL, (dim,), dim))
        return Level(dim, row_dim, self._spread(labels, (row_dim,), span, dim))

    def _span(self, term_id: int) -> Span:
        """Return where a formula of the table stands. A name's term is that of its declaration, elsewhere."""
        span, statement = self.terms[term_id].span, self.table.statement
        return span if statement.span.holds(span) else statement.name.span

    def _fitted(self, term_id: int, dims: Dims, name: str, kind: Kind | None = None, span: Span | None = None) -> int:
        term_type, span = self.types[term_id], span or self._span(term_id)
        if kind and term_type.kind is not kind:
            raise error("wrong-kind", f"{name} holds {term_type.holds()}, not {TermType(kind).holds()}", span)
        if extra := [dim for dim in term_type.dims if self.space.dim_within(dims, dim) is None]:
            message = f"{name} varies by {format_names(extra)}, but here it must be {describe_dims(self.space, dims)}"
            hint = f"sum it, or pick a member: x[{extra[0]} = ...]"
            if extra[0] in self.table.dims["rows"]:
                hint = f"move `{extra[0]}` from `rows` to `columns` or `sheets`; or {hint}"
            elif extra[0] not in self.table.dims["columns"]:
                hint = f"name `{extra[0]}` in `rows`, `columns` or `sheets`; or {hint}"
            raise error("extra-dimension", message, span, hint)
        return self._spread(term_id, dims, span, name.strip("`"))

    def _filter(self, condition: int, rows: Dims, columns: Dims) -> int:
        dims = self.types[condition].dims
        is_of_columns = bool(dims) and all(self.space.dim_within(columns, dim) for dim in dims)
        return self._condition(condition, columns if is_of_columns else rows)

    def _condition(self, condition: int, dims: Dims) -> int:
        fitted, term = self._fitted(condition, dims, "the `where`", Kind.FLAG), self.terms[condition]
        if term.form != "otherwise" or self.types[term.args[1]].kind is None:
            return fitted
        # A row that has no parent gets no cell of a condition by that parent, so the fallback must be taken by row.
        args = fitted, self._condition(term.args[1], dims)
        return self._add(evolve(term, args=args, roles=("", "")), self.types[fitted])

    def _order(self, key: int, outline: tuple[Level, ...], rows: Dims) -> Order:
        """A key sorts the outermost level whose members it tells apart."""
        fitted, dims = self._fitted(key, rows, "the order"), self.types[key].dims
        depths = (next((i for i, it in enumerate(outline) if self.space.within(it.dim, dim)), 0) for dim in dims)
        return Order(fitted, max(depths, default=0))

    def _figure(self, shown: ShownTerm, outline: tuple[Level, ...], columns: Dims, paged: Dims) -> Figure:
        own_dims, name = self.types[shown.term].dims, f"`{shown.span.brief()}`"
        across = tuple(column for column in columns if any(self.space.within(column, dim) for dim in own_dims))
        kept = {ALL: self.space.finest((*across, *paged))}
        for depth, level in enumerate(outline, 1):
            kept[level.dim] = self.space.finest((*kept[ALL], *(outer.dim for outer in outline[:depth])))
        cells = self._fitted(shown.term, kept[outline[-1].dim], name, span=shown.span)
        values, kind = {outline[-1].dim: cells}, self.types[cells].kind
        for total in self.table.dims["totals"]:
            if (given := shown.totals.get(total, shown.totals.get("totals"))) is not None:
                if self.types[given].kind:
                    values[total] = self._fitted(given, kept[total], f"the figure for `{total}`", kind)
            elif kind is Kind.NUMBER:
                context = evolve(self.table.context, check=_TOTAL)
                term = Term("sum", shown.span, context, (cells,), ("",), total, by=kept[total])
                values[total] = self._add(term, TermType(kind, kept[total]))
        formats = shown.formats
        return Figure(
            " ".join(shown.span.text.split()),
            shown.heading,
            across,
            values,
            formats.get("decimals"),
            bool(formats.get("percent")),
            bool(formats.get("interval")),
            any(self.terms[term_id].context.check == _TOTAL for term_id in values.values()),
            is_date(self.terms, shown.term),
        )


def lay_out(
    space: Space, terms: list[Term], types: list[TermType], tables: tuple[TableTerms, ...], ill_typed: set[int]
) -> tuple[tuple[PostedTable, ...], list[Diagnostic]]:
    posted, diagnostics = [], list[Diagnostic]()
    for table in (table for table in tables if ill_typed.isdisjoint(table.terms())):
        try:
            posted.append(TableLayout(space, terms, types, table).posted())
        except PopspecError as exc:
            diagnostics += exc.diagnostics
    return tuple(posted), diagnostics


def meaningless_totals(analysis: Additivity) -> Iterator[Diagnostic]:
    """Refuse a table's total of something that does not add up."""
    space, types = analysis.space, analysis.types
    for term_id, term in enumerate(analysis.terms):
        if term.context.check == _TOTAL:
            inside = (other for dim in types[term.args[0]].dims for other in (dim, *space.ancestors(dim)))
            crossed = [dim for dim in inside if space.dim_within(types[term_id].dims, dim) is None]
            if wrong := [dim for dim in crossed if dim not in analysis.additive(term.args[0])]:
                name = term.span.brief()
                message = f"`{name}` is not known to add up across `{wrong[0]}`, so the table cannot total it"
                hint = f"give the total its own figure, `show {name} with ({term.name} = ...)`, or none, "
                hint += "`with (totals = missing)`; "
                if space.root(wrong[0]).role == "time":
                    hint += f"to total each {wrong[0]} apart, move `{wrong[0]}` from `rows` to `columns` or `sheets`"
                else:
                    hint += "if it is an amount, state its rule's kind: x: count = ..."
                yield Diagnostic("bad-total", message, term.span, hint)
