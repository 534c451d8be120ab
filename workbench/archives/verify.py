"""Compares what an archive holds with what running it again gives."""

from collections.abc import Iterator, Mapping

import numpy as np
from attrs import evolve

from popspec.archives.derived import derived_differences
from popspec.archives.output_values import OutputValues, differ
from popspec.archives.published import Published
from popspec.archives.read import Archive
from popspec.dsl.diagnostics import Diagnostic, PopspecError, as_warning, counted, format_names
from popspec.dsl.plan.ops import Kind
from popspec.run_record import record_of
from popspec.runtime.kernels.arrays import Mask
from popspec.runtime.run import Outcome, run
from popspec.runtime.system.atomic_folder import RECORD
from popspec.runtime.tables.write.long_form import output_form
from popspec.runtime.tables.write.read_back import has_same_keys
from popspec.runtime.trace.lineage import in_member_order
from popspec.shell import command_line

_SHOWN, _MOST_SORTED = 10, 100_000
_RECORDED = ("method", "vintage", "spec", "params", "checks", "overrides")
"""The keys of the record that a new run must give again."""
_COUNTED = ("params", "checks", "overrides")
"""Those from which no entry may be left out."""


def verify(archive: Archive) -> list[Diagnostic]:
    """Return an error for each way in which a folder is not what its run made, and a warning for each harmless edit.

    Raises only if an archive that nobody has touched cannot be run.
    """
    published = archive.published
    outputs = {published.file(name) for name in published.keys}
    found = list(_altered(published, [file for file in published.manifest.files if file not in outputs]))
    try:
        outcome = run(archive.bound)
    except PopspecError as exc:
        if not found:
            raise
        return [*found, *exc.diagnostics]
    found += [check.diagnostic for check in outcome.failed if check.diagnostic]
    found += _other_record(archive, outcome)
    for name in outcome.bound.plan.outputs:
        found += _differences(published, name, outcome) or _resaved(published, name, outcome)
    return [*found, *([] if outcome.failed else derived_differences(archive, outcome))]


def doubts(archive: Archive, outcome: Outcome) -> list[Diagnostic]:
    """Return warnings for whoever takes a new run of an archive for the one that it holds."""
    published, found = archive.published, archive.published.edits(archive.sources)
    if names := differing_outputs(published, outcome):
        message = f"{published.folder} holds other figures for {format_names(names)} than running it again gives"
        found.append(Diagnostic("not-verified", message, severity="warning"))
    return [
        evolve(doubt, hint=f"`popspec verify {command_line(published.folder)}` says what differs") for doubt in found
    ]


def differing_outputs(published: Published, outcome: Outcome) -> list[str]:
    return [name for name in outcome.bound.plan.outputs if _differences(published, name, outcome)]


def _altered(published: Published, files: list[str]) -> Iterator[Diagnostic]:
    for file in files:
        if not published.manifest.has(file):
            yield Diagnostic("differs", f"{published.folder / file} is missing from its folder")
    yield from (evolve(edit, severity="error") for edit in published.edits(files))


def _other_record(archive: Archive, outcome: Outcome) -> Iterator[Diagnostic]:
    held, again = archive.published.manifest.record, record_of(archive.compiled, outcome)
    # A record from before a key was added is right if the run has nothing to put there.
    keys = [key for key in _RECORDED if (not _agrees(held[key], again[key]) if key in held else again[key])]
    keys += [key for key in _COUNTED if key in held and key not in keys and len(held[key]) != len(again[key])]
    keys += ["outputs"] * (archive.published.keys.keys() != again["outputs"].keys())
    if keys:
        message = f"{archive.published.folder / RECORD} differs from a new run's in {format_names(keys)}"
        yield Diagnostic("differs", message)


def _agrees(held: object, again: object) -> bool:
    """Tell whether a new record has all that an old one has, since a later release may add keys."""
    if isinstance(held, Mapping) and isinstance(again, Mapping):
        return all(key in again and _agrees(value, again[key]) for key, value in held.items())
    if isinstance(held, list) and isinstance(again, list):
        rest = iter(again)
        return all(any(_agrees(item, other) for other in rest) for item in held)
    if isinstance(held, float) and isinstance(again, float):
        return not differ(np.asarray(held), np.asarray(again))
    return held == again


def _differences(published: Published, name: str, outcome: Outcome) -> list[Diagnostic]:
    again, path = OutputValues.of(outcome.bound, name, outcome.values), published.folder / published.file(name)
    if {*published.keys.get(name, ("",))} != {*again.keys}:
        return [Diagnostic("differs", f"{published.folder} has no `{name}` with the keys that a new run gives it")]
    try:
        held = published.output(name)
    except PopspecError as exc:
        return list(exc.diagnostics)
    codes: dict[str, int] = {}
    old, new = np.asarray(held.numbers(codes).on(again.axes)), again.numbers(codes).array
    unequal = np.asarray(old != new)
    a, b = old[unequal], new[unequal]
    unequal[unequal.copy()] = differ(a, b) | (np.isnan(a) != np.isnan(b)) | ((a == np.floor(a)) & (b == np.floor(b)))

    def show(value: float) -> str:
        if np.isnan(value):
            return "nothing"
        if again.kind is Kind.NUMBER:
            return repr(float(value)).removesuffix(".0")
        return f"`{list(codes)[int(value)]}`" if again.kind is Kind.LABEL else str(bool(value)).lower()

    found = []
    if count := int(np.count_nonzero(unequal)):
        lines = [
            f"{again.tree.describe(again.dims, cell) or name}: the file has {show(old[cell])}, "
            f"and the run gives {show(new[cell])}"
            for cell in _first_cells(again, unequal)
        ]
        lines += [f"and {count - _SHOWN:,} more"] * (count > _SHOWN)
        message = f"{path} differs from a new run of `{name}` in {count:,} of {counted(new.size, 'cell')}"
        found.append(Diagnostic("differs", message, members=tuple(lines)))
    for dim, axis in again.axes.items():
        if extra := [label for label in held.axes[dim].labels if label not in axis.position]:
            found.append(Diagnostic("differs", f"{path} has the {dim} {format_names(extra)}, which a new run lacks"))
    return found


def _first_cells(output: OutputValues, chosen: Mask) -> list[tuple[int, ...]]:
    if not output.dims:
        return [()]
    cells = np.stack(np.unravel_index(np.flatnonzero(chosen)[:_MOST_SORTED], chosen.shape), axis=1)
    return list(map(tuple, in_member_order(output.tree, output.dims, cells)[:_SHOWN].tolist()))


def _resaved(published: Published, name: str, outcome: Outcome) -> list[Diagnostic]:
    """Judge an output whose figures are right. Its rows may have been sorted, say, but not its areas renamed."""
    file, bound = published.file(name), outcome.bound
    for edit in published.edits([file]):
        form = output_form(bound, name, outcome.stored[bound.plan.outputs[name].op])
        if has_same_keys(published.manifest.path(file), form):
            return [as_warning(evolve(edit, message=f"{edit.message}, but holds the same cells"))]
        return [Diagnostic("differs", f"{published.folder / file} has other rows, parents or names than a new run")]
    return []
