"""Reads the outputs of any run's folder, written by this release or an earlier one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from popspec.archives.output_values import OutputValues, in_order
from popspec.dsl.check.additivity import suggested_keyword
from popspec.dsl.diagnostics import Diagnostic, Span, SpecFile, error
from popspec.dsl.plan.ops import Kind
from popspec.dsl.plan.space import Dimension, Dims, Nesting, Space
from popspec.run_record import FORMAT
from popspec.runtime.model.tree import Axis, Tree
from popspec.runtime.system.atomic_folder import RECORD
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.arrow import threads_in_use
from popspec.runtime.tables.write.folder import ARCHIVE_INDEX, FORMATS
from popspec.runtime.tables.write.manifest import CONTENTS, Manifest, read_manifest
from popspec.runtime.tables.write.read_back import WrittenTable, read_back

_NOWHERE = Span(SpecFile("", ""), 0, 0)


@frozen
class Meaning:
    """What the record says of an output that its file cannot."""

    keys: Dims
    kind: Kind
    space: Space
    additive: frozenset[str]


@frozen(eq=False)
class Published:
    """An output folder. `keys` holds those of each output. `meanings` is empty if the record is too old."""

    manifest: Manifest
    title: str
    vintage: str
    keys: Mapping[str, Dims]
    meanings: Mapping[str, Meaning]
    overrides: Sequence[Mapping[str, Any]]

    @property
    def folder(self) -> Path:
        return self.manifest.folder

    @property
    def is_archive(self) -> bool:
        return ARCHIVE_INDEX in self.manifest.files

    def file(self, output: str) -> str:
        files = [f"{output}.{format}" for format in FORMATS]
        return next((file for file in files if file in self.manifest.files), files[0])

    def has(self, output: str) -> bool:
        return self.manifest.has(self.file(output))

    def edits(self, files: Sequence[str]) -> list[Diagnostic]:
        """Return a warning for each of some files that is not as the run wrote it."""
        return [
            Diagnostic("edited-file", f"{self.folder / file} was edited after it was written", severity="warning")
            for file in self.manifest.edited(filter(self.manifest.has, files), Resources(threads_in_use()))
        ]

    def output(self, name: str, otherwise: Meaning | None = None) -> OutputValues:
        """Read an output. If the record gives it no meaning it takes `otherwise`; failing that, nothing adds up."""
        keys = self.keys[name]
        meaning = self.meanings.get(name) or (otherwise if otherwise and {*otherwise.keys} == {*keys} else None)
        table = read_back(self.manifest.path(self.file(name)), name, keys, meaning.kind if meaning else None)
        tree = _tree(table, meaning.space if meaning else _space_from_columns(table))
        additive = meaning.additive if meaning else frozenset()
        return OutputValues(name, table.kind, keys, keys, tree, table.values, table.texts, additive)


def open_published(folder: Path) -> Published:
    if not (manifest := read_manifest(folder)):
        why = f"it has no {RECORD} that popspec wrote" if folder.is_dir() else "there is no such folder"
        raise error("not-outputs", f"{folder} is not an output folder: {why}", hint="`popspec run --out` writes one")
    if manifest.writer not in ("run", "nation"):
        raise error("not-outputs", f"{folder} holds {CONTENTS[manifest.writer]}, not {CONTENTS['run']}")
    with trusting(folder / RECORD):
        record = manifest.record
        require_format(folder / RECORD, record["format"], FORMAT)
        keys = {name: strings(output["keys"]) for name, output in record["outputs"].items()}
        overrides = [_override(found) for found in record.get("overrides", ())]
        return Published(manifest, str(record["method"]), str(record["vintage"]), keys, meanings_in(record), overrides)


def _override(found: Mapping[str, Any]) -> dict[str, Any]:
    texts = {key: str(found[key]) for key in ("rule", "place", "reason")}
    at = {dim: str(label) for dim, label in found["at"].items()}
    return {**texts, "at": at, "estimate": found["estimate"], "override": found["override"]}


@contextmanager
def trusting(path: Path) -> Iterator[None]:
    """Let a block assume that a JSON file has its proper shape, and report the file as damaged if it has not."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise error("damaged-folder", f"{path} is not as popspec wrote it", hint="restore it from a copy") from None


def require_format(path: Path, found: int, known: int) -> None:
    if found > known:
        message = f"{path} has the format {found}, and this popspec reads up to {known}"
        raise error("newer-format", message, hint="upgrade popspec")


def strings(items: object) -> tuple[str, ...]:
    """Return a JSON list of distinct strings."""
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items) or len({*items}) < len(items):
        raise TypeError
    return tuple(items)


def meanings_in(record: Mapping[str, Any]) -> dict[str, Meaning]:
    if "dimensions" not in record:
        return {}
    listed = record["dimensions"]
    space = Space(
        {name: Dimension(name, it["role"], "data", _NOWHERE, like=it["like"]) for name, it in listed.items()},
        tuple(_nesting(name, parent) for name, it in listed.items() for parent in strings(it["parents"])),
    )
    meanings = {
        name: Meaning(strings(it["keys"]), Kind(it["kind"]), space, frozenset(strings(it["adds_up"])))
        for name, it in record["outputs"].items()
    }
    for dim in (*listed, *(it.parent for it in space.nestings), *(key for it in meanings.values() for key in it.keys)):
        space.root(dim)  # Raises if there is no such dimension.
    return meanings


def _nesting(child: str, parent: str) -> Nesting:
    return Nesting(child, parent, "data", False, _NOWHERE)


def _space_from_columns(table: WrittenTable) -> Space:
    """Return what a file shows of its dimensions: the parents of a key stand just before it.

    One that is named like a period is taken for time. Any other is taken for geography, whose codes stay text.
    """
    titles = [title for title in table.header if title.removesuffix("_name") not in {*table.header} - {title}]
    others = {title for _, title in table.beside}
    before = {key: titles[: titles.index(key)] for key in table.members if key in titles}
    nestings = [_nesting(key, parent) for key in before for parent in takewhile(others.__contains__, before[key][::-1])]
    dims = (Dimension(name, "category", "data", _NOWHERE) for name in (*(n.parent for n in nestings), *table.members))
    roles = {dim.name: evolve(dim, role="time" if suggested_keyword(dim) == "time" else "geography") for dim in dims}
    return Space(roles, tuple(nestings))


def _tree(table: WrittenTable, space: Space) -> Tree:
    axes: dict[str, Axis] = {}
    links = {}
    for key, members in table.members.items():
        for level in (key, *(parent for parent in space.ancestors(key) if (key, parent) in table.beside)):
            labels = members if level == key else table.beside[key, level]
            names = zip(labels, table.beside.get((key, f"{level}_name"), ()), strict=False)
            own = members if level == key else list(dict.fromkeys(filter(None, labels)))
            axes[level] = in_order(own, {label: name for label, name in names if name})
            if level != key:
                links[key, level] = np.array([axes[level].position.get(label, -1) for label in labels], np.intp)
    return Tree(space, axes, links)
