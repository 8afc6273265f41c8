"""The inner loop of tree packing. docs/theory.md proves what it relies on.

`load` holds the coefficients of an inequality, Σ load ≥ 1 over the cut edges, that every wanted
cut keeps. Each step mixes in another such inequality, from a tree or a path, chosen to spare the
edges that carry the most. Whatever the choices, the mixture stays valid.
"""

import math

import numpy as np

from dbcp_cli.compiling import Vector

_LONGEST_STEP = 0.3
"""The most that one column may count in the mixture, so that no single step undoes the rest."""
_FLOOR = 0.02
"""A little length on every edge keeps the paths direct."""
_NEGLIGIBLE = 14.0
"""An edge this far below full, in units of the softness, has no length worth working out."""


def pack(
    start: Vector, head: Vector, edge: Vector, cost: Vector, size: Vector, side: Vector,
    least: float, load: Vector, appeal: Vector, price: float, sharpness: float, steps: int,
    turns: int, seed: int,
) -> float:  # fmt: skip
    """Improve `load` for the cuts with `least` on each side that keep each node on its `side`.

    `price` estimates the bound, and the new estimate is returned. `appeal` gains, for each node,
    how much fixing it might help. Each tree is grown in so many `turns`.
    """
    nodes, edges = len(size), len(cost)
    length, column, free = np.empty(edges), np.zeros(edges), np.empty(edges)
    distance, below = np.empty(nodes), np.empty(nodes)
    order, parent, via = (
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
    )
    keys, heap = np.empty(len(head) + nodes), np.empty(len(head) + nodes, np.int64)
    active, floor = np.empty(edges, np.int64), _FLOOR / math.sqrt(nodes)
    fixed = (side == 0).any() + 2 * (side == 1).any()
    for step in range(steps):
        price = _lengths(load, cost, price, sharpness, length)
        seed = seed * 48271 % 2147483647
        home = 1 if fixed == 2 else step % 2 if fixed == 3 else 0
        root = seed % nodes if fixed == 0 or (fixed != 3 and step % 2 == 0) else -1
        for index in range(edges):
            free[index] = length[index] + floor * price * load[index] / cost[index] + 0.1 * floor
        for turn in range(turns):
            _shortest_paths(
                start, head, edge, free, side, home, root, distance, order, parent, via, keys, heap
            )
            if turn == 0 and fixed == 3 and _path(side, home, order, parent, via, column):
                _mix(load, column, cost, price, sharpness, active)
            needed = _tree(size, least, distance, order, parent, via, below, column)
            if turn == 0 and root < 0:
                for node in range(nodes):
                    appeal[node] += min(below[node], needed) * distance[node]
            # More costs nothing on an edge that is full, so the next tree may crowd onto those.
            for index in range(edges):
                if column[index] >= 1:
                    free[index] = 0.0
        if load.any():
            _mix(load, column, cost, price, sharpness, active)
        else:
            load[:] = column
    return price


def _fullness(excess: float) -> float:
    return 0.0 if excess < -_NEGLIGIBLE else 1 / (1 + math.exp(-excess))


def _lengths(load: Vector, cost: Vector, price: float, sharpness: float, length: Vector) -> float:
    """How far each edge is cut in the cheapest fractional cut, softened, and that cut's price."""
    for _ in range(8):
        total, slope = 0.0, 1e-300
        for index in range(len(load)):
            used = price * load[index] / cost[index]
            share = length[index] = _fullness(sharpness * (used - 1))
            total += share * load[index]
            slope += share * (1 - share) * load[index] * used * sharpness
        if total == 0 and not load.any():
            break
        change = -math.log(max(total, 1e-9)) * max(total, 1e-9) / slope
        price *= math.exp(min(max(change, -0.3), 0.3))
        if abs(change) * sharpness < 0.3:
            break
    return price


def _shortest_paths(
    start: Vector, head: Vector, edge: Vector, length: Vector, side: Vector, home: int, root: int,
    distance: Vector, order: Vector, parent: Vector, via: Vector, keys: Vector, heap: Vector,
) -> None:  # fmt: skip
    """Dijkstra's forest from the `root`, or if that is -1 from every node of the side `home`."""
    count = reached = 0
    for node in range(len(distance)):
        parent[node], distance[node] = -1, np.inf
        if node == root or (root < 0 and side[node] == home):
            distance[node] = keys[count] = 0.0
            heap[count] = node
            count += 1
    while count:
        key, node = keys[0], heap[0]
        count -= 1
        last, at = keys[count], 0
        while 2 * at + 1 < count:
            child = 2 * at + 1 + int(keys[2 * at + 2] < keys[2 * at + 1])
            if keys[child] >= last:
                break
            keys[at], heap[at], at = keys[child], heap[child], child
        keys[at], heap[at] = last, heap[count]
        if key > distance[node]:
            continue
        order[reached] = node
        reached += 1
        for arc in range(start[node], start[node + 1]):
            other, further = head[arc], key + length[edge[arc]]
            if further < distance[other]:
                distance[other], parent[other], via[other], at = further, node, edge[arc], count
                count += 1
                while at and keys[(at - 1) >> 1] > further:
                    above = (at - 1) >> 1
                    keys[at], heap[at], at = keys[above], heap[above], above
                keys[at], heap[at] = further, other


def _path(
    side: Vector, home: int, order: Vector, parent: Vector, via: Vector, column: Vector
) -> bool:
    """Find a path from one side to the other, which every cut must cross."""
    column[:] = 0
    for node in order:
        if side[node] == 1 - home:
            while parent[node] >= 0:
                column[via[node]], node = 1.0, parent[node]
            return True
    return False


def _tree(
    size: Vector, least: float, distance: Vector, order: Vector, parent: Vector,
    via: Vector, below: Vector, column: Vector,
) -> float:  # fmt: skip
    """The subtrees under the cut edges hold `least`, less what is left out of the forest.

    The farthest nodes are left out while that makes the inequality cheaper. Returns what is needed.
    """
    spent, needed, kept = 0.0, least, len(order)
    for node in order:
        spent += size[node] * distance[node]
    while kept > 1:
        last = order[kept - 1]
        if needed - size[last] < 1 or distance[last] * needed <= spent:
            break
        spent, needed, kept = spent - size[last] * distance[last], needed - size[last], kept - 1
    column[:], below[:] = 0, 0
    for at in range(kept - 1, -1, -1):
        node = order[at]
        below[node] += size[node]
        if parent[node] >= 0:
            below[parent[node]] += below[node]
            column[via[node]] = min(below[node] / needed, 1.0)
    return needed


def _mix(
    load: Vector, column: Vector, cost: Vector, price: float, sharpness: float, active: Vector
) -> None:
    """Move `load` towards `column` for as long as that lowers the soft overload."""
    count = 0
    for index in range(len(load)):
        most = max(load[index], load[index] + _LONGEST_STEP * (column[index] - load[index]))
        if sharpness * (price * most / cost[index] - 1) > -_NEGLIGIBLE / 2:
            active[count] = index
            count += 1
    low, high = math.log(1e-4), math.log(_LONGEST_STEP)
    share = 0.0
    for _ in range(6):
        middle, slope = math.exp((low + high) / 2), 0.0
        for index in active[:count]:
            change = column[index] - load[index]
            used = price * (load[index] + middle * change) / cost[index]
            slope += change * _fullness(sharpness * (used - 1))
        if slope < 0:
            low, share = (low + high) / 2, middle
        else:
            high = (low + high) / 2
    for index in range(len(load) if share else 0):
        load[index] += share * (column[index] - load[index])


HELPERS = (_fullness, _lengths, _shortest_paths, _path, _tree, _mix)
