"""Equipment whose power is a result of PSS/E's solution, and is in no record.

A solved file gives it away: it is what the stored voltages leave missing at the device's buses.
That is believed only where it agrees with the record, as the file may have been edited since.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator

from dbcp_cli.formats.matpower import tables as t
from dbcp_cli.formats.psse.branches import Branch
from dbcp_cli.formats.psse.buses import UNIT_CONTROLS
from dbcp_cli.formats.psse.dc_lines import End, Link, mvar_at
from dbcp_cli.formats.psse.layouts import SHUNT_BLOCKS
from dbcp_cli.formats.psse.network import Load, Network, Shunt
from dbcp_cli.formats.psse.records import Record
from dbcp_cli.formats.psse.stored import Stored
from dbcp_cli.formats.psse.units import Unit
from dbcp_cli.grid.units import PLACEHOLDER

_BYPASSED, _FIXED_IMPEDANCE, _FIRST_INTERLINE = 2, 3, 5
_BYPASS_PU = 1e-4j
_CONVERTER_LEEWAY = 0.02
"""The share of its MW by which a stored solution may differ from a converter's estimate."""
_MOST_LOSSES = 0.2
"""As shares of the MW: what the estimate of a converter may be off by, and what may be lost."""
_MOTOR_POWER_FACTOR = 0.9
"""Usual for a large induction machine near its rating."""
_CONTINUOUS = 2
_WIDEST_BAND_PU = 0.02001
"""A set point stands for a band up to this wide. In a wider one, the shunt mostly stands still."""


def buses_of(network: Network) -> Iterator[int]:
    """Return the buses at which a device may stand."""
    fields = {"facts": ("ibus", "jbus"), "ntermdcconv": ("ib",), "indmach": ("ibus",)}
    for table, names in fields.items():
        yield from (abs(one.whole(name)) for one in network.records[table] for name in names)
    yield from (end.bus for link in network.links for end in (link.source, link.target))


def add(network: Network, stored: Stored) -> None:
    """Add the devices.

    Those that regulate come last, and take the Mvar that the others have left.
    """
    records = network.records
    if stored.solved:
        network.links = [_as_solved(link, stored) for link in network.links]
    lines = [one for one in records["ntermdc"] if one.whole("mdc")]
    if left_out := sum(not _add_terminals(network, stored, line) for line in lines):
        cause = "are left out, as no stored solution gives their power"
        records.warnings[f"multi-terminal DC lines ({left_out:,} in service) {cause}"] = None
    _add_motors(network, stored)
    if any(one.whole("stat", 1) for one in records["gne"]):
        records.warnings["GNE devices are not modelled, so their power is left out"] = None
    _add_facts(network, stored)
    _add_svcs(network, stored)


def _add_facts(network: Network, stored: Stored) -> None:
    shunts = []
    for device in (one for one in network.records["facts"] if one.code("mode", 1, range(9))):
        fields = ("ibus", "jbus") if device.whole("jbus") else ("ibus",)
        at, connected = network.buses.place(device, "A", device.text("name", "1").upper(), *fields)
        if all(connected) and all(bus in stored for bus in at):
            shunts.append((device, at[0]))
            if len(at) == 2:
                network.branches.append(_series(network, stored, device, *at))
    for device, bus in shunts:
        # The swing bus has Mvar without limit, and whatever regulates it takes up MW.
        if device.number("shmx", PLACEHOLDER) > 0 and network.buses.rows[bus][t.BUS_TYPE] != t.REF:
            network.units.append(_statcom(network, stored, device, bus))


def _as_solved(link: Link, stored: Stored) -> Link:
    def solved(end: End) -> End:
        missing = stored.missing_mva(end.bus)
        if abs(missing.real) > _CONVERTER_LEEWAY * abs(end.mw):
            return end
        mw = missing.real if abs(missing.real) > stored.tolerance_mva(end.bus) else 0.0
        stored.feed(end.bus, complex(mw, missing.imag))
        return end._replace(mw=end.mw + mw, mvar=end.mvar + missing.imag)

    if link.source.bus not in stored or link.target.bus not in stored:
        return link
    return Link(link.record, solved(link.source), solved(link.target))


def _add_terminals(network: Network, stored: Stored, line: Record) -> bool:
    """A multi-terminal line, as links between its largest converter and each other one."""
    name = line.text("name", "1")
    converters = [one for one in network.records["ntermdcconv"] if one.text("name", "1") == name]
    buses = [network.buses.place(one, "N", name.upper(), "ib")[0][0] for one in converters]
    if not stored.solved or len(set(buses)) < 2 or not all(bus in stored for bus in buses):
        return False
    fed = {bus: stored.missing_mva(bus) for bus in buses}
    carried = sum(abs(mva.real) for mva in fed.values()) / 2
    if not -0.01 * carried <= -sum(fed.values()).real < _MOST_LOSSES * carried:
        return False
    hub, *others = sorted(fed, key=lambda bus: -abs(fed[bus].real))
    rest = fed[hub] + sum(fed[bus].real for bus in others)
    for bus in others:
        share = rest / len(others) - fed[bus].real
        ends = End(hub, share.real, share.imag), End(bus, fed[bus].real, fed[bus].imag)
        network.links.append(Link(line, *sorted(ends, key=lambda end: end.mw)))
    for bus, mva in fed.items():
        stored.feed(bus, mva)
    return True


def _add_motors(network: Network, stored: Stored) -> None:
    """Induction machines, as loads that share their bus's stored power, or else draw their PSET."""
    plants: dict[int, list[Record]] = defaultdict(list)
    for machine in network.records["indmach"]:
        label = machine.text("imid", "1").upper()
        (bus,), (connected,) = network.buses.place(machine, "I", label, "ibus")
        if machine.whole("stat", 1) and connected and bus in stored:
            plants[bus].append(machine)
    left_out, estimated = [], []
    for bus, machines in plants.items():
        drawn, scheduled = -stored.missing_mva(bus), sum(one.number("pset") for one in machines)
        if stored.solved and abs(drawn.real - scheduled) < _MOST_LOSSES * abs(scheduled):
            network.loads += (
                Load(one, bus, drawn * one.number("pset") / scheduled) for one in machines
            )
            stored.feed(bus, -drawn)
        elif stored.solved and abs(drawn) <= stored.tolerance_mva(bus):
            left_out.append(bus)
        else:
            estimated.append(bus)
            for machine in machines:
                mw = machine.number("pset")
                mva = complex(mw, mvar_at(abs(mw), _MOTOR_POWER_FACTOR))
                network.loads.append(Load(machine, bus, mva))
                stored.feed(bus, -mva)
    warn = network.records.warn_of_buses
    warn(left_out, "induction machines on {} are left out, as the stored solution lacks them")
    warn(
        estimated,
        "no stored solution gives the power of the induction machines on {}, so they count at "
        f"PSET and a power factor of {_MOTOR_POWER_FACTOR}",
    )


def _series(network: Network, stored: Stored, device: Record, source: int, target: int) -> Branch:
    """Add the series side of a FACTS device as a transformer behind LINX, set to carry the stored
    flow.
    """
    mode, base, name = device.whole("mode", 1), network.base_mva, device.text("name")
    impedance = 1j * (device.number("linx") or 0.05)
    if mode in (_BYPASSED, _FIXED_IMPEDANCE):
        own = complex(device.number("set1"), device.number("set2")) * (mode == _FIXED_IMPEDANCE)
        impedance = own or _BYPASS_PU
    else:
        network.records.warnings[
            f"the FACTS device of {device.place} does not hold its flow: it is a fixed branch"
        ] = None
    branch = Branch(device, source, target, True, name, f"FACTS {name}", impedance, [0.0] * 3)
    start, end = stored.voltage_pu(source), stored.voltage_pu(target)
    delivered = stored.missing_mva(target)
    lost = abs(stored.missing_mva(source).real + delivered.real)
    agrees = mode >= _FIRST_INTERLINE or lost <= _MOST_LOSSES * abs(delivered)
    if not (stored.solved and agrees and start and end):
        return branch
    current = (delivered / base / end).conjugate()
    sent = start * current.conjugate()
    if mode < _FIRST_INTERLINE:  # What it adds in series, it takes from its own source.
        sent = complex(delivered.real / base, sent.imag)
    stored.feed(target, delivered)
    stored.feed(source, -base * sent)
    if mode in (_BYPASSED, _FIXED_IMPEDANCE) or not (inner := end + impedance * current):
        return branch
    # The converter makes its own Mvar, which a transformer would draw from its source.
    shunt = (sent - inner * current.conjugate()).conjugate() / abs(start) ** 2
    ratio, angle = cmath.polar(start / inner)
    return branch._replace(tap=ratio, shift=math.degrees(angle), source_shunt=shunt)


def _statcom(network: Network, stored: Stored, device: Record, bus: int) -> Unit:
    """Add the shunt side of a FACTS device.

    SHMX is a current. It becomes the susceptance that gives this current at the stored voltage.
    """
    voltage, current = network.buses.voltage_pu(bus), device.number("shmx", PLACEHOLDER)
    most = current * voltage
    mvar = min(max(stored.missing_mva(bus).imag, -most), most) if stored.solved else 0.0
    stored.feed(bus, 1j * mvar)
    limit = current / voltage if current < PLACEHOLDER else current
    held = network.buses.held_by(device, UNIT_CONTROLS["facts"], bus)
    label, point = f"FACTS {device.text('name')}", device.positive("vset", 1.0)
    return Unit(device, bus, label, True, 0.0, mvar, (-limit, limit), held, point)


def _add_svcs(network: Network, stored: Stored) -> None:
    """Turn the switched shunts that are under continuous control into compensators."""
    fixed, idle = [], []
    for shunt in network.shunts:
        record = shunt.record
        continuous = record.whole("modsw") == _CONTINUOUS and shunt.bus in stored
        if not continuous or network.buses.rows[shunt.bus][t.BUS_TYPE] == t.REF:
            fixed.append(shunt)
        elif svc := _svc(network, shunt):
            network.units.append(svc)
        else:
            fixed.append(shunt)
            idle.append(shunt.bus)
    network.shunts = fixed
    network.records.warn_of_buses(
        idle,
        "the continuous control of the switched shunt on {} is not modelled, as it has no blocks "
        f"or a band wider than {_WIDEST_BAND_PU:.2f} pu: it stays at BINIT",
    )


def _svc(network: Network, shunt: Shunt) -> Unit | None:
    """An SVC holds the voltage in its band that is nearest to the stored one."""
    record, buses, start = shunt.record, network.buses, shunt.mva.imag
    blocks = []
    for n in SHUNT_BLOCKS:
        if not (mvar := record.number(f"n{n}") * record.number(f"b{n}")):
            break
        if record.whole(f"s{n}", 1):
            blocks.append(mvar)
    low, high = record.positive("vswlo", 1.0), record.positive("vswhi", 1.0)
    if not blocks or abs(high - low) > _WIDEST_BAND_PU:
        return None
    least = min(start, sum(mvar for mvar in blocks if mvar < 0))
    most = max(start, sum(mvar for mvar in blocks if mvar > 0))
    held = buses.held_by(record, UNIT_CONTROLS["swshunt"], shunt.bus)
    point = min(max(buses.voltage_pu(held), low), high)
    label, mvar = f"SVC {record.text('shntid', '1')}", start * buses.voltage_pu(shunt.bus) ** 2
    return Unit(record, shunt.bus, label, True, 0.0, mvar, (least, most), held, point)
