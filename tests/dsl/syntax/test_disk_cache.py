"""What is kept on disk is used only if it is exactly what would be made again."""

import pytest

from popspec import spec_files
from popspec.dsl.diagnostics import BUNDLED, SpecFile
from popspec.dsl.plan.ops import Constant
from popspec.dsl.resolve.modules import statements_of
from popspec.dsl.syntax import disk_cache, parser
from popspec.dsl.syntax.disk_cache import cached


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "popspec"


def test_it_is_made_again_when_the_source_or_the_compiler_changes(folder, monkeypatch):
    assert cached("spec", "x = 1", lambda: "first") == "first"
    assert cached("spec", "x = 1", lambda: "second") == "first"
    assert cached("spec", "x = 2", lambda: "edited") == "edited"
    monkeypatch.setattr(disk_cache, "_compiler_digest", lambda: b"another release")
    assert cached("spec", "x = 2", lambda: "upgraded") == "upgraded"
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize("damage", [lambda kept: kept[:-1], lambda kept: kept.replace(b"0.75", b"0.95"), lambda _: b""])
def test_a_damaged_file_is_made_again(folder, damage):
    cached("spec", "x = 0.75", lambda: "0.75")
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cached("spec", "x = 0.75", lambda: "made again") == "made again"


def test_a_folder_that_cannot_be_made_does_no_harm(folder):
    folder.write_text("a file is in the way")
    assert cached("spec", "x = 1", lambda: "made") == "made"


def test_a_bundled_file_comes_back_with_its_places_and_notes(folder, monkeypatch):
    file = SpecFile(f"{BUNDLED}invented.pop", "\n## People\nx = 1 + 2\n")
    statements_of.__wrapped__(file)
    monkeypatch.setattr(parser, "parse", None)
    (rule,), errors = statements_of.__wrapped__(file)
    assert (rule.doc, rule.value.span.text, str(rule.span), errors) == ("People", "1 + 2", f"{file.name}:3:1", ())


def test_a_users_text_is_never_kept(folder):
    statements_of.__wrapped__(SpecFile("mine.pop", "confidential = 1"))
    assert not list(folder.glob("compiled*"))


def test_a_bundled_method_is_compiled_again_when_a_file_that_it_uses_changes(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(spec_files, "LIBRARY", library := tmp_path / "library")
    library.mkdir()
    (library / "top.pop").write_text('extends "base"\noutput y = x\n')

    def constants(base):
        (library / "base.pop").write_text(base)
        plan = spec_files._compile_bundled.__wrapped__(spec_files.read(f"{BUNDLED}top.pop")).plan
        return [op.value for op in plan.ops if isinstance(op, Constant)]

    assert constants("x = 3") == [3]
    assert constants("x = 4") == [4]
    monkeypatch.setattr(spec_files, "compile_file", None)
    assert constants("x = 4") == [4]
