"""What an island's AC solution says, in the grid's own terms."""

import numpy as np

from dbcp_cli.arrays import Mask
from dbcp_cli.grid.lookup import branch_name
from dbcp_cli.grid.model import Grid
from dbcp_cli.judging.operation.findings import AcFindings, SetPointChange, Violation
from dbcp_cli.physics.flow.ac_limits import Bounded
from dbcp_cli.physics.flow.regulation import Regulation
from dbcp_cli.physics.redispatch.ac_prices import Priced, limits_at
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint
from dbcp_cli.physics.redispatch.shedding import Ramp

_SHOWN_PU = 5e-5
"""A smaller change of a set point is lost in the four decimals that it is given with."""


def findings(
    grid: Grid, found: Priced | None, slack: Mask, ramp: Ramp, before: list[Bounded]
) -> AcFindings:
    """Describe an island's AC solution.

    `before` is where the same elements stood before the split.
    """
    units, ids = grid.generators, grid.buses.id
    slack_bus = ids[units.bus[slack]].tolist()[0]
    if found is None:
        return AcFindings(False, slack_bus, "Newton-Raphson diverges, even with load shed")
    point, state = found.point, found.state
    violations = []
    limits = limits_at(grid, point, state, ramp)
    for limit, old in zip(limits, before, strict=True):
        excess, unit = limit.excess, 100 if limit.kind == "loading" else 1
        again = old.excess * excess > 0
        for row in np.argsort(-np.abs(excess), kind="stable")[: np.count_nonzero(excess)].tolist():
            if limit.kind == "loading":
                element = f"branch {branch_name(grid, row)}"
            else:
                element = f"bus {ids[row if limit.kind == 'voltage' else units.bus[row]]}"
            value, bound = (
                unit * float(one) for one in (limit.value[row], limit.value[row] - excess[row])
            )
            violations.append(
                Violation(limit.kind, element, value, round(bound, 9), bool(again[row]))
            )
    worst = None if np.isnan(state.loading).all() else int(np.nanargmax(state.loading))
    return AcFindings(
        converged=True,
        slack_bus=slack_bus,
        losses_shared=bool(np.count_nonzero(~point.tripped & units.is_source) > 1),
        slack_mw=float(state.unit_mva.real[slack][0]),
        min_voltage_pu=float(np.nanmin(limits[0].value)),
        max_voltage_pu=float(np.nanmax(limits[0].value)),
        worst_loading_percent=None if worst is None else 100 * float(state.loading[worst]),
        worst_branch=None if worst is None else branch_name(grid, worst),
        violations=tuple(violations),
        corrections=found.rounds,
        set_points=_set_points(grid, found.point),
    )


def _set_points(grid: Grid, point: OperatingPoint) -> tuple[SetPointChange, ...]:
    control, change = Regulation.of(point.applied(grid)), point.set_point_change_pu
    rows = grid.by_id(control.held & (np.abs(change) >= _SHOWN_PU))
    columns = grid.buses.id, control.set_point_pu - change, control.set_point_pu
    return tuple(map(SetPointChange, *(column[rows].tolist() for column in columns)))
