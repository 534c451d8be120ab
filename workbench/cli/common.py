"""What the commands share: exit statuses, common arguments, and the printing of diagnostics."""

import gc
import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from popspec.dsl.diagnostics import Diagnostic, error

if TYPE_CHECKING:
    from popspec.archives.read import Archive

OK, FAILED, ERROR = 0, 1, 2
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NEXT_PAIR = re.compile(r",(?=[\w ]+=)")
_COLOURS = {"error": "bold red", "warning": "bold yellow", "note": "bold cyan"}


def add_spec(parser: ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .pop file, or the name of a bundled method")


def add_spec_or_archive(parser: ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .pop file, the name of a bundled method, or an archive")


def archive_of(args: Namespace) -> "Archive | None":
    """Return the archive that stands in place of a spec and its data, if one does."""
    from popspec.spec_files import is_folder

    if not is_folder(args.spec):
        return None
    from popspec.archives.read import open_archive

    archive = open_archive(Path(args.spec))
    if args.data is not None or args.set:
        message = f"{args.spec} is an archive, which has its own data and settings"
        raise error("usage", message, hint="leave out --data and --set, or name a spec")
    return archive


def add_at(parser: ArgumentParser, help: str) -> None:
    parser.add_argument("--at", metavar="DIM=MEMBER,...", action="append", default=[], help=help)


def parse_at(items: Iterable[str]) -> dict[str, str]:
    found = parse_assignments((pair for text in items for pair in _NEXT_PAIR.split(text)), "--at")
    return {dim: member.strip('"') for dim, member in found.items()}


def add_draws(parser: ArgumentParser) -> None:
    parser.add_argument("--draws", metavar="N", type=int, help="also make N random draws, for intervals")
    parser.add_argument("--seed", metavar="S", type=int, help="the seed of the draws (default 0)")
    parser.add_argument("--level", metavar="90%", help="the share of the draws that an interval holds (default 90%%)")


def add_strict(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--strict", action="store_true", help="treat any warning as an error: exit 2, and write nothing"
    )


def refuse_warnings(args: Namespace, diagnostics: Iterable[Diagnostic]) -> None:
    """Under `--strict`, stop if any of some diagnostics, which have been printed, is a warning."""
    if args.strict and (count := sum(diagnostic.severity == "warning" for diagnostic in diagnostics)):
        raise error("strict", f"--strict stops at any warning, and there {'is 1' if count == 1 else f'are {count}'}")


def add_format(parser: ArgumentParser, of: str = "the outputs") -> None:
    parser.add_argument("--format", choices=("csv", "parquet", "xlsx"), default="csv", help=f"of {of} (csv)")


def add_data(parser: ArgumentParser, also: str = "") -> None:
    parser.add_argument("--data", metavar="D", help=f"a folder of tables, one table, or a .toml binding{also}")
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="give a param, or an input with no dimensions, a value; NAME[MEMBER]=VALUE sets one cell of a table",
    )


def parse_assignments(items: Iterable[str], flag: str = "--set") -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals or name in found:
            problem = f"gives `{name}` twice" if equals else f"takes name=value, not `{item}`"
            raise error("usage", f"{flag} {problem}")
        found[name] = value
    return found


def printable(text: str) -> str:
    """Replace control characters, so that text from users' files cannot send escape sequences to the terminal."""
    return _CONTROL_CHARACTERS.sub("\N{REPLACEMENT CHARACTER}", text)


def print_diagnostics(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        text = printable(f"{diagnostic}\n")
        if not sys.stderr.isatty():
            print(text, file=sys.stderr)
            continue
        from rich.console import Console
        from rich.text import Text

        styled = Text(text)
        styled.highlight_regex(
            r"(?m)^(\S+ )?(error|warning|note)\[[\w-]+\]|(?<=\| ) *\^+$", _COLOURS[diagnostic.severity]
        )
        styled.highlight_regex(r"(?m)^  hint:", "bold green")
        Console(stderr=True, soft_wrap=True).print(styled)


def begin_collecting() -> None:
    """Start the garbage collector, if the process began without it. It passes over all that is loaded by now."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
