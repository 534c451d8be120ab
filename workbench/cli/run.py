from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popspec.cli import scale
from popspec.cli.common import (
    FAILED,
    OK,
    add_data,
    add_draws,
    add_format,
    add_spec,
    add_strict,
    begin_collecting,
    parse_assignments,
    print_diagnostics,
    printable,
    refuse_warnings,
)
from popspec.dsl.diagnostics import Diagnostic, counted, format_number
from popspec.python_warnings import redirected
from popspec.spec_files import compile_spec

if TYPE_CHECKING:
    from popspec.runs import Run
    from popspec.runtime.run import Outcome


def arguments(parser: ArgumentParser) -> None:
    add_spec(parser)
    add_data(parser)
    parser.add_argument("--out", metavar="DIR", required=True, help="the folder for the outputs and run.json")
    add_format(parser)
    parser.add_argument(
        "--archive", action="store_true", help="also keep the specs and the inputs, which may be confidential"
    )
    add_draws(parser)
    scale.add_limits(parser)
    scale.add_cluster(parser)
    add_strict(parser)


def main(args: Namespace) -> int:
    compiled = compile_spec(args.spec)
    print_diagnostics(compiled.diagnostics)
    refuse_warnings(args, compiled.diagnostics)

    from popspec.intervals import read_draws
    from popspec.runs import FolderNotWritten, run_into

    begin_collecting()
    draws = read_draws(args.draws, args.seed, args.level)
    try:
        with scale.resources(args) as resources, redirected(partial(_warn, args)):
            out, settings = Path(args.out), parse_assignments(args.set)
            review = partial(_review, args)
            run = run_into(out, args.format, compiled, args.data, settings, resources, review, args.archive, draws)
    except FolderNotWritten as exc:
        failed = counted(len(exc.diagnostics), "check")
        print_diagnostics([Diagnostic("not-written", f"{failed} failed, so {args.out} is as it was")])
        return FAILED
    print(printable("\n".join(_summary(run.record, run.outcome, args.out, args.format))))
    if args.archive:
        print(printable(f"Archived the specs and the inputs, which may be confidential, in {out / 'archive'}"))
    return OK


def _review(args: Namespace, run: "Run") -> None:
    print_diagnostics([*run.bound.data.notes, *run.diagnostics])
    refuse_warnings(args, run.warnings)


def _warn(args: Namespace, warnings: Sequence[Diagnostic]) -> None:
    print_diagnostics(warnings)
    refuse_warnings(args, warnings)


def _summary(record: Mapping[str, Any], outcome: "Outcome", out: str, format: str) -> Iterator[str]:
    yield f"Wrote {counted(len(record['outputs']), 'output')} and run.json to {out}"
    for name, output in record["outputs"].items():
        least, greatest = outcome.extremes(outcome.bound.plan.outputs[name].op)
        ends = dict.fromkeys(map(format_number, (least, greatest))) if least <= greatest else {}
        values = f": {' to '.join(ends)}" if ends else ""
        by = f" by {', '.join(output['keys'])}" if output["keys"] else ""
        yield f"  {name}.{format}  {counted(output['cells'], 'row')}{by}{values}"
    for name in outcome.bound.plan.tables:
        yield f"  tables/{name}.xlsx and .csv"
    if "draws" in record:
        yield f"  intervals/  at {record['level'] * 100:g}%, from {record['draws']:,} draws, seed {record['seed']}"
    checks = record["checks"]
    warned = [f'"{check["label"]}"' for check in checks if not check["passed"]]
    yield f"Checks: {len(checks) - len(warned)} passed" + (f"; warned of {', '.join(warned)}" if warned else "")
    for control in record["controls"]:
        yield _control(control)
    for rule, count in Counter(found["rule"] for found in record["overrides"]).items():
        yield f"Overrides in {rule}: {counted(count, 'cell')}"
    if defaults := [f"{name} in {counted(cells, 'cell')}" for name, cells in record["defaults"].items() if cells]:
        yield f"Defaults used: {', '.join(defaults)}"


def _control(control: Mapping[str, Any]) -> str:
    def cell(keys: Mapping[str, str]) -> str:
        return f" at {', '.join(f'{dim}={label}' for dim, label in keys.items())}" if keys else ""

    line = (
        f"Control in {control['rule']} ({control['kind']}): {counted(control['passes'], 'pass', 'passes')}, "
        f"largest gap {control['largest_gap']:.3g}, "
        f"largest adjustment {control['largest_adjustment']:+.6g}{cell(control['where'])}"
    )
    flipped = control["sign_changes"]
    return (
        f"{line}; {counted(flipped, 'cell')} changed sign, first{cell(control['first_sign_change'])}"
        if flipped
        else line
    )
