"""pypowsybl networks built in code, and what its own tools find in them."""

import io
import zipfile
from functools import cache

import pypowsybl
from pypowsybl import loadflow

networks = pypowsybl.network

UCTE = """##C 2007.05.01
Two countries, joined by a line and by a tie line.
##N
##ZBE
BALPHA11              0 3 400.00 100.000 20.0000 -500.00 0.00000 0.00000 -900.00 900.000 -900.00
BBETA 11              0 0        300.000 40.0000 0.00000 0.00000
BGAMMA11              0 0        150.000 10.0000 0.00000 0.00000
##ZFR
FDELTA11              0 2 402.00 50.0000 10.0000 -400.00 0.00000 0.00000 -410.00 900.000 -900.00
FEPSIL11              0 0        200.000 30.0000 0.00000 0.00000
FZETA 11              0 0        60.0000 20.0000 0.00000 0.00000
##ZXX
XBORDR11              0 0        0.00000 0.00000 0.00000 0.00000
XABROA11              0 0        30.0000 5.00000 0.00000 0.00000
##L
BALPHA11 BBETA 11 1 0 1.0000 10.000 100.0000   2000
BALPHA11 BGAMMA11 1 0 1.0000 10.000 100.0000   2000
BBETA 11 BGAMMA11 1 0 1.0000 10.000 100.0000   2000
FDELTA11 FEPSIL11 1 0 1.0000 10.000 100.0000   2000
FDELTA11 FZETA 11 1 0 1.0000 10.000 100.0000   2000
FEPSIL11 FZETA 11 1 0 1.0000 10.000 100.0000   2000
BBETA 11 FEPSIL11 1 0 2.0000 20.000 200.0000   2000
BGAMMA11 XBORDR11 1 0 1.0000 10.000 100.0000   2000
XBORDR11 FZETA 11 1 0 0.5000 5.0000 50.00000   1500
XABROA11 FZETA 11 1 0 0.5000 5.0000 50.00000   1500
"""


def ucte():
    return networks.load_from_string("two.uct", UCTE)


def add_level(network, name, switches, busbars=(0,), wires=()):
    """A switch is (node, node, B or D), for a breaker or a disconnector, and open in lower case."""
    network.create_substations(id=f"{name} site")
    network.create_voltage_levels(
        id=name, substation_id=f"{name} site", topology_kind="NODE_BREAKER", nominal_v=400.0
    )
    for node in busbars:
        network.create_busbar_sections(id=f"{name} bar {node}", voltage_level_id=name, node=node)
    for one, other, kind in switches:
        network.create_switches(
            id=f"{name}.{kind}{one}.{other}", voltage_level_id=name, node1=one, node2=other,
            kind="BREAKER" if kind in "Bb" else "DISCONNECTOR", open=kind.islower(),
        )  # fmt: skip
    for one, other in wires:
        network.create_internal_connections(voltage_level_id=name, node1=one, node2=other)


def add_line(network, name, one, other):
    network.create_lines(
        id=name, name=f"Line {name}", r=1.0, x=12.0, g1=0.0, b1=4e-5, g2=0.0, b2=6e-5,
        voltage_level1_id=one[0], node1=one[1], voltage_level2_id=other[0], node2=other[1],
    )  # fmt: skip


def bay(node, breaker="B"):
    """From the busbar at node 0: a disconnector, a breaker and a disconnector."""
    return [(0, node + 10, "D"), (node + 10, node + 20, breaker), (node + 20, node, "D")]


def ring(bare=()):
    """Six node-breaker stations, where S0 and S3 feed. Line Ln goes from Sn to the next.

    The balanced cut is L2 and L5. The `bare` lines have only disconnectors.
    """
    network = networks.create_empty("ring")
    for n, load in enumerate([10, 300, 200, 10, 100, 320]):
        ahead, behind = ("D" if f"L{line % 6}" in bare else "B" for line in (n, n - 1))
        add_level(network, f"S{n}", [*bay(1, ahead), *bay(2, behind), *bay(3), *bay(4)])
        network.create_loads(id=f"load {n}", voltage_level_id=f"S{n}", node=3, p0=load, q0=load / 9)
    for n, output, most in ((0, 512.0, 900.0), (3, 420.0, 425.0)):
        network.create_generators(
            id=f"G{n}", voltage_level_id=f"S{n}", node=4, target_p=output, min_p=0.0, max_p=most,
            target_v=404.0, target_q=0.0, voltage_regulator_on=True,
        )  # fmt: skip
    for n in range(6):
        add_line(network, f"L{n}", (f"S{n}", 1), (f"S{(n + 1) % 6}", 2))
    return network


@cache
def cgmes():
    """The ring's profiles, by name. Its base voltage is in a boundary set, as operators have it."""
    with zipfile.ZipFile(ring().save_to_binary_buffer("CGMES")) as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    equipment = files["file_EQ.xml"]
    start, end = equipment.index("<cim:BaseVoltage "), equipment.index("</cim:BaseVoltage>") + 18
    profile = "http://entsoe.eu/CIM/EquipmentBoundary/3/1"
    files["file_EQ.xml"] = equipment[:start] + equipment[end:]
    files["border_EQ_BD.xml"] = (
        equipment[: equipment.index("<md:FullModel")]
        + f'<md:FullModel rdf:about="urn:uuid:0"><md:Model.profile>{profile}</md:Model.profile>'
        + f"</md:FullModel>{equipment[start:end]}</rdf:RDF>"
    )
    return files


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


@cache
def files():
    return {
        "ring.zip": zipped(cgmes()),
        "ring.xiidm": ring().save_to_string().encode(),
        "two.uct": UCTE.encode(),
    }


def solve(network):
    """OpenLoadFlow on every component. Returns the MW that it had to move in each."""
    exactly = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "0.0001"}
    every = loadflow.ComponentMode.ALL_CONNECTED
    results = loadflow.run_ac(
        network, loadflow.Parameters(component_mode=every, provider_parameters=exactly)
    )
    assert {result.status.name for result in results} == {"CONVERGED"}
    return [result.distributed_active_power for result in results]


def islands(network):
    """The voltage levels of each synchronous component."""
    parts = network.get_buses().groupby("synchronous_component").voltage_level_id
    return sorted(sorted(levels) for _, levels in parts)
