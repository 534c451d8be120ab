"""Decides what a new output folder may replace of an old one, and carries over everything else.

Only what the same command wrote, and nobody has edited since, is ever removed.
"""

import filecmp
import os
import shutil
from collections.abc import Callable, Collection, Sequence
from itertools import count
from pathlib import Path

from popspec.dsl.diagnostics import Diagnostic, PopspecError, error
from popspec.runtime.system.atomic_folder import RECORD
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables.write.manifest import CONTENTS, Manifest, Writer, is_ordinary, read_manifest

Warn = Callable[[Sequence[Diagnostic]], None]
EDITED = "edited"


def last_written(out: Path, writer: Writer) -> Manifest | None:
    """Return the manifest of what `writer` last wrote in a folder. Raises if something else has written there."""
    if not os.path.lexists(out / RECORD):
        return None
    if not (last := read_manifest(out)):
        raise _not_ours(out / RECORD)
    if last.writer != writer:
        message = f"{out} holds {CONTENTS[last.writer]}, which `popspec {writer}` will not replace"
        raise error("not-ours", message, hint="name another folder")
    return last


def _not_ours(path: Path) -> PopspecError:
    message = f"{path} was not written by popspec, so it will not be replaced"
    return error("not-ours", message, hint="move it, or name another folder")


def reject_own_data(out: Path, last: Manifest | None, reads: Collection[Path]) -> None:
    real = Path(os.path.realpath(out))
    replaced = [real / file for file in (*last.files, RECORD)] if last else []
    for path in reads if real.exists() else ():
        target = Path(os.path.realpath(path))
        folders = [target] if target.is_dir() else [target.parent, path.absolute().parent]
        if any(f.exists() and real.samefile(f) for f in folders) or any(map(target.is_relative_to, replaced)):
            message = f"a run cannot write into its own data: it reads {path}, and the output folder is {out}"
            raise error("own-data", message, hint="name another folder")


def take_over(
    out: Path, new: Path, last: Manifest | None, files: Collection[str], warn: Warn, resources: Resources
) -> set[str]:
    """Make `new`, which holds `files`, ready to take the place of `out`. Return the entries of `out` that then go.

    A subfolder that popspec writes in is replaced whole, so the user's own files in it are first linked into `new`.
    """
    ours = [file for file in last.files if last.has(file)] if last else []
    edited = [file for file in (last.edited(ours, resources) if last else ()) if not _is_same(out / file, new / file)]
    aside = _unused_folder(out) if edited else ""
    fresh = [*files, RECORD, *(f"{aside}/{file}" for file in edited)]
    for file in edited:
        _link(out / file, new / aside / file)
    written, going = {*ours, *([RECORD] if last else [])}, set[str]()
    subfolders = {parent.as_posix() for file in (*ours, *fresh) for parent in Path(file).parents}
    taken = {path.as_posix().casefold() for file in fresh for path in (Path(file), *Path(file).parents)}
    fresh_files = {file.casefold() for file in fresh}

    def carry_over(folder: str) -> None:
        for name in sorted(os.listdir(out / folder)):
            entry = Path(folder, name).as_posix()
            if entry in written:
                going.add(entry)
            elif entry in subfolders and entry.casefold() not in fresh_files and _is_folder(out / entry):
                going.add(entry)
                carry_over(entry)
                if (new / entry).is_dir():
                    shutil.copymode(out / entry, new / entry)
            elif entry.casefold() in taken:
                raise _not_ours(out / entry)
            elif folder:
                _link(out / entry, new / entry)

    carry_over("")
    warn([_kept_aside(out, file, aside) for file in edited])
    return {entry for entry in going if "/" not in entry}


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _is_same(old: Path, new: Path) -> bool:
    return is_ordinary(old) and new.is_file() and filecmp.cmp(old, new, shallow=False)


def _unused_folder(out: Path) -> str:
    """Return `edited/1`, or the next that is free. That deep, its files are not read when `out` serves as data."""
    names = (EDITED + "_" * length for length in count())
    top = next(name for name in names if _is_folder(out / name) or not os.path.lexists(out / name))
    return next(f"{top}/{number}" for number in count(1) if not os.path.lexists(out / top / str(number)))


def _link(source: Path, target: Path) -> None:
    """Give a file, or all in a folder, a second name. Where the disk cannot, make a copy."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if _is_folder(source):
        target.mkdir()
        for inside in source.iterdir():
            _link(inside, target / inside.name)
        shutil.copystat(source, target)
        return
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


def _kept_aside(out: Path, file: str, aside: str) -> Diagnostic:
    message = f"{out / file} was edited after it was written, so it is moved to {out / aside / file}"
    hint = "a run does not keep edits to its files: make a correction in the data or the spec"
    return Diagnostic("edited-output", message, hint=hint, severity="warning")
