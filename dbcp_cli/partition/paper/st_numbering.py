"""The st-numbering of a 2-connected graph (Section 2.2)."""

import numpy as np

from dbcp_cli.arrays import Ints
from dbcp_cli.partition.graph import Graph


def st_order(graph: Graph, first: int, last: int) -> Ints:
    """The nodes from `first` to `last`, every other one having an earlier and a later neighbour.

    So every prefix and every suffix is connected. The graph must be 2-connected once `first`
    and `last` are joined; they need not be adjacent. Linear time, by Tarjan's method of 1986:
    in depth-first order each node goes next to its parent, on the side of its low point.

    >>> ends = np.array([0, 1, 2, 3]), np.array([1, 2, 3, 0])
    >>> square = Graph.build(np.ones(4, int), np.zeros(4), *ends, np.ones(4))
    >>> st_order(square, 0, 1).tolist()
    [0, 3, 2, 1]
    """
    neighbours = graph.neighbours
    number, parent = [-1] * len(graph), [first] * len(graph)
    number[first], number[last] = 0, 1
    visited, low = [first, last], [0] * len(graph)
    stack = [(last, iter(neighbours[last]))]
    while stack:
        node, remaining = stack[-1]
        for other in remaining:
            if number[other] < 0:
                number[other] = low[other] = len(visited)
                parent[other] = node
                visited.append(other)
                stack.append((other, iter(neighbours[other])))
                break
            if number[other] < low[node]:
                low[node] = number[other]
        else:
            stack.pop()
            low[parent[node]] = min(low[parent[node]], low[node])

    before, after = [-1] * len(graph), [-1] * len(graph)
    before[last], after[first] = first, last
    precedes_subtree = [False] * len(graph)
    precedes_subtree[first] = True
    for node in visited[2:]:
        above = parent[node]
        goes_before = precedes_subtree[visited[low[node]]]
        left, right = (before[above], above) if goes_before else (above, after[above])
        after[left] = before[right] = node
        before[node], after[node] = left, right
        precedes_subtree[above] = not goes_before

    order = [first]
    while order[-1] != last:
        order.append(after[order[-1]])
    return np.array(order)
