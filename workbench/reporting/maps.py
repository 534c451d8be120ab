"""Reads a GeoJSON file, and finds which area each of its outlines is."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from attrs import evolve, frozen

from popspec.dsl.diagnostics import Diagnostic, PopspecError, did_you_mean, error, format_names
from popspec.runtime.model.tree import Axis, Tree

Feature = Mapping[str, Any]
_ROW_NUMBER = re.compile(r"(?i)(object|cartodb_|ogc_f|row_?|[fgo])id(_\d*)?|index")
_KIND_OF_AREA = re.compile(r" (county|parish|borough|census area|municipality|city and borough)$")


@frozen
class Join:
    """Map features matched to the members of `level`, by their `key`: `id`, or the name of a property.

    `features` leaves out a member that no feature names, or that several do.
    """

    level: str
    key: str
    features: Mapping[str, Feature]
    named: int
    """How many members are named, by one feature or by several."""
    warnings: tuple[Diagnostic, ...] = ()


def read_features(path: Path) -> list[Feature]:
    hint = "a map is a GeoJSON FeatureCollection of polygons"
    try:
        raw = path.read_bytes()
        try:
            found = json.loads(raw)
        except UnicodeDecodeError:
            found = json.loads(raw.decode("latin-1"))
    except OSError as exc:
        raise error("cannot-read", f"{path} cannot be read: {exc.strerror}") from None
    except (ValueError, RecursionError) as exc:
        raise error("bad-map", f"{path} is not JSON: {exc}", hint=hint) from None
    listed = found.get("features", [found]) if isinstance(found, dict) else None
    features = [feature for feature in listed if _is_outline(feature)] if isinstance(listed, list) else []
    if not features:
        raise error("bad-map", f"{path} holds no outlines", hint=hint)
    return features


def join(path: Path, tree: Tree, levels: Sequence[str], key: str | None = None) -> Join:
    """Join outlines to areas by the key that names most of them: by code, or failing that by name."""
    features = read_features(path)
    keys = [_keys(feature) for feature in features]
    known = list(dict.fromkeys(name for found in keys for name in found))
    if key is not None and key not in known:
        hint = did_you_mean(key, known, f"it has {format_names(known)}")
        raise error("bad-map", f"no feature of {path} has a property `{key}`", hint=hint)
    joins = [  # The strictest come first, and so win a tie.
        _matched(level, name, features, [lookup(it[name]) if name in it else None for it in keys])
        for lookups in zip(*(_lookups(tree.axes[level]) for level in levels), strict=True)
        for level, lookup in zip(levels, lookups, strict=True)
        for name in ([key] if key else known)
    ]
    usable = (found for found in joins if found.features)
    best = max(usable, key=_merit, default=None)
    if best is None:
        have = "; ".join(f"`{level}` has {format_names(list(tree.axes[level].labels[:3]))}" for level in levels)
        first = ", ".join(f"{name} = {value}" for name, value in list(keys[0].items())[:8]) or "no id or property"
        hint = f"its first feature has {first}; {have or 'no output is by area'}"
        raise error("bad-map", f"no outline in {path} has the code or the name of an area in the results", hint=hint)
    _check_unambiguous(path, best, joins)
    lacking = [label for label in tree.axes[best.level].labels if label not in best.features]
    message = (
        f"{path} has no outline, or more than one, for {len(lacking):,} of `{best.level}`: {format_names(lacking, 5)}"
    )
    warnings = [Diagnostic("map-gaps", message, severity="warning")] if lacking else []
    if key is None and _counts_features(best, [it.get(best.key) for it in keys]):
        message = f"{path} is joined to `{best.level}` by `{best.key}`, which may only number its features"
        hint = (
            f"if those are the areas' codes, say so: --map-key {best.key}; if not, give areas the file's codes or names"
        )
        warnings.append(Diagnostic("map-key", message, hint=hint, severity="warning"))
    return evolve(best, warnings=tuple(warnings))


def _counts_features(join: Join, values: Sequence[str | None]) -> bool:
    """Tell whether a key runs 1, 2, 3 or from 0, and is named like a row number or has numbers that are no area's."""
    is_count = any(set(values) == set(map(str, range(first, first + len(values)))) for first in (0, 1))
    is_doubtful = _ROW_NUMBER.fullmatch(join.key) or (
        join.named < len(values) and join.level.casefold() not in join.key.casefold()
    )
    return is_count and bool(is_doubtful)


def _merit(join: Join) -> tuple[int, bool, bool]:
    return join.named, join.key.casefold() == join.level.casefold(), not _ROW_NUMBER.fullmatch(join.key)


def _check_unambiguous(path: Path, best: Join, joins: Sequence[Join]) -> None:
    for other in joins:
        equal = other.level == best.level and other.named == best.named
        if equal and any(best.features.get(label) is not feature for label, feature in other.features.items()):
            message = f"in {path}, `{best.key}` and `{other.key}` both look like `{best.level}`, but disagree"
            raise PopspecError(Diagnostic("bad-map", message, hint=f"say which is meant: --map-key {best.key}"))


def _is_outline(feature: object) -> bool:
    return isinstance(feature, dict) and bool(polygon_geometries(feature))


def polygon_geometries(feature: Feature) -> list[Mapping[str, Any]]:
    """Return a feature's Polygons and MultiPolygons, even from inside a GeometryCollection, but no point or line."""
    found = [feature.get("geometry")]
    for geometry in found:
        if isinstance(geometry, dict) and isinstance(inner := geometry.get("geometries"), list):
            found += inner
    return [it for it in found if isinstance(it, dict) and it.get("type") in ("Polygon", "MultiPolygon")]


def _keys(feature: Feature) -> dict[str, str]:
    properties = given if isinstance(given := feature.get("properties"), dict) else {}
    found = {"id" if properties.get("id") is None else "feature.id": feature.get("id")}
    found |= {name: value for name, value in properties.items() if value is not None}
    return {
        name: str(value).removesuffix(".0") for name, value in found.items() if isinstance(value, str | int | float)
    }


def _lookups(axis: Axis) -> Iterator[Callable[[str], str | None]]:
    """Yield ways to find a member from what a file calls it, the strictest first."""
    yield lambda text: text if text in axis.position else None
    for called in ({label: label for label in axis.labels}, axis.names):
        counts = Counter(map(_loosely, called.values()))
        table = {_loosely(text): label for label, text in called.items() if counts[_loosely(text)] == 1}
        yield lambda text, table=table: table.get(_loosely(text))  # type: ignore[misc]


def _loosely(text: str) -> str:
    """Return a code without its leading zeros or its Census prefix, and a name without its case or `County`."""
    return _KIND_OF_AREA.sub("", re.sub(r"^(\w{7}US)?0*(?=\d)", "", text.strip()).casefold())


def _matched(level: str, key: str, features: Sequence[Feature], labels: Sequence[str | None]) -> Join:
    counts = Counter(filter(None, labels))
    found = {label: feature for feature, label in zip(features, labels, strict=True) if label and counts[label] == 1}
    return Join(level, key, found, len(counts))
