"""What is wrong with a model that could be read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask
from dbcp_cli.grid import topology
from dbcp_cli.grid.lookup import branch_name, some
from dbcp_cli.grid.model import Grid


@dataclass(frozen=True)
class Finding:
    """One line of a check.

    `severity` is error, warning or note, and docs/check.md lists the codes.
    """

    severity: str
    code: str
    element: str
    message: str
    place: str = ""


def defects(grid: Grid) -> Iterator[Finding]:
    for warning in grid.warnings:
        yield Finding("warning", "reading", "", warning)
    component, counts = topology.components(grid)
    if len(counts) > 1:
        sizes = some(f"{count:,}" for count in counts)
        yield Finding(
            "warning", "components", "", f"there are {len(counts):,} components (buses: {sizes})"
        )
    if not grid.plain:
        yield from _of_branches(grid)
        yield from _of_generators(grid)
        yield from _of_components(grid, component, len(counts))


def _of_branches(grid: Grid) -> Iterator[Finding]:
    branches = grid.branches
    # A switch has no reactance by design, and one winding of a star may have none.
    ordinary = (branches.kind != "switch") & ~grid.is_winding
    for severity, code, wrong, message in (
        ("error", "zero-reactance", ordinary & (branches.x_pu == 0), "its reactance is 0"),
        ("warning", "loop", branches.source == branches.target, "both its ends are on one bus"),
    ):
        for row in np.flatnonzero(wrong).tolist():
            place = f"{branches.number[row]} ({branch_name(grid, row)})"
            element = f"{branches.kind[row]} {branches.id[row] or place}"
            yield Finding(severity, code, element, message)


def _of_generators(grid: Grid) -> Iterator[Finding]:
    units = grid.generators
    for severity, unit, least, most in (
        ("error", "MW", units.min_mw, units.max_mw),
        ("warning", "Mvar", units.min_mvar, units.max_mvar),
    ):
        for row in np.flatnonzero(least > most):
            name = units.id[row] or units.number[row]
            element = f"{units.kind[row]} {name} (bus {grid.buses.id[units.bus[row]]})"
            cause = (
                f"its minimum, {least[row]:g} {unit}, is above its maximum, {most[row]:g} {unit}"
            )
            yield Finding(severity, "generator-limits", element, cause)


def _of_components(grid: Grid, component: Ints, count: int) -> Iterator[Finding]:
    units, demand = grid.generators, grid.buses.demand_mw

    def total(values: Floats | Mask, rows: Ints = component) -> list[float]:
        return list(np.bincount(rows, values, count))

    home = component[units.bus]
    sources, references = total(units.is_source, home), total(grid.buses.reference)
    is_slack = grid.buses.reference[units.bus]
    slacks, at_reference = total(is_slack, home), total(units.is_source & is_slack, home)
    elsewhere = total(units.is_source & ~is_slack, home)
    capacity, net_demand = total(units.range_mw[1].clip(min=0), home), total(demand - grid.link_mw)
    load, infeed = total(demand.clip(min=0)), total(grid.link_mw.clip(min=0))
    order = np.argsort(component, kind="stable")
    starts = np.searchsorted(component[order], np.arange(count + 1))
    for number in range(count):
        rows = order[starts[number] : starts[number + 1]]
        whole = "" if count == 1 else f"the component of bus {grid.buses.id[rows[0]]}"
        if load[number] and not sources[number] and not infeed[number]:
            loaded = grid.bus_ids(rows[demand[rows] > 0])
            element = f"{'bus' if len(loaded) == 1 else 'buses'} {some(loaded, 10)}"
            yield Finding(
                "error",
                "unserved-load",
                element,
                f"no source reaches {load[number]:,.6g} MW of load",
            )
        elif net_demand[number] > capacity[number] * (1 + 1e-9) + 1e-9:
            # A feeder's one generator stands for the grid above it, and its maximum is nominal.
            # So is a maximum of 0 at the reference bus, in a case meant only for power flows.
            nominal = not at_reference[number] or (not elsewhere[number] and _is_radial(grid, rows))
            severity = "warning" if nominal and slacks[number] else "error"
            figures = (
                f"{net_demand[number]:,.6g} MW, is beyond the capacity, {capacity[number]:,.6g} MW"
            )
            yield Finding(severity, "over-capacity", whole, f"the demand, {figures}")
        if not references[number] and (number == 0 or (sources[number] and load[number])):
            yield Finding("error", "no-reference", whole, "there is no reference bus")
    for row in np.flatnonzero(grid.buses.reference & ~np.isin(np.arange(len(demand)), units.bus)):
        yield Finding(
            "warning",
            "idle-reference",
            f"bus {grid.buses.id[row]}",
            "the reference bus has no running generator",
        )


def _is_radial(grid: Grid, rows: Ints) -> bool:
    return bool(np.count_nonzero(np.isin(grid.branches.source, rows)) < len(rows))
