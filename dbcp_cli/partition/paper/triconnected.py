"""Split a 2-connected graph at all its separation pairs, in one depth-first search.

The method is Hopcroft and Tarjan's (1973) as corrected by Gutwenger and Mutzel (2001), with a
heap for the highest frond into each node. It takes O(m log m) time.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.graph import Graph


@dataclass(frozen=True, eq=False)
class SplitComponents:
    """Triangles, triple bonds and 3-connected graphs, glued into a tree along virtual edges.

    Each component lists its edges, the graph's own coming first in `source` and `target`. Every
    component but the last ends with the virtual edge that it shares with a later one.
    """

    source: Ints
    target: Ints
    components: list[list[int]]


def split_components(graph: Graph) -> SplitComponents:
    """Split a 2-connected graph of three nodes or more. A 3-connected one stays whole."""
    return _PathSearch(_PalmTree(graph)).run()


class _PalmTree:
    """A depth-first tree in the numbering that the path search needs.

    Tree arcs run from a lower number to a higher and fronds back. The subtree of `v` holds the
    numbers from `v` to `v + count[v] - 1`, and the child visited first has the highest of them.
    """

    def __init__(self, graph: Graph) -> None:
        size = len(graph)
        number, parent, low, second, count = _low_points(graph.neighbours)
        rank, parents = np.array(number), np.array(parent)
        lows, seconds = np.array(low), np.array(second)
        upper = np.minimum(rank[graph.source], rank[graph.target])
        lower = np.maximum(rank[graph.source], rank[graph.target])
        is_arc = parents[lower] == upper
        tail, head = np.where(is_arc, upper, lower), np.where(is_arc, lower, upper)
        # Leave each node first by the edge that leads back highest.
        key = np.where(is_arc, 3 * lows[head] + 2 * (seconds[head] >= tail), 3 * head + 1)
        order = np.lexsort((key, tail))

        new, end = [0] * size, [size] * size
        arcs = order[is_arc[order]]
        for node, child in zip(tail[arcs].tolist(), head[arcs].tolist(), strict=True):
            end[child] = end[node]
            new[child] = end[node] = end[node] - count[child]
        renumber = np.array(new)
        old = np.argsort(renumber)

        self.node: Ints = np.argsort(rank)[old]
        self.tail: list[int] = renumber[tail].tolist()
        self.head: list[int] = renumber[head].tolist()
        self.parent: list[int] = renumber[parents[old]].tolist()
        self.low: list[int] = renumber[lows[old]].tolist()
        self.second: list[int] = renumber[seconds[old]].tolist()
        self.count: list[int] = np.array(count)[old].tolist()
        self.degree: list[int] = np.diff(graph.arcs.start)[self.node].tolist()
        start, edges = np.searchsorted(tail[order], np.arange(size + 1)).tolist(), order.tolist()
        self.leaving = [edges[start[node] : start[node + 1]] for node in old.tolist()]


def _low_points(neighbours: list[list[int]]) -> tuple[list[int], ...]:
    """Each node's number, then by number: parent, two lowest numbers reached, and subtree size."""
    number = [-1] * len(neighbours)
    number[0] = 0
    parent, low, second, count = [0], [0], [0], [1]
    stack = [(0, iter(neighbours[0]))]

    def reach(node: int, other: int) -> None:
        if other < low[node]:
            low[node], second[node] = other, low[node]
        elif low[node] < other < second[node]:
            second[node] = other

    while stack:
        node, remaining = stack[-1]
        for neighbour in remaining:
            other = number[neighbour]
            if other < 0:
                number[neighbour] = other = len(parent)
                parent.append(node)
                low.append(other)
                second.append(other)
                count.append(1)
                stack.append((other, iter(neighbours[neighbour])))
                break
            if other < parent[node]:
                reach(node, other)
        else:
            stack.pop()
            if node:
                reach(parent[node], low[node])
                reach(parent[node], second[node])
                count[parent[node]] += count[node]
    return number, parent, low, second, count


_MARK = (-1, -1, -1)


class _PathSearch:
    """Walks the palm tree path by path, and cuts off a component at each separation pair."""

    def __init__(self, tree: _PalmTree) -> None:
        self.tree = tree
        self.tail, self.head, self.degree = tree.tail, tree.head, tree.degree
        self.components: list[list[int]] = []
        self.visited: list[int] = []
        self.gone = [False] * len(self.tail)
        self.arc_into = [-1] * len(self.degree)
        # A triple (h, a, b) says that {a, b} may separate the nodes between them, up to h.
        self.triples = [_MARK]
        self.fronds: list[list[tuple[int, int]]] = [[] for _ in self.degree]
        for edge, (tail, head) in enumerate(zip(self.tail, self.head, strict=True)):
            if tail < head:
                self.arc_into[head] = edge
            else:
                heapq.heappush(self.fronds[head], (-tail, edge))

    def run(self) -> SplitComponents:
        stack = [self._visit(0)]
        while stack:
            child = next(stack[-1], None)
            if child is None:
                stack.pop()
            else:
                stack.append(self._visit(child))
        node = self.tree.node
        return SplitComponents(node[self.tail], node[self.head], [*self.components, self.visited])

    def _visit(self, node: int) -> Iterator[int]:
        """Handle the edges that leave `node`, yielding each child for the caller to visit."""
        tree, triples = self.tree, self.triples
        leaving = tree.leaving[node]
        for index, edge in enumerate(leaving):
            other, starts_path = self.head[edge], index > 0 or node == 0
            if other < node:
                if starts_path:
                    self._begin_path(node, other, node)
                self.visited.append(edge)
                continue
            if starts_path:
                self._begin_path(other + tree.count[other] - 1, tree.low[other], node)
                triples.append(_MARK)
            yield other
            self.visited.append(self.arc_into[other])
            if node:
                other = self._split_along_tree(node, other)
            more_remains = tree.parent[node] != 0 or index + 1 < len(leaving)
            if tree.second[other] >= node > tree.low[other] and more_remains:
                self._split_subtree(node, other)
            while starts_path and triples.pop() is not _MARK:
                pass
            while triples[-1] is not _MARK and node not in triples[-1][1:]:
                if self._highest_frond(node) <= triples[-1][0]:
                    break
                triples.pop()

    def _begin_path(self, highest: int, end: int, start: int) -> None:
        """A new path down to `end` rules out, and absorbs, the candidates that it jumps over."""
        while self.triples[-1][1] > end:
            high, _, start = self.triples.pop()
            highest = max(highest, high)
        self.triples.append((highest, end, start))

    def _highest_frond(self, node: int) -> int:
        heap = self.fronds[node]
        while heap and self.gone[heap[0][1]]:
            heapq.heappop(heap)
        return -heap[0][0] if heap else -1

    def _replace(self, edges: list[int], tail: int, head: int) -> int:
        """Make `edges` a component, and put a virtual edge in their place."""
        for edge in edges:
            self.gone[edge] = True
            self.degree[self.tail[edge]] -= 1
            self.degree[self.head[edge]] -= 1
        virtual = len(self.tail)
        self.tail.append(tail)
        self.head.append(head)
        self.gone.append(False)
        self.degree[tail] += 1
        self.degree[head] += 1
        self.components.append([*edges, virtual])
        return virtual

    def _joins(self, edge: int, one: int, other: int) -> bool:
        return (self.tail[edge], self.head[edge]) in ((one, other), (other, one))

    def _split_along_tree(self, node: int, child: int) -> int:
        """Cut off what lies between `node` and a descendant (type 2). Returns the new child."""
        visited, triples, tail, head = self.visited, self.triples, self.tail, self.head
        while True:
            in_chain = self.degree[child] == 2 and head[visited[-2]] > child
            if triples[-1][1] == node and self.tree.parent[triples[-1][2]] == node:
                triples.pop()
                continue
            parallel = []
            if in_chain:
                end, edges = head[visited[-2]], [visited.pop(), visited.pop()]
                if visited and self._joins(visited[-1], node, end):
                    parallel.append(visited.pop())
            elif triples[-1][1] == node:
                (highest, _, end), edges = triples.pop(), []
                while visited and all(
                    node <= v <= highest for v in (tail[visited[-1]], head[visited[-1]])
                ):
                    edge = visited.pop()
                    (parallel if self._joins(edge, node, end) else edges).append(edge)
            else:
                return child
            virtual = self._replace(edges, node, end)
            for edge in parallel:
                virtual = self._replace([edge, virtual], node, end)
            visited.append(virtual)
            self.tree.parent[end], self.arc_into[end], child = node, virtual, end

    def _split_subtree(self, node: int, child: int) -> None:
        """Cut off a subtree that touches only `node` and one ancestor (type 1)."""
        visited, ancestor = self.visited, self.tree.low[child]
        inside, edges = range(child, child + self.tree.count[child]), []
        while visited and (self.tail[visited[-1]] in inside or self.head[visited[-1]] in inside):
            edges.append(visited.pop())
        virtual = self._replace(edges, node, ancestor)
        if visited and self._joins(visited[-1], node, ancestor):
            virtual = self._replace([visited.pop(), virtual], node, ancestor)
        if ancestor == self.tree.parent[node]:
            self.arc_into[node] = self._replace([virtual, self.arc_into[node]], ancestor, node)
        else:
            visited.append(virtual)
            heapq.heappush(self.fronds[ancestor], (-node, virtual))
