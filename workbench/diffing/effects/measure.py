"""Runs two methods on their data, and measures what differs and what each change did."""

from collections.abc import Iterator, Mapping

import numpy as np
from attrs import evolve

from popspec.diffing.effects.attribution import Attribution
from popspec.diffing.effects.coalition_data import NEW, OLD, CoalitionData, Side
from popspec.diffing.effects.coalition_runs import CoalitionRunner, noting_side
from popspec.diffing.effects.measured import Measured, failed_checks, override_changes, why_incomparable
from popspec.diffing.effects.settings import Settings, for_both_sides
from popspec.diffing.effects.summary import comparisons
from popspec.diffing.findings import CheckResult, Uncompared
from popspec.diffing.structure.edits import Edits
from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan.ops import Input
from popspec.dsl.plan.program import Plan
from popspec.runtime.bind import attach, bind, dimensions_of, prepare
from popspec.runtime.kernels.arrays import NO_LABEL
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.dataset import ArraySource
from popspec.runtime.params import read_settings
from popspec.runtime.run import Outcome
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.load.catalog import Data
from popspec.runtime.tables.table import fold


def bind_both(
    edits: Edits, data: Data, new_data: Data, params: Mapping[str, object], resources: Resources | None = None
) -> tuple[BoundPlan, BoundPlan]:
    """Bind two specs, which share their settings. If they share their data too, it may be read only once."""
    old_plan, new_plan = (compiled.plan_or_raise() for compiled in edits.compiled)
    old_params, new_params = for_both_sides(edits, params)
    with noting_side(OLD):
        old = bind(old_plan, data, old_params, resources=resources, properties=False)
    with noting_side(NEW):
        reused = _reuse(old, new_plan, new_params) if new_data is data else None
        return old, reused or bind(new_plan, new_data, new_params, resources=resources, properties=False)


def measure(
    edits: Edits, old: BoundPlan, new: BoundPlan, same_data: bool, at: Mapping[str, object] = {}
) -> tuple[Edits, Measured, tuple[Outcome, Outcome]]:
    """Return the edits as the data shows them to be, what was measured, and the runs of the two sides."""
    texts = tuple(dict.fromkeys((*old.plan.texts, *new.plan.texts)))
    old, new = _with_texts(old, texts), _with_texts(new, texts)
    data = _coalition_data(edits, old, new)
    # Inputs with different values in the same data are two inputs and not a rename, however alike their declarations.
    renamed = {own: name for name in data.revised if (own := data.sides[OLD].values[name]) not in data.revised}
    if distinct := {own for own, name in renamed.items() if same_data or _ignores(old, name) or _ignores(new, own)}:
        edits = Edits(*edits.compiled, distinct)
        data = _coalition_data(edits, old, new)
    before, after = edits.old.outputs(), edits.new.outputs()
    empty = {name for name in before.keys() & after if not any(side.cells(name) for side in data.sides)}
    reasons = {
        name: why_incomparable(*(it.shape(name) for it in data.sides))
        if name in before
        else "only the new method has it"
        for name in after
        if name not in empty
    }
    reasons |= {name: "only the old method has it" for name in before if name not in after}
    compared, settings = [name for name, reason in reasons.items() if not reason], Settings(edits, old, new)
    attribution = Attribution(CoalitionRunner(edits, data, compared, settings), compared)
    outcomes = attribution.run()
    contributions = attribution.contributions
    measured = Measured(
        data.members,
        comparisons(contributions, at),
        tuple(Uncompared(name, reason) for name, reason in reasons.items() if reason),
        tuple(_checks(edits, *outcomes)),
        (*old.data.notes, *new.data.notes, *map(_unexplained, attribution.unexplained)),
        contributions,
        (old.data.files, new.data.files),
        tuple(override_changes(*outcomes, {own: name for name, own in edits.old_names("value").items()})),
        tuple(settings.changes()),
        tuple(evolve(found, affects=edits.affected(edits.readers(name))) for name, found in data.revised.items()),
        tuple(effect for result in contributions.values() for effect in result.effects),
    )
    return edits, measured, outcomes


def _ignores(bound: BoundPlan, name: str) -> bool:
    """Tell whether a side's data has a column of this name that the side does not read."""
    unread = (
        group["columns"] for table in bound.data.account for group in table.get("columns", {}).get("left_out", ())
    )
    return any(fold(name) in map(fold, columns) for columns in unread)


def _with_texts(bound: BoundPlan, texts: tuple[str, ...]) -> BoundPlan:
    """Renumber a run's words by their positions in `texts`, so that a number means the same word on both sides."""
    position, sources = {text: i for i, text in enumerate(texts)}, dict(bound.data.sources)
    codes = np.array([*(position[text] for text in bound.plan.texts), NO_LABEL], np.intp)
    for name, spec in bound.plan.inputs.items():
        if spec.kind == "text" and name in sources and texts[: len(bound.plan.texts)] != bound.plan.texts:
            sources[name] = ArraySource(spec.dims, np.asarray(codes[sources[name].values(bound.tree)]))
    return evolve(bound, plan=evolve(bound.plan, texts=texts), data=evolve(bound.data, sources=sources, texts=texts))


def _coalition_data(edits: Edits, old: BoundPlan, new: BoundPlan) -> CoalitionData:
    dims, values = (
        {name: name for name in names} for names in (new.plan.space.dimensions, (*new.plan.inputs, *new.plan.outputs))
    )
    additivity = edits.compiled[NEW].additivity
    return CoalitionData(
        Side(old, {name: own for own, name in edits.dimensions.items()}, edits.old_names("value")),
        Side(new, dims, values),
        additivity.versions if additivity else (),
    )


def _reuse(old: BoundPlan, plan: Plan, params: Mapping[str, object]) -> BoundPlan | None:
    """Bind the new method to the data as it was read for the old, if both need the same inputs and dimensions."""
    settings = read_settings(plan, params)
    plan = prepare(plan, settings)

    def asked(plan: Plan) -> object:
        needed = plan.needed(plan.results(properties=False))
        read = {op.name for op_id in needed if isinstance(op := plan.ops[op_id], Input)}
        inputs = {name: (spec, spec.keys, name in read) for name, spec in plan.inputs.items()}
        return inputs, [*plan.space.dimensions.values()], plan.space.nestings, dimensions_of(plan, needed)

    if asked(plan) != asked(old.plan):
        return None
    plan = evolve(plan, texts=tuple(dict.fromkeys((*old.plan.texts, *plan.texts))))
    return evolve(
        attach(plan, old.data, settings, plan.needed(plan.results(properties=False))), resources=old.resources
    )


def _checks(edits: Edits, old: Outcome, new: Outcome) -> Iterator[CheckResult]:
    names = {own: name for name, own in edits.old_names("value", "check").items()}

    def relabelled(label: str) -> str:
        """A check inside a `define` is labelled with the rule that called it, which may have been renamed."""
        rule, colon, rest = label.partition(": ")
        return names.get(label, names.get(rule, rule) + colon + rest)

    return failed_checks(old.check_outcomes, new.check_outcomes, relabelled)


def _unexplained(output: str) -> Diagnostic:
    message = f"the effects on `{output}` do not add up to its difference in every cell"
    hint = "something that is not listed differs too, such as the order of members, which can decide a tie"
    return Diagnostic("unexplained", message, hint=hint, severity="warning")
