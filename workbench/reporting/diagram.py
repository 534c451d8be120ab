"""Lays out the steps of a method in rows, so that every arrow but a loop's points down."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from textwrap import wrap

from attrs import define, field, frozen

_ACROSS = 4
_WIDTH, _LANE, _GAP, _DROP, _LINE, _MARGIN = 196, 2, 12, 40, 15, 8
_NAME_LETTERS, _INPUT_LETTERS, _INPUT_LINES = 24, 30, 4


@frozen
class Box:
    """A step, with the `inputs` and the other steps that it `reads`."""

    name: str
    number: str
    anchor: str
    role: str
    inputs: tuple[str, ...]
    reads: tuple[str, ...]


@define(eq=False)
class Place:
    """Where a box stands or, without one, where an arrow passes through a row. `x` is its middle."""

    box: Box | None
    row: int
    above: list["Place"] = field(factory=list, repr=False)
    below: list["Place"] = field(factory=list, repr=False)
    x: float = 0
    y: float = 0
    height: float = 0

    @property
    def width(self) -> int:
        return _WIDTH if self.box else _LANE

    @property
    def title(self) -> list[str]:
        return wrap(f"{self.box.number}. {self.box.name}", _NAME_LETTERS) if self.box else []

    @property
    def inputs(self) -> list[str]:
        names = ", ".join(self.box.inputs) if self.box else ""
        return wrap(names, _INPUT_LETTERS, max_lines=_INPUT_LINES, placeholder=" …")


@frozen
class Arrow:
    """`path` is SVG. An arrow that goes `back` carries a value into the next period, or the next trial."""

    source: str
    target: str
    path: str
    back: bool = False


@frozen
class Diagram:
    places: tuple[Place, ...]
    arrows: tuple[Arrow, ...]
    width: float
    height: float


def lay_out(boxes: Sequence[Box]) -> Diagram:
    """Place boxes, which come after those they read except round a loop."""
    places = _ranked(boxes)
    rows = [[p for p in places.values() if p.row == row] for row in sorted({p.row for p in places.values()})]
    links = [(places[name], places[box.name]) for box in boxes for name in box.reads]
    lanes: dict[tuple[Place, int], Place] = {}
    routes = [_route(source, target, rows, lanes) for source, target in links if source.row < target.row]
    for sweep in range(9):
        for row in rows[:: -1 if sweep % 2 else 1]:
            _arrange(row, downward=not sweep % 2)
    width, height = _settle(rows)
    arrows = [Arrow(_anchor(route[0]), _anchor(route[-1]), _path(route)) for route in routes]
    arrows += [Arrow(_anchor(a), _anchor(b), _loop(a, b), True) for a, b in links if a.row >= b.row]
    return Diagram(tuple(places.values()), tuple(arrows), width, height)


def _ranked(boxes: Sequence[Box]) -> dict[str, Place]:
    """Give each box the first row with room below all that it reads, then lower it towards those that read it."""
    places: dict[str, Place] = {}
    filled: Counter[int] = Counter()
    for box in boxes:
        row = max((places[name].row + 1 for name in box.reads if name in places), default=0)
        while filled[row] >= _ACROSS:
            row += 1
        places[box.name] = Place(box, row)
        filled[row] += 1
    for box in reversed(boxes):
        place = places[box.name]
        readers = [places[b.name].row for b in boxes if box.name in b.reads and places[b.name].row > place.row]
        row = next((row for row in range(min(readers, default=0) - 1, place.row, -1) if filled[row] < _ACROSS), None)
        if row is not None:
            filled.update({row: 1, place.row: -1})
            place.row = row
    used = sorted(+filled)
    for place in places.values():
        place.row = used.index(place.row)
    return places


def _route(source: Place, target: Place, rows: list[list[Place]], lanes: dict[tuple[Place, int], Place]) -> list[Place]:
    """Return an arrow's places. All arrows from one box share a lane through each row."""
    for row in range(source.row + 1, target.row):
        if (source, row) not in lanes:
            lanes[source, row] = Place(None, row)
            rows[row].append(lanes[source, row])
    route = [source, *(lanes[source, row] for row in range(source.row + 1, target.row)), target]
    for upper, lower in pairwise(route):
        if lower not in upper.below:
            upper.below.append(lower)
            lower.above.append(upper)
    return route


def _arrange(row: list[Place], downward: bool) -> None:
    """Put each place as near as it can be to the middle of its neighbours, without overlap."""
    for place in row:
        neighbours = (place.above if downward else place.below) or [place]
        place.x = sum(other.x for other in neighbours) / len(neighbours)
    row.sort(key=lambda place: place.x)
    offsets = [0.0]
    for left, right in pairwise(row):
        offsets.append(offsets[-1] + (left.width + right.width) / 2 + _GAP)
    # Neighbours that would overlap move as one, to the mean of where each wants to be.
    runs: list[list[float]] = []
    for place, offset in zip(row, offsets, strict=True):
        runs.append([place.x - offset])
        while len(runs) > 1 and sum(runs[-2]) / len(runs[-2]) > sum(runs[-1]) / len(runs[-1]):
            runs[-2:] = [runs[-2] + runs[-1]]
    shifts = (sum(run) / len(run) for run in runs for _ in run)
    for place, offset, shift in zip(row, offsets, shifts, strict=True):
        place.x = offset + shift


def _settle(rows: list[list[Place]]) -> tuple[float, float]:
    """Give the rows their heights, bring all into view, and return the size of the whole."""
    left = min((row[0].x - row[0].width / 2 for row in rows), default=0) - _MARGIN
    top = _MARGIN
    for row in rows:
        height = max(_LINE * (len(place.title) + len(place.inputs) + 1) for place in row) + 2
        for place in row:
            place.x, place.y, place.height = round(place.x - left), top, height
        top += height + _DROP
    return max((row[-1].x + row[-1].width / 2 for row in rows), default=0) + 4 * _MARGIN, top - _DROP + _MARGIN


def _path(route: list[Place]) -> str:
    path = f"M{route[0].x} {route[0].y + route[0].height}"
    for upper, lower in pairwise(route):
        arriving = sorted(lower.above, key=lambda place: place.x)
        spread = min(26, lower.width / (len(arriving) + 1)) if lower.box else 0
        x, middle = round(lower.x + (arriving.index(upper) - (len(arriving) - 1) / 2) * spread), lower.y - _DROP / 2
        path += (
            f"C{upper.x} {middle} {x} {middle - 8} {x} {lower.y - 7}V{lower.y + (-6 if lower.box else lower.height)}"
        )
    return path


def _loop(source: Place, target: Place) -> str:
    (x, y), (to_x, to_y) = ((p.x + _WIDTH / 2, p.y + p.height / 2) for p in (source, target))
    out = max(x, to_x) + 4 * _MARGIN
    return f"M{x} {y + 6}C{out} {y + 6} {out} {to_y - 6} {to_x + 6} {to_y - 6}"


def _anchor(place: Place) -> str:
    return place.box.anchor if place.box else ""
