"""The folders import only what `docs/architecture.md` lets them."""

import ast
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "grammar": ("popspec.grammar",),
    "dsl": ("popspec.dsl", "popspec.grammar"),
    "runtime": ("popspec.runtime", "popspec.dsl.plan", "popspec.dsl.diagnostics"),
    "methods": (),
    "workbench": ("popspec",),
}
SOURCES = [path.relative_to(ROOT) for folder in MAY_IMPORT for path in sorted((ROOT / folder).rglob("*.py"))]


def imports(path):
    """Return the modules that a file imports when it runs, anywhere in it."""
    tree = ast.parse((ROOT / path).read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            node.body = []
    plain = [alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names]
    froms = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    return [*plain, *(f"{node.module}.{alias.name}" for node in froms for alias in node.names)]


def importers(*packages):
    return [path for path in SOURCES if any(name.split(".")[0] in packages for name in imports(path))]


def test_imports_go_one_way():
    wrong = [
        f"{path} imports {name}"
        for path in SOURCES
        for name in imports(path)
        if name.startswith("popspec") and not name.startswith(MAY_IMPORT[path.parts[0]])
    ]
    assert wrong == []


def test_libraries_keep_to_their_folders():
    assert {path.parts[0] for path in importers("numpy")} == {"runtime", "workbench"}
    assert {path.parts[:2] for path in importers("pandas", "pyarrow")} == {("runtime", "tables")}
    assert {path.parts[:2] for path in importers("rich")} == {("workbench", "cli")}


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = {".".join(("popspec", *path.parts[path.parts[0] == "workbench" : -1])) for path in SOURCES}
    assert folders == set(listed)


@pytest.mark.parametrize("command", [["check", "alaska/total_population"], ["fmt", "--check", "m.pop"]])
def test_checking_and_formatting_load_no_heavy_library(command, tmp_path):
    (tmp_path / "m.pop").write_text("output y = 1\n")
    script = f"import sys, popspec.cli; assert popspec.cli.main({command}) == 0; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert {"numpy", "pandas", "pyarrow", "hypothesis"}.isdisjoint(done.stdout.split())
