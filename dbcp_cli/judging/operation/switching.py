"""A split and its operating point, as changes to the case that was loaded."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, cut_mask
from dbcp_cli.grid import topology
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.switching import AcResults, Switching
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.physics.flow.slack import island_slacks
from dbcp_cli.physics.redispatch.operating_point import OperatingPoint, operable


class RedispatchResult(NamedTuple):
    """What a power flow has set, by the rows of the component that is split."""

    point: OperatingPoint
    slack: Mask
    ac: AcResults | None


def switching_for(base: BaseCase, labels: Ints, redispatch: RedispatchResult | None) -> Switching:
    """Turn a split into changes to its case. Set points stay, unless a power flow has redispatched
    them.
    """
    case, inside = base.case, base.inside
    if case.plain:
        raise InputError(f"{case.name}: a plain graph has no electrical data to export")
    branches, units, ours = case.branches, case.generators, inside[case.generators.bus]
    island = np.zeros(len(case.buses), dtype=np.int64)
    island[inside] = labels + 1
    opened = branches.whole_lines(base.lost | cut_mask(branches, island))
    if (sections := opened & (branches.opened_at > 0)).any():  # Their inner buses go dark.
        ends = np.append(branches.source[sections], branches.target[sections])
        line = np.tile(branches.opened_at[sections], 2)
        pairs, count = np.unique([ends, line], axis=1, return_counts=True)
        island[pairs[0, count > 1]] = 0
    output, mvar = units.p_mw.copy(), units.q_mvar.copy()
    tripped, chosen = np.zeros((2, len(units)), dtype=bool)
    served, fed = np.ones((2, len(island)))
    (added, losses), ac = np.zeros((2, len(island))), None
    if redispatch is not None:
        point = redispatch.point
        output[ours], tripped[ours], chosen[ours] = point.output_mw, point.tripped, redispatch.slack
        served[inside], fed[inside] = point.shares(
            operable(base.balance.grid, base.grid.buses.stored_pu)
        )
        added[inside] = point.curtailed_mw
        losses[inside] = 0 if redispatch.ac else point.losses_mw
        if redispatch.ac:
            ac = _in_case(base, redispatch.ac)
            mvar = np.where(np.isnan(ac.unit_mvar), mvar, ac.unit_mvar)
        output = np.where(units.consumes, units.p_mw * served[units.bus], output)
        mvar = np.where(
            units.consumes & ~(units.voltage_pu > 0), units.q_mvar * served[units.bus], mvar
        )
    tripped |= ~units.running & (output == 0)
    component = topology.joined(len(island), branches.source[~opened], branches.target[~opened])
    slack = np.where(
        ours & (redispatch is not None), chosen, island_slacks(case, component, output, tripped)
    )
    dark, scale = ~np.isin(component, component[units.bus[slack]]), base.load_scale
    return Switching(
        case, opened, island, dark, served * scale, fed * scale, added + losses, output, mvar,
        tripped, slack, redispatch is not None, _voltages_pu(base, ac), ac, losses,
    )  # fmt: skip


def _voltages_pu(base: BaseCase, ac: AcResults | None) -> Floats:
    """Each bus's voltage in the islands' power flows, or else before the split.

    The file's own serve unless a unit regulates remotely, as it may then have a flat start.
    """
    voltage = base.case.buses.stored_pu
    if base.grid.all_units.regulates_remotely.any():
        voltage[base.inside] = base.voltage_pu
    return (
        voltage if ac is None else np.where(np.isnan(ac.voltage_pu), voltage, np.abs(ac.voltage_pu))
    )


def _in_case(base: BaseCase, results: AcResults) -> AcResults:
    case, inside = base.case, base.inside
    closed = inside[case.branches.source] & inside[case.branches.target] & ~base.lost
    masks = inside, inside[case.generators.bus], inside[case.converters.bus], closed, inside
    columns = []
    for field, rows in zip(fields(results), masks, strict=True):
        values = getattr(results, field.name)
        columns.append(np.full(len(rows), np.nan, values.dtype))
        columns[-1][rows] = values
    return AcResults(*columns)
