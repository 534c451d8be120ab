import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

from popspec.cli.common import (
    ERROR,
    FAILED,
    OK,
    add_at,
    add_data,
    add_spec_or_archive,
    archive_of,
    begin_collecting,
    parse_assignments,
    parse_at,
    print_diagnostics,
    printable,
)
from popspec.dsl.diagnostics import Diagnostic, PopspecError
from popspec.spec_files import compile_spec

if TYPE_CHECKING:
    from popspec.archives.read import Archive
    from popspec.runtime.model.bound import BoundPlan
    from popspec.runtime.model.tree import Tree

_EVERY_LEVEL = 1_000


def arguments(parser: ArgumentParser) -> None:
    add_spec_or_archive(parser)
    parser.add_argument("name", metavar="NAME", help="an output, a rule, a param or an input")
    add_data(parser)
    add_at(parser, "the cell, such as county=02013,age=5")
    parser.add_argument("--depth", metavar="N", type=_depth, help="show every step down to N levels, or `all`")
    parser.add_argument("--checks", action="store_true", help="run the whole method and its checks, however large")
    parser.add_argument("--json", action="store_true", help="print the steps as JSON")


def _depth(text: str) -> int:
    if text != "all" and not (text.isascii() and text.isdigit()):
        raise ArgumentTypeError(f"`{text}` is neither a whole number nor `all`")
    return _EVERY_LEVEL if text == "all" else int(text)


def main(args: Namespace) -> int:
    archive = archive_of(args)
    compiled = archive.compiled if archive else compile_spec(args.spec)
    print_diagnostics(compiled.diagnostics)

    from popspec.explaining.api import Explainer, term_named
    from popspec.runtime.bind import bind
    from popspec.runtime.run import check_small_requirements
    from popspec.runtime.system.resources import Resources
    from popspec.runtime.tables.load.pieces.deferred import deferred_sources
    from popspec.runtime.trace.replay import is_small

    begin_collecting()
    plan = compiled.plan_or_raise()
    at = parse_at(args.at)
    op_id = compiled.op_of[term_named(compiled, args.name)]

    def is_partial(tree: "Tree") -> bool:
        return not (args.checks or archive or is_small(plan, tree, Resources()))

    if archive:
        from popspec.runs import bound_for

        bound = bound_for(archive.bound, args.name, op_id)
    else:
        wanted = None if op_id in plan.needed(plan.results()) else [*plan.results(), op_id]
        bound = bind(plan, args.data, parse_assignments(args.set), wanted, may_defer=is_partial)
    print_diagnostics(bound.data.notes)
    checked = not is_partial(bound.tree)
    if not checked:
        check_small_requirements(bound)
    status = _run_checks(bound, op_id, archive) if checked else OK
    found = Explainer(compiled, bound, lenient=checked).explain(args.name, at, args.depth)
    deferred = deferred_sources(bound.data).values()
    print_diagnostics(list(dict.fromkeys(note for source in deferred for note in source.notes)))
    print(json.dumps(found.to_dict(), indent=2) if args.json else printable(str(found)))
    if not checked:
        message = "only what this cell rests on was computed, so the method's checks were not run, "
        message += "nor its requirements on large tables"
        message += "; those were not reviewed whole, so a run may refuse them or warn of them" * bool(deferred)
        print_diagnostics([Diagnostic("not-checked", message, hint="add --checks to run them", severity="note")])
    return status


def _run_checks(bound: "BoundPlan", op_id: int, archive: "Archive | None") -> int:
    """Run the whole method, print what it has to say, and return the exit status."""
    from popspec.archives.verify import doubts
    from popspec.runtime.run import run

    try:
        outcome = run(bound, also=[op_id])
        diagnostics, status = outcome.diagnostics, FAILED if outcome.failed else OK
        diagnostics += doubts(archive, outcome) if archive else []
    except PopspecError as exc:
        # Why a cell is missing is one of the things that an explanation is for.
        if all(found.code != "missing-output" for found in exc.diagnostics):
            raise
        diagnostics, status = list(exc.diagnostics), ERROR
    print_diagnostics(diagnostics)
    return status
