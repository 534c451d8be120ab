"""The specs that an author has: those in a folder, and the unsaved text of those that are open."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from attrs import frozen

from popspec import specs
from popspec.dsl.diagnostics import PopspecError, SpecFile
from popspec.dsl.modules import Library, Module


def specs_under(top: Path) -> list[Path]:
    """Return the .pop files in a folder and below it, leaving out hidden folders and virtual environments."""
    found = []
    for folder, below, files in os.walk(top):
        below[:] = [name for name in below if name[0] != "." and not Path(folder, name, "pyvenv.cfg").exists()]
        found += [Path(folder, name) for name in files if name.endswith(".pop")]
    return sorted(found)


@frozen
class Project:
    """`unsaved` holds the text of each open spec by name, which counts for more than what is on disk.

    Its specs are those anywhere under `roots`, and those directly in `folders`.
    """

    unsaved: Mapping[str, str]
    roots: tuple[str, ...] = ()
    folders: tuple[str, ...] = ()

    def read(self, name: str) -> SpecFile:
        return specs.decode(name, self.unsaved[name].encode()) if name in self.unsaved else specs.read(name)

    def follow(self, path: str, beside: SpecFile) -> SpecFile:
        """The loader."""
        nearest = specs.candidates(path, os.path.dirname(beside.name))[0]
        return self.read(nearest) if nearest in self.unsaved else specs.follow(path, beside)

    def module(self, name: str) -> Module:
        return Library(self.follow).load(self.read(name))

    def modules(self) -> list[Module]:
        """Return every spec that can be read."""
        paths = [path for root in self.roots for path in specs_under(Path(root))]
        paths += [path for folder in self.folders for path in Path(folder).glob("*.pop")]
        library, found = Library(self.follow), []
        for name in dict.fromkeys((*self.unsaved, *map(Path.as_posix, paths))):
            with suppress(PopspecError):
                found.append(library.load(self.read(name)))
        return found
