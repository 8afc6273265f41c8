"""The nonseparating ear decomposition of a 3-connected graph (Section 2.4, Theorem 2.2).

Following Cheriyan and Maheshwari, an ear that cuts nodes off from the avoided node is rerouted
until it cuts off none. All searches stop as soon as the smaller side is known, so on meshes the
work stays near the ear. The worst case is O(n³ m): up to n reroutings for each ear, each of
which may try n detours.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dbcp_cli.partition.graph import Graph, Ints


class Ear(NamedTuple):
    """A path of new `nodes`, attached to the earlier nodes `start` and `end`."""

    start: int
    nodes: list[int]
    end: int

    def reversed(self) -> "Ear":
        return Ear(self.end, self.nodes[::-1], self.start)


def nonseparating_ears(graph: Graph, first: int, second: int, avoided: int) -> Iterator[Ear]:
    """Ears that add every node to `first` and `second`, with `avoided` alone in the last.

    After each ear the nodes not yet added are connected, and every node of the ear has a
    neighbour among them. The first ear joins `first` and `second`, adjacent or not.
    """
    yield from _Remainder(graph.neighbours, first, second, avoided).peel()
    yield Ear(graph.neighbours[avoided][0], [avoided], graph.neighbours[avoided][1])


def ordered_ears(ears: Iterable[Ear], first: int, second: int) -> tuple[list[Ear], Ints]:
    """An st-numbering that is one for every leading run of ears too, and the ears turned along it.

    Each ear goes right after its earlier end. Labels with gaps tell which end that is, and are
    spread out again where they get crowded (Dietz and Sleator): O(n log n) in all.
    """
    label, after, turned = {first: 0, second: 1 << 62}, {first: second}, []
    for ear in ears:
        turned.append(ear if label[ear.start] < label[ear.end] else ear.reversed())
        anchor = turned[-1].start
        crowd, beyond = turned[-1].nodes.copy(), after[anchor]
        while beyond != second and label[beyond] - label[anchor] <= (len(crowd) + 1) ** 2:
            crowd.append(beyond)
            beyond = after[beyond]
        if beyond == second:
            label[second] += 1 << 62
        gap = (label[beyond] - label[anchor]) // (len(crowd) + 1)
        for node in crowd:
            after[anchor], label[node], anchor = node, label[anchor] + gap, node
        after[anchor] = beyond
    order = [first]
    while order[-1] != second:
        order.append(after[order[-1]])
    return turned, np.array(order)


_FREE, _TAKEN, _PARKED = range(3)
_ROOT = -1


class _Remainder:
    """The nodes that no ear has taken yet.

    The avoided node is *parked*, and so is any set that proves to be its only link to the rest.
    Searches treat all parked nodes as the one node _ROOT, whose neighbours are the `gates`, and
    so never walk a long link twice. A layer is freed again when no ear is left outside it.
    """

    def __init__(self, neighbours: list[list[int]], first: int, second: int, avoided: int) -> None:
        self.neighbours = neighbours
        self.state = [_FREE] * len(neighbours)
        self.state[first] = self.state[second] = _TAKEN
        self.state[avoided] = _PARKED
        self.gates = neighbours[avoided]
        self.layers: list[tuple[list[int], list[int]]] = []
        self.seeds = deque(neighbours[first])
        self.attached: list[list[int]] = [[] for _ in neighbours]
        self._attach([first, second])

    def _attach(self, taken: list[int]) -> None:
        """Two taken neighbours of a node are all that an ear can use."""
        for node in taken:
            for other in self.neighbours[node]:
                if len(self.attached[other]) < 2:
                    self.attached[other].append(node)

    def _is_free(self, node: int) -> bool:
        return self.state[node] == _FREE

    def _mark(self, nodes: Iterable[int], state: int) -> None:
        for node in nodes:
            self.state[node] = state

    def peel(self) -> Iterator[Ear]:
        while self.seeds or self.layers:
            if not self.seeds:
                nodes, self.gates = self.layers.pop()
                self._mark(nodes, _FREE)
                self.seeds.extend(node for node in nodes if self.attached[node])
                continue
            seed = self.seeds[0]
            if not self._is_free(seed):
                self.seeds.popleft()
            elif ear := self._ear_near(seed, self._is_free):
                ear = self._reroute(ear)
                self._mark(ear.nodes, _TAKEN)
                self._attach(ear.nodes)
                self.seeds.extend(v for node in ear.nodes for v in self.neighbours[node])
                yield ear
            elif self.layers:  # This piece has one attachment, and waits for the parked nodes.
                piece = [node for node, _ in self._breadth_first(seed, self._is_free)]
                self._mark(piece, _PARKED)
                self.layers[-1][0].extend(piece)
            else:
                raise ValueError("the graph is not 3-connected")

    def _breadth_first(
        self, start: int, allowed: Callable[[int], bool]
    ) -> Iterator[tuple[int, int]]:
        """Each node that can be reached, nearest first, with the node before it."""
        seen, queue = {start}, [start]
        yield start, start
        for node in queue:
            for other in self.neighbours[node]:
                if other not in seen and allowed(other):
                    seen.add(other)
                    queue.append(other)
                    yield other, node

    def _ear_near(self, start: int, allowed: Callable[[int], bool]) -> Ear | None:
        """An ear without chords in the piece of `allowed` nodes that holds `start`."""
        attached = self.attached
        seed = next((v for v, _ in self._breadth_first(start, allowed) if attached[v]), None)
        if seed is None:
            return None
        anchor, previous = attached[seed][0], {}
        for node, before in self._breadth_first(seed, allowed):
            previous[node] = before
            if len(attached[node]) == 2:
                return Ear(attached[node][0], [node], attached[node][1])
            if attached[node] and attached[node][0] != anchor:
                path = [node, before]
                while not attached[path[-1]]:
                    path.append(previous[path[-1]])
                return Ear(attached[node][0], path, anchor)
        return None

    def _reroute(self, ear: Ear) -> Ear:
        """Move the ear until it is nonseparating. Each round adds a node to the root's side.

        A *foot* is a node of the ear with a neighbour on the root's side. Any piece of what is
        neither has three attachments, and so offers a detour around some foot.
        """
        while True:
            on_ear = set(ear.nodes)
            cut_off, root_side = self._survey(on_ear)
            feet = self._feet(ear.nodes, on_ear | cut_off, root_side)
            if root_side is None and not cut_off and len(feet) == len(on_ear):
                return ear
            region: Callable[[int], bool] = (on_ear | cut_off).__contains__
            if root_side is not None:
                self.layers.append((sorted(root_side), self.gates))
                self._mark(root_side, _PARKED)
                self.gates, region = feet, self._is_free
            ear = next(ear for foot in feet for ear in self._detours(foot, region))

    def _feet(self, nodes: list[int], beyond: set[int], root_side: set[int] | None) -> list[int]:
        def on_root_side(node: int) -> bool:
            if self.state[node] != _FREE:
                return self.state[node] == _PARKED
            return node not in beyond if root_side is None else node in root_side

        return [node for node in nodes if any(map(on_root_side, self.neighbours[node]))]

    def _detours(self, foot: int, region: Callable[[int], bool]) -> Iterator[Ear]:
        for start in filter(region, self.neighbours[foot]):
            if ear := self._ear_near(start, lambda node: node != foot and region(node)):
                yield ear

    def _survey(self, on_ear: set[int]) -> tuple[set[int], set[int] | None]:
        """Search in turns from every neighbour of the ear, until one search is left.

        Returns the nodes that the ear is found to cut off, and the free nodes on the root's
        side if that side ran out first (else None: it is everything that is not cut off).
        """
        state, neighbours = self.state, self.neighbours
        search_of: dict[int, _Search] = {}

        def onward(node: int) -> Iterator[int]:
            return iter(self.gates if node == _ROOT else neighbours[node])

        for node in on_ear:
            for other in neighbours[node]:
                key = _ROOT if state[other] == _PARKED else other
                if state[other] != _TAKEN and other not in on_ear and key not in search_of:
                    search_of[key] = _Search([key], deque([onward(key)]))
        turns, running = deque(search_of.values()), len(search_of)
        cut_off: set[int] = set()
        root_side = None
        while running > 1:
            search = turns.popleft()
            if not search.nodes:
                continue
            if not search.queue:
                running -= 1
                if search_of.get(_ROOT) is search:
                    root_side = set(search.nodes) - {_ROOT}
                else:
                    cut_off.update(search.nodes)
                continue
            turns.append(search)
            for other in search.queue[0]:
                if state[other] == _TAKEN or other in on_ear:
                    continue
                key = _ROOT if state[other] == _PARKED else other
                met = search_of.get(key)
                if met is None:
                    search_of[key] = search
                    search.nodes.append(key)
                    search.queue.append(onward(key))
                    break
                if met is not search:
                    running -= 1
                    small, large = sorted((met, search), key=lambda one: len(one.nodes))
                    search_of.update(dict.fromkeys(small.nodes, large))
                    large.nodes.extend(small.nodes)
                    large.queue.extend(small.queue)
                    small.nodes.clear()
                    break
            else:
                search.queue.popleft()
        return cut_off, root_side


class _Search(NamedTuple):
    nodes: list[int]
    queue: deque[Iterator[int]]
