"""A split and its operating point, as changes to the case that was loaded."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Floats, Grid, Ints, Mask
from dbcp_cli.grid.switching import AcResults, Switching
from dbcp_cli.judging.unsplit import Unsplit
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint, operable


class Setting(NamedTuple):
    """What a power flow has set, by the rows of the component that is split."""

    point: OperatingPoint
    slack: Mask
    ac: AcResults | None


def switching_for(unsplit: Unsplit, labels: Ints, setting: Setting | None) -> Switching:
    """Set points stay as written, unless a power flow has redispatched them."""
    case, inside = unsplit.case, unsplit.inside
    if case.plain:
        raise InputError(f"{case.name}: a plain graph has no electrical data to export")
    branches, units, ours = case.branches, case.generators, inside[case.generators.bus]
    island = np.zeros(len(case.buses), dtype=np.int64)
    island[inside] = labels + 1
    opened = unsplit.lost | (island[branches.source] != island[branches.target])
    output, mvar = units.p_mw.copy(), units.q_mvar.copy()
    tripped, chosen = np.zeros((2, len(units)), dtype=bool)
    served, fed = np.ones((2, len(island)))
    (added, losses), ac = np.zeros((2, len(island))), None
    if setting is not None:
        point = setting.point
        output[ours], tripped[ours], chosen[ours] = point.output_mw, point.tripped, setting.slack
        served[inside], fed[inside] = point.shares(operable(unsplit.balance.grid))
        added[inside] = point.curtailed_mw
        losses[inside] = 0 if setting.ac else point.losses_mw
        if setting.ac:
            ac = _in_case(unsplit, setting.ac)
            mvar = np.where(np.isnan(ac.unit_mvar), mvar, ac.unit_mvar)
        output = np.where(units.consumes, units.p_mw * served[units.bus], output)
        mvar = np.where(
            units.consumes & ~(units.voltage_pu > 0), units.q_mvar * served[units.bus], mvar
        )
    component = topology.joined(len(island), branches.source[~opened], branches.target[~opened])
    slack = np.where(
        ours & (setting is not None), chosen, slack_units(case, component, output, tripped)
    )
    dark, scale = ~np.isin(component, component[units.bus[slack]]), unsplit.load_scale
    return Switching(
        case, opened, island, dark, served * scale, fed * scale, added + losses, output, mvar,
        tripped, slack, setting is not None, ac, losses,
    )  # fmt: skip


def _in_case(unsplit: Unsplit, results: AcResults) -> AcResults:
    case, inside = unsplit.case, unsplit.inside
    closed = inside[case.branches.source] & inside[case.branches.target] & ~unsplit.lost
    masks = inside, inside[case.generators.bus], inside[case.converters.bus], closed, inside
    columns = []
    for field, rows in zip(fields(results), masks, strict=True):
        values = getattr(results, field.name)
        columns.append(np.full(len(rows), np.nan, values.dtype))
        columns[-1][rows] = values
    return AcResults(*columns)


def slack_units(case: Grid, component: Ints, output: Floats, tripped: Mask) -> Mask:
    """In each component an external grid, or else the unit with the most room to take up losses.

    A unit on the case's own reference bus is kept wherever there is one, and a unit that
    regulates its voltage comes before one that does not.
    """
    units = case.generators
    room = np.where(np.isnan(units.max_mw), 0, units.range_mw[1] - output)
    regulates = (units.voltage_pu > 0) & ~(units.max_mvar <= units.min_mvar)
    keys = output, room, regulates, case.buses.reference[units.bus], units.external
    order = np.lexsort(keys)[::-1]
    order = order[(units.is_source & ~tripped)[order]]
    slack = np.zeros(len(units), dtype=bool)
    slack[order[np.unique(component[units.bus[order]], return_index=True)[1]]] = True
    return slack
