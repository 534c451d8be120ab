import secrets
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path

from attrs import evolve

from popspec.cli.common import ERROR, FAILED, OK, add_data, add_spec, parse_assignments, print_diagnostics, printable
from popspec.dsl.compiler import Compiled
from popspec.dsl.diagnostics import counted, error
from popspec.resource_options import count_threads
from popspec.shell import command_line
from popspec.spec_files import compile_spec
from popspec.testing import summary
from popspec.testing.examples.runner import examples_of, run_examples
from popspec.testing.harness.export import SECOND_CASE, save, saved_second_case
from popspec.testing.harness.subject import Subject
from popspec.testing.mutation.hollow import hollow_checks
from popspec.testing.mutation.runner import MutantOutcome, Score, mutate
from popspec.testing.search.counterexample import Counterexample
from popspec.testing.search.guards import guard_warnings
from popspec.testing.search.real_data import RealData, read_real
from popspec.testing.search.runner import CASES, Search
from popspec.testing.suggest.runner import Suggestion, suggest

_SURVIVORS = {
    MutantOutcome.UNNOTICED: "changed an output, and nothing noticed",
    MutantOutcome.STOPS_THE_RUN: "only made some runs stop: on a `require`, a control or a missing output",
    MutantOutcome.NO_EFFECT: "changed no output on any case tried, and may be the same method in other words",
    MutantOutcome.UNTRIED: "went unnoticed by the examples, and met no generated case",
}


def _whole_number(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"`{text}` is not a whole number, 0 or more")
    return int(text)


def arguments(parser: ArgumentParser) -> None:
    add_spec(parser)
    add_data(parser)
    add = parser.add_argument
    add("--cases", metavar="N", type=_whole_number, default=CASES, help=f"cases to generate ({CASES}); 0 for none")
    add("--seed", metavar="N", type=_whole_number, help="repeat an earlier search")
    add("--save", metavar="DIR", help="write the counterexamples as data folders")
    add("--mutate", action="store_true", help="then list the wrong edits to the rules that nothing notices")
    add("--suggest", action="store_true", help="then list what held on every case, and the spec does not yet state")
    add("--threads", metavar="N", type=int, help="how many cores to use (all)")


def _say(*lines: str) -> None:
    for line in lines:
        print(printable(line), flush=True)


def main(args: Namespace) -> int:
    compiled, cores = compile_spec(args.spec), count_threads(args.threads)
    print_diagnostics(compiled.diagnostics)
    subject = Subject(compiled.plan_or_raise(), parse_assignments(args.set))
    searches = bool(subject.plan.results()) and bool(args.cases or args.data)
    if not searches and not examples_of(compiled.module):
        cause = "no cases were asked for" if subject.plan.results() else "no output or check"
        raise error("nothing-to-test", f"nothing was tested: {args.spec} has no example, and {cause}")
    real = _real_data(subject, args.data) if args.data else None
    status = _examples(compiled, cores)
    seed = secrets.randbelow(1_000_000) if args.seed is None else args.seed
    search = Search(subject, args.cases if searches else 0, seed, real, cores)
    if searches:
        status = max(status, _search(compiled, search, args))
    if status != OK and (args.mutate or args.suggest):
        skipped = "No mutants were tried" if args.mutate else "Nothing is suggested"
        _say(f"{skipped}: the method must first pass as it is.")
    elif args.mutate or args.suggest:
        score = mutate(compiled, search)
        if args.mutate:
            _score(score)
        if args.suggest:
            _suggestions(suggest(compiled, search, score), score)
    return status


def _real_data(subject: Subject, data: str) -> RealData:
    real, second = read_real(subject, data), saved_second_case(Path(data))
    print_diagnostics(real.warnings)
    other = read_real(subject, second).case if second else None
    return evolve(real, second=other) if other and other.has_tree_of(real.case) else real


def _examples(compiled: Compiled, cores: int) -> int:
    status = OK
    for result in run_examples(compiled, cores):
        _say(f'example "{result.example.label}": {"FAILED" if result.diagnostics else "passed"}')
        print_diagnostics(result.diagnostics)
        status = max(status, ERROR if result.broken else FAILED if result.diagnostics else OK)
    return status


def _search(compiled: Compiled, search: Search, args: Namespace) -> int:
    found, subject = search.run(), search.subject
    cases, told = [trial.case for trial in search.trials], search.real.warnings if search.real else ()
    print_diagnostics(warning for warning in guard_warnings(subject, cases) if warning not in told)
    _say(summary.headline(search, found))
    if found:
        for n, example in enumerate(found):
            _say("\n" * (not n) + summary.describe(search, found, n, args.data))
            print_diagnostics(example.diagnostics)
        _save(search, found, args)
        return FAILED
    if search.too_few_valid:
        print_diagnostics([search.too_few()])
        return ERROR
    _say(*summary.coverage_lines(search))
    _say(*summary.untested_lines(search, hollow_checks(compiled, search, thorough=args.mutate)))
    return OK


def _save(search: Search, found: Sequence[Counterexample], args: Namespace) -> None:
    if not args.save:
        what = "it as a data folder" if len(found) == 1 else "them as data folders"
        _say(f"To keep {what}, add: --seed {search.seed} --save DIR")
        return
    folders = ["", *(str(n) for n in range(2, len(found) + 1))]
    paths = [str(Path(args.save, folder)) if folder else args.save for folder in folders]
    commands = [_replay(search, example, path, args) for example, path in zip(found, paths, strict=True)]
    failures = [
        {"folder": folder or ".", "messages": [it.message for it in example.diagnostics], "replay": command}
        for folder, example, command in zip(folders, found, commands, strict=True)
    ]
    note = {"counterexample": failures[0]["messages"], "seed": search.seed, "failures": failures}
    cases = {folder: (example.case, example.second) for folder, example in zip(folders, found, strict=True)}
    save(search.subject, cases, Path(args.save), note, [Path(args.data)] if args.data else [])
    for example, path, command in zip(found, paths, commands, strict=True):
        second = f", and its second case in {Path(path, SECOND_CASE)}" if example.second else ""
        _say(f"Saved in {path}{second}. To see it again: {command}")


def _replay(search: Search, example: Counterexample, path: str, args: Namespace) -> str:
    """Return the command that fails on a saved counterexample."""
    settings = (*args.set, *summary.settings_of(search.subject, example.case))
    words = [args.spec, "--data", path, *(word for setting in settings for word in ("--set", setting))]
    seed = [] if example.case.draw_seed is None else ["--seed", str(example.case.draw_seed)]
    if example.on_every_run:
        return command_line("popspec", "run", *words, "--out", "out", *(["--draws", "2", *seed] if seed else []))
    return command_line("popspec", "test", *words, "--cases", "0", *seed)


def _suggestions(found: Sequence[Suggestion], score: Score) -> None:
    if not found:
        _say("suggestions: none")
        return
    survivors = counted(len(score.outcomes) - score.caught, "surviving mutant")
    _say(f"suggestions: {len(found):,} held on every case. Paste those that you mean to be true:", "")
    for suggestion in found:
        _say(suggestion.line + (f"  # catches {suggestion.catches:,} of {survivors}" if suggestion.catches else ""))


def _score(score: Score) -> None:
    total = len(score.outcomes)
    if not total:
        _say("mutants: none, as this file has no formula of its own that an output rests on")
        return
    caught_by = {"examples": MutantOutcome.EXAMPLE, "checks": MutantOutcome.CHECK, "properties": MutantOutcome.PROPERTY}
    by = ", ".join(f"{score.count(outcome):,} by {name}" for name, outcome in caught_by.items())
    _say(f"mutants: {score.caught:,} of {total:,} caught ({100 * score.caught // total}%): {by}")
    for outcome, meaning in _SURVIVORS.items():
        if survivors := [mutant for mutant, result in score.outcomes.items() if result is outcome]:
            _say(f"{len(survivors):,} {meaning}:")
            for mutant in survivors:
                _say(f"  {mutant.span}: {mutant.edit}, in `{mutant.span.brief(70)}`")
