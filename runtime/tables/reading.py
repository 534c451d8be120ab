"""Reads a run's data: from tables to a tree and an array for each input."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import permutations

from popspec.dsl.diagnostics import Diagnostic, PopspecError, listing
from popspec.dsl.plan.program import InputSpec
from popspec.dsl.plan.space import Space
from popspec.runtime.dataset import Dataset
from popspec.runtime.growing import grow_tree
from popspec.runtime.tables.catalog import Catalog, Data, open_catalog
from popspec.runtime.tables.columns import Offer
from popspec.runtime.tables.feeds import Feed, read_feed
from popspec.runtime.tables.filling import TableSource, fill
from popspec.runtime.tables.members import Census, is_stated, needed_dimensions
from popspec.runtime.tables.suspects import odd_members, total_rows
from popspec.runtime.tree import Tree


def read_data(data: Data, space: Space, inputs: Sequence[InputSpec], dims: Collection[str]) -> Dataset:
    """Return the data in a folder, a binding, a file, or a mapping of tables by name.

    `dims` names the dimensions that the run needs. An input that is not used and not found has no source.
    """
    catalog = open_catalog(data, space, inputs)
    held = {piece.input.name for offer in catalog.offers for piece in offer.pieces}
    inputs = [spec for spec in inputs if spec.used or spec.name in held]
    settled = {space.root(dim).name for spec in inputs if spec.required and spec.used for dim in spec.dims}
    feeds = [read_feed(offer, space) for offer in catalog.offers if _matters(offer, space, settled)]
    census = Census(space, feeds, needed_dimensions(space, dims))
    census.check_members()
    tree = _grow(census, catalog)
    feeds = [_known_rows(feed, tree) for feed in feeds]
    sources: dict[str, TableSource] = {}
    defaults = {}
    faults: list[Diagnostic] = []
    for spec in inputs:
        try:
            sources[spec.name], defaults[spec.name] = fill(spec, feeds, tree, census.roll)
        except PopspecError as error:
            faults += error.diagnostics
    if faults:
        raise PopspecError(*dict.fromkeys(faults))
    notes = [note for feed in feeds for note in feed.notes]
    notes += _absent_columns(feeds, inputs, tree)
    notes += odd_members(tree)
    notes += total_rows(inputs, {name: source.array for name, source in sources.items() if name in held}, tree)
    defaults = {name: count for name, count in defaults.items() if count}
    return Dataset(tree, sources, tuple(dict.fromkeys(notes)), defaults, catalog.hashes())


def _matters(offer: Offer, space: Space, settled: Collection[str]) -> bool:
    """Tell whether a table has values, parents, names or members to give."""
    dims = [dim for dim in offer.keys if dim in space.dimensions]
    return (
        bool(offer.pieces or offer.is_geography or offer.binding.names)
        or any(is_stated(space, child, parent) for child, parent in permutations(dims, 2))
        or any(space.root(dim).members is None and space.root(dim).name not in settled for dim in dims)
    )


def _grow(census: Census, catalog: Catalog) -> Tree:
    space = census.space
    links = census.links()
    census.check_grandparents(links)
    members = {name: census.roll(name).labels for name, dim in space.dimensions.items() if dim.origin == "data"}
    names: dict[str, dict[str, str]] = {}
    given: list[Mapping[str, Mapping[str, str]]] = [*(feed.names for feed in reversed(census.feeds)), catalog.names]
    for dim, found in (entry for table in given for entry in table.items() if entry[0] in space.dimensions):
        names.setdefault(space.root(dim).name, {}).update(found)
    return grow_tree(space, members, links, names)


def _known_rows(feed: Feed, tree: Tree) -> Feed:
    for dim in feed.binding.skip_unknown:
        if dim in feed.keys and feed.pieces:
            feed = feed.only(dim, tree.axes[dim].position)
    return feed


def _absent_columns(feeds: Sequence[Feed], inputs: Sequence[InputSpec], tree: Tree) -> Iterator[Diagnostic]:
    """Warn where a wide table has no column for a member, which may be there under another spelling."""
    for spec in inputs:
        pieces = [piece for feed in feeds for piece in feed.pieces if piece.input.name == spec.name]
        for dim in spec.dims if pieces and spec.default is not None else ():
            found = {piece.fixed.get(dim) for piece in pieces}
            if None not in found and (lacking := [label for label in tree.axes[dim].labels if label not in found]):
                message = f"`{spec.name}` has no column for the {dim} {listing(lacking)}, so it takes its default there"
                hint = "if the file spells that column another way, give `labels` in the binding"
                yield Diagnostic("absent-column", message, spec.span, hint, severity="warning")
