"""The public `Method` class, and `load`, which makes one."""

import os
from collections.abc import Mapping
from textwrap import dedent
from typing import TYPE_CHECKING, Any

from popspec.dsl.compiler import Compiled, compile_file
from popspec.dsl.diagnostics import Diagnostic
from popspec.python_warnings import issue
from popspec.spec_files import compile_spec, decode, follow

if TYPE_CHECKING:
    from popspec.result import Result
    from popspec.runtime.tables.load.catalog import Data


def load(spec: str | os.PathLike[str]) -> "Method":
    """Compile the spec at a path, or a bundled method by name. Raises PopspecError with all of its errors."""
    return Method(compile_spec(spec))


def loads(text: str) -> "Method":
    """Compile a spec that is given as text, which may be indented. Paths in it start from the working folder."""
    if not isinstance(text, str):
        raise TypeError(f"loads takes the text of a spec, not a {type(text).__name__}; `load` takes a path")
    return Method(compile_file(decode("<text>", dedent(text).encode(errors="replace")), follow))


class Method:
    """Made by `load` or `loads`. It can be run any number of times."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._plan = compiled.plan_or_raise()

    @property
    def title(self) -> str:
        return self._plan.title

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self._plan.inputs)

    @property
    def params(self) -> tuple[str, ...]:
        return tuple(self._plan.params)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self._plan.outputs)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._compiled.diagnostics

    def run(
        self,
        data: "Data" = None,
        params: Mapping[str, object] | None = None,
        *,
        threads: int | None = None,
        memory: str | int | None = None,
        client: Any = None,
        scratch: str | os.PathLike[str] | None = None,
        draws: int | None = None,
        seed: int | None = None,
        level: float | str | None = None,
    ) -> "Result":
        """Run on a folder, a binding, a table, a dict of tables, or a list of those.

        `params` sets params, and inputs that have no dimensions.

        With a cap on `memory`, such as "2GB", or a Dask `client`, large arrays are kept in a folder inside `scratch`
        for as long as the result lives.

        With a number of `draws`, the result also has intervals, which hold the middle `level` of them: 90% by default.

        Raises CheckFailed if a check fails, and PopspecError if the data, a `require` or a control is at fault.
        """
        from popspec.intervals import read_draws
        from popspec.resource_options import resources_for
        from popspec.result import CheckFailed, Result
        from popspec.runs import run_method

        resources = resources_for(threads, memory, client, scratch)
        settings = {} if params is None else dict(params)
        run = run_method(self._compiled, data, settings, resources, read_draws(draws, seed, level))
        issue(run.warnings)
        if run.outcome.failed:
            raise CheckFailed(Result(run))
        return Result(run)

    def _repr_html_(self) -> str:
        from popspec.reporting.notebook import method_html

        return method_html(self._compiled)

    def __repr__(self) -> str:
        return f"<popspec method {self.title or self._compiled.module.file.name!r}>"


def compiled_of(spec: Method | str | os.PathLike[str]) -> Compiled:
    """Return a method's compiled form, or compile a spec. Not part of the public API."""
    return spec._compiled if isinstance(spec, Method) else compile_spec(spec)  # noqa: SLF001 - the class's own module
