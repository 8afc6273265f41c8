"""What the annealing kernel does when each node has a weight in each of several snapshots."""

from typing import NamedTuple

from dbcp_cli.compiling import Vector, vectorised


class Table(NamedTuple):
    """The snapshots of one walk. The last index of each array is the snapshot."""

    weight: Vector
    """Each node's weight."""
    margin: Vector
    """By node: what its load adds to the imbalance that its part is allowed."""
    weighting: Vector
    most: Vector
    """The imbalance that no part may exceed."""
    deviation: Vector
    """Each part's deviation. The next two arrays go by part too."""
    allowed: Vector
    over: Vector
    moved: Vector
    """Two rows: the weight and the margin of the move under trial."""
    excess: Vector
    """The excess of all parts together, after the move under trial."""
    scratch: Vector
    """Two rows of working space."""


class Aim(NamedTuple):
    spare: float
    """The weighting that may be outside the limits."""
    leeway: float
    tolerance: float
    grain: float
    """The mean weight of a node, without its sign."""
    blur: float
    """If above 0, cover is traded against the cut, and this much excess loses a whole snapshot."""
    price: float
    """In that trade, the worth of a unit of the cut."""


def start_table(table: Table, aim: Aim, label: Vector) -> None:
    """Add the nodes to their parts' sums, and make the move under trial one of nothing."""
    for node in range(len(label)):
        _add(table.deviation[label[node]], table.weight[node], 1.0)
        _add(table.allowed[label[node]], table.margin[node], 1.0)
    for part in range(len(table.over)):
        _set_over(table, aim, part)
        _add(table.excess, table.over[part], 1.0)


def try_move(table: Table, aim: Aim, queue: Vector, moved: int, old: int, new: int) -> None:
    """Fill in the excess that there would be with the first nodes of the `queue` in `new`."""
    weight, margin, excess, most = table.moved[0], table.moved[1], table.excess, table.most
    own_weight, own_margin = table.weight[queue[0]], table.margin[queue[0]]
    for at in range(len(weight)):
        weight[at], margin[at] = own_weight[at], own_margin[at]
    for index in range(1, moved):
        _add(weight, table.weight[queue[index]], 1.0)
        _add(margin, table.margin[queue[index]], 1.0)
    deviation, allowed = table.deviation[old], table.allowed[old]
    for at in range(len(weight)):
        excess[at] = _over(deviation[at] - weight[at], allowed[at] - margin[at], most[at], aim)
    deviation, allowed = table.deviation[new], table.allowed[new]
    for at in range(len(weight)):
        excess[at] += _over(deviation[at] + weight[at], allowed[at] + margin[at], most[at], aim)
    for part in range(len(table.over)):
        if part != old and part != new:
            _add(excess, table.over[part], 1.0)


def make_move(table: Table, aim: Aim, old: int, new: int) -> None:
    for part, sign in ((old, -1.0), (new, 1.0)):
        _add(table.deviation[part], table.moved[0], sign)
        _add(table.allowed[part], table.moved[1], sign)
        _set_over(table, aim, part)


def shortfall(table: Table, aim: Aim, cap: float, enough: float) -> tuple[float, float]:
    """How far the move under trial leaves the partition from its aim, and the next `cap`.

    That is the summed excess of the snapshots, but for the worst of them, which are spared. It
    equals the most, over all caps, of the capped sum less the cap times the spare weighting. So the
    last cap gives a bound, and most moves are turned down by that being more than `enough`.
    """
    if aim.blur > 0:
        return _capped(table, aim.blur) / aim.blur, cap
    bound = _capped(table, cap) - cap * aim.spare
    if bound > enough:
        return bound, cap
    least = _least_spared(table, aim.spare)
    if least == 0:
        return 0.0, cap
    return max(_capped(table, least) - least * aim.spare, 1e-300), least


def rescored(
    score: tuple[float, float, float, float], table: Table, aim: Aim, short: float
) -> tuple[float, float, float, float]:
    """The `score` after the move under trial, with the snapshots' figures for the weight's."""
    lost, weighting, excess = 0.0, table.weighting, table.excess
    for at in range(len(weighting)):
        lost += weighting[at] * (excess[at] > 0)
    if aim.blur > 0:
        short = lost - aim.spare + aim.price * score[2] if lost > aim.spare else 0.0
    return score[0], short, score[2], lost


def _add(total: Vector, values: Vector, times: float) -> None:
    for at in range(len(total)):
        total[at] += times * values[at]


def _over(deviation: float, allowed: float, most: float, aim: Aim) -> float:
    return max(abs(deviation) - max(min(allowed, most), aim.leeway) - aim.tolerance, 0.0)


def _set_over(table: Table, aim: Aim, part: int) -> None:
    deviation, allowed, over = table.deviation[part], table.allowed[part], table.over[part]
    for at in range(len(over)):
        over[at] = _over(deviation[at], allowed[at], table.most[at], aim)


def _capped(table: Table, cap: float) -> float:
    total, weighting, excess = 0.0, table.weighting, table.excess
    for at in range(len(weighting)):
        total += weighting[at] * min(excess[at], cap)
    return total


def _least_spared(table: Table, spare: float) -> float:
    """The excess at which the `spare` weighting runs out, from the worst down, by quickselect."""
    values, weightings, count = table.scratch[0], table.scratch[1], 0
    for at in range(len(values)):
        values[count], weightings[count] = table.excess[at], table.weighting[at]
        count += table.excess[at] > 0
    pivot = 0.0
    while count:
        above = equal = 0.0
        for at in range(count):
            above += weightings[at] * (values[at] > pivot)
            equal += weightings[at] * (values[at] == pivot)
        if above <= spare and (pivot == 0 or above + equal > spare):
            break
        sign, kept = 1.0 if above > spare else -1.0, 0
        if sign < 0:
            spare -= above + equal
        for at in range(count):
            values[kept], weightings[kept] = values[at], weightings[at]
            kept += sign * (values[at] - pivot) > 0
        count = kept
        if count:
            pivot = values[count // 2]
    return pivot


HELPERS = vectorised(
    start_table,
    try_move,
    make_move,
    shortfall,
    rescored,
    _add,
    _over,
    _set_over,
    _capped,
    _least_spared,
)
