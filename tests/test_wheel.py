"""The built wheel works outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig

from tests.support import ROOT

SOURCE = ("dsl", "grammar", "methods", "runtime", "workbench")


def test_the_wheel_is_whole_and_runs_a_bundled_method(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in SOURCE:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "vscode"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    files = [path.relative_to(source).parts for name in SOURCE for path in (source / name).rglob("*") if path.is_file()]
    install = ["install", "-q", "--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", *install, source], check=True, capture_output=True)
    assert {path.name.split("-")[0] for path in site.iterdir()} <= {"popspec", "bin", "Scripts"}
    assert [parts for parts in files if not site.joinpath("popspec", *parts[parts[0] == "workbench" :]).exists()] == []

    # -S keeps the editable install out of sight.
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    for command in (
        "new alaska/total_population d",
        "run d/method.pop --data d/data --out o",
        "report d/method.pop --out m.html",
    ):
        arguments = [sys.executable, "-S", "-m", "popspec", *command.split()]
        subprocess.run(arguments, cwd=tmp_path, env=os.environ | {"PYTHONPATH": paths}, check=True, capture_output=True)
    assert (tmp_path / "o/population.csv").read_text().startswith("state,area,population\n")
