"""Lay the islands of a stored plan over today's network, and say what no longer fits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Ints, Mask, cut_mask
from dbcp_cli.grid.errors import Fault, InputError
from dbcp_cli.grid.lookup import BranchName, branch_name, group_rows, some
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.topology import stray_buses
from dbcp_cli.partition.problem import FREE
from dbcp_cli.planning.given.placing import completed, row_of, tie_rows
from dbcp_cli.planning.given.plan_file import StoredCut, StoredPlan
from dbcp_cli.planning.inputs.matching import MatchedCases
from dbcp_cli.planning.inputs.network import Network
from dbcp_cli.planning.inputs.options import Options

_UNLISTED = -2
"""The label of a bus that the plan does not have. One that it leaves alone is FREE."""
_MOST_MISSING = 1000
"""Missing buses are listed one by one, but not all those of another grid."""


def stored_labels(union: Grid, cut: StoredCut) -> tuple[Ints, list[str]]:
    """The island of each bus of the union, and the islands' buses that the union lacks."""
    labels, missing = np.full(len(union.buses), _UNLISTED), []
    for bus, island in (cut.island or {}).items():
        if (row := row_of(union, bus)) is not None:
            labels[row] = island - 1
        elif island:
            missing.append(bus)
    return labels, missing


def without_lapsed(
    matched: MatchedCases, stored: StoredPlan, options: Options
) -> tuple[Options, list[Fault]]:
    """Drop the plan's own constraints on what the model no longer has. A flag's stay, and fail."""
    own, faults = Options(**stored.options), []

    def stands(name: BranchName, inherited: Sequence[BranchName]) -> bool:
        try:
            matched.branches_named(name, "")
        except InputError:
            if name in inherited:
                cause = "the plan's constraints name it, but it is not in service"
                faults.append(Fault("lapsed", f"branch {name}", cause))
                return False
        return True

    keep = [name for name in options.keep if stands(name, own.keep)]
    outages = [name for name in options.outages if stands(name, own.outages)]
    groups = options.groups
    try:
        group_rows(matched.union, (bus for group in own.groups for bus in group))
    except InputError:  # A group's missing bus is reported as a missing bus of the plan.
        groups = () if groups == own.groups else groups
    return replace(options, keep=keep, outages=outages, groups=groups), faults


def laid_over(network: Network, cut: StoredCut) -> tuple[Ints | None, list[Fault]]:
    """The labels, if the islands are still islands, and every fault but broken constraints."""
    grid, (labels, missing) = network.grid, stored_labels(network.matched.union, cut)
    cause = "it is in the plan but not in service"
    faults = [Fault("missing-bus", f"bus {bus}", cause) for bus in missing[:_MOST_MISSING]]
    count = max((cut.island or {}).values())
    if len(np.unique(labels[labels >= 0])) < count:
        return None, [*faults, Fault("empty-island", "", "an island of the plan has no bus left")]
    faults += _buses_out_of_place(network, labels)
    labels = labels[network.inside]
    if len(np.unique(labels[labels >= 0])) < count:
        return None, faults

    ties = [tie_rows(grid, tie) for tie in cut.ties or ()]
    listed = np.zeros(len(grid.branches), dtype=bool)
    for rows in ties:
        listed[rows] = True
    labels = completed(grid, labels, listed)
    if cut.ties is not None:
        crossing = cut_mask(grid.branches, labels)
        faults += _new_ties(network, labels, crossing & ~listed)
        for tie, rows in zip(cut.ties, ties, strict=True):
            if not crossing[rows].any():
                faults.append(lost_tie(str(tie)))
    stray = stray_buses(labels, network.graph.pieces_of(labels))
    for island in np.unique(labels[stray]).tolist():
        buses = some(grid.bus_ids(stray & (labels == island)), 10)
        cause = f"it is not connected: bus {buses} is cut off from the rest"
        faults.append(Fault("disconnected", f"island {island + 1}", cause))
    return None if stray.any() else labels, faults


def lost_tie(name: str) -> Fault:
    return Fault("lost-tie", f"branch {name}", "the plan opens it, but it is not in service")


def _buses_out_of_place(network: Network, labels: Ints) -> Iterator[Fault]:
    """Report the buses that differ between plan and model. A plan need not name buses that only
    other cases have.
    """
    union, inside = network.matched.union, network.inside
    in_first_case = np.arange(len(labels)) < len(network.cases[0].inside)
    for bus in union.bus_ids(inside & in_first_case & (labels == _UNLISTED)):
        yield Fault("new-bus", f"bus {bus}", "it is in no island of the plan")
    for bus in union.bus_ids(inside & in_first_case & (labels == FREE)):
        yield Fault("new-bus", f"bus {bus}", "the plan leaves it alone, but it is connected now")
    for island in np.unique(labels[~inside & (labels >= 0)]).tolist():
        apart = some(union.bus_ids(~inside & (labels == island)), 10)
        cause = f"it is not connected: the grid does not reach bus {apart}"
        yield Fault("disconnected", f"island {island + 1}", cause)


def _new_ties(network: Network, labels: Ints, unlisted: Mask) -> Iterator[Fault]:
    branches = network.grid.branches
    for row in np.flatnonzero(unlisted).tolist():
        one, other = labels[branches.source[row]] + 1, labels[branches.target[row]] + 1
        case = network.first_case_with(row)
        where = f" in {case.loaded.name}" * (case is not network.cases[0])
        cause = f"it joins islands {one} and {other}{where}, and the plan does not open it"
        yield Fault("new-tie", f"branch {branch_name(network.grid, row)}", cause)
