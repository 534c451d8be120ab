"""A method, and its results if it was run, as one page."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from attrs import evolve, frozen

from popspec.dsl.compiler import Compiled
from popspec.dsl.plan.ops import Kind
from popspec.reporting.methodology.content import Methodology
from popspec.reporting.pages import Page, filled, render, room_in

if TYPE_CHECKING:
    from popspec.reporting.page_data import Source
    from popspec.runs import Run
    from popspec.runtime.simulation.simulate import Draws

_OUTPUTS_SHARE = 0.75
"""How much of a page's room the outputs may take. The map, the declared tables and the steps have the rest, in turn."""


@frozen
class Options:
    """`focus` cuts the results to one area. `command` is how to begin asking `popspec explain` about this run."""

    map: Path | None = None
    map_key: str | None = None
    focus: Mapping[str, str] = {}
    command: str = ""


def method_page(compiled: Compiled) -> Page:
    return Page(render("report.html", method=Methodology(compiled), run=None, notices=compiled.diagnostics))


def with_intervals(run: "Run", draws: "Draws", focus: Mapping[str, str]) -> "Run":
    """Add the intervals of every figure that the run's page can show.

    If a check fails in a draw, the run keeps its own figures, and takes the checks of that draw.
    """
    from popspec.reporting.intervals import totals_shown
    from popspec.reporting.page_data import PageData
    from popspec.runs import with_draws

    drawn = with_draws(run, draws, totals_shown(run, PageData(run.bound.tree, _sources(run), focus)))
    return evolve(drawn, outcome=evolve(run.outcome, check_outcomes=drawn.outcome.check_outcomes))


def results_page(run: "Run", options: Options) -> Page:
    from popspec.reporting.control_adjustments import adjustments
    from popspec.reporting.map_shapes import drawn_map
    from popspec.reporting.page_data import PageData
    from popspec.reporting.posted import packed_tables, steps_of_tables
    from popspec.reporting.results import overviews
    from popspec.reporting.steps import Steps
    from popspec.runtime.trace.overrides import overridden_cells

    compiled, outcome, bound = run.compiled, run.outcome, run.outcome.bound
    draws = run.intervals.draws if run.intervals else None
    page = PageData(bound.tree, _sources(run), options.focus)
    steps = Steps(compiled, bound, page)
    moves = adjustments(outcome, steps.values.replay)
    terms, overrides = compiled.graph.terms, overridden_cells(outcome)
    step_of = {op: it for it, op in compiled.op_of.items() if terms[it].having("to") or terms[it].form == "override"}
    shown = {
        "record": run.record,
        "overviews": overviews(outcome),
        "check_outcomes": {it.check: it for it in outcome.check_outcomes},
        "failed": outcome.failed,
        "adjustments": moves,
        "overrides": overrides,
        "steps": step_of,
        "draws": draws,
        "settings": bound.settings,
        "uncut": page.uncut_outputs(),
        "focus": [f"{level}={bound.tree.axes[level].show(position)}" for level, position in page.focus.items()],
    }
    notices = (*compiled.diagnostics, *bound.data.notes, *(run.intervals.warnings if run.intervals else ()))
    document = partial(render, "report.html", method=Methodology(compiled, bound), run=shown)
    html = document(notices=notices)
    room = room_in(html)
    outputs = page.outputs(int(room * _OUTPUTS_SHARE))
    page.pack.room += int(room * (1 - _OUTPUTS_SHARE))
    drawn, warnings = drawn_map(page, options.map, options.map_key)
    tables = packed_tables(run, page.pack)
    listed = (step_of[op_id] for op_id in (*(it.source.op for it in overrides), *(it.op for it in moves)))
    traced = steps.packed((it.term for it in compiled.graph.outputs), steps_of_tables(run), listed)
    data: dict[str, object] = {"outputs": outputs, "level": draws.level if draws else None, "map": drawn}
    data |= {"tables": tables, "steps": traced, "whole": steps.is_whole, "command": options.command}
    data |= {"columns": steps.columns, "dims": page.dims, "pack": page.pack.finished()}
    html = document(notices=(*notices, *warnings)) if warnings else html
    return Page(filled(html, data), warnings)


def _sources(run: "Run") -> list["Source"]:
    from popspec.reporting.intervals import intervals_by_dims
    from popspec.reporting.page_data import Source
    from popspec.runtime.model.context import Context
    from popspec.runtime.ops.labels import vocabulary

    plan, tree, sources = run.bound.plan, run.bound.tree, []
    for named in run.compiled.graph.outputs:
        output = plan.outputs[named.name]
        type, series = plan.ops[output.op].type, {"value": run.outcome.values[output.op]}
        texts = vocabulary(type, Context(plan, tree, {})) if type.kind is Kind.LABEL else ()
        adds_up = partial(output.adds_up, plan.space)
        source = Source(output.name, output.doc, output.keys, type, tree, series, adds_up, texts, {"step": named.term})
        sources.append(evolve(source, intervals=intervals_by_dims(run, output.name)))
    return sources
