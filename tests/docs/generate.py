"""Makes the manual's reference pages from the code and the library: `python -m tests.docs.generate`."""

import re
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

from popspec import cli, load
from popspec.bundled import bundled, titles
from popspec.dsl.builtins import BUILTINS, LOCAL_WITHIN
from popspec.dsl.syntax import nodes as s
from tests.support import ROOT

NOTE = "<!-- Made by `python -m tests.docs.generate`. Edit the source, not this page. -->\n\n"
STEPS = dict(line.split(" ", 1) for line in Path(__file__).with_name("steps.txt").read_text("utf-8").splitlines())
SOURCES = {"IE": "iecam", "AK": "alaska", "CB": "census", "CL": "claritas", "NRC": "nrc"}
PUBLISHERS = {
    "iecam": "Illinois Early Childhood Asset Map",
    "alaska": "Alaska Department of Labor and Workforce Development",
    "census": "US Census Bureau",
    "claritas": "Claritas",
    "nrc": "National Research Council",
}
HEADINGS = {"estimates": "Estimates", "projections": "Projections", **PUBLISHERS}


def table(header, rows):
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, *rows)]
    return "\n".join([f"| {lines[0]} |", "|---" * len(header) + "|", *(f"| {line} |" for line in lines[1:])]) + "\n"


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def builtins():
    rows = [
        (f"`{b.form}`", b.doc, code([*(c for c in b.clauses), *b.options]), LOCAL_WITHIN[b.dim_rule])
        for b in BUILTINS.values()
    ]
    return (
        "# Operators and functions\n\n[The language](language.md) gives the order of operators, the clauses of an"
        " aggregate and the rules for missing values.\n[Controls](controls.md) covers `rake`, `round`, `regress` and"
        " `solve`. A [large run](scale.md) can be cut between the groups\nin the last column.\n\n"
    ) + table(("Form", "Gives", "Clauses and options", "Works within"), rows)


def commands():
    page = (
        "# Commands\n\n`SPEC` is a path or the name of a [bundled method](methods.md). Warnings and errors go to"
        " stderr.\n\n"
    )
    statuses = [
        ("0", "Success"),
        ("1", "A check failed, a counterexample was found, the sides of a diff differ, or a spec is not formatted"),
        ("2", "The spec, the data, a `require` or a control is at fault"),
        ("130", "Interrupted; any output folder is as it was"),
        ("141", "Whatever read the output, such as `head`, closed it before the command had finished"),
    ]
    page += table(("Exit status", "Meaning"), statuses)
    for name, summary in cli.COMMANDS.items():
        parser = ArgumentParser(add_help=False)
        import_module(f"popspec.cli.{name}").arguments(parser)
        rows = [(f"`{usage(action)}`", (action.help or "").replace("%%", "%")) for action in parser._actions]
        page += f"\n## {name}\n\n{summary[0].upper()}{summary[1:]}.\n"
        page += "\n" + table(("Argument", "Meaning"), rows) if rows else ""
    return page


def usage(action):
    value = "|".join(action.choices) if action.choices else action.metavar or action.dest.upper()
    return " ".join([*action.option_strings[-1:], *([value] if action.nargs != 0 else [])])


def methods():
    page = (
        "# Bundled methods\n\n`popspec methods NAME` shows a method's source, parameters and outputs. For each input,"
        " it says what public file can\nsupply it and whether it may be left out. `popspec new NAME DIR` copies the"
        " method with invented data. Each spec notes\nwhere it fills a gap in its source or corrects it."
        " [Coverage](coverage.md) maps the five publishers' steps to rules.\n"
    )
    for folder, heading in HEADINGS.items():
        rows = []
        for name, title in titles().items():
            if name.startswith(f"{folder}/"):
                base = [file.name.removeprefix("<library>/").removesuffix(".pop") for file in bundled(name).bases[:1]]
                about = f"{title} (extends {code(base)})" if base else title
                rows.append((f"[`{name}`](../methods/{name}.pop)", about, code(load(name).outputs)))
        page += f"\n## {heading}\n\n" + table(("Name", "Method", "Outputs"), rows)
    return page


def tagged():
    """Return, for each step, the rules in each spec that have a comment with its id above them."""
    found = {step: {} for step in STEPS}
    for name in titles():
        module = bundled(name)
        for statement in module.statements.values():
            above = statement.span.file.text[: statement.span.start]
            ids = re.search(r"^# ((?:[A-Z]+-\d+(?:, )?)+)\n(?:##.*\n)*\Z", above[-5000:], re.M)
            if ids and statement.span.file == module.file and isinstance(statement, s.Value | s.Define | s.Dim):
                for step in ids[1].split(", "):
                    found[step].setdefault(name, []).append(statement.name.text)
    return found


def coverage():
    page = (
        f"# Coverage\n\nThe five sources describe {len(STEPS)} steps that can be computed. In a spec, "
        "a rule that carries"
        " one out has the\nstep's id in a comment above it.\n"
    )
    found = tagged()
    for prefix, folder in SOURCES.items():
        rows = [
            (
                step,
                title,
                "<br>".join(f"[{name}](../methods/{name}.pop): {code(rules)}" for name, rules in found[step].items()),
            )
            for step, title in STEPS.items()
            if step.startswith(f"{prefix}-")
        ]
        page += f"\n## {PUBLISHERS[folder]}\n\n" + table(("Id", "Step", "Spec and rules"), rows)
    return page


PAGES = (builtins, commands, methods, coverage)

if __name__ == "__main__":
    for make in PAGES:
        (ROOT / "docs" / f"{make.__name__}.md").write_text(NOTE + make(), "utf-8")
