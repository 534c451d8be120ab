"""W5: how soon `popspec check` answers, and how compiling grows with the size of a spec."""

import subprocess
import sys
from functools import partial

from tests.benchmarks.timing import goal, medians, show
from tests.support import ROOT, compiled

HEAD = "geography state > county\ndim age = 0..17\ninput rule 0[county, age]: count\ninput total[state]: count\n"
FORMS = (
    "rule {0} * 1.01 + rule {1} / 100",
    "if rule {0} > {0} then rule {0} else max(rule {1}, 1)",
    "total / sum(rule {0} by state) * rule {0} otherwise 0",
    "rake(rule {0} to total)",
)


def spec(rules):
    lines = (f"rule {n + 1} = {FORMS[n % len(FORMS)].format(n, n // 2)}" for n in range(rules))
    return HEAD + "\n".join(lines) + f"\noutput result = rule {rules}\n"


def main():
    def python(*arguments):
        return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)

    # By its path it is a user's file, so it is parsed every time.
    rivals = {"popspec check": python("-m", "popspec", "check", ROOT / "methods/alaska/total_population.pop")}
    seconds = medians(rivals | {"import pandas": python("-c", "import pandas")}, runs=11)
    show("W5: start-up, as whole processes", seconds)
    goal("popspec check / import pandas", seconds["popspec check"] / seconds["import pandas"], at_most=0.5)

    def compiling(text):
        return lambda: compiled(text).plan_or_raise()

    seconds = medians({f"{rules:,} rules": compiling(spec(rules)) for rules in (500, 5_000)}, runs=3)
    show("Compiling", seconds)
    goal("time per rule, 5,000 / 500", seconds["5,000 rules"] / seconds["500 rules"] / 10, at_most=1.3)


if __name__ == "__main__":
    main()
