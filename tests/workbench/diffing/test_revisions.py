import json
import os
import shutil
import subprocess
from functools import partial

import pytest

from tests.support import popspec

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
METHOD = 'use "../shared/tools"\nuse "std/controls"\ninput x: count\noutput y = lifted(x)\n'


def run_git(folder, *arguments):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    dated = os.environ | {"GIT_COMMITTER_DATE": "2023-06-01 12:00"}
    subprocess.run(["git", *identity, *arguments], cwd=folder, env=dated, check=True, capture_output=True)


@pytest.fixture
def repository(tmp_path):
    """`v1` doubles an `x` of 10; the working tree triples an `x` of 20."""
    git = partial(run_git, tmp_path)
    for folder in ("town", "shared", "raw"):
        (tmp_path / folder).mkdir()
    (tmp_path / "town/method.pop").write_text(METHOD)
    (tmp_path / "town/broken.pop").write_text('use "later"\n')
    (tmp_path / "shared/tools.pop").write_text("define lifted(a):\n    return 2 * a\n")
    (tmp_path / "town/including.pop").write_text('include "method"\n')
    (tmp_path / "raw/x-1.csv").write_text("x\n10\n")
    (tmp_path / "town/one.toml").write_text('[[table]]\nfile = "../raw/x-1.csv"\n')
    (tmp_path / "town/any.toml").write_text('[[table]]\nfile = "../r*/x-*.csv"\n')
    (tmp_path / "current").symlink_to("town")
    (tmp_path / "town/data").symlink_to("../raw")
    (tmp_path / "town/alias.pop").symlink_to("method.pop")
    git("init", "--initial-branch", "main")
    git("add", ".")
    git("commit", "-m", "Vintage: the first")
    git("tag", "v1")
    (tmp_path / "shared/tools.pop").write_text("define lifted(a):\n    return 3 * a\n")
    (tmp_path / "town/later.pop").write_text("define other(a):\n    return a\n")
    (tmp_path / "raw/x-1.csv").write_text("x\n20\n")
    return tmp_path


@pytest.mark.parametrize(
    ("folder", "old", "new"),
    [
        (".", "v1:town/method.pop", "town/method.pop"),
        ("town", "HEAD:method.pop", "method.pop"),
        ("town", "v1:town/method", "method"),
        ("shared", "v1:../town/method.pop", "../town/method.pop"),
        (".", "v1:town/including.pop", "town/including.pop"),
        (".", "v1:current/method.pop", "town/method.pop"),
        (".", "v1:town/alias.pop", "town/method.pop"),
        ("town", ":method.pop", "method.pop"),
        (".", ":0:current/alias.pop", "town/method.pop"),
        ("town", "main@{2024-01-01 10:00}:method.pop", "method.pop"),
        ("town", "HEAD^{/Vintage: the}:method.pop", "method.pop"),
        ("town", ":/Vintage: the:method.pop", "method.pop"),
        ("town", "v1^{tree}:method.pop", "method.pop"),
    ],
)
def test_used_files_are_read_at_the_revision(repository, folder, old, new):
    done = popspec("diff", old, new, "--set", "x=10", "--json", cwd=repository / folder)
    found = json.loads(done.out)
    assert done.status == 1
    assert [(effect["change"], effect["total"]) for effect in found["effects"]] == [("lifted", 10)]
    assert found["changes"][0]["old"]["place"].startswith(old.rpartition(":")[0] + ":")
    assert done.err == ""


def test_from_another_drive(repository, tmp_path_factory, monkeypatch):
    def relpath(path, usual=os.path.relpath):
        if path == repository:
            raise ValueError("path is on mount 'D:', start on mount 'C:'")
        return usual(path)

    monkeypatch.setattr(os.path, "relpath", relpath)
    path = repository / "town/method.pop"
    assert "lifted" in popspec("diff", f"v1:{path}", path, cwd=tmp_path_factory.mktemp("elsewhere")).out


def test_from_outside_the_repository(repository, tmp_path_factory):
    path = repository / "town/method.pop"
    assert popspec("diff", f"v1:{path}", f"HEAD:{path}", cwd=tmp_path_factory.mktemp("elsewhere")).status == 0


@pytest.mark.parametrize(
    ("old", "words"),
    [
        ("v2:town/method.pop", "has no revision `v2`"),
        ("v1:town/later.pop", "no spec `town/later.pop` at the revision `v1`"),
        ("v1:town", "no spec `town` at the revision"),
        ("v1:town/broken.pop", "no spec `town/later.pop` at the revision `v1` or in the library"),
    ],
)
def test_what_the_revision_lacks_is_not_taken_from_the_working_tree(repository, old, words):
    done = popspec("diff", old, "town/method.pop", cwd=repository)
    assert done.status == 2
    assert words in done.err


def test_a_link_into_the_repository(repository, tmp_path_factory):
    outside = tmp_path_factory.mktemp("elsewhere")
    (outside / "project").symlink_to(repository)
    (outside / "part").symlink_to(repository / "town")
    for path in ("project/town/method.pop", outside / "project/current/method.pop"):
        assert popspec("diff", f"v1:{path}", path, cwd=outside).out.count("changed define lifted") == 1
    (repository / "town/plain.pop").write_text("output y = 1\n")
    run_git(repository, "add", "town/plain.pop")
    assert popspec("diff", ":part/plain.pop", "part/plain.pop", cwd=outside).status == 0


def test_a_date_before_the_log_is_warned_of(repository):
    done = popspec("diff", "main@{2001-01-01}:town/method.pop", "town/method.pop", cwd=repository)
    assert done.status == 1 and "only goes back to" in done.err


@pytest.mark.parametrize("data", ["v1:raw", "v1:../raw/x-1.csv", "v1:one.toml", ":any.toml", "HEAD:data"])
def test_data_at_a_revision(repository, data):
    done = popspec("diff", "method", "method", "--data", data, "--new-data", "data", "--json", cwd=repository / "town")
    found = json.loads(done.out)
    assert [(output["old"], output["new"]) for output in found["outputs"]] == [(30, 60)]
    assert (found["old_data"], found["new_data"], done.err) == (data, "data", "")


def test_a_fault_in_old_data_names_the_revision(repository):
    (repository / "raw/x-1.csv").write_text("x\nmany\n")
    run_git(repository, "add", "raw")
    done = popspec("diff", "method", "method", "--data", ":one.toml", cwd=repository / "town")
    assert done.status == 2 and ":../raw/x-1.csv" in done.err and "popspec-" not in done.err
    done = popspec("diff", "method", "method", "--data", "v1:absent", cwd=repository / "town")
    assert done.status == 2 and "no data `absent` at the revision `v1`" in done.err


def test_a_file_that_a_binding_names_by_its_whole_path_is_warned_of(repository):
    (repository / "whole.toml").write_text(f"[[table]]\nfile = '{repository / 'raw/x-1.csv'}'\n")
    run_git(repository, "add", "whole.toml")
    done = popspec("diff", "town/method", "town/method", "--data", ":whole.toml", cwd=repository)
    assert ":whole.toml names" in done.err and "is read as it is now" in done.err


@pytest.mark.parametrize("options", [(), ("--archive",)])
def test_an_output_folder_at_a_revision(repository, options):
    command = ("run", "town/method.pop", "--out", "out", *options, "--set")
    popspec(*command, "x=1", cwd=repository)
    run_git(repository, "add", "out")
    popspec(*command, "x=2", cwd=repository)
    found = json.loads(popspec("diff", ":out", "out", "--json", cwd=repository).out)
    assert [(output["old"], output["new"]) for output in found["outputs"]] == [(3, 6)]
    assert [effect["change"] for effect in found["effects"]] == ["x"] * len(options)


def test_a_submodule_is_read_at_the_commit_that_the_project_recorded(tmp_path):
    (inner := tmp_path / "common").mkdir()
    (tmp_path / "m.pop").write_text('use "common/tools"\ninput x: count\noutput y = lifted(x)\n')
    for folder in (tmp_path, inner):
        run_git(folder, "init")
    for x, factor, is_recorded in ((10, 2, True), (11, 3, False), (15, 4, True)):
        (inner / "x.csv").write_text(f"x\n{x}\n")
        (inner / "tools.pop").write_text(f"define lifted(a):\n    return {factor} * a\n")
        for folder in (inner, tmp_path)[: 1 + is_recorded]:
            run_git(folder, "add", ".")
            run_git(folder, "commit", "-m", "A vintage")
    run_git(inner, "tag", "its-own", "HEAD~1")
    for revision, old in (("HEAD~1", 10 * 2), ("its-own", 11 * 2)):
        data = ["--data", f"{revision}:common/x.csv", "--new-data", "common/x.csv"]
        (output,) = json.loads(popspec("diff", "HEAD~1:m.pop", "m.pop", *data, "--json", cwd=tmp_path).out)["outputs"]
        assert (output["old"], output["new"]) == (old, 15 * 4)
