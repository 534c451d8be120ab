"""Collects operations, merges equal ones, and converts values to the kind and dimensions that their users need."""

from collections.abc import Callable

from popspec.dsl.plan import ops as o
from popspec.dsl.plan.ops import Kind, Type
from popspec.dsl.plan.program import Site
from popspec.dsl.plan.space import Dims, Nesting, Space


class Emitter:
    """Builds the list of operations.

    The caller sets `site` to the source location of the term being lowered, and `classifier` to a function that returns
    the operation which computes a parent for that term.
    """

    site: Site
    classifier: Callable[[Nesting], int]

    def __init__(self, space: Space, merge: bool) -> None:
        self.space = space
        self.merge = merge
        self.ops: list[o.Op] = []
        self.sites: list[dict[Site, None]] = []
        self.texts: dict[str, None] = {}
        self._ids: dict[object, int] = {}

    def emit(self, op: o.Op) -> int:
        apart = not self.merge and isinstance(op, o.Elementwise | o.Reduce | o.Control | o.CumSum | o.Previous | o.Rank)
        key = (op, self.site.span) if apart else op
        op_id = self._ids.get(key)
        if op_id is None:
            op_id = self._ids[key] = self.reserve(op)
        self.sites[op_id][self.site] = None
        return op_id

    def reserve(self, op: o.Op) -> int:
        """Append an operation without merging it with an equal one, so that it can be patched later."""
        self.ops.append(op)
        self.sites.append({self.site: None})
        return len(self.ops) - 1

    def dims(self, op_id: int) -> Dims:
        return self.ops[op_id].dims

    def retyped(self, op_id: int, dims: Dims) -> Type:
        type = self.ops[op_id].type
        return Type(type.kind, dims, type.domain)

    def constant(self, type: Type, value: float | bool | str | None) -> int:
        if isinstance(value, str):
            self.texts[value] = None
        return self.emit(o.Constant(Type(type.kind, (), type.domain), value))

    def elementwise(self, kind: Kind, function: str, *args: int) -> int:
        """Emit an elementwise function of operands that are already aligned."""
        dims = self.space.ordered(dim for arg in args for dim in self.dims(arg))
        return self.emit(o.Elementwise(Type(kind, dims), function, args))

    def convert(self, op_id: int, kind: Kind, domain: str | None = None, strict: bool = False) -> int:
        """Convert a value to numbers, or to labels of `domain`. Text that names no member is always an error."""
        current = self.ops[op_id].type
        if current.kind is kind and self._root(current.domain) == self._root(domain):
            return op_id
        if kind is Kind.NUMBER:
            return self.emit(o.LabelToNumber(Type(kind, current.dims), op_id, "number"))
        is_text = current.kind is Kind.LABEL and current.domain is None
        return self.emit(o.ToLabel(Type(kind, current.dims, domain), op_id, strict or is_text))

    def _root(self, domain: str | None) -> str | None:
        return domain and self.space.root(domain).name

    def parents(self, child: str, parent: str) -> int:
        """Return an operation that gives, for each member of `child`, its label in `parent`."""
        computed = next((step for step in self.space.path(child, parent) if step.source == "value"), None)
        if computed is None:
            return self.emit(o.Members(Type(Kind.LABEL, (child,), parent)))
        labels = self.align(self.classifier(computed), (child,))
        if computed.parent == parent:
            return labels
        above = self.parents(computed.parent, parent)
        return self.emit(o.Gather(self.retyped(above, (child,)), above, (computed.parent,), (labels,), True))

    def links(self, fine: Dims, coarse: Dims) -> tuple[o.Link, ...]:
        sources = [dim if dim in fine else self.space.dim_within(fine, dim) or dim for dim in coarse]
        pairs = zip(sources, coarse, strict=True)
        return tuple(o.Link(low, top, None if low == top else self.parents(low, top)) for low, top in pairs)

    def align(self, op_id: int, dims: Dims) -> int:
        """Return a value whose dimensions are a subset of `dims`, by repeating each parent's cells for its children."""
        if set(dims).issuperset(self.dims(op_id)):
            return op_id
        links = self.links(dims, self.dims(op_id))
        moved = {link.dim: link.codes for link in links if link.codes is not None}
        if not moved:
            return op_id
        type = self.retyped(op_id, self.space.ordered(link.source for link in links))
        return self.emit(o.Gather(type, op_id, tuple(moved), tuple(moved.values()), True))

    def broadcast(self, op_id: int, dims: Dims) -> int:
        """Return a value with exactly `dims`: aligned, then repeated along the dimensions that it lacks."""
        op_id = self.align(op_id, dims)
        return op_id if self.dims(op_id) == dims else self.emit(o.Broadcast(self.retyped(op_id, dims), op_id))

    def reduce(self, function: str, value: int, where: int | None, dims: Dims, parameter: int | None = None) -> int:
        links = self.links(self.dims(value), dims)
        return self.emit(o.Reduce(self.retyped(value, dims), function, value, where, links, parameter))
