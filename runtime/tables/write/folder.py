"""Writes an output folder: a file for each table, any others that are added, and a record that lists them."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from attrs import Factory, define, evolve

from popspec.dsl.diagnostics import Diagnostic, error, format_names
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.system.atomic_folder import RECORD, cannot_write, staged
from popspec.runtime.system.file_names import check_name
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.write.files import write_table
from popspec.runtime.tables.write.long_form import LongForm
from popspec.runtime.tables.write.manifest import Manifest, Writer, fingerprints_of
from popspec.runtime.tables.write.parquet.parts import PartsSink, drop_drafts, is_one_file, sinks_into
from popspec.runtime.tables.write.replacing import Warn, last_written, reject_own_data, take_over

FORMATS = ("csv", "parquet", "xlsx")
ARCHIVE_INDEX = "archive/index.json"
"""The file that makes a folder an archive."""


@define
class OutputFolder:
    """An output folder that is being written, at a staging `path`."""

    path: Path
    format: str
    resources: Resources
    files: list[str] = Factory(list)
    record: Mapping[str, object] = Factory(dict)
    """What to write as `run.json`, before its list of files."""
    digests: dict[Path, str] = Factory(dict)
    """The SHA-256 of each file that was hashed as it was written."""

    def add(self, file: str) -> Path:
        """Return where to write one more file, such as `tables/towns.xlsx`, which the caller must then do.

        Like an output, it is listed with its fingerprint, replaced by the next run, and kept aside if it was edited.
        """
        if clash := next((other for other in self.files if other.casefold() == file.casefold()), None):
            message = f"{clash} and {file} have names that differ only in letter case"
            raise error("repeated", message, hint="rename one: many disks take their files for the same")
        check_name(file)
        self.files.append(file)
        (self.path / file).parent.mkdir(parents=True, exist_ok=True)
        return self.path / file

    def write(self, name: str, form: LongForm) -> None:
        """Write one of the tables that the folder was opened for."""
        self.digests.update(write_table(self.path / f"{name}.{self.format}", form, self.resources))

    def write_all(self, forms: Mapping[str, LongForm]) -> None:
        """Write several tables. One Parquet file is the work of one core, so those are written side by side."""
        alone = [name for name, form in forms.items() if self.format == "parquet" and is_one_file(form, self.resources)]
        evolve(self.resources, cluster=None).each("Writing outputs", lambda it: self.write(it, forms[it]), (), alone)
        for name in (name for name in forms if name not in alone):
            self.write(name, forms[name])

    def sinks(self, bound: BoundPlan) -> Mapping[int, PartsSink]:
        """Return, by operation id, the sinks that can write large outputs here while a run makes them."""
        return sinks_into(self.path, bound) if self.format == "parquet" else {}


@contextmanager
def output_folder(
    out: Path,
    writer: Writer,
    names: Iterable[str],
    reads: Collection[Path],
    warn: Warn,
    format: str = "csv",
    resources: Resources | None = None,
) -> Iterator[OutputFolder]:
    """Yield a staging folder for the named tables, which replaces `out` only if the `with` block raises nothing.

    `reads` holds the paths of the data, which `out` may not replace. `warn` is told of anything notable that is about
    to be replaced, and may raise to prevent it.
    """
    if format not in FORMATS:
        raise error("bad-format", f"`{format}` is not a format", hint=f"there are {format_names(FORMATS)}")
    check_name(out.name)
    try:
        if out.exists() and not out.is_dir():
            raise error("cannot-write", f"{out} is a file, not a folder", hint="name a folder")
        reject_own_data(out, last_written(out, writer), reads)
    except OSError as exc:
        raise cannot_write(out, exc) from None

    def replace(new: Path) -> set[str]:
        last = last_written(out, writer)  # Another run may have written there meanwhile.
        return take_over(
            out, new, last, folder.files, lambda found: warn([*found, *_archive_lost(last, folder)]), folder.resources
        )

    with staged(out, replace) as path:
        folder = OutputFolder(path, format, resources or Resources())
        for name in names:
            folder.add(f"{name}.{format}")
        yield folder
        for file in folder.files:
            drop_drafts(path / file)
        fingerprints = fingerprints_of(path, folder.files, folder.resources, folder.digests)
        listing = {"written_by": f"popspec {writer}", "files": folder.files, "fingerprints": fingerprints}
        text = json.dumps({**folder.record, **listing}, indent=2, ensure_ascii=False)
        (path / RECORD).write_text(text + "\n", "utf-8", "backslashreplace", newline="\n")


def _archive_lost(last: Manifest | None, folder: OutputFolder) -> Iterator[Diagnostic]:
    if last and ARCHIVE_INDEX in last.files and ARCHIVE_INDEX not in folder.files:
        message = f"{last.folder} was an archive, and this run removes its copies of the specs and the inputs"
        yield Diagnostic("archive-replaced", message, hint="give --archive to make it one again", severity="warning")
