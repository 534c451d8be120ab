from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from attrs import evolve

from popspec.cli import scale
from popspec.cli.common import OK, add_data, add_format, add_spec, parse_assignments, print_diagnostics, printable
from popspec.dsl.diagnostics import counted, format_names
from popspec.dsl.plan.printer import plan_text
from popspec.spec_files import compile_spec

if TYPE_CHECKING:
    from popspec.runtime.model.bound import BoundPlan


def arguments(parser: ArgumentParser) -> None:
    add_spec(parser)
    add_data(parser)
    scale.add_limits(parser)
    add_format(parser)


def main(args: Namespace) -> int:
    compiled = compile_spec(args.spec)
    print_diagnostics(compiled.diagnostics)
    print(printable(plan_text(compiled.plan_or_raise())))
    if args.data:
        from popspec.runtime.bind import bind

        with scale.resources(args) as resources:
            planning = evolve(resources, sizes_only=True)
            bound = bind(
                compiled.plan_or_raise(), args.data, parse_assignments(args.set), resources=planning, properties=False
            )
            print(printable("\n".join(_stages(bound, args.format))))
    return OK


def _stages(bound: "BoundPlan", format: str) -> Iterator[str]:
    from popspec.runtime.run import main_footprint
    from popspec.runtime.system.memory import megabytes
    from popspec.runtime.tables.write.parquet.parts import sinkable

    sinks = sinkable(bound) if format == "parquet" else {}
    footprint = main_footprint(bound, bound.resources, sinks)
    plan, tree, planned, sink_ops = bound.plan, bound.tree, footprint.planned, footprint.planned.sinkable(sinks)
    named = {name: rule.op for name, rule in plan.rules.items()} | {check.label: check.op for check in plan.checks}

    def rules(ids: Iterable[int]) -> str:
        among = dict.fromkeys(ids)
        return format_names(
            [name for name, op_id in named.items() if op_id in among]
            or [*{plan.site(op_id).rule: 0 for op_id in among}]
        )

    yield f"\nMembers: {', '.join(f'{tree.size(dim):,} {dim}' for dim in plan.space.dimensions) or 'none'}"
    for number, (stage, (whole, block)) in enumerate(zip(planned.stages, footprint.stages, strict=True), 1):
        yield f"Stage {number}: holds {megabytes(whole.size)}"
        if stage.whole.ids:
            yield f"  all areas at once: {rules(stage.whole.ids)}"
        if stage.dims:
            blocks = f"{counted(len(stage.blocks), 'block')} cut by {stage.level}"
            yield f"  {blocks}, up to {megabytes(block.size)} each: {rules([*stage.blocked.ids, *stage.partials])}"
        if stage.partials:
            yield f"  then joins their sums for {rules(stage.partials)}"
    kept = footprint.on_disk - sink_ops
    if sparse := sorted(bound.data.sparse):
        yield f"Held without their empty cells: {format_names(sparse)}"
    if streamed := [
        *sorted(bound.data.streamed - bound.data.sparse),
        *(name for name, op_id in named.items() if op_id in kept),
    ]:
        yield f"On disk: {format_names(streamed)}"
    if sink_ops:
        yield f"Written block by block: {rules(sink_ops)}"
    held = f"{megabytes(footprint.held)} for popspec and the data"
    yield f"Expected peak memory: {megabytes(footprint.peak)} on {counted(footprint.threads, 'thread')}, with {held}"
