"""The nonseparating ear decomposition of a 3-connected graph (Section 2.4, Theorem 2.2).

Following Cheriyan and Maheshwari, an ear that cuts nodes off from the avoided node is rerouted
until it cuts off none. All searches stop as soon as the smaller side is known, so on meshes the
work stays near the ear: linear in practice, and about n^1.5 on expanders. The worst case is
O(n³ m): up to n reroutings for each ear, each of which may try n detours.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.graph import Graph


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


_ROOT, _TAKEN, _PARKED = -1, -2, -3


class _Layer(NamedTuple):
    """What to restore when the free nodes hold no more ears."""

    zone: int
    gates: list[int]
    nodes: list[int]
    seeds: deque[int]


class _Search(NamedTuple):
    nodes: list[int]
    queue: deque[Iterator[int]]


class _Remainder:
    """The nodes that no ear has taken yet.

    Work goes on in one zone of *free* nodes. The others are connected and hold the avoided
    node, so searches treat them as the one node _ROOT, whose neighbours are the `gates`. When an
    ear turns out to cut a piece off, that piece becomes the zone until it holds no more ears.
    So no search walks the same long way twice.
    """

    def __init__(self, neighbours: list[list[int]], first: int, second: int, avoided: int) -> None:
        self.neighbours = neighbours
        self.state, self.zone = [0] * len(neighbours), 0
        self.state[avoided] = _PARKED
        self.gates = neighbours[avoided]
        self.layers: list[_Layer] = []
        self.seeds: deque[int] = deque()
        self.attached: list[list[int]] = [[] for _ in neighbours]
        self._take([first, second])

    def _take(self, nodes: list[int]) -> None:
        """Two taken neighbours of a node are all that an ear can use."""
        self._mark(nodes, _TAKEN)
        for node in nodes:
            for other in self.neighbours[node]:
                if len(self.attached[other]) < 2:
                    self.attached[other].append(node)
                    self.seeds.append(other)

    def _is_free(self, node: int) -> bool:
        return self.state[node] == self.zone

    def _mark(self, nodes: Iterable[int], state: int) -> None:
        for node in nodes:
            if self.state[node] != _TAKEN:
                self.state[node] = state

    def peel(self) -> Iterator[Ear]:
        while self.seeds or self.layers:
            if not self.seeds:
                self.zone, self.gates, nodes, self.seeds = self.layers.pop()
                self._mark(nodes, self.zone)
                self.seeds.extend(node for node in nodes if self.attached[node])
                continue
            seed = self.seeds[0]
            if not self._is_free(seed):
                self.seeds.popleft()
                if self.layers and self.state[seed] != _TAKEN:
                    self.layers[-1].seeds.append(seed)
            elif ear := self._ear_near(seed):
                ear = self._reroute(ear)
                self._take(ear.nodes)
                yield ear
            elif self.layers:  # This piece has one attachment, and waits for the other nodes.
                piece = [node for node, _ in self._breadth_first(seed)]
                self._mark(piece, _PARKED)
                self.layers[-1].nodes.extend(piece)
            else:
                raise ValueError("the graph is not 3-connected")

    def _breadth_first(self, start: int) -> Iterator[tuple[int, int]]:
        """Each free node that can be reached, nearest first, with the node before it."""
        seen, queue = {start}, [start]
        yield start, start
        for node in queue:
            for other in self.neighbours[node]:
                if other not in seen and self.state[other] == self.zone:
                    seen.add(other)
                    queue.append(other)
                    yield other, node

    def _ear_near(self, start: int) -> Ear | None:
        """An ear without chords in the piece of free nodes that holds `start`."""
        attached = self.attached
        seed = next((v for v, _ in self._breadth_first(start) if attached[v]), None)
        if seed is None:
            return None
        anchor, previous = attached[seed][0], {}
        for node, before in self._breadth_first(seed):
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
            beyond = on_ear | cut_off
            feet = self._feet(ear.nodes, beyond, root_side)
            if root_side is None and len(feet) == len(beyond):
                return ear
            # Whichever side is the smaller, and so is known, gets a new mark.
            marked = sorted(beyond if root_side is None else root_side)
            self.layers.append(_Layer(self.zone, self.gates, marked, self.seeds))
            if root_side is None:
                self.zone = len(self.layers)
            self._mark(marked, self.zone if root_side is None else _PARKED)
            self.gates, self.seeds = feet, deque(node for node in ear.nodes if self.attached[node])
            ear = next(self._detours(feet))

    def _feet(self, nodes: list[int], beyond: set[int], root_side: set[int] | None) -> list[int]:
        def on_root_side(node: int) -> bool:
            if not self._is_free(node):
                return self.state[node] != _TAKEN
            return node not in beyond if root_side is None else node in root_side

        return [node for node in nodes if any(map(on_root_side, self.neighbours[node]))]

    def _detours(self, feet: list[int]) -> Iterator[Ear]:
        """Ears that avoid one of the `feet`, through a piece that is attached to it."""
        avoidable = set(feet)
        for foot in feet:
            state, self.state[foot] = self.state[foot], _PARKED
            starts = (v for v in self.neighbours[foot] if self._is_free(v) and v not in avoidable)
            ear = next(filter(None, (self._ear_near(start) for start in starts)), None)
            self.state[foot] = state
            if ear:
                yield ear

    def _survey(self, on_ear: set[int]) -> tuple[set[int], set[int] | None]:
        """Search in turns from every neighbour of the ear, until one search is left.

        Returns the nodes that the ear is found to cut off, and the free nodes on the root's
        side if that side ran out first (else None: it is everything that is not cut off).
        """
        state, zone, neighbours = self.state, self.zone, self.neighbours
        search_of: dict[int, _Search] = {}

        def onward(node: int) -> Iterator[int]:
            return iter(self.gates if node == _ROOT else neighbours[node])

        for node in on_ear:
            for other in neighbours[node]:
                key = other if state[other] == zone else _ROOT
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
                key = other if state[other] == zone else _ROOT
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
