"""The command line: the only place that prints.

Each command is a module here with `arguments(parser)` and `main(args)`, imported only when it is the one asked for.

In reading order: `common`, `scale`, `bars`, `check`, `run`, `plan`, `explain`, `diff`, `verify`, `test`, `report`,
`fmt`, `inspect`, `bind`, `methods`, `new`, `nation`, `lsp`.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from popspec._version import __version__
from popspec.cli.bars import bar
from popspec.cli.common import ERROR, print_diagnostics
from popspec.dsl.diagnostics import Diagnostic, PopspecError, did_you_mean
from popspec.python_warnings import redirected
from popspec.runtime.system.progress import watching

COMMANDS = {
    "check": "compile a spec without data, and report every error",
    "run": "run a spec on data, and write its outputs",
    "plan": "print the compiled plan",
    "explain": "show how one number came about, down to the input rows",
    "diff": "show what changed between two methods or output folders, and what each change did",
    "verify": "run an archive again, and compare the result with what it holds",
    "test": "run a spec's examples, then search generated data for a counterexample",
    "report": "write a method, its results and its checks as one page",
    "fmt": "format specs in place",
    "inspect": "show how a data file is read",
    "bind": "draft a binding that reads files for a spec",
    "methods": "list the bundled methods, or describe one",
    "new": "copy a bundled method, with example data, into a folder",
    "nation": "write a synthetic nation, for trying popspec at scale",
    "lsp": "serve an editor over the Language Server Protocol",
}
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would give a file or a pipe a code page, which lacks characters and which popspec cannot read.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    words, status = list(sys.argv[1:] if argv is None else argv), _PIPE_CLOSED
    try:
        with watching(bar if sys.stderr.isatty() else None), redirected(print_diagnostics):
            status = _dispatch(words)
        sys.stdout.flush()
        return status
    except PopspecError as exc:
        print_diagnostics(exc.diagnostics)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return status
    except Exception as exc:
        if os.environ.get("POPSPEC_DEBUG"):
            raise
        print_diagnostics([_unexpected_error(exc, words)])
    return ERROR


def _dispatch(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "popspec",
        description="Population estimates from methods written as text.",
        epilog="Exit status: 0 success; 1 a check or test failed, or two sides differ; 2 the spec or data is at fault.",
    )
    parser.add_argument("--version", action="version", version=f"popspec {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    chosen = argv[0] if argv else "-"
    if not chosen.startswith("-") and chosen not in COMMANDS:
        parser.error(f"there is no command `{chosen}`; {did_you_mean(chosen, COMMANDS, 'see --help')}")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == chosen:
            import_module(f"popspec.cli.{name}").arguments(command)
    args = parser.parse_args(argv)
    return int(import_module(f"popspec.cli.{args.command}").main(args))


def _unexpected_error(exc: Exception, words: Sequence[str]) -> Diagnostic:
    if isinstance(exc, MemoryError):
        is_capped = any(word.startswith("--mem") for word in words)
        hint = "lower the cap, or close other programs" if is_capped else "set a cap, such as --memory 2GB"
        return Diagnostic("too-large", "the machine ran out of memory", hint=hint if "run" in words[:1] else "")
    if isinstance(exc, OSError):
        return Diagnostic("system", f"{exc.filename or 'the system refused'}: {exc.strerror or exc}")
    hint = "this is a fault in popspec, not in your files; set POPSPEC_DEBUG=1 for details to report"
    return Diagnostic("internal", f"{type(exc).__name__}: {exc}", hint=hint)
