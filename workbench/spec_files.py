"""Finds and reads spec files: on disk, or in the bundled library."""

import codecs
import os
import unicodedata
from functools import cache
from pathlib import Path

from popspec import methods
from popspec.dsl.compiler import Compiled, collector_paused, compile_file
from popspec.dsl.diagnostics import BUNDLED, SpecFile, did_you_mean, error
from popspec.dsl.plan import limits
from popspec.dsl.syntax.disk_cache import cached

LIBRARY = Path(methods.__file__).parent


def bundled_names() -> list[str]:
    return sorted(path.relative_to(LIBRARY).with_suffix("").as_posix() for path in LIBRARY.glob("*/*.pop"))


def specs_under(top: Path) -> list[Path]:
    """Return the .pop files in a folder and below it, leaving out hidden folders, environments and archives."""
    found = []
    for folder, below, files in os.walk(top):
        below[:] = [name for name in below if name[0] != "." and not Path(folder, name, "pyvenv.cfg").exists()]
        if "run.json" in files and Path(folder, "archive", "index.json").exists():
            below.remove("archive")
        found += [Path(folder, name) for name in files if name.endswith(".pop")]
    return sorted(found)


def path_of(name: str) -> Path:
    """Return where the spec file of that name is."""
    return LIBRARY / name.removeprefix(BUNDLED) if name.startswith(BUNDLED) else Path(name)


def decode(name: str, raw: bytes) -> SpecFile:
    if len(raw) > limits.SPEC_BYTES:
        raise error("limit", f"{name} is past the limit of {limits.SPEC_BYTES:,} bytes for a spec")
    try:
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as exc:
        line = raw.count(b"\n", 0, exc.start) + 1
        raise error("encoding", f"{name}:{line}: this is not UTF-8 text", hint="save the spec as UTF-8") from None
    return SpecFile(name, unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n"))


def read(name: str) -> SpecFile:
    try:
        with path_of(name).open("rb") as file:
            return decode(name, file.read(limits.SPEC_BYTES + 1))
    except OSError as exc:
        raise error("cannot-read", f"{name} cannot be read: {exc.strerror}") from None


def candidates(path: str, folder: str) -> list[str]:
    """Return the names that `path` may mean, in order: beside a spec in `folder`, then in the library."""
    path = path if path.endswith(".pop") else f"{path}.pop"
    return [os.path.normpath(os.path.join(folder, path)).replace(os.sep, "/"), BUNDLED + path]


def _first(names: list[str], path: str, folder: str) -> SpecFile:
    for name in names:
        if os.path.isfile(path_of(name)):
            return read(name)
    beside = os.path.dirname(path_of(names[0])) or "."
    nearby = (
        [os.path.join(os.path.dirname(path), found) for found in os.listdir(beside)] if os.path.isdir(beside) else []
    )
    known = [*bundled_names(), *(found for found in nearby if found.endswith(".pop"))]
    hint = did_you_mean(path, known, "`popspec methods` lists the library")
    raise error("no-such-spec", f"there is no spec `{path}`, in {folder or 'this folder'} or in the library", hint=hint)


def find(spec: str | os.PathLike[str]) -> SpecFile:
    """Return the spec that a user names: a path, or a bundled method."""
    path = os.fspath(spec)
    return _first([os.path.normpath(path).replace(os.sep, "/"), *candidates(path, "")], path, "")


def is_folder(spec: str | os.PathLike[str]) -> bool:
    """Tell whether what a user names is a folder. One with no `run.json` yields to a spec of the same name."""
    specs = map(path_of, candidates(os.fspath(spec), ""))
    return os.path.isdir(spec) and (os.path.lexists(Path(spec, "run.json")) or not any(map(os.path.isfile, specs)))


def follow(path: str, beside: SpecFile) -> SpecFile:
    """Return the file that a `use` or `extends` in `beside` names. This is the compiler's loader."""
    folder = os.path.dirname(beside.name)
    return _first(candidates(path, folder), path, folder)


def compile_spec(spec: str | os.PathLike[str]) -> Compiled:
    """Compile the spec that a user names. Raises PopspecError with all of its errors."""
    file = find(spec)
    compiled = _compile_bundled(file) if file.is_bundled else compile_file(file, follow)
    compiled.plan_or_raise()
    return compiled


@cache
@collector_paused()
def _compile_bundled(file: SpecFile) -> Compiled:
    """A bundled method brings in only bundled files, so it need be compiled again only when one of those changes."""
    library = [(path.relative_to(LIBRARY).as_posix(), path.read_bytes()) for path in specs_under(LIBRARY)]
    return cached(f"plan of {file.name}", repr((file.text, library)), lambda: compile_file(file, follow))
