"""The inner loop of the search: simulated annealing that keeps every part connected.

The code is plain Python over flat sequences. It runs as it stands on lists, and numba compiles
it for arrays. Both give the same result, so it draws its own random numbers.

Numba tells that its stored code is stale by the date of this file alone. Touch it after a change
to `border_kernel.py` or `snapshot_kernel.py`.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from dbcp_cli.compiling import Vector
from dbcp_cli.partition.search import border_kernel, snapshot_kernel
from dbcp_cli.partition.search.border_kernel import find_border, relabel, stranded
from dbcp_cli.partition.search.snapshot_kernel import (
    Aim,
    Table,
    make_move,
    rescored,
    shortfall,
    start_table,
    try_move,
)

Limits: TypeAlias = tuple[float, float, float, float, float]
"""The problem's limits: imbalance, share (negative for none), leeway, tolerance and size ratio."""

_PRICE = 0.3
"""What breaking a limit by a mean node's worth costs at first, in mean cut edges."""
_SAMPLE_PRICE = 1.0
"""The same price with snapshots, of which only some break the limit."""
_COLD = 0.15
"""The last temperature, in mean cut edges. Hardly any worse move is taken there."""
_NODES_PER_STEP = 32
"""Searching counts as steps too, so that a long, thin part does not multiply the time."""
_ADAPTATIONS = 400
"""How often a walk adjusts its prices: enough for them to cross their whole range."""
_RISE, _FALL = 1.05, 1.08
"""A price falls faster than it rises, so that a walk spends more time just outside the limits."""
_WORST = 1e300


def anneal(
    given: Vector, label: Vector, start: Vector, head: Vector, edge: Vector,
    source: Vector, target: Vector, cost: Vector, size: Vector,
    weight: Vector, load: Vector, pin: Vector,
    border: Vector, place: Vector, mark: Vector, group: Vector, queue: Vector,
    changed: Vector, is_changed: Vector, leader: Vector, pending: Vector,
    part_size: Vector, part_excess: Vector, part_load: Vector, best: Vector,
    limits: Limits, heat: float, sweeps: int, seed: int, table: Table | None, aim: Aim | None,
) -> tuple[int, tuple[float, float, float, float]]:  # fmt: skip
    """Walk from the `given` partition, and leave in `best` the best seen, as Score orders them.

    A move takes a border node across, along with any pieces that this would strand. It is judged
    by the cut plus a price on each limit's excess. A price rises while its limit is broken and
    falls while it holds, so the walk keeps crossing the edge of what is allowed.

    The first `crossing` entries of `border` are the cut edges, and `place` is their inverse.
    With a `table` of snapshots, the excess of weight is their shortfall from the `aim`.
    Returns the number of steps, `sweeps` for each edge of the given cut, and the best score.
    """
    grain = _add_up(given, size, weight, load, part_size, part_excess, part_load)
    for node in range(len(given)):
        label[node] = best[node] = given[node]
        mark[node] = is_changed[node] = 0
    crossing, cut, unit = find_border(label, source, target, cost, border, place)
    total_size = 0
    for own in part_size:
        total_size += own
    limits = limits[0], limits[1], limits[2], limits[3], min(limits[4], float(total_size))
    weight_price, size_price = _PRICE * unit / grain, _PRICE * unit * len(given) / total_size
    steps = sweeps * crossing
    over_weight, over_size = _excess(part_size, part_excess, part_load, limits)
    record = _score(part_size, part_excess, part_load, limits, cut)
    cap, adapts = 0.0, True
    if table is not None and aim is not None:
        start_table(table, aim, label)
        over_weight, cap = shortfall(table, aim, cap, _WORST)
        record = rescored(record, table, aim, over_weight)
        adapts = aim.blur == 0
        weight_price = _SAMPLE_PRICE * unit / aim.grain if adapts else 1 / aim.price
    period = max(steps // _ADAPTATIONS, 4)
    cooling = math.exp(math.log(_COLD / heat) * period / steps)
    temperature, unsaved, stamp = heat * unit, 0, 0
    weight_factor, size_factor = 1.0, 1.0
    step = adapted_at = 0
    while step < steps:
        step += 1
        while step >= adapted_at + period:
            adapted_at += period
            temperature *= cooling
            if adapts:
                weight_factor = _adapted(weight_factor, over_weight > 0, 1e4)
            size_factor = _adapted(size_factor, over_size > 0, 1e7)
        seed = seed * 48271 % 2147483647
        pick = seed % (2 * crossing)
        node, other = source[border[pick >> 1]], target[border[pick >> 1]]
        if pick & 1:
            node, other = other, node
        if pin[node] >= 0:
            continue
        old, new = label[node], label[other]
        change, staying = 0.0, 0
        for arc in range(start[node], start[node + 1]):
            side = label[head[arc]]
            if side == old:
                change += cost[edge[arc]]
                staying += 1
            elif side == new:
                change -= cost[edge[arc]]
        seed = seed * 48271 % 2147483647
        per_weight, per_size = weight_price * weight_factor, size_price * size_factor
        allowed = per_weight * over_weight + per_size * over_size
        allowed -= temperature * math.log(seed / 2147483647)
        if change > allowed or staying == 0:
            continue

        moved, moved_size, moved_weight, moved_load = 1, size[node], weight[node], load[node]
        queue[0] = node
        if staying > 1:
            stamp += 2
            moved, seen = stranded(
                node, stamp, start, head, label, mark, group, queue, leader, pending
            )
            step += seen // _NODES_PER_STEP
            for index in range(1, moved):
                carried = queue[index]
                if pin[carried] >= 0:
                    moved = 0
                    break
                moved_size += size[carried]
                moved_weight += weight[carried]
                moved_load += load[carried]
                for arc in range(start[carried], start[carried + 1]):
                    if head[arc] == node or label[head[arc]] == new:
                        change -= cost[edge[arc]]
            if moved == 0:
                continue
        old_excess, new_excess = part_excess[old], part_excess[new]
        old_load, new_load = part_load[old], part_load[new]
        part_load[old] -= moved_load
        part_load[new] += moved_load
        part_size[old] -= moved_size
        part_size[new] += moved_size
        part_excess[old] -= moved_weight
        part_excess[new] += moved_weight
        next_weight, next_size = _excess(part_size, part_excess, part_load, limits)
        if table is not None and aim is not None and change + per_size * next_size <= allowed:
            try_move(table, aim, queue, moved, old, new)
            enough = (allowed - change - per_size * next_size) / per_weight
            next_weight, cap = shortfall(table, aim, cap, enough * (1 + 1e-9))
        if change + per_weight * next_weight + per_size * next_size > allowed:
            part_size[old] += moved_size
            part_size[new] -= moved_size
            part_excess[old], part_excess[new] = old_excess, new_excess
            part_load[old], part_load[new] = old_load, new_load
            continue

        over_weight, over_size = next_weight, next_size
        cut += change
        if table is not None and aim is not None:
            make_move(table, aim, old, new)
        for index in range(moved):
            node = queue[index]
            crossing = relabel(node, new, crossing, start, head, edge, label, border, place)
            if not is_changed[node]:
                is_changed[node] = 1
                changed[unsaved] = node
                unsaved += 1
        rivals = over_weight == over_size == 0 and cut <= record[2] * (1 + 1e-9)
        if rivals or not adapts or record[0] > 0 or record[1] > 0:
            score = _score(part_size, part_excess, part_load, limits, cut)
            if table is not None and aim is not None:
                score = rescored(score, table, aim, over_weight)
            if _is_better(score, record):
                record = score
                for index in range(unsaved):
                    best[changed[index]] = label[changed[index]]
                    is_changed[changed[index]] = 0
                unsaved = 0
    return steps, record


def _add_up(
    label: Vector, size: Vector, weight: Vector, load: Vector,
    part_size: Vector, part_excess: Vector, part_load: Vector,
) -> float:  # fmt: skip
    """Fill in the parts' sums, and return the mean absolute weight, or 1 if that is 0."""
    total = absolute = 0.0
    for node in range(len(label)):
        part_size[label[node]] += size[node]
        part_excess[label[node]] += weight[node]
        part_load[label[node]] += load[node]
        absolute += abs(weight[node])
    for own in part_excess:
        total += own
    for part in range(len(part_excess)):
        part_excess[part] -= total / len(part_excess)
    return absolute / len(label) if absolute else 1.0


def _adapted(factor: float, broken: bool, most: float) -> float:
    return min(factor * _RISE, most) if broken else max(factor / _FALL, 0.05)


def _allowance(load: float, limits: Limits) -> float:
    most, share, leeway, tolerance, _ = limits
    return (most if share < 0 else min(most, max(share * load, leeway))) + tolerance


def _excess(
    part_size: Vector, part_excess: Vector, part_load: Vector, limits: Limits
) -> tuple[float, float]:
    """By how much weight and by how much size the parts break the limits, all told."""
    smallest = part_size[0]
    for size in part_size:
        if size < smallest:
            smallest = size
    over_weight, over_size, largest = 0.0, 0.0, limits[4] * smallest
    for size in part_size:
        if size > largest:
            over_size += size - largest
    for part in range(len(part_excess)):
        over = abs(part_excess[part]) - _allowance(part_load[part], limits)
        if over > 0:
            over_weight += over
    return over_weight, over_size


def _score(
    part_size: Vector, part_excess: Vector, part_load: Vector, limits: Limits, cut: float
) -> tuple[float, float, float, float]:
    smallest, largest, imbalance, over = part_size[0], part_size[0], 0.0, 0.0
    for part in range(len(part_size)):
        smallest, largest = min(smallest, part_size[part]), max(largest, part_size[part])
        imbalance = max(imbalance, abs(part_excess[part]))
        over = max(over, abs(part_excess[part]) - _allowance(part_load[part], limits))
    ratio = largest / smallest if smallest else _WORST
    return (
        ratio if largest > limits[4] * smallest else 0.0,
        over,
        cut,
        imbalance,
    )


def _is_better(score: tuple[float, ...], record: tuple[float, ...]) -> bool:
    for index in range(4):
        if abs(score[index] - record[index]) > 1e-9 * abs(record[index]):
            return score[index] < record[index]
    return False


HELPERS: tuple[Callable[..., Any], ...] = (
    _add_up,
    _adapted,
    _allowance,
    _excess,
    _score,
    _is_better,
    *border_kernel.HELPERS,
    *snapshot_kernel.HELPERS,
)
