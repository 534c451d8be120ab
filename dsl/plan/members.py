"""Computes the members of dimensions that a spec declares with a list or with `bins`.

The compiler calls this for literal lists, and the runtime for those that depend on params or data.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from math import inf

from attrs import evolve

from popspec.dsl.diagnostics import Diagnostic, PopspecError, Span, error, format_names, format_number
from popspec.dsl.plan import limits
from popspec.dsl.plan.labels import Interval, read_intervals
from popspec.dsl.plan.literals import bin_labels, whole_number
from popspec.dsl.plan.space import Dimension, Nesting

Item = str | float | tuple[float, float]


def with_members(dim: Dimension, items: Sequence[Item], span: Span) -> Dimension:
    """Return `dim` with the members that `items` specify. If it already has members, they must be the same."""
    edges = _edges(items, span) if dim.origin == "bins" else None
    members = bin_labels(edges) if edges else _listed(items, span)
    if dim.members not in (None, members):
        here, elsewhere = format_names(members, 4), format_names(dim.members, 4)
        message = f"`{dim.name}` has the members {here} here, but {elsewhere} elsewhere"
        hint = "dimensions are shared by name: give both the same members, or rename one"
        raise PopspecError(Diagnostic("dimension-conflict", message, span, hint, (("also declared here", dim.span),)))
    return evolve(dim, members=members, edges=edges)


def _members_error(message: str, span: Span, hint: str = "") -> PopspecError:
    return error("bad-members", message, span, hint)


def _edges(items: Sequence[Item], span: Span) -> tuple[float, ...]:
    expanded = (map(float, _listed([item], span)) if isinstance(item, tuple) else [item] for item in items)
    given = [edge for item_edges in expanded for edge in item_edges]
    edges = tuple(edge for edge in given if isinstance(edge, float) and edge == edge)
    if not edges or len(edges) < len(given) or any(low >= high for low, high in pairwise(edges)):
        raise _members_error("the edges of bins must be numbers that rise", span, "for example: bins(0, 18, 65)")
    return edges


def _listed(items: Sequence[Item], span: Span) -> tuple[str, ...]:
    members: list[str] = []
    for item in items:
        if isinstance(item, str):
            members.append(item)
            continue
        low, high = item if isinstance(item, tuple) else (item, item)
        if not (low.is_integer() and high.is_integer()):
            invalid = format_number(high if low.is_integer() else low)
            raise _members_error(f"a member must be a whole number or text in quotes, not {invalid}", span)
        if low > high:
            message = f"the range {format_number(low)}..{format_number(high)} is empty"
            raise _members_error(message, span, "put the smaller end first")
        if len(members) + high - low >= limits.RANGE_MEMBERS:
            raise _members_error(f"this range is past the limit of {limits.RANGE_MEMBERS:,} members", span)
        members += map(str, range(int(low), int(high) + 1))
    if repeated := [label for label, times in Counter(members).items() if times > 1]:
        raise _members_error(f"{format_names(repeated)} is listed twice", span)
    if any(not label or label != label.strip() for label in members):
        raise _members_error("a member cannot be empty, or begin or end with a space", span)
    return tuple(members)


def intervals_of(dim: Dimension, members: Sequence[str]) -> list[Interval | None]:
    """Return the interval of each member: exactly for bins, and else as its label spells it."""
    return list(map(Interval, dim.edges, (*dim.edges[1:], inf))) if dim.edges else read_intervals(members)


def _begin_age_groups(dim: Dimension, numbers: Sequence[float]) -> bool:
    """Tell whether a dimension is named for age, and has the first ages of groups: `0, 1, 5, 10` or `0, 10, 20, 30`."""
    ages = sorted(set(numbers) - {1})
    is_named = not {"age", "ages"}.isdisjoint(dim.name.lower().replace("_", " ").split())
    return is_named and len(ages) > 3 and {b - a for a, b in pairwise(ages)} <= {5, 10}


def assign_bins(nesting: Nesting, child: Dimension, members: Sequence[str], edges: Sequence[float]) -> list[int]:
    """Return the bracket of each member of `child`, or -1 where an optional parent has none for it."""
    intervals = intervals_of(child, members)
    if None in intervals:
        invalid = members[intervals.index(None)]
        message = f"`{child.name}` cannot be put in bins, because its member `{invalid}` is no number or range"
        raise _members_error(message, nesting.span, f"declare `{child.name}` with bins(...) as well")
    known = [interval for interval in intervals if interval]
    lows = [interval.low for interval in known]
    are_points = child.edges is None and all(whole_number(label) is not None for label in members)
    spans = list(zip(members, known, strict=True))
    if are_points:  # Nothing says where the last group of ages ends.
        spans = [(label, it) for label, it in spans if it.high < inf] if _begin_age_groups(child, lows) else []
    for label, interval in spans:
        if (i := bisect_right(edges, interval.low)) < len(edges) and edges[i] < interval.high:
            edge = format_number(edges[i])
            message = f"the edge {edge} of `{nesting.parent}` cuts the member `{label}` of `{child.name}`"
            raise _members_error(message, nesting.span, f"use edges among {', '.join(map(format_number, lows))}")
    found = [bisect_right(edges, low) - 1 for low in lows]
    if -1 in found and not nesting.optional:
        message = f"`{members[found.index(-1)]}` of `{child.name}` lies below the first edge of `{nesting.parent}`"
        raise _members_error(message, nesting.span, "lower the first edge, or write `optional dim`")
    return found
