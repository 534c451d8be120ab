"""Reads specs, data and output folders as they were at a revision of a git repository, named as `REVISION:PATH`."""

import os
import posixpath
import re
import subprocess
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from attrs import evolve, frozen

from popspec import spec_files
from popspec.dsl.diagnostics import BUNDLED, Diagnostic, PopspecError, SpecFile, error

_LINK, _SUBMODULE, _MOST_LINKS = "120000", "160000", 40
_Entry = tuple[str, str, Path]
_VERIFY = ("rev-parse", "--verify", "--end-of-options")
_INDEX = re.compile("(:[0-3])?")
_SPLIT = re.compile(r"(:/.*|:[0-3]|(?:[^:{]|\{[^}]*\})*):(.*)", re.S)
"""As for git, the colon is the first outside braces. `:/words` is a search of messages, and `:2` a stage of a merge."""


def at_revision(written: object) -> "tuple[Revision, str] | None":
    """Return the revision and the path that a user names, or None if that is something on disk, or no path at all."""
    if not isinstance(written, str) or os.path.splitdrive(written)[0] or not (found := _SPLIT.fullmatch(written)):
        return None
    if os.path.lexists(written) or os.path.isfile(f"{written}.pop"):
        return None
    return Revision.named(found[1], found[2]), found[2]


@frozen
class Revision:
    """`name` is as the user wrote it, and empty for the index. `listing` is the git command that lists its files."""

    name: str
    root: Path
    listing: tuple[str, ...]
    warnings: tuple[Diagnostic, ...] = ()

    @staticmethod
    def named(name: str, path: str) -> "Revision":
        root = _outermost(_repository(f"{name}:{path}", path), name)
        if _INDEX.fullmatch(name):
            return Revision(name, root, ("ls-files", "--stage", "-z"))
        found = _git(root, *_VERIFY, name)
        tree = _git(root, *_VERIFY, found.stdout.decode().strip() + "^{tree}")
        if found.returncode or tree.returncode:
            message = f"the git repository at {root} has no revision `{name}`"
            raise error("no-such-revision", message, hint="`git tag` and `git log --oneline` list them")
        # Git warns where it settles for another revision, as when its log does not go back to the date asked for.
        lines = (line.removeprefix("warning: ") for line in found.stderr.decode(errors="replace").splitlines())
        warnings = tuple(Diagnostic("revision", f"of `{name}`, git says: {it}", severity="warning") for it in lines)
        return Revision(name, root, ("ls-tree", "-r", "-z", tree.stdout.decode().strip()), warnings)

    @cached_property
    def _files(self) -> Mapping[str, _Entry]:
        """The mode, the id and the repository of each file, by its path from the root."""
        return dict(_listed(self.root, self.listing, self.name[1:] or "0"))

    @cached_property
    def _folders(self) -> Mapping[str, set[str]]:
        """The names in each folder. The root is the empty path."""
        found: dict[str, set[str]] = {}
        for path in self._files:
            while path:
                path, name = posixpath.split(path)
                found.setdefault(path, set()).add(name)
        return found

    def _content(self, inside: str) -> bytes:
        _, blob, repository = self._files[inside]
        found = _git(repository, "cat-file", "blob", blob)
        if found.returncode:
            raise error("cannot-read", f"git cannot read {self.name}:{inside}: {_reason(found)}")
        return found.stdout

    def _locate(self, path: str) -> str | None:
        """Return the file or folder that a path on disk leads to, from the root, or None if there is none.

        Links on the way into the repository are followed as they are now, and those within it as they were.
        """
        absolute = Path(os.path.abspath(path))
        for above in (*reversed(absolute.parents), absolute):
            if (real := Path(os.path.realpath(above))).is_relative_to(self.root):
                found = self._follow((real / absolute.relative_to(above)).relative_to(self.root).parts)
                now = Path(os.path.realpath(absolute))  # A link that the revision lacks may lead to a file that it has.
                if found is None and now.is_relative_to(self.root):
                    return self._follow(now.relative_to(self.root).parts)
                return found
        return None

    def _follow(self, parts: Sequence[str], links: int = 0) -> str | None:
        here = ""
        for i, part in enumerate(parts):
            here = posixpath.join(here, part)
            if here in self._files and self._files[here][0] == _LINK:
                target = os.path.join(self.root, posixpath.dirname(here), os.fsdecode(self._content(here)))
                onward = Path(os.path.normpath(target), *parts[i + 1 :])
                if links == _MOST_LINKS or not onward.is_relative_to(self.root):
                    return None
                return self._follow(onward.relative_to(self.root).parts, links + 1)
        return here if here in self._files or here in self._folders else None

    def _choose(self, path: str, found: Sequence[str], what: str) -> str:
        """Return the one of `found`, which are the readings of a path from each place where it may start."""
        if len(distinct := list({self._locate(name): name for name in reversed(found)}.values())) > 1:
            hint = f"write {self.name}:./{path} or {self.name}:{found[1]}"
            raise error("ambiguous", f"`{path}` is both in this folder and at the root of the repository", hint=hint)
        if not distinct:
            listing = f"ls-tree -r --name-only {self.name}" if self.listing[0] == "ls-tree" else "ls-files"
            code = "no-data" if what == "data" else "no-such-spec"
            raise error(code, f"there is no {what} `{path}` {self._place}", hint=f"`git {listing}` lists its files")
        return distinct[0]

    @property
    def _place(self) -> str:
        return f"at the revision `{self.name}`" if self.name else "in git's index"

    def _starts(self, path: str) -> list[str]:
        """Return a path as it starts from the working folder and, as for git, from the root."""
        starts = [""] if path == "." or path.startswith(("./", "../")) else ["", _from_here(self.root)]
        return [Path(os.path.normpath(os.path.join(start, path))).as_posix() for start in starts]

    def holds_outputs(self, path: str) -> bool:
        return any(self._locate(os.path.join(name, "run.json")) for name in self._starts(path))

    def find(self, path: str) -> SpecFile:
        """Read a spec. It is named `REVISION:PATH`, with a path as it would be typed in the working folder."""
        readings = ([name, spec_files.candidates(name, "")[0]] for name in self._starts(path))
        found = (next((name for name in names if self._locate(name) in self._files), None) for names in readings)
        return self._spec(self._choose(path, list(filter(None, found)), "spec"))

    def _spec(self, name: str) -> SpecFile:
        return spec_files.decode(f"{self.name}:{name}", self._content(self._locate(name) or ""))

    def follow(self, path: str, beside: SpecFile) -> SpecFile:
        """Load a spec that another refers to: from this revision or the bundled library, never the working tree."""
        if beside.name.startswith(BUNDLED):
            return spec_files.follow(path, beside)
        near, bundled = spec_files.candidates(path, os.path.dirname(beside.name.removeprefix(f"{self.name}:")))
        if self._locate(near) in self._files:
            return self._spec(near)
        if not spec_files.path_of(bundled).is_file():
            raise error("no-such-spec", f"there is no spec `{near}` {self._place} or in the library")
        return spec_files.read(bundled)

    @contextmanager
    def copy(self, path: str) -> Iterator["Copy"]:
        """Yield a temporary copy of a file or a folder. That of a binding comes with the files that it names."""
        name = self._choose(path, [name for name in self._starts(path) if self._locate(name) is not None], "data")
        wanted = [absolute := Path(os.path.abspath(name))]
        if absolute.suffix.lower() == ".toml" and (inside := self._locate(name)) in self._files:
            with suppress(ValueError, RecursionError):  # The reader of bindings says what is wrong with it.
                for text in _strings(tomllib.loads(self._content(inside or "").decode("utf-8-sig"))):
                    if text and not os.path.isabs(text) and "\0" not in text:
                        wanted += self._matches(absolute.parent, Path(text).parts)
        with TemporaryDirectory(prefix="popspec-") as folder:
            # The copies keep their whole paths, so a `..` in a binding leads where it should.
            top = Path(os.path.realpath(folder))
            for source in dict.fromkeys(wanted):
                self._write(self._locate(str(source)), top / source.relative_to(source.anchor), ())
            copy = Copy(top / absolute.relative_to(absolute.anchor), top, self.name)
            try:
                yield copy
            except PopspecError as exc:
                raise PopspecError(*map(copy.as_named, exc.diagnostics)) from None

    def _matches(self, folder: Path, pattern: Sequence[str]) -> list[Path]:
        found = [folder]
        for part in pattern:
            if "*" in part:
                wild = "*".join(re.sub(r"[\[?]", r"[\g<0>]", piece) for piece in part.split("*"))
                listed = ((path, self._locate(str(path))) for path in found)
                names = ((path, self._folders.get(inside, ())) for path, inside in listed if inside is not None)
                found = [path / name for path, its in names for name in its if fnmatchcase(name, wild)]
            else:
                found = [Path(os.path.normpath(path / part)) for path in found]
        return found

    def _write(self, inside: str | None, target: Path, above: tuple[str, ...]) -> None:
        if inside is None or inside in above or target.is_file():
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        if inside in self._files:
            target.write_bytes(self._content(inside))
        for name in self._folders.get(inside, ()):
            if name not in (".", "..") and os.path.basename(name) == name:
                self._write(self._follow((*Path(inside).parts, name)), target / name, (*above, inside))


@frozen
class Copy:
    """What a revision held, at a `path` within the temporary folder `top`."""

    path: Path
    top: Path
    revision: str

    def as_named(self, diagnostic: Diagnostic) -> Diagnostic:
        """Return a diagnostic with `REVISION:PATH` for each path of a copy."""
        here = Path.cwd()
        starts = {self.top / it.relative_to(it.anchor): os.path.relpath(it) + os.sep for it in (here, *here.parents)}

        def named(text: str) -> str:
            for start, relative in starts.items():
                text = text.replace(f"{start}{os.sep}", f"{self.revision}:{relative.removeprefix('.' + os.sep)}")
            return text

        members = tuple(map(named, diagnostic.members))
        return evolve(diagnostic, message=named(diagnostic.message), hint=named(diagnostic.hint), members=members)


def _from_here(path: Path) -> str:
    """Return a path from the working folder. On Windows, none leads to another drive."""
    try:
        return os.path.relpath(path)
    except ValueError:
        return str(path)


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _strings(item)


def _repository(written: str, path: str) -> Path:
    """Return the root of the repository that a path lies in, which need not exist now."""
    absolute = Path(os.path.abspath(path))
    for start in (absolute, Path(os.path.realpath(absolute))):
        folder = next(above for above in (start, *start.parents) if above.is_dir())
        if not (top := _git(folder, "rev-parse", "--show-toplevel")).returncode:
            return Path(os.path.realpath(os.fsdecode(top.stdout.rstrip(b"\r\n"))))
    raise error("no-such-spec", f"`{written}` is no file, and git cannot look for it: {_reason(top)}")


def _outermost(root: Path, revision: str) -> Path:
    """For a submodule that the working folder is not in, return the project around it, if that has the revision."""
    while not Path(os.path.realpath(os.curdir)).is_relative_to(root):
        above = os.fsdecode(_git(root, "rev-parse", "--show-superproject-working-tree").stdout.rstrip(b"\r\n"))
        if not above or (not _INDEX.fullmatch(revision) and _git(Path(above), *_VERIFY, revision).returncode):
            break
        root = Path(os.path.realpath(above))
    return root


def _listed(root: Path, listing: Sequence[str], stage: str = "") -> Iterator[tuple[str, _Entry]]:
    """Yield the files of a tree, or of one `stage` of the index. A submodule gives those of its recorded commit."""
    is_tree = listing[0] == "ls-tree"
    for line in filter(None, os.fsdecode(_git(root, *listing).stdout).split("\0")):
        about, _, path = line.partition("\t")
        mode, second, third = about.split()
        if not is_tree and third != stage:
            continue
        identity = third if is_tree else second
        if mode != _SUBMODULE:
            yield path, (mode, identity, root)
        elif (root / path / ".git").exists():
            inner = _listed(root / path, ("ls-tree", "-r", "-z", identity))
            yield from ((f"{path}/{name}", entry) for name, entry in inner)


def _reason(failed: subprocess.CompletedProcess[bytes]) -> str:
    return failed.stderr.decode(errors="replace").partition("\n")[0].removeprefix("fatal: ")


def _git(folder: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    try:
        return subprocess.run(["git", *arguments], cwd=folder, input=b"", capture_output=True, check=False)
    except FileNotFoundError:
        raise error("no-git", "REVISION:PATH needs git, which is not installed") from None
