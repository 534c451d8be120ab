"""Sets out the two sides of a change, and marks the words in which they differ."""

import re
import textwrap
from collections.abc import Hashable, Mapping
from difflib import SequenceMatcher

from popspec.diffing.findings import Wording
from popspec.dsl import syntax as s
from popspec.dsl.plan.literals import read_number

_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*")|[ \t]*#[^\n]*')
_TOKEN = re.compile(
    r'"(?:[^"\\\n]|\\.)*"|\d{4}-\d\d-\d\d|\d[\d_]*(?:\.\d[\d_]*)?(?:[eE][+-]?\d+)?%?|\w+|[<>=!~]=|\.\.|\S'
)


def wordings(old: s.Node | None, new: s.Node | None, renames: Mapping[str, str]) -> tuple[Wording | None, ...]:
    """Words that `renames` maps are not marked, as each is a change of its own."""
    texts = [_text(node) if node else "" for node in (old, new)]
    tokens = [list(_TOKEN.finditer(text)) for text in texts]
    keys = [[_key(renames.get(token[0], token[0])) for token in side] for side in tokens]
    marks: tuple[list[tuple[int, int]], ...] = ([], [])
    for tag, *ends in SequenceMatcher(None, *keys, autojunk=False).get_opcodes() if old and new else ():
        for side, (start, stop) in enumerate((ends[:2], ends[2:])):
            if tag != "equal" and start < stop:
                marks[side].append((tokens[side][start].start(), tokens[side][stop - 1].end()))
    return tuple(
        node and Wording(text, str(node.span), getattr(node, "doc", ""), tuple(its))
        for node, text, its in zip((old, new), texts, marks, strict=True)
    )


def _key(token: str) -> Hashable:
    return token if (number := read_number(token)) is None else number


def _text(node: s.Node) -> str:
    _, column = node.span.file.position(node.span.start)
    text = _COMMENT.sub(lambda found: found[1] or "", node.span.text.expandtabs(4))
    text = "\n".join(line.rstrip() for line in text.split("\n") if line.strip())
    first, _, rest = text.partition("\n")
    if isinstance(node, s.Binding) and rest and column > 1:
        text = f"{first}\n{textwrap.indent(textwrap.dedent(rest), '    ')}"
    # A rule that replaces an output is one without saying so.
    if isinstance(node, s.Rule) and node.output and not re.match(r"(optional\s+)?output\b", text):
        return f"{'optional ' * node.may_be_missing}output {text}"
    return text
