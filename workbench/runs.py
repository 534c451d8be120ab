"""Runs a compiled method, and writes its output folder."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import evolve, frozen

from popspec.dsl.compiler import Compiled
from popspec.dsl.diagnostics import Diagnostic, PopspecError, error, format_names
from popspec.dsl.plan.ops import Input
from popspec.intervals import Intervals, Total, intervals_of, require_draws
from popspec.posting.flat import flat_table
from popspec.posting.layout import Layout, lay_out
from popspec.posting.workbook import write_workbook
from popspec.python_warnings import issue
from popspec.run_record import record_of
from popspec.runtime.bind import attach, bind, dimensions_of
from popspec.runtime.engine.executor import execute
from popspec.runtime.guards import member_warnings
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.context import Context
from popspec.runtime.model.dataset import ArraySource
from popspec.runtime.ops.evaluate import constant
from popspec.runtime.run import Outcome, run, traced
from popspec.runtime.simulation.simulate import Draws, FailedDraw
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.load.catalog import Data
from popspec.runtime.tables.write.files import write_csv
from popspec.runtime.tables.write.folder import OutputFolder, output_folder
from popspec.runtime.tables.write.long_form import LongForm, long_form, output_form
from popspec.runtime.tables.write.manifest import Writer
from popspec.runtime.trace.replay import Replay

if TYPE_CHECKING:
    from popspec.archives.read import Archive


@frozen(eq=False)
class Run:
    """A finished run, whether or not its checks held. `reads` holds the paths of its data.

    If draws were asked for, it has `intervals`; or else a check failed, and `outcome` is the draw in which it did.
    """

    compiled: Compiled
    outcome: Outcome
    reads: list[Path]
    intervals: Intervals | None = None

    @property
    def bound(self) -> BoundPlan:
        return self.outcome.bound

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Warnings about the spec and the data, and each `warn` that failed."""
        found = (*self.compiled.diagnostics, *self.bound.data.notes, *self.diagnostics)
        return tuple(diagnostic for diagnostic in found if diagnostic.severity == "warning")

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What the checks and the draws have to say."""
        return [*self.outcome.diagnostics, *(self.intervals.warnings if self.intervals else ())]

    @cached_property
    def record(self) -> dict[str, Any]:
        """What `run.json` holds, except its list of files."""
        return record_of(self.compiled, self.outcome) | (self.intervals.record if self.intervals else {})

    def table(self, name: str) -> Layout:
        return lay_out(self.bound.plan.tables[name], self.outcome, self.intervals)

    def rows(self, output: str) -> LongForm:
        return output_form(self.bound, output, self.outcome.stored[self.bound.plan.outputs[output].op])

    def rows_of_any(self, name: str) -> LongForm:
        """Return an output, a rule, a param or an input, computing it if the run has not kept it."""
        plan = self.bound.plan
        if name in plan.outputs:
            return self.rows(name)
        if named := plan.rules.get(name) or plan.params.get(name):
            bound, type, keys = bound_for(self.bound, name, named.op), plan.ops[named.op].type, named.keys
            with traced(Replay(bound)):
                values = execute(bound, [named.op]).stored[named.op]
        else:
            bound, type, keys = _with_inputs(self.bound, name, [name]), plan.inputs[name].type, plan.inputs[name].keys
            values = bound.data.sources[name].values(bound.tree)
        return long_form(name, values, type, keys, bound.tree, plan.texts)

    def write(self, out: Path, format: str, writer: Writer = "run", archive: bool = False) -> None:
        outputs, resources = self.bound.plan.outputs, self.bound.resources
        with output_folder(out, writer, outputs, self.reads, issue, format, resources) as folder:
            self.fill(folder, archive)

    def fill(self, folder: OutputFolder, archive: bool) -> None:
        """Give a folder the record, the tables, the intervals, and each output that no sink has written there."""
        outputs = self.bound.plan.outputs
        folder.write_all({name: self.rows(name) for name in outputs if outputs[name].op in self.outcome.stored})
        for name in self.bound.plan.tables:
            write_workbook(folder.add(f"tables/{name}.xlsx"), layout := self.table(name))
            write_csv(folder.add(f"tables/{name}.csv"), [flat_table(layout)])
        if self.intervals:
            for name in self.intervals.outputs:
                write_csv(folder.add(f"intervals/{name}.csv"), self.intervals.rows(name))
        if archive:
            from popspec.archives.write import add_archive

            add_archive(folder, self.compiled, self.bound)
        folder.digests |= self.outcome.digests
        folder.record = self.record


class FolderNotWritten(PopspecError):
    """Raised by `run_into` instead of writing the folder, with a diagnostic for each check that did not hold."""


def run_method(
    compiled: Compiled,
    data: Data,
    params: Mapping[str, object],
    resources: Resources | None = None,
    draws: Draws | None = None,
) -> Run:
    bound = _bind(compiled, data, params, resources, draws)
    return with_draws(Run(compiled, run(bound), _data_paths(data, bound)), draws)


def with_draws(plain: Run, draws: Draws | None, totals: Sequence[Total] = ()) -> Run:
    """Add intervals to a run whose checks held, for its outputs and for `totals` of them."""
    if draws is None or plain.outcome.failed:
        return plain
    try:
        return evolve(plain, intervals=intervals_of(plain.compiled, plain.outcome, draws, totals))
    except FailedDraw as exc:
        return evolve(plain, outcome=exc.outcome)


def run_archive(archive: "Archive") -> Run:
    """Run an archive again. If that is not the run which it holds, a note of the new one warns of it."""
    from popspec.archives.verify import doubts

    outcome = run(bound := archive.bound)
    data = evolve(bound.data, notes=(*bound.data.notes, *doubts(archive, outcome)))
    return Run(archive.compiled, evolve(outcome, bound=evolve(bound, data=data)), [])


def run_into(
    out: Path,
    format: str,
    compiled: Compiled,
    data: Data,
    params: Mapping[str, object],
    resources: Resources,
    review: Callable[[Run], None] = lambda _: None,
    archive: bool = False,
    draws: Draws | None = None,
) -> Run:
    """Run a method and write its folder. `review` sees the run first, and may raise to leave the folder as it was.

    Large Parquet outputs are written as they are made, so the run may lack their cells.
    """
    bound = _bind(compiled, data, params, resources, draws)
    reads = _data_paths(data, bound)
    with output_folder(out, "run", bound.plan.outputs, reads, issue, format, resources) as folder:
        done = with_draws(Run(compiled, run(bound, sinks=folder.sinks(bound)), reads), draws)
        review(done)
        if done.outcome.failed:
            raise FolderNotWritten(*(check.diagnostic for check in done.outcome.failed if check.diagnostic))
        done.fill(folder, archive)
    return done


def _bind(
    compiled: Compiled, data: Data, params: Mapping[str, object], resources: Resources | None, draws: Draws | None
) -> BoundPlan:
    plan = compiled.plan_or_raise()
    if draws:
        require_draws(compiled)
    return bind(plan, data, params, resources=resources, properties=False)


def bound_for(bound: BoundPlan, name: str, op_id: int) -> BoundPlan:
    """Make a run's binding serve for a value that no output may need. Raises if its data cannot."""
    plan, needed = bound.plan, bound.plan.needed([op_id])
    read = [op.name for other in sorted(needed) if isinstance(op := plan.ops[other], Input)]
    bound = _with_inputs(bound, name, read)
    unasked = dimensions_of(plan, needed) - dimensions_of(plan, plan.needed(plan.results(properties=False)))
    if empty := sorted(dim for dim in unasked if not bound.tree.size(dim)):
        raise _no_data(name, empty)
    attach(plan, bound.data, bound.settings, needed)
    issue(found for found in member_warnings(bound, plan.with_solve_bodies(needed)) if found not in bound.data.notes)
    return bound


def _with_inputs(bound: BoundPlan, name: str, inputs: Sequence[str]) -> BoundPlan:
    """Give its default to each of some inputs that the run did not find, having no use for it."""
    absent = [bound.plan.inputs[other] for other in inputs if other not in bound.data.sources]
    if required := [spec.name for spec in absent if spec.required]:
        raise _no_data(name, required)
    context, sources = Context(bound.plan, bound.tree, {}), dict(bound.data.sources)
    for spec in absent:
        cells = np.broadcast_to(constant(spec.type, spec.default, context), bound.tree.shape(spec.dims))
        sources[spec.name] = ArraySource(spec.dims, cells)
    return evolve(bound, data=evolve(bound.data, sources=sources))


def _no_data(name: str, lacking: Sequence[str]) -> PopspecError:
    return error("no-data", f"`{name}` needs {format_names(lacking)}, which the data of this run does not give")


def _data_paths(data: Data, bound: BoundPlan) -> list[Path]:
    given = data if isinstance(data, list | tuple) else [data]
    return [*(Path(item) for item in given if isinstance(item, str | os.PathLike)), *map(Path, bound.data.files)]
