"""Searches generated cases for every way in which a method fails."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from attrs import define, evolve

from popspec.dsl.diagnostics import Diagnostic
from popspec.dsl.plan.program import Check
from popspec.runtime.system.progress import Advance, task, tracked
from popspec.runtime.system.workers import Workers
from popspec.testing.harness.case import Case
from popspec.testing.harness.display import is_plain
from popspec.testing.harness.failures import Failure, identity
from popspec.testing.harness.subject import Subject
from popspec.testing.search.counterexample import Counterexample, Sighting, in_order, on_large_data, shrunk
from popspec.testing.search.coverage import Branch
from popspec.testing.search.explorer import Batch, Explorer, Trial, Verdict
from popspec.testing.search.plausibility import Oddness
from popspec.testing.search.real_data import RealData
from popspec.testing.search.recipes import nth_recipe

CASES = 200
LEAST_VALID = 0.1
"""With a smaller share of valid cases, a search that finds nothing has shown too little to be a pass."""
_GIVE_UP_AFTER = 16
"""A search ends if this many cases are discarded before one is valid."""
_ROUNDS = (0, 2 / 3, 5 / 6, 1)
"""Where each round of cases begins. A later round aims at the branches that the earlier ones did not reach."""
_LARGEST_FAMILY, _FAMILY_COST, _FEWEST_FAMILIES = 5, 250, 24
"""A recipe gives one more case for each `_FAMILY_COST` that the method costs, if enough recipes are still used."""
_MOST_KEPT = 1000
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@define
class _Tally:
    cases: int
    best: Sighting
    rank: tuple[float, ...]


class Search:
    """One seed gives the same search on any number of `cores`: each batch follows from the rounds before it alone.

    `discards`, `broken` and `compared` count, for each check, the cases that it made invalid, those on which it did not
    hold, and those on which its invariant was tested. `trials` keeps the first valid cases.
    """

    def __init__(
        self,
        subject: Subject,
        cases: int,
        seed: int,
        real: RealData | None = None,
        cores: int = 1,
        pairs_always: bool = False,
    ) -> None:
        self.subject, self.seed, self.real, self.cores = subject, seed, real, cores
        self.explorer = Explorer(subject, seed, real, pairs_always)
        can_differ = subject.inputs or subject.makes_draws or self.explorer.generator.open
        self.cases = cases if can_differ else min(1, cases)
        self.valid = self.discarded = 0
        self.discards, self.broken, self.compared = Counter[Check](), Counter[Check](), Counter[Check]()
        self.known_outputs: set[str] = set()
        self.reached: set[int] = set()
        self.trials: list[Trial] = []
        self._tallies: dict[object, _Tally] = {}

    @property
    def unreached(self) -> list[Branch]:
        branches = (branch for n, branch in enumerate(self.explorer.coverage.branches) if n not in self.reached)
        return sorted(branches, key=lambda branch: (branch.span.file.name, branch.span.start))

    @property
    def too_few_valid(self) -> bool:
        return self.valid < LEAST_VALID * (self.valid + self.discarded)

    def spread_trials(self) -> list[Trial]:
        """Return the kept cases in an order in which any first few are unlike one another."""
        return [self.trials[n] for n in sorted(range(len(self.trials)), key=lambda n: n * _GOLDEN_RATIO % 1)]

    def run(self) -> list[Counterexample]:
        """Try every case, and return a counterexample for each distinct failure, the most plausible first."""
        found = []
        if self.real and not self.subject.fits_in_memory(self.real.case):
            self.valid += 1
            found = on_large_data(self.subject, self.real.case)
        self.explore()
        sightings = [evolve(tally.best, cases=tally.cases) for tally in self._tallies.values()]
        with Workers(self.explorer, min(self.cores, len(sightings)), 100 * self._work(len(sightings))) as workers:
            results = tracked(workers.map(shrunk, sightings), "Shrinking", len(sightings))
        told = {(diagnostic.code, diagnostic.span) for large in found for diagnostic in large.diagnostics}
        return [*found, *in_order(it for it in results if (it.diagnostics[0].code, it.diagnostics[0].span) not in told)]

    def explore(self) -> "Search":
        """Try every case, and count what happens."""
        if self.real and self.subject.fits_in_memory(self.real.case):
            for draw_seed in (None, self.seed) if self.subject.makes_draws else (None,):
                self._record(self.explorer.judge_real(draw_seed)[0], is_real=True)
        with (
            Workers(self.explorer, self.cores, self._work(self.cases)) as workers,
            task("Searching", self.cases) as advance,
        ):
            for batches in self._rounds():
                if not self._gather(workers.map(Explorer.explore, batches), advance):
                    break
        return self

    def retry(self, cases: Sequence[Case]) -> "Search":
        """Try cases that another search made."""
        with (
            Workers(self.explorer, self.cores, self._work(len(cases))) as workers,
            task("Searching", len(cases)) as advance,
        ):
            self._gather(workers.map(Explorer.judge_again, enumerate(cases)), advance)
        return self

    def _work(self, cases: int) -> int:
        return cases * (self.subject.graph.total_cost + 50 * bool(self.subject.constraints) + 20)

    def _rounds(self) -> Iterator[list[Batch]]:
        """Yield the batches of each round. At first, cases take turns at random targets and at each threshold."""
        generator, coverage = self.explorer.generator, self.explorer.coverage
        size = (
            min(_LARGEST_FAMILY, 1 + self.subject.graph.total_cost // _FAMILY_COST, self.cases // _FEWEST_FAMILIES) or 1
        )
        starts, sweep = range(0, self.cases, size), generator.sweep(self.cases // 3)
        for begin, end in pairwise(round(share * len(starts)) for share in _ROUNDS):
            unreached = [n for n in range(len(coverage.branches)) if n not in self.reached] if begin else []
            batches = []
            for n in range(begin, end):
                turns = range(starts[n], min(starts[n] + size, self.cases))
                targets = [
                    coverage.targets(unreached, turn) if unreached else next(sweep) if turn % 2 else ()
                    for turn in turns
                ]
                boldness = n / len(starts) if n % 5 % 2 == 0 else None
                batches.append(Batch(nth_recipe(len(generator.open), self.seed, n), turns[0], targets, boldness))
            yield batches

    def _gather(self, batches: Iterable[Sequence[Verdict]], advance: Advance) -> bool:
        """Record verdicts, and tell whether the search should go on."""
        for verdict in (verdict for verdicts in batches for verdict in verdicts):
            self._record(verdict)
            advance()
            if self.discarded >= _GIVE_UP_AFTER and not self.valid:
                return False
        return True

    def _record(self, verdict: Verdict, is_real: bool = False) -> None:
        checks = self.subject.plan.checks
        if verdict.unmet:
            self.discarded += 1
            self.discards.update(checks[n] for n in verdict.unmet)
            return
        self.valid += 1
        self.broken.update(checks[n] for n in sorted(verdict.broken))
        self.compared.update(checks[n] for n in sorted(verdict.compared))
        self.known_outputs |= verdict.known_outputs
        self.reached.update(verdict.branches)
        self.trials += [verdict.trial] * (len(self.trials) < _MOST_KEPT)
        for failure, change in verdict.failures:
            sighting = Sighting(failure, evolve(verdict.trial.case, change=change), is_real)
            rank = self._rank(failure, sighting.case, is_real, len(verdict.failures))
            tally = self._tallies.setdefault(identity(failure), _Tally(0, sighting, rank))
            tally.cases += 1
            if rank < tally.rank:
                tally.best, tally.rank = sighting, rank

    def _rank(self, failure: Failure, case: Case, is_real: bool, failures: int) -> tuple[float, ...]:
        """Return a key that is least for the best case from which to shrink a failure."""
        oddness = Oddness.of(self.subject, case, self.subject.inputs_read([failure.symptom]))
        size = self.subject.largest_value(case.tree)
        reset = sum(not is_plain(self.subject, case, name) for name in self.subject.discrete)
        return not is_real, not failure.on_every_run, reset, *oddness.rank(case.from_real), failures, size

    def too_few(self) -> Diagnostic:
        (worst, _), *_ = self.discards.most_common()
        made = f"{self.valid:,} of {self.valid + self.discarded:,} cases could be made to meet the requirements"
        message = f"{made}, too few to test the method"
        members = [f'"{check.label}" failed in {count:,}' for check, count in self.discards.most_common(5)]
        read, reads = set(self.subject.inputs_read([worst.op])), self.subject.inputs_read
        related = [c for c in self.subject.constraints if c not in self.discards and not read.isdisjoint(reads([c.op]))]
        members += [f'"{check.label}" held, but reads the same inputs' for check in related[:5]]
        hint = "see that values of up to 1e9 can meet them all at once; or give real data to start from, with --data"
        return Diagnostic("too-few-cases", message, worst.span, hint, members=tuple(members))
