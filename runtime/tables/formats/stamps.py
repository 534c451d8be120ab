"""Notices that a file which is read more than once has changed in between."""

from pathlib import Path

from attrs import frozen

from popspec.runtime.tables.table import data_error


@frozen
class Stamp:
    """A file as it was when first opened: its size and the time of its last change, or None if it was not there."""

    path: Path
    state: tuple[int, int] | None

    @staticmethod
    def of(path: Path) -> "Stamp":
        try:
            found = path.stat()
        except OSError:
            return Stamp(path, None)
        return Stamp(path, (found.st_size, found.st_mtime_ns))

    def check(self) -> None:
        if Stamp.of(self.path) != self:
            message = f"{self.path} has changed, or is gone, since the run began to read it"
            raise data_error("data-changed", message, "run again, once nothing is writing to it")
