"""Reads a TOML file of bindings."""

import codecs
import glob
import tomllib
from math import inf
from pathlib import Path
from typing import Any, cast

from attrs import evolve

from popspec.dsl.diagnostics import did_you_mean, format_names
from popspec.runtime.tables.bindings.filters import CellTest, Condition
from popspec.runtime.tables.bindings.model import Binding, BindingFile, Join, Relabelling, RepeatPolicy, Value
from popspec.runtime.tables.bindings.shipped import overlay, with_shipped
from popspec.runtime.tables.bindings.templates import Template
from popspec.runtime.tables.bindings.toml_values import TomlValue
from popspec.runtime.tables.formats.layout.model import FIXED_WIDTH, SPACES, Layout
from popspec.runtime.tables.parse.numbers import Notation
from popspec.runtime.tables.table import data_error, fold

_SHARED = ("encoding", "decimal", "dates", "missing", "zero", "status", "recode", "merge", "existed", "aliases")
"""Settings that may stand at the top of the file, for every table."""
_TOP = ("table", "folder", "values", "names", *_SHARED)
_LAYOUT = ("file", "like", "member", "sheet", "delimiter", "header", "columns", "first_row", "last_row", "skip_rows")
_TABLE = (
    *(*_LAYOUT, "join", "fill_down", "where", "exclude", "keys", "values", "ignore", "labels", "by_name"),
    *("skip_unknown", "repeated", "names", "geography", *_SHARED),
)


def read_binding_file(path: Path, raw: bytes) -> BindingFile:
    top = TomlValue(_parse(path, raw), str(path)).table(_TOP)
    shared = {key: top.value[key] for key in _SHARED if key in top.value}
    raw_tables = top["table"].each(lambda table: table.entries(lambda setting: setting.value))
    plain = _binding(TomlValue(shared, str(path)))
    tables = tuple(
        bind_table(TomlValue(table, f"{path}, table {number}"), path.parent, shared)
        for number, table in enumerate(raw_tables, 1)
    )
    folders = tuple(path.parent / name for name in top["folder"].each(TomlValue.text))
    if not (tables or folders or top["values"].value):
        raise top.error("this binds nothing", 'begin each table with [[table]] and a line `file = "..."`')
    return BindingFile(tables, folders, plain, top["values"].entries(_constant), _relabelling(top["names"]))


def _parse(path: Path, raw: bytes) -> dict[str, Any]:
    try:
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError:
        raise data_error("bad-binding", f"{path} is not UTF-8 text", "save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        hint = "text goes in quotation marks, with / between folders; what is in braces must stay on one line"
        raise data_error("bad-binding", f"{path} is not valid TOML: {error}", hint) from None


def bind_table(table: TomlValue, folder: Path, shared: dict[str, Any]) -> Binding:
    table.table(_TABLE)
    _exclusions(table["exclude"])
    settings = evolve(table, value=with_shipped(table, overlay(shared, table.value)))
    binding = _binding(settings)
    _check_dimensions(binding, table)
    if not (paths := table["file"].each(lambda file: _paths(file, folder))):
        raise table.error("there is no `file`", 'add a line such as `file = "births.csv"`')
    shipped = (
        f"{key}.{dim}"
        for key in ("names", "labels")
        for dim in settings[key].value or ()
        if dim not in (table[key].value or ())
    )
    return evolve(
        binding,
        paths=tuple(dict.fromkeys(path for found in paths for path in found)),
        layout=evolve(binding.layout, delimiter=FIXED_WIDTH) if _is_fixed_width(binding) else binding.layout,
        join=settings["join"].maybe(lambda join: _join(join, folder, shared)),
        like=table["like"].each(TomlValue.text),
        shipped=frozenset(shipped),
    )


def _is_fixed_width(binding: Binding) -> bool:
    """Tell whether a binding that names no delimiter takes all that it reads from slices of the whole line."""
    names = binding.columns(with_slices=True)
    if binding.layout.delimiter is not None or not names or not all(name.startswith("#1[") for name in names):
        return False
    return any("[" in name for name in binding.columns()) or (binding.layout.header == () and "-" not in "".join(names))


def _join(setting: TomlValue, folder: Path, shared: dict[str, Any]) -> Join:
    setting.table((*_LAYOUT, "encoding", "on"))
    settings = evolve(setting, value=with_shipped(setting, {"encoding": shared.get("encoding")} | setting.value))
    on = settings["on"]
    pairs = on.entries(TomlValue.label) if isinstance(on.value, dict) else {it: it for it in on.each(TomlValue.label)}
    if not pairs:
        raise on.must_be('the column that both files have, or a pair of columns: { GEOID = "fips" }')
    layout = evolve(_layout(settings), expected=frozenset(map(fold, pairs.values())))
    return Join(folder / setting["file"].text(), layout, pairs)


def _paths(file: TomlValue, folder: Path) -> list[Path]:
    name = file.text()
    if "*" not in name:
        return [folder / name]
    found = sorted(glob.glob(glob.escape(name).replace("[*]", "*"), root_dir=folder))
    if not found:
        raise file.error(f"matches no file: {folder / name}")
    return [folder / match for match in found if not Path(match).name.startswith("~$")]


def _binding(table: TomlValue) -> Binding:
    return Binding(
        origin=table.origin,
        layout=_layout(table),
        notation=Notation(
            decimal=cast(Any, table["decimal"].choice(".", ",")),
            dates=cast(Any, table["dates"].choice("day first", "month first")),
            missing=table["missing"].each(TomlValue.label),
            zero=table["zero"].each(TomlValue.label),
            status=table["status"].each(TomlValue.text),
        ),
        fill_down=table["fill_down"].each(TomlValue.label),
        where=table["where"].each(_condition),
        exclude=_exclusions(table["exclude"]),
        keys=table["keys"].maybe(lambda keys: keys.entries(_template)),
        values=table["values"].maybe(lambda values: values.entries(lambda value: sum(value.each(_values), ()))),
        labels=_relabelling(table["labels"]),
        recode=_recoding(table["recode"]),
        merge=_merges(table["merge"]),
        skip_unknown=table["skip_unknown"].each(TomlValue.text),
        repeated=table["repeated"].maybe(
            lambda it: it.entries(_repeat_policy) if type(it.value) is dict else _repeat_policy(it)
        ),
        names=table["names"].entries(_template),
        geography=bool(table["geography"].choice(True, False)),
        by_name=table["by_name"].each(TomlValue.text),
        aliases=table["aliases"].entries(lambda dim: dim.entries(lambda names: names.each(TomlValue.text))),
        existed=table["existed"].entries(lambda dim: dim.entries(_lifetime)),
        ignore=table["ignore"].each(TomlValue.label),
    )


def _layout(table: TomlValue) -> Layout:
    return Layout(
        sheet=table["sheet"].maybe(lambda sheet: sheet.row() if type(sheet.value) is int else sheet.text()),
        encoding=table["encoding"].maybe(_encoding),
        delimiter=table["delimiter"].maybe(_delimiter),
        header=table["header"].maybe(lambda header: () if header.value is False else header.each(TomlValue.row)),
        columns=table["columns"].each(TomlValue.label) or None,
        first_row=table["first_row"].maybe(TomlValue.row),
        last_row=table["last_row"].maybe(TomlValue.row),
        skip_rows=table["skip_rows"].each(TomlValue.row),
        member=table["member"].maybe(TomlValue.text),
    )


def _delimiter(setting: TomlValue) -> str:
    if setting.value is False:
        return FIXED_WIDTH
    if (text := setting.text()) != SPACES and (len(text) != 1 or not text.isascii() or text in '"\r\n'):
        raise setting.must_be('one character, such as ";" or "\\t"; "spaces"; or false, for fixed width')
    return text


def _encoding(setting: TomlValue) -> str:
    try:
        b"text".decode(setting.text(), "ignore")
    except (LookupError, UnicodeError):
        raise setting.must_be('an encoding, such as "utf-8", "latin-1" or "windows-1250"') from None
    return setting.text()


def _template(setting: TomlValue) -> Template:
    try:
        return Template.parse(setting.label())
    except ValueError:
        raise setting.must_be('text in which each { has its }, such as "{STATE:02}{COUNTY:03}"') from None


def _values(setting: TomlValue) -> tuple[Value, ...]:
    if not isinstance(setting.value, dict):
        return (Value(_column(setting)),)
    setting.table(("column", "sum", "keys", "scale"))
    scale = setting["scale"].maybe(TomlValue.number)
    if scale == 0:
        raise setting["scale"].must_be("a number other than 0")
    if setting["sum"].value is not None and setting["column"].value is not None:
        raise setting.error("has both `column` and `sum`", "list every column under `sum`")
    columns = setting["sum"].each(_column) or (_column(setting["column"]),)
    keys = setting["keys"].entries(TomlValue.label)
    return tuple(Value(column, keys, scale or 1.0, term) for term, column in enumerate(columns))


def _column(setting: TomlValue) -> Template:
    """A slice means the same with braces, as `keys` has them, or without."""
    template = _template(setting)
    is_slice = len(template.parts) == len(template.fields) == 1 and template.column is None
    return Template.parse(template.fields[0].sliced) if is_slice else template


def _lifetime(setting: TomlValue) -> CellTest | None:
    if setting.value is False:
        return None
    if not isinstance(setting.value, dict) or not setting.value:
        raise setting.must_be("a range of years, such as { to = 2012 }, or false")
    if (years := _test(setting.table(("from", "to")))).low > years.high:
        raise setting.error("ends before it begins", "`from` is the first year, and `to` the last")
    return years


def _constant(setting: TomlValue) -> object:
    return setting.number() if type(setting.value) is float else setting.label()


def _repeat_policy(setting: TomlValue) -> RepeatPolicy:
    return cast(RepeatPolicy, setting.choice("sum", "same"))


def _relabelling(setting: TomlValue) -> Relabelling:
    return setting.entries(lambda labels: labels.entries(TomlValue.label))


def _recoding(setting: TomlValue) -> Relabelling:
    return {dim: labels for dim, labels in _relabelling(setting).items() if labels}


def _merges(setting: TomlValue) -> Relabelling:
    merges = _recoding(setting)
    for dim, into in merges.items():
        for old, new in into.items():
            if into.get(new, new) != new:
                hint = f'name where each ends up: "{old}" = "{into[new]}"'
                raise setting[dim].error(f"adds `{old}` to `{new}`, which is itself added to `{into[new]}`", hint)
    return merges


def _condition(setting: TomlValue) -> Condition:
    return setting.entries(_test)


def _exclusions(setting: TomlValue) -> tuple[Condition, ...]:
    if isinstance(setting.value, dict) and len(setting.value) > 1:
        a, b = list(setting.value)[:2]
        hint = f"to drop the rows that meet either, write [{{ {a} = ... }}, {{ {b} = ... }}]; "
        hint += f"to drop only those that meet both, [{{ {a} = ..., {b} = ... }}]"
        raise setting.error("names several columns, which can be read two ways", hint)
    return tuple(filter(None, setting.each(_condition)))


def _test(setting: TomlValue) -> CellTest:
    if isinstance(setting.value, dict) and setting.value:
        setting.table(("from", "to", "starts", "ends"))
        low, high = (setting[end].maybe(TomlValue.number) for end in ("from", "to"))
        starts, ends = (tuple(map(fold, setting[end].each(TomlValue.text))) for end in ("starts", "ends"))
        return CellTest(low=-inf if low is None else low, high=inf if high is None else high, starts=starts, ends=ends)
    items = setting.each(lambda item: item.number() if type(item.value) in (int, float) else fold(item.label()))
    if not items:
        raise setting.must_be("a value or a list of values")
    return CellTest(
        frozenset(i for i in items if isinstance(i, str)), frozenset(i for i in items if isinstance(i, float))
    )


def _check_dimensions(binding: Binding, table: TomlValue) -> None:
    """Reject a setting for a dimension that the table does not have, since it would silently do nothing."""
    if binding.keys is None:
        return
    values = [value for values in (binding.values or {}).values() for value in values]
    known = [*binding.keys, *(field.name for value in values for field in value.column.fields)]
    for setting in ("labels", "recode", "merge", "names", "skip_unknown", "by_name", "existed"):
        given = table[setting].value or ()
        for dim in [given] if isinstance(given, str) else given:
            if dim not in known:
                hint = did_you_mean(dim, known, f"its keys are {format_names(known)}")
                raise table[setting].error(f"names `{dim}`, which is not a key of this table", hint)
