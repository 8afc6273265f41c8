"""The inner loop of the search: simulated annealing that keeps every part connected.

The code is plain Python over flat sequences. It runs as it stands on lists, and numba compiles
it for arrays. Both give the same result, so it draws its own random numbers.
"""

import math
from typing import TypeAlias

from dbcp_cli.partition.compiling import Vector
from dbcp_cli.partition.search import scenario_kernel
from dbcp_cli.partition.search.scenario_kernel import (
    Aim,
    Table,
    lost,
    make_move,
    shortfall,
    start_table,
    try_move,
)

Limits: TypeAlias = tuple[float, float, float, float, float]
"""The problem's imbalance, share (negative for none), leeway, tolerance and size ratio."""

_PRICE = 0.3
"""What breaking a limit by a mean node's worth costs at first, in mean cut edges."""
_SAMPLE_PRICE = 1.0
_COLD = 0.15
_SEARCH_LIMIT = 400
"""A move is given up if this many nodes do not show what it would strand."""
_NODES_PER_STEP = 32
"""Searching counts as steps too, so that a long, thin part does not multiply the time."""
_ADAPTATIONS = 400
_RISE, _FALL = 1.05, 1.08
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
    With a `table` of scenarios, the excess of weight is their shortfall from the `aim`.
    Returns the number of steps, `sweeps` for each edge of the given cut, and the best score.
    """
    grain = _add_up(given, size, weight, load, part_size, part_excess, part_load)
    for node in range(len(given)):
        label[node] = best[node] = given[node]
        mark[node] = is_changed[node] = 0
    crossing, cut, unit = _find_border(label, source, target, cost, border, place)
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
        record = _covering(record, table, aim, over_weight)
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
            moved, seen = _stranded(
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
            crossing = _relabel(node, new, crossing, start, head, edge, label, border, place)
            if not is_changed[node]:
                is_changed[node] = 1
                changed[unsaved] = node
                unsaved += 1
        rivals = over_weight == over_size == 0 and cut <= record[2] * (1 + 1e-9)
        if rivals or not adapts or record[0] > 0 or record[1] > 0:
            score = _score(part_size, part_excess, part_load, limits, cut)
            if table is not None and aim is not None:
                score = _covering(score, table, aim, over_weight)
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


def _find_border(
    label: Vector, source: Vector, target: Vector, cost: Vector, border: Vector, place: Vector
) -> tuple[int, float, float]:
    """The number of cut edges, their cost, and a mean cost above 0."""
    crossing, cut, total = 0, 0.0, 0.0
    for index in range(len(cost)):
        total += cost[index]
        if label[source[index]] != label[target[index]]:
            border[crossing], place[index] = index, crossing
            crossing += 1
            cut += cost[index]
    return crossing, cut, cut / crossing if cut else total / len(cost) if total else 1.0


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


def _covering(
    score: tuple[float, float, float, float], table: Table, aim: Aim, short: float
) -> tuple[float, float, float, float]:
    """The `score`, with the scenarios' figures in place of the weight's."""
    outside = lost(table)
    if aim.blur > 0:
        short = outside - aim.spare + aim.price * score[2] if outside > aim.spare else 0.0
    return score[0], short, score[2], outside


def _is_better(score: tuple[float, ...], record: tuple[float, ...]) -> bool:
    for index in range(4):
        if abs(score[index] - record[index]) > 1e-9 * abs(record[index]):
            return score[index] < record[index]
    return False


def _stranded(
    node: int, stamp: int, start: Vector, head: Vector, label: Vector,
    mark: Vector, group: Vector, queue: Vector, leader: Vector, pending: Vector,
) -> tuple[int, int]:  # fmt: skip
    """Put `node` and what it would strand at the front of `queue`.

    Returns their number, or 0 if it is not known, and the number of nodes searched.
    One search starts from each neighbour in its part. Searches that meet are united, and one
    that runs dry has found a stranded piece. The last one running is the rest of the part.
    """
    part, length = label[node], 1
    mark[node] = stamp + 1
    for arc in range(start[node], start[node + 1]):
        other = head[arc]
        if label[other] == part:
            mark[other], group[other], queue[length] = stamp, length, other
            leader[length], pending[length] = length, 1
            length += 1
    running, done, dry = length - 1, 1, False
    while running > 1:
        if done > _SEARCH_LIMIT:
            return 0, done
        current = queue[done]
        done += 1
        mine = group[current]
        while leader[mine] != mine:
            mine = leader[mine]
        for arc in range(start[current], start[current + 1]):
            other = head[arc]
            if label[other] != part or mark[other] > stamp:
                continue
            if mark[other] < stamp:
                mark[other], group[other], queue[length] = stamp, mine, other
                length += 1
                pending[mine] += 1
                continue
            theirs = group[other]
            while leader[theirs] != theirs:
                theirs = leader[theirs]
            if theirs != mine:
                leader[theirs] = mine
                pending[mine] += pending[theirs]
                running -= 1
        pending[mine] -= 1
        if pending[mine] == 0 and running > 1:
            running -= 1
            dry = True
        elif pending[mine] == 0:
            pending[mine] = 1
    moved = 1
    for index in range(1, length if dry else 1):
        mine = group[queue[index]]
        while leader[mine] != mine:
            mine = leader[mine]
        if pending[mine] == 0:
            queue[moved] = queue[index]
            moved += 1
    return moved, done


def _relabel(
    node: int, new: int, crossing: int, start: Vector, head: Vector, edge: Vector,
    label: Vector, border: Vector, place: Vector,
) -> int:  # fmt: skip
    """Move one node, keep the list of cut edges, and return its new length."""
    old, label[node] = label[node], new
    for arc in range(start[node], start[node + 1]):
        side = label[head[arc]]
        if side == old:
            border[crossing], place[edge[arc]] = edge[arc], crossing
            crossing += 1
        elif side == new:
            crossing -= 1
            border[place[edge[arc]]] = border[crossing]
            place[border[crossing]] = place[edge[arc]]
    return crossing


HELPERS = (
    _add_up,
    _find_border,
    _adapted,
    _allowance,
    _excess,
    _score,
    _covering,
    _is_better,
    _stranded,
    _relabel,
    *scenario_kernel.HELPERS,
)
