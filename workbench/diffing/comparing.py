"""Decides how far two sides can be compared: by their methods, by their numbers, or by what each change did."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING

from attrs import evolve, frozen

from popspec.diffing.findings import Uncompared, is_altered
from popspec.diffing.sides import Named, Opener, Vintage
from popspec.diffing.structure.edits import Edits
from popspec.dsl.diagnostics import Diagnostic, error, format_names

if TYPE_CHECKING:
    from popspec.diffing.effects.measured import Measured
    from popspec.runtime.system.resources import Resources
    from popspec.runtime.tables.load.catalog import Data


@frozen(eq=False)
class Compared:
    """`edits` is None if only numbers were compared, and `measured` if only methods were.

    `data` names each side's data, where that is not the side itself, and `reads` holds the paths that were read.
    """

    sides: tuple[Vintage, Vintage]
    edits: Edits | None
    measured: "Measured | None"
    data: tuple[str, str]
    reads: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]


def compare_sides(
    old: Named,
    new: Named,
    data: "Data",
    new_data: "Data",
    params: Mapping[str, object],
    at: Mapping[str, object],
    resources: "Resources | None" = None,
) -> Compared:
    with ExitStack() as stack:
        opener = Opener(stack)
        sides = opener.side(old), opener.side(new)
        named = _data_of(sides, data, new_data, params)
        first = opener.data(named[0])
        given = first, first if named[1] is named[0] else opener.data(named[1])
        has_methods = all(side.has_method for side in sides)
        edits = Edits(sides[0].compiled, sides[1].compiled) if has_methods else None
        specs = [side.compiled for side in sides if has_methods or not side.published]
        warnings, measured = [*opener.warnings, *(found for spec in specs for found in spec.diagnostics)], None
        if not edits or params or any(it is not None for it in named) or _can_run_without_data(sides):
            edits, measured = _measure(sides, edits, given, params, at, resources)
            measured = _with_unlike_files(sides, measured)
            warnings += [*measured.warnings, *_read_as_they_are_now(opener, given, measured)]
        elif at:
            raise error("usage", "--at chooses among the results, so it needs data", hint="give --data")
        files = (file for its in (measured.files if measured else ()) for file in its)
        reads = (*(path for its in given for path in _paths(its)), *files)
        names = " and ".join(_paths(named[0])), " and ".join(_paths(named[1]))
        return Compared(sides, edits, measured, names, reads, tuple(dict.fromkeys(map(opener.as_named, warnings))))


def _data_of(
    sides: tuple[Vintage, Vintage], data: "Data", new_data: "Data", params: Mapping[str, object]
) -> tuple["Data", "Data"]:
    """Return the data for each side that is a spec."""
    old, new = sides
    if old.spec and new.spec:
        if new_data is not None and data is None:
            raise error("usage", "there is data for the new side, but none for the old", hint="give --data as well")
        return data, data if new_data is None else new_data
    if new_data is not None and not new.spec:
        raise error("usage", f"{new.name} has its own data, so it takes no --new-data")
    if data is not None and not old.spec and (new_data is not None or not new.spec):
        raise error("usage", f"{old.name} has its own data, so it takes no --data")
    if params and not (old.spec or new.spec):
        raise error("usage", "both sides have been run already, so nothing can be set", hint="name a spec as one side")
    return (data, None) if old.spec else (None, data if new_data is None else new_data)


def _can_run_without_data(sides: tuple[Vintage, Vintage]) -> bool:
    specs = [side.spec.plan_or_raise() for side in sides if side.spec]
    return len(specs) < 2 and not any(spec.used for plan in specs for spec in plan.inputs.values())


def _measure(
    sides: tuple[Vintage, Vintage],
    edits: Edits | None,
    data: tuple["Data", "Data"],
    params: Mapping[str, object],
    at: Mapping[str, object],
    resources: "Resources | None",
) -> tuple[Edits | None, "Measured"]:
    from popspec.archives.derived import unlike_tables
    from popspec.archives.verify import differing_outputs
    from popspec.diffing.effects.coalition_runs import noting_side
    from popspec.diffing.effects.measure import bind_both, measure
    from popspec.diffing.effects.numbers_only import compare_numbers
    from popspec.runtime.bind import bind
    from popspec.runtime.run import Outcome, run
    from popspec.runtime.system.resources import Resources

    if edits and all(side.spec for side in sides):
        return measure(edits, *bind_both(edits, *data, params, resources), data[0] is data[1], at)[:2]
    bounds, warnings = {}, list[Diagnostic]()
    for i, side in enumerate(sides):
        with noting_side(i):
            if side.spec:
                bounds[i] = bind(side.spec.plan_or_raise(), data[i], params, resources=resources, properties=False)
            elif edits or side.run:
                bounds[i] = evolve(side.bound, resources=resources) if resources else side.bound
    if edits:
        edits, measured, outcomes = measure(edits, bounds[0], bounds[1], False, at)
        archives = [(side.archive, outcome) for side, outcome in zip(sides, outcomes, strict=True) if side.published]
        warnings += [edit for archive, _ in archives for edit in archive.published.edits(archive.sources)]
        differing = {it.published.folder: differing_outputs(it.published, outcome) for it, outcome in archives}
        if not any(differing.values()):
            return edits, evolve(measured, warnings=(*measured.warnings, *warnings))
        warnings += [_not_reproduced(folder, names) for folder, names in differing.items() if names]
    results = []
    for i, side in enumerate(sides):
        with noting_side(i):
            results.append(side.published or (side.run.outcome if side.run else run(bounds[i])))
    measured = compare_numbers(results[0], results[1], at, resources or Resources())
    for side, other in zip(sides, reversed(results), strict=True):
        if side.published and isinstance(other, Outcome) and not any(map(is_altered, measured.outputs)):
            unlike = starmap(Uncompared, unlike_tables(side.published.manifest, other))
            measured = evolve(measured, uncompared=(*measured.uncompared, *unlike))
    return None, evolve(measured, warnings=(*warnings, *measured.warnings))


def _with_unlike_files(sides: tuple[Vintage, Vintage], measured: "Measured") -> "Measured":
    """Two folders with the same outputs may still differ in their tables, or in their intervals."""
    old, new = (side.published for side in sides)
    if not (old and new) or any(map(is_altered, measured.outputs)):
        return measured
    from popspec.archives.derived import unlike_files

    unlike = starmap(Uncompared, unlike_files(old.manifest, new.manifest))
    return evolve(measured, uncompared=(*measured.uncompared, *unlike))


def _not_reproduced(folder: Path, outputs: list[str]) -> Diagnostic:
    message = (
        f"{folder} holds other figures for {format_names(outputs)} than running it again gives, "
        "so the sides are compared by their numbers alone"
    )
    return Diagnostic("not-verified", message, hint="`popspec verify` names the cells", severity="warning")


def _paths(data: "Data") -> list[str]:
    items = data if isinstance(data, list | tuple) else [data]
    return [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]


def _read_as_they_are_now(opener: Opener, data: tuple["Data", "Data"], measured: "Measured") -> Iterator[Diagnostic]:
    """Warn where a binding from a revision names a file by an absolute path, which git had no say in."""
    for given, files in zip(data, measured.files, strict=True):
        for copy in (copy for copy in opener.copies if copy.path is given):
            for file in (file for file in files if not Path(file).is_relative_to(copy.top)):
                message = f"{copy.path} names {file} by its whole path, so that file is read as it is now"
                yield Diagnostic("revision", message, hint="make the path start from the binding", severity="warning")
