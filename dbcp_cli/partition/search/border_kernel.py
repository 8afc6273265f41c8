"""How the annealing kernel keeps track of the cut, and keeps every part connected."""

from dbcp_cli.compiling import Vector

_SEARCH_LIMIT = 400
"""A move is given up if this many nodes do not show what it would strand."""


def find_border(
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


def stranded(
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


def relabel(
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


HELPERS = (find_border, stranded, relabel)
