"""Tells which files and subfolders of a folder are tables, and finds the parts of a Parquet table."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePath
from urllib.parse import unquote

from popspec.dsl.diagnostics import PopspecError
from popspec.runtime.tables.table import data_error, fold

PARQUET_SUFFIXES = (".parquet", ".pq")
SUFFIXES = (".csv", ".tsv", ".tab", ".psv", ".txt", *PARQUET_SUFFIXES, ".xlsx", ".xlsm", ".xls", ".ods")
OTHER_SUFFIXES = (".json", ".zip", ".dat", ".dbf", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav")
"""Formats that are also read. In a folder, such a file is often only the source of another, or no table at all."""
_PART_NAME = re.compile(r"part[-._]?[0-9]|.+=|[0-9a-f]{8}-?[0-9a-f]{4}|[0-9]{6}_[0-9]|data_[0-9]")


def table_name(path: PurePath) -> str:
    return PurePath(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def suffix(path: PurePath) -> str:
    return PurePath(path.name.lower().removesuffix(".gz")).suffix


def entries(folder: Path) -> list[Path]:
    """Return what a folder holds, other than hidden files and a spreadsheet's locks."""
    try:
        return [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    except OSError as error:
        raise data_error("no-data", f"{error.filename} cannot be read: {error.strerror}") from None


def _is_part(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file() and suffix(path) not in PARQUET_SUFFIXES:
            with path.open("rb") as file:
                return file.read(5) == b"PAR1\x15"
    return suffix(path) in PARQUET_SUFFIXES


def parquet_files(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the parts of a Parquet table, and the other files among them.

    As in pyarrow, parts lie at any depth and need no suffix, and names that begin with `.` or `_` are passed over.
    """
    found: dict[bool, list[Path]] = {True: [], False: []}
    seen = set()
    for root, folders, files in os.walk(folder, onerror=lambda error: entries(Path(error.filename)), followlinks=True):
        place = os.path.realpath(root), *sorted(partition_keys(folder, Path(root, "part")).items())
        is_new = place not in seen  # A link may lead to the same parts again, or in a circle.
        seen.add(place)
        folders[:] = [name for name in sorted(folders) if is_new and not name.startswith((".", "_"))]
        for path in (Path(root, name) for name in files if is_new and not name.startswith((".", "_", "~$"))):
            found[_is_part(path)].append(path)
    return sorted(found[True]), sorted(found[False])


def may_hold_rows(path: Path) -> bool:
    """Tell whether a file among Parquet parts, which is not Parquet itself, is named like a table or a part."""
    return suffix(path) in set(SUFFIXES) - {".txt"} or (not suffix(path) and bool(_PART_NAME.match(path.name)))


def partition_keys(folder: Path, part: Path) -> dict[str, str]:
    """Return the keys in a part's path, as in `state=01/part-0.parquet`."""
    pairs = (name.split("=", 1) for name in part.parent.relative_to(folder).parts if "=" in name)
    return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def _holds_parts(folder: Path) -> bool:
    """Tell whether a folder has Parquet files, in itself or in folders named `key=value`, and no other tables."""
    paths = [path for path in entries(folder) if not path.name.startswith("_")]
    if any(path.name == "run.json" or suffix(path) in set(SUFFIXES) - {".txt", *PARQUET_SUFFIXES} for path in paths):
        return False
    return any(bool("=" in path.name and parquet_files(path)[0]) if path.is_dir() else _is_part(path) for path in paths)


def is_one_table(folder: Path) -> bool:
    """Tell whether a folder is itself a Parquet table: it holds parts, named as programs name them."""
    paths = [path for path in tables_in(folder) if suffix(path) != ".txt"]
    is_of_parts = bool(paths) and all(_PART_NAME.match(path.name) for path in paths) and _holds_parts(folder)
    return is_of_parts or _lakehouse_format(folder) is not None


def tables_in(folder: Path, wanted: Collection[str] = ()) -> list[Path]:
    """Return the tables in a folder. A subfolder with one of the `wanted` names is one if it has any Parquet part."""

    def is_table(path: Path) -> bool:
        if not path.is_dir():
            return suffix(path) in SUFFIXES or (not suffix(path) and _is_part(path))
        name = table_name(path) if suffix(path) in PARQUET_SUFFIXES else path.name
        is_wanted = fold(name) in wanted and not (path / "run.json").exists()
        return bool(parquet_files(path)[0]) if is_wanted else _holds_parts(path)

    return list(filter(is_table, entries(folder)))


def _lakehouse_format(folder: Path) -> str | None:
    if (folder / "_delta_log").is_dir():
        return "Delta"
    if any((folder / "metadata").glob("*.metadata.json*")):
        return "Iceberg"
    return "Hudi" if (folder / ".hoodie").is_dir() else None


def lakehouse_error(file: str, part: Path) -> PopspecError | None:
    """Refuse a part of a table that has a log. The log alone tells which parts are current and which were replaced."""
    for folder in part.absolute().parents:  # Up through partitions, Iceberg's `data`, and Delta's two-letter folders.
        if kind := _lakehouse_format(folder):
            message = f"{file} is in the {kind} format, whose folder may hold rows that were since replaced or deleted"
            hint = f"read it with a {kind} library, then give the table in Python or write it out as plain Parquet"
            return data_error("not-a-table", message, hint)
        if "=" not in folder.name and folder.name != "data" and len(folder.name) != 2:
            break
    return None
