"""Binds a plan to its settings, its tree and its data."""

from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
from attrs import evolve

from popspec.dsl.diagnostics import PopspecError, did_you_mean, error, format_names
from popspec.dsl.plan import ops as o
from popspec.dsl.plan.members import Item, with_members
from popspec.dsl.plan.program import Plan
from popspec.dsl.plan.space import Space
from popspec.runtime.engine.executor import execute
from popspec.runtime.guards import failed_guards, member_warnings
from popspec.runtime.model.bound import BoundPlan, Setting
from popspec.runtime.model.context import Context
from popspec.runtime.model.dataset import ArraySource, Dataset
from popspec.runtime.model.tree import Tree
from popspec.runtime.ops.evaluate import constant
from popspec.runtime.params import read_settings
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.load.catalog import Data
from popspec.runtime.tables.load.dataset import read_data


def bind(
    plan: Plan,
    data: Data,
    params: Mapping[str, object],
    wanted: Iterable[int] | None = None,
    resources: Resources | None = None,
    properties: bool = True,
    may_defer: Callable[[Tree], bool] = lambda _: False,
) -> BoundPlan:
    """Bind all of a method, with or without its `properties`, or only as much as the `wanted` ids need.

    `may_defer` is as in `read_data`.
    """
    settings = read_settings(plan, params)
    plan = prepare(plan, settings)
    whole = wanted is None
    needed = plan.needed(plan.results(properties) if wanted is None else wanted)
    read = {op.name for op_id in needed if isinstance(op := plan.ops[op_id], o.Input)}
    inputs = [evolve(spec, used=name in read) for name, spec in plan.inputs.items() if name not in settings]
    dims = dimensions_of(plan, needed)
    if whole:
        dims |= {top for dim in dims for top in plan.space.ancestors(dim) if plan.space[top].role == "geography"}
    dataset = read_data(data, plan.space, inputs, dims, resources, plan.texts, may_defer=may_defer)
    bound = attach(plan, dataset, settings, needed)
    notes = (*bound.data.notes, *member_warnings(bound, plan.with_solve_bodies(needed)))
    bound = evolve(bound, data=evolve(bound.data, notes=notes))
    return evolve(bound, resources=resources) if resources else bound


def dimensions_of(plan: Plan, ids: Iterable[int]) -> set[str]:
    """Return the dimensions that some operations need to have members."""
    types = {plan.ops[op_id].type for op_id in plan.with_solve_bodies(ids)}
    return {dim for type in types for dim in (*type.dims, type.domain) if dim}


def prepare(plan: Plan, settings: Mapping[str, Setting]) -> Plan:
    """Return the plan with any new strings from `settings` added, and the members that depend on params computed."""
    if texts := [text for text in _texts(settings).values() if text not in plan.texts]:
        plan = evolve(plan, texts=(*plan.texts, *texts))
    if not plan.deferred_members:
        return plan
    items = (item for listed in plan.deferred_members for item in listed.items)
    ends = (item if isinstance(item, tuple) else (item,) for item in items)
    no_data = Dataset(Tree(Space({}, ()), {}, {}), {})
    wanted = [op_id for item in ends for op_id in item if isinstance(op_id, int)]
    values = execute(BoundPlan(evolve(plan, space=no_data.tree.space), no_data, settings), wanted).values

    def evaluated(item: str | int | tuple[int, int]) -> Item:
        if isinstance(item, tuple):
            return float(values[item[0]]), float(values[item[1]])
        return item if isinstance(item, str) else float(values[item])

    dimensions = dict(plan.space.dimensions)
    for listed in plan.deferred_members:
        members = [evaluated(item) for item in listed.items]
        dimensions[listed.dim] = with_members(dimensions[listed.dim], members, listed.span)
    return evolve(plan, space=Space(dimensions, plan.space.nestings))


def attach(
    plan: Plan, data: Dataset, settings: Mapping[str, Setting], needed: Collection[int] | None = None
) -> BoundPlan:
    """Bind a prepared plan to data that is already read, and apply the guards that depend on its members."""
    plan = evolve(plan, texts=data.texts) if len(data.texts) > len(plan.texts) else plan
    running = range(len(plan.ops)) if needed is None else plan.with_solve_bodies(needed)
    if errors := [found for found in failed_guards(plan, data.tree, running) if found.severity == "error"]:
        raise PopspecError(*errors)
    _check_texts(plan, data.tree, settings)
    context, given = Context(plan, data.tree, {}), {}
    for name, spec in plan.inputs.items():
        if not isinstance(value := settings.get(name, {}), Mapping):
            given[name] = ArraySource((), np.asarray(constant(spec.type, value, context)))
    return BoundPlan(plan, evolve(data, sources={**data.sources, **given}), settings)


def _texts(settings: Mapping[str, Setting]) -> dict[tuple[str, object], str]:
    cells = ((name, setting if isinstance(setting, Mapping) else {(): setting}) for name, setting in settings.items())
    return {(name, key): value for name, setting in cells for key, value in setting.items() if isinstance(value, str)}


def _check_texts(plan: Plan, tree: Tree, settings: Mapping[str, Setting]) -> None:
    """Reject a text setting that the method never mentions, since every comparison with it would silently be false."""
    written = [op.value for op in plan.ops if isinstance(op, o.Constant) and isinstance(op.value, str)]
    for (name, _), text in _texts(settings).items():
        if (
            name not in plan.inputs
            and text not in written
            and not any(text in axis.position for axis in tree.axes.values())
        ):
            hint = did_you_mean(text, written, f"it knows {format_names(written)}")
            raise error("bad-setting", f"`{name}` is set to `{text}`, which means nothing to the method", hint=hint)
