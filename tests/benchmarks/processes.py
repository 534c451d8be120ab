"""Measures whole commands, of this checkout and of the release 6d97d1a, which is taken from git."""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from contextlib import suppress

import psutil

from tests.support import ROOT

RELEASE = "6d97d1a"
PARTS = ("dsl", "grammar", "methods", "runtime")
POPSPEC = (sys.executable, "-m", "popspec")
"""With the folder that `unpack` filled as PYTHONPATH, this runs the release."""


def copy_specs(library, folder):
    """Copy a library's specs so that they bring in one another, as a user's own do."""
    for spec in library.rglob("*.pop"):
        copy = folder / spec.relative_to(library)
        copy.parent.mkdir(parents=True, exist_ok=True)
        top = "../" * (len(spec.relative_to(library).parts) - 1)
        copy.write_text(
            re.sub(r'(?m)^(use|extends|include) "(?=\w+/)', rf'\1 "{top}', spec.read_text("utf-8")), "utf-8"
        )


def unpack(folder):
    """Lay the release out as its wheel is, with a copy of its specs in `specs`."""
    subprocess.run(["git", "archive", "-o", folder / "release.tar", RELEASE, "workbench", *PARTS], cwd=ROOT, check=True)
    with tarfile.open(folder / "release.tar") as archive:
        archive.extractall(folder, filter="data")
    copy_specs(folder / "methods", folder / "specs")
    package = (folder / "workbench").rename(folder / "popspec")
    for part in PARTS:
        (folder / part).rename(package / part)


def start(command, folder, env):
    shutil.rmtree(folder / "out", ignore_errors=True)
    os.sync()
    began, quiet = time.perf_counter(), subprocess.DEVNULL
    return began, subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet, env=os.environ | (env or {}))


def measure(command, folder, runs=1, env=None):
    """Return the median seconds that a command takes to write the folder `out`, and its largest process's bytes."""
    seconds, peaks = [], []
    for _ in range(runs):
        began, process = start(command, folder, env)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        seconds.append(time.perf_counter() - began)
        peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    return statistics.median(seconds), max(peaks)


def measure_with_forks(command, folder, runs=1):
    """Do as `measure` does, but count the memory of all the command's processes."""
    seconds, peak = measure(command, folder, runs)
    return seconds, max(peak, memory_of_all(command, folder))


def memory_of_all(command, folder):
    """Return the most bytes that a command's processes hold together, in a run of its own, as watching slows it."""
    _, process = start(command, folder, None)
    parent, peak = psutil.Process(process.pid), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            if children := parent.children():  # A page that they share counts once.
                peak = max(peak, sum(getattr(it.memory_full_info(), "pss", 0) for it in (parent, *children)))
        time.sleep(0.02)
    return peak


def row(name, seconds, peak):
    print(f"  {name:<44}{seconds:>12,.1f} s {peak / 1e6:>9,.0f} MB")
