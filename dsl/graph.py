"""Algorithms on graphs, whose nodes are mostly integer ids.

None is recursive, so a chain of thousands of rules cannot overflow the stack.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Node = TypeVar("Node")
Edges = Callable[[int], Iterable[int]]


def reachable(starts: Iterable[Node], edges: Callable[[Node], Iterable[Node]]) -> set[Node]:
    found = set(starts)
    frontier = list(found)
    for node in frontier:
        for following in edges(node):
            if following not in found:
                found.add(following)
                frontier.append(following)
    return found


def between(starts: Iterable[int], ends: Iterable[int], edges: Edges) -> set[int]:
    """Return the ids on any path from `starts` to `ends`, with the ends that are reached. No path runs past an end."""
    stops = set(ends)
    users: dict[int, list[int]] = {node: [] for node in starts}
    frontier = list(users)
    for node in frontier:
        for operand in () if node in stops else edges(node):
            if operand in users:
                users[operand].append(node)
            else:
                users[operand] = [node]
                frontier.append(operand)
    return reachable(stops & users.keys(), users.__getitem__)


def components(nodes: Iterable[int], edges: Edges) -> Iterator[list[int]]:
    """Yield the strongly connected components among `nodes`, each after all that it points to (Tarjan, 1972)."""
    lowest = dict.fromkeys(nodes, 0)
    finished = len(lowest) + 1
    stack: list[int] = []
    for root in lowest:
        if lowest[root]:
            continue
        stack.append(root)
        lowest[root] = 1
        path = [(root, 1, iter(edges(root)))]
        while path:
            node, height, onward = path[-1]
            for following in onward:
                if not (low := lowest.get(following, finished)):
                    stack.append(following)
                    lowest[following] = len(stack)
                    path.append((following, len(stack), iter(edges(following))))
                    break
                if low < lowest[node]:
                    lowest[node] = low
            else:
                path.pop()
                if lowest[node] == height:
                    component, stack[height - 1 :] = stack[height - 1 :], []
                    for member in component:
                        lowest[member] = finished
                    yield component
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])


def is_cycle(component: Sequence[int], edges: Edges) -> bool:
    return len(component) > 1 or component[0] in edges(component[0])
