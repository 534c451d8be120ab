"""Works out from a table's columns which are likely to hold a method's keys and inputs."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

from popspec.draft_binding.trials import Column, setting
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.tables.bindings.templates import Template
from popspec.runtime.tables.inspect import ColumnProfile, TableProfile
from popspec.runtime.tables.parse.keys import normalise_label
from popspec.runtime.tables.table import fold

UNKNOWN = "COLUMN"
_KINDS = {"flag": ("flags", "numbers"), "date": ("dates",), "text": ("text", "codes")}
"""What a column must hold for each kind of input. The others take numbers."""


def dimensions_in(value: Column) -> set[str]:
    """Return the dimensions for whose members a value has columns."""
    if isinstance(value, str):
        return {field.name for field in Template.parse(value).fields} - {"*"}
    return {dim for item in (value if isinstance(value, list) else [value]) for dim in item.get("keys", ())}


def _named(table: TableProfile, name: str) -> ColumnProfile | None:
    return next(
        (c for c in table.columns if fold(name) in map(fold, (c.name, *c.other_names)) and c.kind != "nothing"), None
    )


def key(dim: str, table: TableProfile, space: Space, shipped: Mapping[str, Any]) -> str | None:
    """A shipped binding's rows may not suit an area for which it has no key, so none is added."""
    if "keys" in shipped and (dim in shipped["keys"] or space.root(dim).role == "geography"):
        return shipped["keys"].get(dim)  # type: ignore[no-any-return]
    if column := _named(table, dim) or (_named(table, f"{dim} code") if shipped else None):
        return f"{{{column.name}}}"
    members = set(map(normalise_label, space.root(dim).members or ()))
    if not members or all(member.isdigit() and len(member) < 4 for member in members):
        return None
    holding = [
        c for c in table.columns if c.distinct == len(members) and set(map(normalise_label, c.labels)) == members
    ]
    return f"{{{holding[0].name}}}" if len(holding) == 1 and "{" not in holding[0].name else None


def value(
    spec: InputSpec, table: TableProfile, space: Space, keys: Mapping[str, str], shipped: Mapping[str, Any]
) -> Column | None:
    own: Column | None = shipped.get("values", {}).get(fold(spec.name).replace(" ", "_"))
    if own and dimensions_in(own) == {dim for dim in spec.dims if dim not in keys}:
        return own
    if column := _named(table, spec.name) or (fold(table.path.stem) == fold(spec.name) and _named(table, "value")):
        return column.name
    wanted = {_letters(spec.name), *[""] * (fold(table.path.stem) == fold(spec.name))}
    return next((choice for choice in _choices(spec, table, space, keys) if _letters(choice) in wanted), None)


def _letters(text: str) -> str:
    """Return a name without its fields, and without the punctuation that makes no difference to what it means."""
    text = re.sub(r"(?<=[0-9])[-–_ ./]+(?=[0-9])", "~", re.sub(r"\{.*?\}", "", text))
    return re.sub(r"[^\w%<>+~]|_", "", text).casefold()


def _choices(spec: InputSpec, table: TableProfile, space: Space, keys: Mapping[str, str]) -> list[str]:
    """Return the columns that could hold an input, as templates if it has dimensions that no key column gives."""
    fitting = (column for column in table.columns if column.kind in _KINDS.get(spec.kind, ("numbers",)))
    names = [name for column in fitting for name in (column.name, *column.other_names) if not re.search("[{}]", name)]
    for dim in spec.dims:
        root = space.root(dim)
        if dim not in keys and (root.members or root.role == "time"):
            spelt = "|".join(map(re.escape, sorted(root.members or (), key=len, reverse=True)[:500])) or "[12][0-9]{3}"
            pattern = re.compile(f"(?<![0-9])({spelt})(?![0-9])", re.IGNORECASE)
            names = list(dict.fromkeys(pattern.sub(f"{{{dim}}}", n, 1) for n in names if pattern.search(n))) or names
    return names


def likely_value(
    spec: InputSpec, table: TableProfile, space: Space, keys: Mapping[str, str], taken: Collection[str]
) -> str:
    return _most_like(spec.name, [choice for choice in _choices(spec, table, space, keys) if choice not in taken])


def likely_key(dim: str, table: TableProfile, space: Space) -> str:
    """Return a comment with a guess at a key."""
    guess = _most_like(dim, [column.name for column in table.columns if column.kind != "nothing"])
    if space.root(dim).role != "geography":
        return f"# {setting(dim, f'{{{guess}}}')}"
    labelled = [column for kind in ("codes", "text") for column in table.columns if column.kind == kind]
    column = next((it for it in table.columns if it.name == guess), labelled[0] if labelled else None)
    is_name = column and not any(map(str.isdigit, "".join(column.labels)))
    remark = f'  # names: to join them to codes, put `by_name = ["{dim}"]` under `file`' if is_name else ""
    return f"# {setting(dim, f'{{{column.name if column else UNKNOWN}}}')}{remark}"


def compound_keys(table: TableProfile, space: Space, keys: Mapping[str, str]) -> Iterator[str]:
    """Suggest prefixing the parent's code to a code that seems to be unique only within its parent."""
    for nesting in space.nestings:
        child, parent = (_named(table, keys.get(dim, "{}")[1:-1]) for dim in (nesting.child, nesting.parent))
        if (
            child
            and parent
            and space[nesting.child].role == "geography"
            and "".join(child.labels + parent.labels).isdigit()
        ):
            parents = tuple(label.lstrip("0") for label in parent.labels)
            if parent.distinct > 1 and not all(label.lstrip("0").startswith(parents) for label in child.labels):
                both = "".join(f"{{{side.name}:0{max(map(len, side.labels))}}}" for side in (parent, child))
                yield f"# {setting(nesting.child, both)}  # instead, if its codes start again in each {nesting.parent}"


def _most_like(name: str, choices: Sequence[str]) -> str:
    """Return the choice that is nearly the name, or begins as one of its words does, as `POPEST` does `population`."""

    def similarity(choice: str) -> float:
        ratio = SequenceMatcher(None, _letters(name), _letters(choice)[:100]).ratio()
        starts = {word[:3] for word in fold(name).split() if len(word) > 2}
        words = re.split(r"[\W_]+", re.sub(r"\{.*?\}", " ", choice).casefold())
        return ratio if ratio >= 0.75 or (ratio > 0.35 and any(word[:3] in starts for word in words)) else 0

    best = max(choices, key=similarity, default=UNKNOWN)
    return best if similarity(best) else UNKNOWN


def total_rows(table: TableProfile, keys: Mapping[str, str]) -> Iterator[str]:
    for column in (column for column in table.columns if f"{{{column.name}}}" in keys.values()):
        totals = [label for label in column.labels if fold(label) in ("total", "all", "all ages", "both sexes", "000")]
        if totals:
            yield f"# exclude = {{ {setting(column.name, totals[0])} }}  # these rows look like totals"
