"""Reads what a folder's `run.json` says of the folder itself: which command wrote it, and which files are its own.

Anyone can write a `run.json`, so nothing in one is trusted to lead outside its folder.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

from attrs import frozen

from popspec.dsl.diagnostics import BUNDLED, error
from popspec.runtime.system.atomic_folder import RECORD
from popspec.runtime.system.resources import Resources

Writer = Literal["run", "diff", "test", "nation"]
CONTENTS: Mapping[Writer, str] = {
    "run": "the outputs of a run",
    "diff": "the contributions of a diff",
    "test": "a saved counterexample",
    "nation": "a synthetic nation",
}
_KEYS_OF_OLDER: Mapping[Writer, tuple[str, ...]] = {
    "run": ("format", "version", "method", "vintage", "spec", "data", "params", "defaults", "outputs", "checks"),
    "diff": ("changes", "effects", "revisions", "members", "outputs", "uncompared", "sampled"),
    "test": ("counterexample", "seed"),
}
"""What tells the records that have no `written_by` from one another, and from those of other programs."""
_HASHED_IN_PARALLEL = 2**24
_SAME_TIME = 2
"""Seconds. Some disks keep times no finer."""


@frozen(eq=False)
class Manifest:
    """`files` holds the paths, from `folder` and with `/`, of all that the command wrote beside the `record`."""

    folder: Path
    writer: Writer
    record: Mapping[str, Any]
    files: tuple[str, ...]
    fingerprints: Mapping[str, object]

    def has(self, file: str) -> bool:
        """Tell whether a listed file is there, and is not reached through a link, which could lead anywhere."""
        above = (self.folder / parent for parent in Path(file).parents[:-1])
        return file in self.files and not any(map(os.path.islink, above)) and os.path.lexists(self.folder / file)

    def path(self, file: str) -> Path:
        """Return where to read a listed file. Raises unless it is an ordinary file, or a folder of such."""
        path = self.folder / file
        if not self.has(file):
            raise error("damaged-folder", f"{path} is missing from its folder", hint="restore it from a copy")
        if not all(map(is_ordinary, _with_contents(path))):
            message = f"{path} is or holds a link, and nothing is read that may lie outside {self.folder}"
            raise error("damaged-folder", message, hint="put a copy of the file in its place")
        return path

    def edited(self, files: Iterable[str], resources: Resources) -> list[str]:
        """Return which of some files that are there have changed, other than in line endings, which git may convert.

        An older record has no fingerprints. Then a file counts as edited if it was saved later than the record.
        """
        ordinary = {file: all(map(is_ordinary, _with_contents(self.folder / file))) for file in files}
        hashed = [file for file, is_so in ordinary.items() if is_so and file in self.fingerprints]
        found = fingerprints_of(self.folder, hashed, resources)
        return [file for file, is_so in ordinary.items() if not is_so or self._differs(file, found.get(file))]

    def _differs(self, file: str, current: str | None) -> bool:
        """`current` is the file's fingerprint now, if the record has one to compare it with."""
        path = self.folder / file
        if current is None:
            saved = max((found.stat().st_mtime for found in _with_contents(path) if found.is_file()), default=0)
            return saved > (self.folder / RECORD).stat().st_mtime + _SAME_TIME
        if current == self.fingerprints[file]:
            return False
        is_text = path.suffix in (".csv", ".json", ".pop") and path.is_file()
        return not is_text or _fingerprint_with_lf(path) != self.fingerprints[file]


def read_manifest(folder: Path) -> Manifest | None:
    """Return a folder's manifest, or None if it has no `run.json` that popspec wrote."""
    path = folder / RECORD
    try:
        record = json.loads(path.read_bytes()) if is_ordinary(path) else None
    except (ValueError, RecursionError, IsADirectoryError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("files"), list) or not (writer := _writer(record)):
        return None
    files = tuple(dict.fromkeys(file for file in record["files"] if _stays_inside(file) and file != RECORD))
    fingerprints = record.get("fingerprints")
    return Manifest(folder, writer, record, files, fingerprints if isinstance(fingerprints, dict) else {})


def _writer(record: Mapping[str, Any]) -> Writer | None:
    if "written_by" in record:
        return next((writer for writer in CONTENTS if record["written_by"] == f"popspec {writer}"), None)
    writer = next((writer for writer, keys in _KEYS_OF_OLDER.items() if record.keys() >= set(keys)), None)
    if writer == "run" and isinstance(record["spec"], dict) and not record["data"]:
        return "nation" if f"{BUNDLED}claritas/synthetic/nation.pop" in record["spec"] else "run"
    return writer


def _stays_inside(file: object) -> bool:
    if not isinstance(file, str) or "\\" in file or "\0" in file or PureWindowsPath(file).drive:
        return False
    return not {"", ".", ".."}.intersection(file.split("/"))


def is_ordinary(path: Path) -> bool:
    """Tell whether a path is a file or a folder, and not a link, a pipe or a device."""
    return not os.path.islink(path) and (os.path.isfile(path) or os.path.isdir(path))


def _with_contents(path: Path) -> Iterator[Path]:
    yield path
    for inside in sorted(path.iterdir()) if path.is_dir() and not path.is_symlink() else ():
        yield from _with_contents(inside)


def parts_of(path: Path) -> list[Path]:
    """Return the files that make up a table: itself, or those in its folder."""
    return [found for found in _with_contents(path) if found.is_file()]


def digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def fingerprint(path: Path, digests: Mapping[Path, str] = {}) -> str:
    """Return a file's SHA-256. That of a folder is the SHA-256 of what `sha256sum *` prints there.

    `digests` holds those of any files that are known already.
    """
    if not path.is_dir():
        return digests.get(path) or digest(path)
    lines = (f"{fingerprint(part, digests)}  {part.relative_to(path).as_posix()}\n" for part in parts_of(path))
    return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()


def fingerprints_of(
    folder: Path, files: Sequence[str], resources: Resources, digests: Mapping[Path, str] = {}
) -> dict[str, str]:
    """Return the `fingerprint` of each of some files in a folder, hashing them in parallel if they are large."""
    parts = [part for file in files for part in parts_of(folder / file) if part not in digests]
    if sum(part.stat().st_size for part in parts) > _HASHED_IN_PARALLEL:
        found = resources.each("Hashing files", digest, (), [part.absolute() for part in parts])
        digests = {**digests, **dict(zip(parts, found, strict=True))}
    return {file: fingerprint(folder / file, digests) for file in files}


def _fingerprint_with_lf(path: Path) -> str:
    found = hashlib.sha256()
    with path.open("rb") as file:
        while lines := file.readlines(2**20):
            found.update(b"".join(lines).replace(b"\r\n", b"\n"))
    return found.hexdigest()
