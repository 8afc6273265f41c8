"""Which breakers open a branch in a node-breaker model.

A section is what hangs together without a closed breaker. A branch can be opened at a terminal
that has a section to itself, by the breakers round it. No disconnector is ever moved.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Ints, Mask, Objects
from dbcp_cli.formats.powsybl.branches import Ends
from dbcp_cli.formats.powsybl.files import Network
from dbcp_cli.formats.powsybl.frames import Frames
from dbcp_cli.grid.model import Branches
from dbcp_cli.grid.topology import joined


def has_nodes(frames: Frames) -> Mask:
    """Whether each voltage level is node-breaker. In the others, a terminal is itself connected or
    not.
    """
    return np.asarray(frames.levels.topology_kind == "NODE_BREAKER")


def with_breakers(frames: Frames, branches: Branches, ends: Ends) -> Branches:
    """Each branch with its breakers. One that can be opened at no end is not switchable."""
    wired = has_nodes(frames)[ends.level]
    if not wired.any():
        return branches
    switchable = np.isin(np.arange(len(branches)), ends.branch[~wired])
    ends = ends.take(wired)
    section, terminals, pairs, ids = _sections(frames, ends)
    around: dict[int, list[tuple[int, str]]] = defaultdict(list)
    for (one, other), name in zip(pairs.T.tolist(), ids.tolist(), strict=True):
        around[one].append((other, name))
        around[other].append((one, name))

    bays = [
        (bay, branch)
        for bay, branch in zip(section.tolist(), ends.branch.tolist(), strict=True)
        if terminals[bay] == 1 and around[bay]
    ]
    # Bays that no other path leads through come first, and then the branches that have none.
    passes = {bay: len({other for other, _ in around[bay]}) > 1 for bay, _ in bays}
    easy = switchable.copy()
    easy[[branch for bay, branch in bays if not passes[bay]]] = True
    bays.sort(key=lambda pair: (passes[pair[0]], easy[pair[1]]))
    spare: set[int] = set()
    for again in (False, True):
        for bay, branch in bays:
            if (again or not switchable[branch]) and _can_spare(bay, spare, around):
                spare.add(bay)
                switchable[branch] = True

    breakers = np.empty(len(branches), dtype=object)
    breakers.fill(())
    for bay, branch in zip(section.tolist(), ends.branch.tolist(), strict=True):
        if bay in spare:
            names = (*breakers[branch], *(name for _, name in around[bay]))
            breakers[branch] = tuple(dict.fromkeys(names))
    return replace(branches, switchable=switchable, breakers=breakers)


def _can_spare(bay: int, spare: set[int], around: dict[int, list[tuple[int, str]]]) -> bool:
    """Whether a bus stays whole when this bay is opened together with any of the `spare` bays.

    That holds if the other sections hang together, and each spare one is beside one of them.
    In a ring or a breaker-and-a-half, this keeps one path closed whatever the plan.
    """

    def kept(section: int) -> set[int]:
        return {other for other, _ in around[section] if other != bay and other not in spare}

    beside = kept(bay)
    if bay in spare or not beside:
        return False
    if not all(kept(other) for other, _ in around[bay] if other in spare):
        return False
    reached = {beside.pop()}
    waiting = list(reached)
    while waiting and beside:
        fresh = kept(waiting.pop()) - reached
        reached |= fresh
        beside -= fresh
        waiting += fresh
    return not beside


def _wires(network: Network, level: str) -> Ints:
    """The two nodes of each internal connection of a voltage level.

    pypowsybl's public call builds three data frames for each level, which takes longer than loading
    a large model does. So the call behind it is used wherever this release of pypowsybl has it.
    """
    try:
        from pypowsybl._pypowsybl import get_node_breaker_view_internal_connections as columns

        nodes = [np.array(one.data) for one in columns(network._handle, level) if not one.index]
    except (ImportError, AttributeError):
        nodes = network.get_node_breaker_topology(level).internal_connections.to_numpy().T
    return np.asarray(nodes, dtype=np.int64).reshape(2, -1)


def _sections(frames: Frames, ends: Ends) -> tuple[Ints, Ints, Ints, Objects]:
    """The section of each end, the number of terminals in each section, and the closed breakers
    between sections, with their ids. Breakers that lead to nothing are left out.
    """
    levels = frames.levels.index
    switches = frames.get("switches", "kind open fictitious voltage_level_id node1 node2")
    switches = switches[~switches.open & (switches.node1 >= 0)]
    is_breaker = ((switches.kind == "BREAKER") & ~switches.fictitious).to_numpy()

    def keys(level: Ints | int, node: Ints) -> Ints:
        return np.asarray(level * 2**32 + np.asarray(node, dtype=np.int64))

    level = frames.level_rows(switches.voltage_level_id)
    edges = [keys(level, switches[["node1", "node2"]].to_numpy().T)]
    for row in np.unique(ends.level).tolist():
        edges.append(keys(row, _wires(frames.network, levels[row])))
    used = []
    for table, sides in (("injections", [""]), ("lines", "12"), ("2_windings_transformers", "12"),
                         ("3_windings_transformers", "123")):  # fmt: skip
        columns = [(f"voltage_level{side}_id", f"node{side}") for side in sides]
        frame = frames.get(table, " ".join(name for pair in columns for name in pair))
        used += [keys(frames.level_rows(frame[at]), frame[node]) for at, node in columns]

    every, taken = np.hstack(edges), np.concatenate(used)
    nodes = np.unique(np.concatenate([every.ravel(), taken]))
    every, breaks = np.searchsorted(nodes, every), np.flatnonzero(is_breaker)
    section = joined(len(nodes), *np.delete(every, breaks, axis=1))
    terminals = np.bincount(section[np.searchsorted(nodes, taken)], minlength=len(nodes))
    pairs, ids = section[every[:, breaks]], switches.index.to_numpy()[breaks]
    useful = pairs[0] != pairs[1]
    while True:
        degree = np.bincount(pairs[:, useful].ravel(), minlength=len(nodes))
        idle = useful & ((degree == 1) & (terminals == 0))[pairs].any(axis=0)
        if not idle.any():
            break
        useful &= ~idle
    at = np.searchsorted(nodes, keys(ends.level, ends.node))
    return section[at], terminals, pairs[:, useful], ids[useful]
