"""Runs a shipped spec on published files, as the manual tells a user to."""

import shutil
import tomllib

from popspec import load
from tests.support import ROOT


def run_published(name, real_data, folder, spec=None):
    """Put the binding of that name and the files that it reads into one folder, and run its spec there."""
    binding = ROOT / "methods" / f"{name}.toml"
    for table in tomllib.loads(binding.read_text("utf-8"))["table"]:
        shutil.copyfile(next(real_data.rglob(table["file"])), folder / table["file"])
    return load(spec or name).run(shutil.copy(binding, folder))
