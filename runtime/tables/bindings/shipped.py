"""The bindings that come with popspec, and how a user's settings combine with theirs."""

import tomllib
from functools import cache
from importlib.resources import files
from itertools import takewhile
from typing import Any

from popspec.dsl.diagnostics import did_you_mean, format_names
from popspec.runtime.tables.bindings.toml_values import TomlValue

_BY_DIMENSION = ("recode", "merge", "existed", "aliases")
_CONCATENATED = ("exclude", "missing", "zero", "status")


@cache
def _files() -> dict[str, Any]:
    found = files("popspec.methods").joinpath("bindings").iterdir()
    return {file.name.removesuffix(".toml"): file for file in sorted(found, key=str) if file.name.endswith(".toml")}


def shipped_names() -> list[str]:
    return list(_files())


def shipped_description(name: str) -> list[str]:
    """Return the comment that begins a shipped binding, which says what its file holds and what to beware of."""
    return list(takewhile(lambda line: line.startswith("#"), _files()[name].read_text("utf-8").splitlines()))


def shipped_settings(name: str) -> dict[str, Any]:
    """Return the settings of a shipped binding, with those of any that it is `like`.

    `signs` lists what a file must show, among its columns' names, sheets or first cells, for `popspec bind` to try it.
    """
    settings = tomllib.loads(_files()[name].read_text("utf-8"))
    return with_shipped(TomlValue(settings, name), settings)


def with_shipped(table: TomlValue, settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings laid over those of each shipped binding that a table is `like`."""
    for name in table["like"].each(TomlValue.text):
        if name not in _files():
            hint = did_you_mean(name, _files(), f"there are {format_names(shipped_names(), 60)}")
            raise table["like"].error(f"names `{name}`, which is not a binding that comes with popspec", hint)
        settings = overlay(shipped_settings(name), settings)
    return settings


def overlay(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """Merge two tables of settings, with `over` taking precedence.

    Settings that are keyed by column or dimension are merged key by key, and lists of marks or of rows to exclude are
    concatenated.
    """
    merged = base | over
    for key in base.keys() & over.keys():
        if key in _CONCATENATED:
            merged[key] = [item for side in (base, over) for item in TomlValue(side[key], "").each(lambda s: s.value)]
        elif key == "where" and isinstance(base[key], dict) and isinstance(over[key], list):
            merged[key] = [base[key] | it if isinstance(it, dict) else it for it in over[key]] or base[key]
        elif isinstance(base[key], dict) and isinstance(over[key], dict) and key != "values":
            merged[key] = overlay(base[key], over[key]) if key in _BY_DIMENSION else base[key] | over[key]
    return merged
