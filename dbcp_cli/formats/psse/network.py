"""A PSS/E case's records as MATPOWER's tables, with what those cannot hold beside them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse.branches import Branch, Transformers, lines
from dbcp_cli.formats.psse.buses import BusTable
from dbcp_cli.formats.psse.dc_lines import dc_lines, mvar_at
from dbcp_cli.formats.psse.records import KINDS, Record, Records
from dbcp_cli.grid.errors import Fault, InputError, ModelError
from dbcp_cli.grid.model import Grid

_UNLIMITED = 9999.0
_DISCONNECTOR = 3
_LEFT_OUT = {
    "ntermdc": ("mdc", 0),
    "facts": ("mode", 1),
    "indmach": ("stat", 1),
    "gne": ("stat", 1),
}
"""What is not modelled, with the field that is 0 when it is out of service, and its default."""

Columns = dict[str, Any]


def to_grid(records: Records, name: str) -> Grid:
    """Raises ModelError with every fault of the records."""
    header = records["caseid"][0]
    if header.whole("ic"):
        raise InputError(f"{name}: {header.place}: IC is not 0, so this only changes another case")
    base_mva, buses = header.positive("sbase", 100.0), BusTable(records)
    if not buses.rows:
        raise ModelError(name, [*records.faults, Fault("no-buses", "", "there are no buses")])
    infeed = _add_loads(records, buses)
    _add_shunts(records, buses)
    gen, gen_extras, remote = _generators(records, buses, base_mva)
    switch, switch_extras = _switches(records, buses)
    dcline, transformers = list(dc_lines(records, buses)), Transformers(records, buses, base_mva)
    branches = [*lines(records, buses), *transformers.two_winding()]
    first_star = max(buses.rows) + 1
    branches += transformers.three_winding()
    branch, branch_extras = _branches(branches, header)
    warnings = (*_warnings(records, remote), *records.warnings)
    hertz = header.number("basfrq") or None
    if records.faults:
        raise ModelError(name, records.faults)

    rows = {
        "bus": list(buses.rows.values()),
        "gen": gen,
        "branch": branch,
        "dcline": dcline,
        "switch": switch,
    }
    texts = {"bus_name": list(buses.names.values()), "branch_name": [one.name for one in branches]}
    fed = np.array([infeed.get(number, 0j) for number in buses.rows])
    extras = {
        "bus": {"infeed_mw": fed.real, "infeed_mvar": fed.imag},
        "gen": gen_extras,
        "branch": branch_extras,
        "switch": switch_extras,
    }
    tables = t.Tables(
        base_mva,
        {table: np.array(values, dtype=float) for table, values in rows.items()},
        {key: names for key, names in texts.items() if any(names)},
        warnings=warnings,
        first_star=first_star,
        extras=extras,
        hertz=hertz,
    )
    return replace(t.to_grid(tables, name), keeps_mvar_limits=True)


def _add_loads(records: Records, buses: BusTable) -> dict[int, complex]:
    """Each load as it is at the file's voltage. Returns what negative loads feed into each bus."""
    infeed: dict[int, complex] = {}
    for load in records["load"]:
        (bus,), (connected,) = buses.place(load, "L", load.text("loadid", "1").upper(), "ibus")
        row, voltage = buses.rows[bus], buses.rows[bus][t.VM] or 1.0
        drawn = complex(load.number("pl"), load.number("ql"))
        drawn += complex(load.number("ip"), load.number("iq")) * voltage
        drawn += complex(load.number("yp"), -load.number("yq")) * voltage**2
        local = complex(load.number("dgenp"), load.number("dgenq")) * (load.whole("dgenm") != 0)
        for power in (drawn, -local) if load.whole("stat", 1) and connected else ():
            row[t.PD], row[t.QD] = row[t.PD] + power.real, row[t.QD] + power.imag
            if power.real < 0:
                infeed[bus] = infeed.get(bus, 0) - power
    return infeed


def _add_shunts(records: Records, buses: BusTable) -> None:
    for table, kind, susceptance in (("fixshunt", "F", "bl"), ("swshunt", "S", "binit")):
        for shunt in records[table]:
            (bus,), (connected,) = buses.place(
                shunt, kind, shunt.text("shntid", "1").upper(), "ibus"
            )
            if shunt.whole("stat", 1) and connected:
                buses.rows[bus][t.GS] += shunt.number("gl")
                buses.rows[bus][t.BS] += shunt.number(susceptance)


def _generators(
    records: Records, buses: BusTable, base_mva: float
) -> tuple[list[list[float]], Columns, list[int]]:
    """The rows, their other columns, and the buses of the units that regulate another bus."""
    rows, remote, units = [], [], records["generator"]
    labels = [unit.text("machid", "1").upper() for unit in units]
    for unit, label in zip(units, labels, strict=True):
        (bus,), (connected,) = buses.place(unit, "M", label, "ibus")
        p, q, voltage = unit.number("pg"), unit.number("qg"), unit.positive("vs", 1.0)
        running = unit.whole("stat", 1) != 0 and connected
        most_q, least_q = unit.number("qt", _UNLIMITED), unit.number("qb", -_UNLIMITED)
        if (mode := unit.whole("wmod")) == 2:
            most_q = abs(mvar_at(p, unit.number("wpf", 1)))
            least_q = -most_q
        elif mode == 3:
            q = most_q = least_q = mvar_at(p, unit.number("wpf", 1))
        if unit.whole("ireg") not in (0, unit.whole("ibus"), bus):
            voltage = buses.rows[bus][t.VM] or voltage
            remote += [bus] * (running and buses.rows[bus][t.BUS_TYPE] in (t.PV, t.REF))
        least = unit.number("pb", -_UNLIMITED)  # Its default is no licence to run as a motor.
        least = min(p, 0) if least <= -_UNLIMITED else least
        rating, most = unit.positive("mbase", base_mva), unit.number("pt", _UNLIMITED)
        rows.append([bus, p, q, most_q, least_q, voltage, rating, running, most, least, *[0] * 11])
    renewable = np.array([unit.whole("wmod") > 0 for unit in units], dtype=bool)
    named = np.array([abs(unit.whole("ibus")) for unit in units], dtype=np.int64)
    extras = {
        "label": np.array(labels, dtype=object),
        "source_x_pu": np.array([unit.number("zx", 1) for unit in units]),
        "step_up_x_pu": np.array([unit.number("xt") for unit in units]),
        "step_up_tap": np.array([unit.positive("gtap", 1.0) for unit in units]),
        "file_bus": np.where(named != [row[t.GEN_BUS] for row in rows], named, 0),
        "inverter": renewable,
        "controllable": ~renewable,
    }
    return rows, extras, remote


def _branches(branches: list[Branch], header: Record) -> tuple[list[list[float]], Columns]:
    rows = [
        [
            one.source, one.target, one.impedance.real, one.impedance.imag, one.charging,
            *one.ratings, one.tap, one.shift, one.closed, -360, 360,
        ]
        for one in branches
    ]  # fmt: skip
    by_current = header.number("nxfrat") > 0, header.number("xfrrat") > 0
    return rows, {
        "label": np.array([one.label for one in branches], dtype=object),
        # Before there were switching devices, a * marked the circuit of a disconnector.
        "switchable": np.array([not one.label.startswith("*") for one in branches], dtype=bool),
        "rated_by_current": np.array([by_current[one.tap != 0] for one in branches], dtype=bool),
        "source_shunt_pu": np.array([one.source_shunt for one in branches], dtype=complex),
        "target_shunt_pu": np.array([one.target_shunt for one in branches], dtype=complex),
    }


def _switches(records: Records, buses: BusTable) -> tuple[list[list[float]], Columns]:
    found = []
    for switch in records["sysswd"]:
        label = switch.text("ckt", "1").upper()
        ends, connected = buses.place(switch, "B", label, "ibus", "jbus")
        closed = switch.whole("stat", 1) != 0 and all(connected)
        found.append((ends, closed, label, switch.whole("stype", 1), switch))
    for source, target, switch in buses.couplers:
        found.append(
            (
                [source, target],
                True,
                switch.text("swdid", "1").upper(),
                switch.whole("type", 1),
                switch,
            )
        )
    rows = [[*ends, 0, 0, closed, switch.number("rate1"), 1] for ends, closed, *_, switch in found]
    stuck = [switch.whole("stat", 1) == 2 for *_, switch in found]
    return rows, {
        "label": np.array([one[2] for one in found], dtype=object),
        "name": np.array([one[4].text("name") for one in found], dtype=object),
        "switchable": np.array([one[3] != _DISCONNECTOR for one in found], dtype=bool)
        & ~np.array(stuck, dtype=bool),
        "rated_by_current": np.array(records["caseid"][0].number("nxfrat") > 0),
    }


def _warnings(records: Records, remote: list[int]) -> Iterator[str]:
    running = Counter(
        table
        for table, (field, default) in _LEFT_OUT.items()
        for one in records[table]
        if one.whole(field, default)
    )
    for table, count in running.items():
        counted = "" if table == "gne" else f" ({count:,} in service)"
        yield f"{KINDS[table]}s{counted} are not modelled, so their power is left out"
    if remote:
        yield (
            f"remote voltage regulation is not modelled: those units ({len(remote):,}, the first "
            f"on bus {remote[0]}) hold their own bus at the file's voltage"
        )
