"""The public `Result` class, and the error that carries one when a check fails."""

import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popspec.dsl.diagnostics import Diagnostic, PopspecError, did_you_mean, error, format_names
from popspec.posting.flat import flat_table
from popspec.runs import Run
from popspec.runtime.tables.write.long_form import frame_of

if TYPE_CHECKING:
    import pandas

    from popspec.explaining.text import Explanation


class Result(Mapping[str, "pandas.DataFrame"]):
    """Each output by name, as a DataFrame shaped like its file."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._outputs = run.bound.plan.outputs

    __eq__, __hash__ = object.__eq__, object.__hash__  # A Mapping would compare DataFrames, which raises.

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __len__(self) -> int:
        return len(self._outputs)

    def __contains__(self, name: object) -> bool:
        return name in self._outputs

    def __getitem__(self, name: str) -> "pandas.DataFrame":
        if name not in self:
            hint = did_you_mean(name, self, f"there are {format_names(list(self))}")
            hint = f"it is a rule: use to_pandas({name!r})" if name in self._run.bound.plan.rules else hint
            raise KeyError(f"there is no output `{name}`; {hint}")
        return self._run.rows(name).frame()

    def to_pandas(self, name: str) -> "pandas.DataFrame":
        """Return an output, a rule, a param or an input, with its values as integers if all of them are whole."""
        plan, name = self._run.bound.plan, " ".join(name.split())
        if name not in (known := [*plan.outputs, *plan.rules, *plan.params, *plan.inputs]):
            hint = did_you_mean(name, known, f"the outputs are {format_names(list(self))}")
            raise KeyError(f"there is no output, rule, param or input `{name}`; {hint}")
        return self._run.rows_of_any(name).frame(integers=True)

    def intervals(self, name: str) -> "pandas.DataFrame":
        """Return an output's keys with `low`, `high` and `se`, or with `chance` for a flag. The run needs `draws`."""
        if not (intervals := self._run.intervals):
            raise error("no-draws", "this run made no draws", hint="run it with `draws=1000`")
        if name not in intervals.outputs:
            hint = did_you_mean(name, intervals.outputs, f"there are {format_names(intervals.outputs)}")
            raise KeyError(f"there is no output `{name}` of numbers or flags; {hint}")
        return frame_of(intervals.rows(name))

    def table(self, name: str) -> "pandas.DataFrame":
        """Return a table that the spec declares, shaped like its CSV file."""
        if name not in (tables := list(self._run.bound.plan.tables)):
            hint = did_you_mean(name, tables, f"there are {format_names(tables)}" if tables else "it declares none")
            raise KeyError(f"there is no table `{name}`; {hint}")
        return frame_of([flat_table(self._run.table(name))])

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Warnings about the spec and the data, and each `warn` that failed."""
        return self._run.warnings

    @property
    def record(self) -> dict[str, Any]:
        """What `run.json` holds, except what it says of the folder's files."""
        return deepcopy(self._run.record)

    def write(self, out: str | os.PathLike[str], format: str = "csv", *, archive: bool = False) -> None:
        """Write the outputs, the tables, any intervals and `run.json` into a folder, whole or not at all.

        An `archive` also holds the specs and the inputs, which may be confidential.
        """
        self._run.write(Path(out), format, archive=archive)

    def explain(self, name: str, at: Mapping[str, object] | None = None, depth: int | None = None) -> "Explanation":
        """Return how one cell of an output, rule or input came about. `at` gives its member of each dimension."""
        from popspec.explaining.api import explain

        if at is not None and not hasattr(at, "keys"):
            raise error("usage", f"`at` must be a mapping, not {at!r}", hint='as in {"county": "02013", "age": 5}')
        return explain(self._run.compiled, self._run.bound, name, {} if at is None else dict(at), depth)

    def _repr_html_(self) -> str:
        from popspec.reporting.notebook import run_html

        return run_html(self._run)

    def __repr__(self) -> str:
        return f"<popspec result: {', '.join(self)}>"


def run_of(result: Result) -> Run:
    """Return the run that a result wraps. Not part of the public API."""
    return result._run  # noqa: SLF001 - the class's own module


class CheckFailed(PopspecError):
    """A check did not hold. `result` has the numbers all the same, for finding out why."""

    def __init__(self, result: Result) -> None:
        super().__init__(*(check.diagnostic for check in run_of(result).outcome.failed if check.diagnostic))
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return CheckFailed, (self.result,)
