"""Adds to an output folder all that its run was made from: the specs, the settings, the tree and the inputs.

The inputs are kept as the run had them, after any binding. So an archive needs neither the files that they came from,
nor the bundled bindings, nor a reader that behaves as today's does. `docs/releases.md` describes the format.
"""

import json
import os
import re
from collections.abc import Mapping
from itertools import count
from typing import Any

from attrs import asdict

from popspec import spec_files
from popspec.dsl.compiler import Compiled
from popspec.dsl.diagnostics import BUNDLED, Diagnostic, PopspecError, Span, SpecFile
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.resolve.modules import ModuleLoader
from popspec.run_record import settings_of
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.tree import Tree
from popspec.runtime.system.file_names import is_reserved
from popspec.runtime.tables.load.fill_arrays import TableSource
from popspec.runtime.tables.load.pieces.block_reader import StreamedSource
from popspec.runtime.tables.write.files import write_table
from popspec.runtime.tables.write.folder import ARCHIVE_INDEX, OutputFolder
from popspec.runtime.tables.write.long_form import long_form
from popspec.runtime.tables.write.provenance import write_provenance

FORMAT = 1
"""Keys may be added to the index. Any other change needs a new format, and `read` must go on reading the old."""
_MOST_CSV_ROWS = 1_000_000


def add_archive(folder: OutputFolder, compiled: Compiled, bound: BoundPlan) -> None:
    inputs = (spec for name, spec in bound.plan.inputs.items() if name in bound.data.sources)
    index = {
        "format": FORMAT,
        "spec": compiled.module.file.name,
        "specs": _add_specs(folder, compiled),
        "settings": settings_of(bound),
        "dimensions": _dimensions(bound.tree),
        "inputs": {spec.name: _add_input(folder, bound, spec) for spec in inputs if spec.name not in bound.settings},
        "notes": [_note(note) for note in bound.data.notes],
    }
    folder.add(ARCHIVE_INDEX).write_text(json.dumps(index, indent=1) + "\n", "utf-8", newline="\n")


def _free_name(folder: OutputFolder, parent: str, name: str, suffix: str) -> str:
    """Return a path in the archive that is not yet taken, and that any disk allows."""
    stem, taken = re.sub(r"[^\w -]", "_", name)[:60].strip(" _") or "unnamed", {f.casefold() for f in folder.files}
    files = (f"archive/{parent}/{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(file for file in files if file.casefold() not in taken and not is_reserved(file))


def _add_specs(folder: OutputFolder, compiled: Compiled) -> dict[str, Any]:
    found = {}
    for file, named in _spec_files(compiled).items():
        parent, name = os.path.split(file.name.removeprefix(BUNDLED))
        parent = f"specs/library/{os.path.basename(parent).strip('.')}".rstrip("/") if file.is_bundled else "specs"
        stored = _free_name(folder, parent, name.removesuffix(".pop"), ".pop")
        folder.add(stored).write_text(file.text, "utf-8", newline="\n")
        found[file.name] = {"file": stored, "brings_in": named}
    return found


def _spec_files(compiled: Compiled) -> dict[SpecFile, dict[str, str]]:
    """Return each file that compiling needs, with the name of the file that each path in it led to.

    The module lacks a file whose `use` was replaced by that of an extending spec. Only such a file is read again.
    """
    held = {file.name: file for file in compiled.module.files()}
    found: dict[SpecFile, dict[str, str]] = {compiled.module.file: {}}

    def follow(path: str, beside: SpecFile) -> SpecFile:
        names = spec_files.candidates(path, os.path.dirname(beside.name))
        file = next((held[name] for name in names if name in held), None) or spec_files.follow(path, beside)
        found.setdefault(file, {})
        found[beside][path] = file.name
        return file

    (loader := ModuleLoader(follow)).load(compiled.module.file)
    if errors := [diagnostic for diagnostic in loader.diagnostics if diagnostic.severity == "error"]:
        raise PopspecError(*errors)
    return found


def _dimensions(tree: Tree) -> dict[str, Any]:
    """Return each dimension's members in member order, with the display names and the parents that the data gave."""
    found = {}
    for name, axis in tree.axes.items():
        parents = {}
        for nesting in (nesting for nesting in tree.space.parents(name) if nesting.source == "data"):
            above = [*tree.axes[nesting.parent].labels, None]
            parents[nesting.parent] = [above[code] for code in tree.links[name, nesting.parent][axis.order].tolist()]
        members = [axis.labels[position] for position in axis.order.tolist()]
        names = {label: axis.names[label] for label in members if label in axis.names}
        found[name] = {"members": members, "names": names, "parents": parents}
    return found


def _add_input(folder: OutputFolder, bound: BoundPlan, spec: InputSpec) -> Mapping[str, str | None]:
    source, tree = bound.data.sources[spec.name], bound.tree
    values = source.array if isinstance(source, StreamedSource | TableSource) else source.values(tree)
    form = long_form(spec.name, values, spec.type, spec.keys, tree, bound.plan.texts)
    suffix = ".parquet" if folder.format == "parquet" or len(form) > _MOST_CSV_ROWS else ".csv"
    file, rows = _free_name(folder, "inputs", spec.name, suffix), None
    write_table(folder.add(file), form, folder.resources)
    if isinstance(source, TableSource):
        write_provenance(folder.add(rows := _free_name(folder, "rows", spec.name, ".parquet")), source, spec, tree)
    return {"file": file, "rows": rows}


def _note(note: Diagnostic) -> dict[str, Any]:
    def place(span: Span | None) -> list[str | int] | None:
        return [span.file.name, span.start, span.end] if span else None

    related = [[text, place(span)] for text, span in note.related]
    return {**asdict(note, recurse=False), "span": place(note.span), "related": related}
