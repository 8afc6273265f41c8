"""Can an island run? Its cheapest shedding and redispatch in a DC power flow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.grid.lookup import shown_ends
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.operation.baseline import AT_RATING, Baseline, with_losses
from dbcp_cli.judging.operation.findings import BranchLoading, IslandFindings, Redispatch, Shedding
from dbcp_cli.physics.flow.dc_flow import DcNetwork
from dbcp_cli.physics.flow.dispatch import balanced_injections_mw
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint
from dbcp_cli.physics.redispatch.shedding import TOLERANCE_MW, Ramp, cheapest_point, ranges


def check(
    before: Baseline, network: DcNetwork | None, ramp: Ramp
) -> tuple[IslandFindings, OperatingPoint]:
    """Find an island's cheapest operating point by a DC flow. A dark island has no `network`."""
    grid = before.grid
    rating = grid.branches.rating_mva

    def loadings(flows: Floats, least: float, most: float = np.inf) -> tuple[BranchLoading, ...]:
        share = np.abs(flows) / rating
        rows = np.flatnonzero((share > least) & (share <= most))
        return tuple(
            BranchLoading(
                *shown_ends(grid, row),
                int(grid.branches.circuit[row]),
                float(flows[row]),
                float(rating[row]),
                bool(before.overloaded[row]),
                grid.branches.id[row],
            )
            for row in rows[np.argsort(-share[rows].round(6), kind="stable")].tolist()
        )

    if network is None:
        point = OperatingPoint.blackout(grid)
        bound = point.shed_mw
        at_first = flows = np.zeros(len(rating))
    else:
        point, bound = cheapest_point(before.eased, network, before.losses_mw, ramp)
        at_first = network.flows(balanced_injections_mw(with_losses(grid, before.losses_mw)))
        flows = network.flows(point.dc_injections_mw(grid))
    findings = IslandFindings(
        island=0,
        dark=network is None,
        shed_bound_mw=bound,
        overloads=loadings(at_first, 1 + AT_RATING),
        binding=loadings(flows, 1 - AT_RATING, 1 + AT_RATING),
        unrelieved=loadings(flows, 1 + AT_RATING),
    )
    return at_point(findings, grid, point, ramp), point


def at_point(
    findings: IslandFindings, grid: Grid, point: OperatingPoint, ramp: Ramp
) -> IslandFindings:
    """The findings with what is shed and moved at this operating point."""
    room = (ranges(grid.generators, ramp)[1] - point.output_mw).clip(min=0)
    spare = float(room[~point.tripped].sum())
    changes = _redispatch(grid, point)
    shed = grid.by_id(point.dropped_mw > TOLERANCE_MW)
    columns = grid.buses.id[shed], grid.buses.consumption_mw[shed], point.dropped_mw[shed]
    return replace(
        findings,
        shed_mw=point.shed_mw,
        shed_bound_mw=min(findings.shed_bound_mw, point.shed_mw),
        redispatch_mw=sum(abs(c.to_mw - c.from_mw) for c in changes if c.kind != "HVDC link") + 0.0,
        hvdc_curtailed_mw=float(np.abs(point.curtailed_mw).sum()),
        spare_mw=spare if np.isfinite(spare) else None,
        shedding=tuple(map(Shedding, *(column.tolist() for column in columns))),
        redispatch=changes,
    )


def _redispatch(grid: Grid, point: OperatingPoint) -> tuple[Redispatch, ...]:
    units, ids = grid.generators, grid.buses.id
    rows = np.flatnonzero(np.abs(point.output_mw - units.p_mw) > TOLERANCE_MW)
    rows = rows[np.lexsort((units.number[rows], grid.bus_rank[units.bus[rows]]))]
    columns = ids[units.bus], units.kind, units.number, units.p_mw, point.output_mw, point.tripped
    changes = list(map(Redispatch, *(column[rows].tolist() for column in columns)))
    for kind, was, less in (
        ("negative load", grid.buses.feeding_mw, point.withheld_mw),
        ("HVDC link", grid.link_mw, point.curtailed_mw),
    ):
        for row in grid.by_id(np.abs(less) > TOLERANCE_MW):
            bus = ids[[row]].tolist()[0]
            changes.append(
                Redispatch(bus, kind, None, float(was[row]), float(was[row] - less[row]))
            )
    return tuple(changes)


def gaps(grid: Grid) -> Iterator[str]:
    """What the case leaves unsaid, and what is made of that."""
    lines, units = grid.branches.take(grid.branches.kind != "switch"), grid.generators
    unrated = np.count_nonzero(np.isnan(lines.rating_mva))
    if unrated and unrated == len(lines):
        yield "no branch has a rating, so none limits the flow"
    elif unrated:
        yield f"branches without a rating ({unrated:,} of {len(lines):,}) do not limit the flow"
    if count := np.count_nonzero(np.isnan(units.max_mw) & ~units.external):
        yield f"units without a maximum ({count:,}) are not raised above their set points"
    if count := np.count_nonzero(~units.controllable & (units.max_mw > units.p_mw)):
        yield f"units that are not controllable ({count:,}) are not raised"
    if count := np.count_nonzero(np.isnan(units.max_mw) & units.external):
        yield f"external grids without a maximum ({count:,}) are taken as unlimited"
