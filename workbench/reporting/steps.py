"""The steps behind a run's figures. Each is stored once, with its values as an array; `assets/run/steps.js` reads them.

The page works out no step again. It looks figures up, and follows from one cell to those that it read:

step     A named value, a sum, a control or a call: its `values`, and an operand that says how it is `worked`.
operand  A `step`, or a formula shown inline, which is one of its `cases`. Its `links` give, for each dimension of its
         own that its user lacks or changes, the member to read.
case     The `text` of a formula, as strings and numbers of `operands`, and a `note` on what it chose. Where there are
         several, `choice` holds the case of each cell.
"""

import json
import sys
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

from popspec.dsl.compiler import Compiled
from popspec.dsl.syntax import nodes as s
from popspec.explaining.cell_values import CellValues
from popspec.reporting.data_rows import data_rows
from popspec.reporting.packing import Json, NoRoom
from popspec.reporting.page_data import PageData
from popspec.reporting.step_grids import StepGrids
from popspec.reporting.workings import Workings
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.system.progress import task


class Steps:
    """Packs the steps under some terms, the nearest first, for as long as the page has room."""

    def __init__(self, compiled: Compiled, bound: BoundPlan, page: PageData) -> None:
        self.values, self.page, self.terms = CellValues(compiled, bound), page, compiled.graph.terms
        self.grids = StepGrids(self.values, page)
        self.is_whole = True
        """Whether every step has its values and its working."""
        self.columns: dict[str, object] = {}
        """The files and columns that each input was read from. They are left unpacked, so that a search finds them."""
        self._steps: dict[int, Json] = {}
        self._pending: deque[int] = deque()
        self.workings = Workings(compiled, self.values, self.grids, self._pending.append)

    def packed(self, *roots: Iterable[int]) -> int:
        """Return the item of the pack that holds the steps by term. Each group of `roots` is finished in turn."""
        pack = self.page.pack
        with task("Tracing", len(self.terms)) as advance:
            for group in roots:
                self._pending.extend(group)
                while self._pending:
                    if (term_id := self._pending.popleft()) in self._steps:
                        continue
                    step = self._step(term_id)
                    try:  # Steps are packed together at the end, which takes less room than is set aside here.
                        pack.spend(len(json.dumps(step)) // 4)
                        self._steps[term_id] = step
                    except NoRoom:
                        self.is_whole = False
                        self._pending.clear()
                    advance()
        pack.room = sys.maxsize
        return pack.json(self._steps)

    def _step(self, term_id: int) -> Json:
        term, dims = self.terms[term_id], self.values.op(term_id).dims
        statement = self.values.syntax.get(term.span)
        kinds = {"input": "input", "param": "param", "rule": "rule", "unknown": "rule", "classify": "rule"}
        step: Json = {
            "name": self.workings.title(term_id),
            "kind": kinds.get(term.form, "formula"),
            "dims": self.values.plan.space.reading_order(dims),
            "doc": statement.doc.split("\n\n")[0] if isinstance(statement, s.Value) else "",
            "note": {
                "unknown": "the value that `solve` tries",
                "replace": "this stands in for what the method gives",
                "classify": "the bracket in which this value falls",
            }.get(term.form, ""),
        }
        if term.form in ("input", "param") and term.name in self.values.bound.settings:
            step["note"] = "set for this run" + ", in whole or in part" * bool(dims)
        with suppress(NoRoom):
            step["values"] = self.grids.values(self.values.op_of[term_id])
        try:
            self.grids.afford(dims)
            step |= self._source(term.name) if term.form == "input" else self.workings.of(term_id)
        except NoRoom:
            step["lacksWorking"] = True
        self.is_whole &= "values" in step and "lacksWorking" not in step
        return step

    def _source(self, name: str) -> Json:
        """Return the rows that an input was read from, and what stands where it has none."""
        bound = self.values.bound
        spec = bound.plan.inputs[name]
        if rows := data_rows(self.page, spec, bound.data.sources[name]):
            self.page.pack.spend(len(json.dumps(rows["columns"])))
            self.columns[name] = rows.pop("columns")
        return {"data": rows, "default": spec.default}
