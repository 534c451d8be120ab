"""A seeded synthetic nation. This module makes its areas and random numbers, which a spec turns into populations."""

from pathlib import Path
from zlib import crc32

import numpy as np
from attrs import asdict, frozen

from popspec import spec_files
from popspec.dsl.compiler import Compiled, compile_file
from popspec.dsl.diagnostics import BUNDLED, error, format_names
from popspec.dsl.plan.space import Dims, Space
from popspec.python_warnings import issue
from popspec.runs import Run
from popspec.runtime.kernels.arrays import Array, Codes
from popspec.runtime.model.bound import BoundPlan
from popspec.runtime.model.build_tree import build_tree
from popspec.runtime.model.dataset import Dataset, Row
from popspec.runtime.model.tree import Position, Tree
from popspec.runtime.run import run
from popspec.runtime.system.resources import Resources
from popspec.runtime.tables import arrow
from popspec.runtime.tables.write.folder import output_folder
from popspec.runtime.tables.write.long_form import Chunk, LongForm, Repeated

STATES, COUNTIES, BLOCK_GROUPS = 51, 3_143, 240_000
SPECS = {
    "claritas/age_sex": "claritas/synthetic/nation",
    "claritas/update": "claritas/synthetic/update",
    "census/county_characteristics": "census/synthetic/county_characteristics",
}
"""For each method, the spec that invents its inputs."""
_SCALES = (0.001, 100)
_GROUPS_IN_A_TRACT, _BLOCKS_IN_A_GROUP, _BLOCKS_IN_A_ZIP = 3, 2, 15
_SPARSE_FROM = 200
"""A table with this many cells for each area leaves out its zeros, as large published tables do, if it may."""


def write_nation(out: Path, method: str, scale: float, states: int, seed: int, resources: Resources) -> Tree:
    """Write a data folder of Parquet tables for a method, and return its tree."""
    if method not in SPECS:
        raise error("usage", f"no data can be invented for `{method}`", hint=f"it can for {format_names(list(SPECS))}")
    if not _SCALES[0] <= scale <= _SCALES[1] or seed < 0 or states < 1:
        scales = f"the scale must be from {_SCALES[0]} to {_SCALES[1]}"
        raise error("usage", f"{scales}, the states 1 or more, and the seed 0 or more")
    compiled, inputs = _compile(SPECS[method]), _compile(method).plan_or_raise().inputs
    plan = compiled.plan_or_raise()
    tree = _tree(plan.space, scale, states, np.random.default_rng(seed))
    sources = {name: _Noise(spec.dims, crc32(f"{seed} {name}".encode())) for name, spec in plan.inputs.items()}
    done = Run(compiled, run(BoundPlan(plan, Dataset(tree, sources), {}, resources)), [])
    with output_folder(out, "nation", plan.outputs, [], issue, "parquet", resources) as folder:
        for name in plan.outputs:
            rows = done.rows(name)
            is_sparse = inputs[name].default == 0 and tree.cells(rows.type.dims[:-1]) >= _SPARSE_FROM
            folder.write(name, _WithoutZeros(**asdict(rows, recurse=False)) if is_sparse else rows)
        folder.record = done.record
    return tree


def _compile(name: str) -> Compiled:
    return compile_file(spec_files.read(f"{BUNDLED}{name}.pop"), spec_files.follow)


def _tree(space: Space, scale: float, states: int, random: np.random.Generator) -> Tree:
    counties = max(1, round(COUNTIES * scale))
    states = min(states, counties)
    state_of = _parents(random, states, counties, sigma=0.7)
    county_of = _parents(random, counties, round(BLOCK_GROUPS * scale), sigma=1.4)
    codes = {"state": [f"{number:02}" for number in range(1, states + 1)]}
    codes["county"] = _codes(codes["state"], state_of, width=3)
    parents = {("county", "state"): state_of, ("block_group", "county"): county_of}
    if "tract" in space.dimensions:
        _add_small_areas(codes, parents, random)
    elif "block_group" in space.dimensions:
        codes["block_group"] = _codes(codes["county"], county_of, width=7)
    return build_tree(space, codes, parents)


def _add_small_areas(
    codes: dict[str, list[str]], parents: dict[tuple[str, str], Codes], random: np.random.Generator
) -> None:
    """Add tracts, block groups, blocks, ZIP Codes that cut across those, and links between neighbours."""
    county_of = parents["block_group", "county"]
    groups = np.arange(len(county_of))
    begins_tract = _positions(county_of) % _GROUPS_IN_A_TRACT == 0
    tract_of, group_of = np.cumsum(begins_tract) - 1, np.repeat(groups, _BLOCKS_IN_A_GROUP)
    codes["tract"] = _codes(codes["county"], county_of[begins_tract], width=6)
    codes["block_group"] = _codes(codes["tract"], tract_of, width=1)
    codes["block"] = _codes(codes["block_group"], group_of, width=3)
    zip_of = (np.arange(len(group_of)) + random.integers(_BLOCKS_IN_A_ZIP // 3, size=len(group_of))) // _BLOCKS_IN_A_ZIP
    codes["zip"] = [f"{number:05}" for number in range(1, zip_of.max() + 3)]  # The last has only post office boxes.
    ends = np.repeat(groups, 2)
    neighbours = (ends + np.tile([-1, 1], len(groups))) % len(groups)
    codes["link"] = [str(number) for number in range(len(ends))]
    parents |= {("tract", "county"): county_of[begins_tract], ("block_group", "tract"): tract_of}
    parents |= {("block", "block_group"): group_of, ("block", "zip"): zip_of}
    parents |= {("link", "block_group"): ends, ("link", "neighbour"): neighbours}


def _parents(random: np.random.Generator, parents: int, children: int, sigma: float) -> Codes:
    """Return each child's parent. Every parent has one child, and a lognormal share of the rest."""
    weights = random.lognormal(0, sigma, parents)
    return np.repeat(np.arange(parents), 1 + random.multinomial(children - parents, weights / weights.sum()))


def _positions(parents: Codes) -> Codes:
    """Return each child's position among its siblings."""
    return np.arange(len(parents)) - np.searchsorted(parents, parents)


def _codes(above: list[str], parents: Codes, width: int) -> list[str]:
    numbers = _positions(parents) + 1
    width = max(width, len(str(numbers.max())))
    return [
        f"{above[parent]}{number:0{width}}" for parent, number in zip(parents.tolist(), numbers.tolist(), strict=True)
    ]


@frozen(eq=False)
class _WithoutZeros(LongForm):
    def chunks(self, rows: int, within: Chunk | None = None) -> list[Chunk]:
        return super().chunks(4 * rows, within)

    def columns_in(self, chunk: Chunk) -> list[Repeated]:
        rows = np.flatnonzero(self.cells(chunk))
        return [Repeated(arrow.take(it.cells, rows // it.each % len(it.cells))) for it in super().columns_in(chunk)]


@frozen
class _Noise:
    """Numbers from 0 to 1 that depend only on the seed and the cell, however the areas are cut into blocks."""

    dims: Dims
    seed: int

    def values(self, tree: Tree) -> Array:
        *leading, areas = tree.shape(self.dims)
        steps = -(-int(np.prod(leading)) // 4)  # Philox counts its numbers in fours.
        bits = np.random.Philox(self.seed).advance(tree.start(self.dims[-1]) * steps)
        drawn = np.random.Generator(bits).random((areas, 4 * steps))[:, : int(np.prod(leading))]
        return np.ascontiguousarray(drawn.T).reshape(*leading, areas)

    def rows(self, cell: Position) -> tuple[Row, ...]:
        return ()
