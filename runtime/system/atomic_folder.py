"""Writes an output folder whole or not at all.

A run writes into a hidden folder beside the real one. The user's own files are linked into it, and the two folders then
are swapped in one system call. Where that cannot be done (the folder is the working directory or a mount point, or the
system has no such call), files are moved one by one and moved back on any failure; after a kill, by the next run.
"""

import json
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from popspec.dsl.diagnostics import PopspecError, error
from popspec.runtime.system.locks import LOCK_FILE, locked
from popspec.runtime.system.signals import deferred

RECORD = "run.json"
_PREFIX = ".popspec-"
_JOURNAL = "moving.json"
_RETRY_DELAYS = (0.05, 0.2, 0.75)
"""Seconds. On Windows, a virus scanner or an indexer holds a new file for a moment, and it cannot then be moved."""


@contextmanager
def staged(out: Path, take_over: Callable[[Path], Collection[str]]) -> Iterator[Path]:
    """Yield an empty folder, whose entries move into `out` if the block ends cleanly.

    If `out` exists by then, `take_over` is given the new folder while no other run can change `out`. It returns the
    entries of `out` that go, among them any that the new folder has too, or raises to leave `out` as it is.
    """
    try:
        real = Path(os.path.realpath(out))
        with workspace(staging_parent(real)) as work:
            yield work / "new"
            real.parent.mkdir(parents=True, exist_ok=True)  # A folder that does not exist cannot be locked.
            with locked(real.parent):
                old = take_over(work / "new") if real.exists() else ()
                with deferred(signal.SIGINT, signal.SIGTERM):
                    _commit(real, work, old)
    except OSError as exc:
        raise cannot_write(out, exc) from None


def cannot_write(out: Path, cause: OSError) -> PopspecError:
    real, file = Path(os.path.realpath(out)), Path(os.path.realpath(cause.filename or out))
    if isinstance(cause, PermissionError) and real in file.parents and _PREFIX not in str(file.relative_to(real)):
        held = f"{'a file in ' if os.path.isdir(file) else ''}{out / file.relative_to(real)}"
        message = f"{out} is left as it was: {held} is open in another program, or may not be changed"
        return error("cannot-write", message, hint="close it, in Excel or wherever it is open, and run again")
    message = f"{out} cannot be written, and is left as it was: {os.strerror(cause.errno) if cause.errno else cause}"
    return error("cannot-write", message, hint="check for free space, permission, and files open elsewhere")


def staging_parent(real: Path) -> Path:
    """Return where to stage an output folder: on the same file system, and outside the folder if possible."""
    base = next(folder for folder in real.parents if folder.exists()) if real.parents else real
    return real if real.exists() and (os.path.ismount(real) or not os.access(base, os.W_OK)) else base


@contextmanager
def workspace(base: Path) -> Iterator[Path]:
    """Yield a new hidden folder in `base`, having cleared away those that killed runs left there."""
    work = base / f"{_PREFIX}{uuid4().hex[:12]}"
    with ExitStack() as stack:
        with locked(base):
            _clear_abandoned(base)
            (work / "new").mkdir(parents=True)
            stack.callback(_remove_if_empty, work)
            stack.enter_context(locked(work))
        stack.callback(_empty, work)
        yield work


def _clear_abandoned(base: Path) -> None:
    for work in base.glob(_PREFIX + "[0-9a-f]" * 12):
        with suppress(OSError):
            if not work.is_symlink() and work.is_dir() and work.stat().st_uid == getattr(os, "getuid", int)():
                with locked(work, wait=False) as abandoned:
                    if abandoned:
                        _empty(work)
                _remove_if_empty(work)


def _empty(work: Path) -> None:
    """Remove all but the lock from a workspace, unless it holds files that cannot yet be moved back."""
    with suppress(OSError, ValueError):
        _undo_moves(work)
        if (work / "new").exists():  # Under another name, it is out of reach of workers that are still writing.
            _rename(work / "new", work / "dropped")
        for entry in work.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry, ignore_errors=True)
            elif entry.name != LOCK_FILE:
                entry.unlink()


def _remove_if_empty(work: Path) -> None:
    with suppress(OSError):
        work.rmdir()


def _undo_moves(work: Path) -> None:
    """Put an output folder back as it was, if a run began to move files and did not finish."""
    if not (work / _JOURNAL).exists():
        return
    name, moved = json.loads((work / _JOURNAL).read_bytes())
    real = work.parent / os.path.basename(name)
    for entry in os.listdir(real):
        if entry in moved and not os.path.lexists(work / "new" / entry):
            _rename(real / entry, work / "new" / entry)
    (work / _JOURNAL).write_text(json.dumps([name, []]))
    for entry in sorted(os.listdir(work / "old"), key=lambda entry: entry == RECORD):
        _rename(work / "old" / entry, real / entry)
    (work / _JOURNAL).unlink()


def _rename(old: Path, new: Path) -> None:
    for delay in _RETRY_DELAYS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            return os.rename(old, new)
        time.sleep(delay)
    os.rename(old, new)


def _commit(real: Path, work: Path, old: Collection[str]) -> None:
    new = work / "new"
    if not real.exists():
        _rename(new, real)
        return
    fresh, own = set(os.listdir(new)), set(os.listdir(real)).difference(old)
    if not os.access(real, os.W_OK):
        raise PermissionError(13, "Permission denied")
    may_swap = sys.platform != "win32" and work.parent != real and not Path.cwd().is_relative_to(real)
    if may_swap and _swap_folders(real, new, own, old):
        return
    try:
        _move_each(real, work, old, fresh)
    finally:
        _undo_moves(work)


def _swap_folders(real: Path, new: Path, own: Collection[str], old: Collection[str]) -> bool:
    """Swap the new folder with the real one, keeping the user's own files. Tell whether that succeeded."""
    try:
        if real.stat().st_gid != new.stat().st_gid:
            shutil.chown(new, group=real.stat().st_gid)
        shutil.copystat(real, new)
        for name in own:
            if (real / name).is_dir() and not (real / name).is_symlink():
                shutil.copytree(real / name, new / name, symlinks=True, copy_function=os.link)
            else:
                os.link(real / name, new / name, follow_symlinks=False)
    except (OSError, NotImplementedError, LookupError):
        return False
    if not _exchange(real, new):
        return False
    with suppress(OSError):  # The user gets back the very same folders, and whatever was added in the meantime.
        for name in os.listdir(new):
            if name not in own and name not in old:
                os.rename(new / name, real / name)
            elif name in own and (new / name).is_dir():
                _exchange(new / name, real / name)
        os.utime(real)
    return True


def _exchange(a: Path, b: Path) -> bool:
    import ctypes

    system, here, swap = ctypes.CDLL(None), -100, 2
    if hasattr(system, "renameat2"):
        return bool(system.renameat2(here, bytes(a), here, bytes(b), swap) == 0)
    return hasattr(system, "renamex_np") and system.renamex_np(bytes(a), bytes(b), swap) == 0


def _move_each(real: Path, work: Path, old: Collection[str], fresh: Collection[str]) -> None:
    """Move the old record out first and the new one in last, so that a folder with a record is always whole."""
    (work / "old").mkdir()
    (work / "draft").write_text(json.dumps(["" if work.parent == real else real.name, sorted(fresh)]))
    _rename(work / "draft", work / _JOURNAL)
    for name in sorted(old, key=lambda name: name != RECORD):
        _rename(real / name, work / "old" / name)
    for name in sorted(fresh, key=lambda name: name == RECORD):
        _rename(work / "new" / name, real / name)
    (work / _JOURNAL).unlink()
