"""Drives `popspec lsp` as an editor does: another process, spoken to by pygls's client. `‸` marks the cursor."""

import asyncio
import json
import subprocess
import sys

import pytest
from lsprotocol import types as lsp
from pygls.exceptions import JsonRpcException
from pygls.lsp.client import LanguageClient
from pygls.uris import from_fs_path

from tests.support import popspec

HEAD = """\
geography state > county
dim sex = "female", "male"
input base[county, sex]: count  ## The census count
Alaska step 2 = sum(base by county)
"""


class Editor:
    def __init__(self, root):
        self.root, self.loop = root, asyncio.new_event_loop()
        self.client, self.published, self.opened = LanguageClient("tests", "1"), {}, {}
        self.client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda p: self.published.update({p.uri: p}))
        self.wait(self.client.start_io(sys.executable, "-m", "popspec", "lsp"))
        start = lsp.InitializeParams(lsp.ClientCapabilities(), root_uri=root.as_uri())
        self.wait(self.client.initialize_async(start))
        self.client.initialized(lsp.InitializedParams())

    def wait(self, work):
        return self.loop.run_until_complete(asyncio.wait_for(work, 30))

    def uri(self, name):
        return from_fs_path(str(self.root / name))

    def type(self, marked, name="m.pop"):
        """Give a document new text, unsaved, and return it with the cursor's position."""
        text, uri = marked.replace("‸", ""), self.uri(name)
        version = self.opened[name] = self.opened.get(name, 0) + 1
        if version == 1:
            self.published.pop(uri, None)
            item = lsp.TextDocumentItem(uri, "popspec", version, text)
            self.client.text_document_did_open(lsp.DidOpenTextDocumentParams(item))
        else:
            change = lsp.TextDocumentContentChangeWholeDocument(text)
            identifier = lsp.VersionedTextDocumentIdentifier(version=version, uri=uri)
            self.client.text_document_did_change(lsp.DidChangeTextDocumentParams(identifier, [change]))
        *above, line = marked.partition("‸")[0].split("\n")
        position = lsp.Position(len(above), len(line.encode("utf-16-le")) // 2)
        return {"text_document": lsp.TextDocumentIdentifier(uri), "position": position}

    def diagnostics(self, name="m.pop"):
        async def current():
            while getattr(self.published.get(self.uri(name)), "version", None) != self.opened[name]:
                await asyncio.sleep(0.02)

        self.wait(current())
        return list(self.published[self.uri(name)].diagnostics)

    def hover(self, marked):
        found = self.wait(self.client.text_document_hover_async(lsp.HoverParams(**self.type(marked))))
        return found and found.contents.value

    def definition(self, marked):
        return self.wait(self.client.text_document_definition_async(lsp.DefinitionParams(**self.type(marked))))

    def complete(self, marked):
        """Return the cursor's line as each offer would leave it."""
        items = self.wait(self.client.text_document_completion_async(lsp.CompletionParams(**self.type(marked))))
        return {item.label: edited(marked, [item.text_edit]).split("\n")[-1] for item in items}

    def rename(self, marked, new):
        params = lsp.RenameParams(**self.type(marked), new_name=new)
        changes = self.wait(self.client.text_document_rename_async(params)).changes
        texts = {path.name: path.read_text() for path in self.root.iterdir()} | {"m.pop": marked}
        return {
            name: edited(text, changes[self.uri(name)]) for name, text in texts.items() if self.uri(name) in changes
        }

    def reset(self):
        for name in self.opened:
            closing = lsp.DidCloseTextDocumentParams(lsp.TextDocumentIdentifier(self.uri(name)))
            self.client.text_document_did_close(closing)
        self.opened = {}
        for path in self.root.iterdir():
            path.unlink()


def edited(marked, edits):
    lines = [line.encode("utf-16-le") for line in marked.replace("‸", "").splitlines(keepends=True)] + [b""]
    text = b"".join(lines)
    for edit in sorted(edits, key=lambda edit: edit.range.start, reverse=True):
        start, end = (
            sum(map(len, lines[: position.line])) + 2 * position.character
            for position in (edit.range.start, edit.range.end)
        )
        text = text[:start] + edit.new_text.encode("utf-16-le") + text[end:]
    return text.decode("utf-16-le")


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    editor = Editor(tmp_path_factory.mktemp("project"))
    yield editor
    editor.wait(editor.client.shutdown_async(None))
    editor.client.exit(None)
    editor.wait(editor.client.stop())
    editor.loop.close()


@pytest.fixture
def editor(session):
    yield session
    session.reset()


def test_errors_come_and_go_as_one_types(editor):
    editor.type(HEAD + 'check "😀 e\u0301": bse > 0')
    [diagnostic] = editor.diagnostics()
    assert diagnostic.range == lsp.Range(lsp.Position(4, 15), lsp.Position(4, 18))
    assert (diagnostic.code, diagnostic.severity) == ("unknown-name", lsp.DiagnosticSeverity.Error)
    assert "did you mean `base`?" in diagnostic.message
    editor.type(HEAD + "output y = base")
    assert editor.diagnostics() == []


def test_an_error_in_an_unsaved_base_shows_in_the_spec_that_extends_it(editor):
    editor.type("output y = nothing", "base.pop")
    editor.type('extends "base"')
    [diagnostic] = editor.diagnostics()
    assert "base.pop:1:12" in diagnostic.message
    assert diagnostic.related_information[0].location.uri == editor.uri("base.pop")


def test_hover_gives_dimensions_and_documentation_even_beside_an_error(editor):
    assert "Numbers, by `county`, `sex`\n\nThe census count" in editor.hover(HEAD + "y = (\nz = ba‸se")
    assert editor.hover(HEAD + "y = Alaska st‸ep 2").endswith("Numbers, by `county`. It adds up across `county`")
    assert "sums to each target" in editor.hover(HEAD + "y = ra‸ke(base to 1)")
    assert "define screened(reported" in editor.hover(HEAD + 'use "std/controls"\ny = scree‸ned(base, base)')
    assert editor.hover(HEAD + "y = 1 ‸+ 2") is None


def test_definition(editor):
    assert editor.definition(HEAD + "y = Alaska step‸ 2").range == lsp.Range(lsp.Position(3, 0), lsp.Position(3, 13))
    assert editor.definition(HEAD + "define f(base):\n  return ba‸se").range.start == lsp.Position(4, 9)
    assert editor.definition('use "std/controls"\ny = top_‸down()').uri.endswith("methods/std/controls.pop")
    (editor.root / "part.pop").write_text(HEAD)
    found = editor.definition('use "part" as p\ny = p.Alaska‸ step 2')
    assert (found.uri, found.range.start.line) == (editor.uri("part.pop"), 3)
    assert editor.definition('extends "pa‸rt"').uri == editor.uri("part.pop")


@pytest.mark.parametrize(
    ("typed", "offer", "result"),
    [
        ("output y = 2 * Alaska st", "Alaska step 2", "output y = 2 * Alaska step 2"),
        ("y = if base > 0 then Alaska ", "Alaska step 2", "y = if base > 0 then Alaska step 2"),
        ("y = sum(base b", "by", "y = sum(base by"),
        ("y = sum(base by state, s", "sex", "y = sum(base by state, sex"),
        ("y = cum", "cumsum", "y = cumsum"),
        ('y = sex == "f', "female", 'y = sex == "female'),
        ("input x[county]: sh", "share", "input x[county]: share"),
        ("outp", "output", "output"),
        ('use "std/c', "std/controls", 'use "std/controls'),
        ("define f(old count):\n  return old c", "old count", "  return old count"),
        ('use "alaska/total_population" as a\ny = a.Alaska s', "a.Alaska step 2", "y = a.Alaska step 2"),
    ],
)
def test_completion(editor, typed, offer, result):
    assert editor.complete(f"{HEAD}{typed}‸")[offer] == result


def test_completion_offers_only_what_can_stand_there(editor):
    assert "base" not in editor.complete(HEAD + "y = sum(base by ‸")
    assert editor.complete(HEAD + "# ba‸") == {}


def test_rename_reaches_examples_but_not_namesakes_comments_or_labels(editor):
    text = """\
input NAME: count  # x
define f(x):
    return x
output y = f(x = NAME) with (NAME = 2)
check "😀 x": NAME > 0
example "x":
    given NAME = 1
    expect:
        NAME | y
        1 | 2
"""
    marked = text.replace("NAME", "‸x", 1).replace("NAME", "x")
    assert editor.rename(marked, "old count") == {"m.pop": text.replace("NAME", "old count")}


def test_rename_follows_extends_and_use_in_both_directions(editor):
    files = {
        "base.pop": "param NAME = 1\noutput y = NAME\n",
        "m.pop": 'extends "base"\nparam NAME = 2\n',
        "sibling.pop": 'extends "base"\nparam NAME = 3\n',
        "whole.pop": 'use "base" as p with (NAME = rate)\nrate = 5\noutput z = p.NAME\n',
    }
    for name, text in {**files, "other.pop": "output rate = 1"}.items():
        (editor.root / name).write_text(text.replace("NAME", "rate"))
    renamed = editor.rename(files["m.pop"].replace("NAME", "ra‸te"), "growth")
    assert renamed == {name: text.replace("NAME", "growth") for name, text in files.items()}


def test_rename_keeps_a_rule_that_replaces_a_parts_output(editor):
    files = {
        "part.pop": "output NAME = 100\n",
        "base.pop": 'use "part" as p\noutput p.NAME\noutput y = NAME + 1\n',
        "m.pop": 'extends "base"\noutput NAME = 500\n',
    }
    for name, text in files.items():
        (editor.root / name).write_text(text.replace("NAME", "births"))
    renamed = editor.rename(files["m.pop"].replace("NAME", "‸births"), "born")
    assert renamed == {name: text.replace("NAME", "born") for name, text in files.items()}


def test_rename_of_a_define_that_replaces_a_librarys_is_refused(editor):
    (editor.root / "lib.pop").write_text("define grow(x):\n    return 2 * x\n")
    (editor.root / "base.pop").write_text('use "lib"\noutput y = grow(100)\n')
    with pytest.raises(JsonRpcException, match="would change what"):
        editor.rename('extends "base"\ndefine ‸grow(x):\n    return 3 * x\n', "project")


def test_rename_reaches_a_default_that_has_its_arguments_name(editor):
    text = "param NAME = 2\ndefine f(a, k = NAME):\n    return a * k\noutput y = f(1)\n"
    renamed = editor.rename(text.replace("NAME", "‸k", 1).replace("NAME", "k"), "factor")
    assert renamed == {"m.pop": text.replace("NAME", "factor")}


def test_rename_of_a_dimension_reaches_the_parts_that_share_it(editor):
    (editor.root / "part.pop").write_text("geography county\ninput a[county]: count")
    renamed = editor.rename('use "part" as p\ngeography state > ‸county\noutput y = sum(p.a by county)', "area")
    assert renamed == {
        "part.pop": "geography area\ninput a[area]: count",
        "m.pop": 'use "part" as p\ngeography state > area\noutput y = sum(p.a by area)',
    }


@pytest.mark.parametrize(
    ("marked", "new", "reason"),
    [
        ("‸a = 1\nb = 2", "b", "already means something"),
        ("‸a = 1\ndefine f(b):\n  return a + b", "b", "already means something"),
        ("‸a = 1", "rate of change", "cannot be a name"),
        ("‸a = 1", "b = 2 #", "cannot be a name"),
        ("‸a = 1\nb = (a +", "c", "mend the error"),
        ('extends "alaska/total_population"\n‸military = 0', "army", "part of the library"),
    ],
)
def test_a_rename_that_could_change_a_number_is_refused(editor, marked, new, reason):
    with pytest.raises(JsonRpcException, match=reason):
        editor.rename(marked, new)


def test_a_table_is_completed_renamed_and_outlined(editor):
    head = HEAD + 'percent = base\ntable percent "Title":\n'
    assert editor.complete(head + "    ro‸")["rows"] == "    rows"
    assert set(editor.complete(head + "    rows ‸")) & {"county", "base"} == {"county"}
    assert editor.complete(head + "    show Alaska st‸")["Alaska step 2"] == "    show Alaska step 2"
    text = head + "    show per‸cent with (percent = true)\n    rows county\n    columns sex\n"
    renamed = editor.rename(text, "part")["m.pop"]
    assert 'table percent "Title":\n    show part with (percent = true)' in renamed
    params = lsp.DocumentSymbolParams(editor.type(text)["text_document"])
    assert editor.wait(editor.client.text_document_document_symbol_async(params))[-1].kind == lsp.SymbolKind.Struct


def test_references_and_outline(editor):
    place = editor.type(HEAD + "y = ba‸se")
    params = lsp.ReferenceParams(lsp.ReferenceContext(include_declaration=False), **place)
    locations = editor.wait(editor.client.text_document_references_async(params))
    assert [location.range.start.line for location in locations] == [3, 4]
    params = lsp.DocumentSymbolParams(place["text_document"])
    found = editor.wait(editor.client.text_document_document_symbol_async(params))
    assert [symbol.name for symbol in found] == ["state", "county", "sex", "base", "Alaska step 2", "y"]


@pytest.mark.parametrize(("before", "after"), [("a=1\r\nb =2 #😀", "a = 1\nb = 2  #😀\n"), ("a=(1", "a=(1")])
def test_formatting(editor, before, after):
    params = lsp.DocumentFormattingParams(editor.type(before)["text_document"], lsp.FormattingOptions(4, True))
    assert edited(before, editor.wait(editor.client.text_document_formatting_async(params))) == after


@pytest.mark.parametrize(("requests", "status"), [(["shutdown"], 0), ([], 1)])
def test_the_server_ends_quietly_with_the_status_that_the_protocol_sets(requests, status):
    messages = [{"id": 0, "method": "initialize", "params": {"capabilities": {}}}]
    messages += [*({"id": 1, "method": request} for request in requests), {"method": "exit"}]
    bodies = [json.dumps({"jsonrpc": "2.0", **message}) for message in messages]
    sent = "".join(f"Content-Length: {len(body)}\r\n\r\n{body}" for body in bodies).encode()
    done = subprocess.run([sys.executable, "-m", "popspec", "lsp"], input=sent, capture_output=True, timeout=120)
    assert (done.returncode, done.stderr, done.stdout.count(b'"result"')) == (status, b"", 1 + len(requests))


def test_without_pygls_the_command_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygls", None)
    done = popspec("lsp")
    assert (done.status, '".[lsp]"' in done.err) == (2, True)
