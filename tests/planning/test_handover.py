"""What is exported loads and solves in pandapower, and holds what the original held."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from pandapower import networks
from pandapower.converter.pypower import from_ppc
from pandapower.topology import create_nxgraph

from dbcp_cli import InputError, apply_plan, export_case, island, load_case
from dbcp_cli.formats.matpower.m_file import read_tables
from dbcp_cli.formats.reading import read_source
from dbcp_cli.physics.flow import dispatch

import nets
from helpers import RING, SAMPLES, read, run, saved, totals


def islands_of(net):
    shape = create_nxgraph(net, include_dclines=False)
    return set(map(frozenset, nx.connected_components(shape)))


def expected(plan):
    return {frozenset(part.buses) for part in plan.islands}


def solved(path):
    """A MATPOWER file goes through pandapower's own converter."""
    if path.suffix == ".json":
        return nets.ac_flow(pp.from_json(path), init_va_degree="dc")
    tables = read_tables(read_source(path))
    case = {"baseMVA": tables.base_mva} | {
        name: tables[name].copy() for name in ("bus", "gen", "branch")
    }
    return nets.ac_flow(from_ppc(case), init_va_degree="dc")


@pytest.fixture(scope="module")
def plan118():
    return island(load_case("case118"), outages=["49-54:2"])


@pytest.mark.parametrize("suffix", [".m", ".json"])
def test_the_whole_grid_and_each_island_solve(tmp_path, plan118, suffix):
    (whole,) = export_case(plan118, tmp_path / f"whole{suffix}")
    net = solved(whole)
    assert islands_of(net) == expected(plan118)
    assert net.res_bus.vm_pu.between(0.9, 1.1).all()
    assert totals(load_case(whole)) == (118, 186 - len(plan118.cut) - 1, 4377.4, 4242)
    for part, path in zip(
        plan118.islands, export_case(plan118, tmp_path / f"part{{n}}{suffix}"), strict=True
    ):
        alone = solved(path)
        assert set(alone.bus.index) == set(part.buses)
        assert alone.res_bus.vm_pu.to_numpy() == pytest.approx(
            net.res_bus.vm_pu[alone.bus.index].to_numpy()
        )


def test_only_statuses_and_bus_types_change(tmp_path, plan118):
    before = read_tables(read_source(SAMPLES / "case118.m"))
    after = read_tables(read_source(export_case(plan118, tmp_path / "out.m")[0]))
    changed = {
        name: set(np.nonzero(before[name] != after[name])[1].tolist()) for name in before.matrices
    }
    assert changed == {"bus": {1}, "gen": set(), "branch": {10}, "gencost": set()}
    assert after.names("bus") == before.names("bus")
    references = after["bus"][after["bus"][:, 1] == 3, 0]
    assert sorted(plan118.assignment[bus] for bus in references) == [1, 2]
    assert 69 in references

    part = read_tables(read_source(export_case(plan118, tmp_path / "{n}.m")[1]))
    ours = np.isin(before["gen"][:, 0], plan118.islands[1].buses)
    assert part["gencost"].tolist() == before["gencost"][ours].tolist()
    assert part.names("bus") == [before.names("bus")[bus - 1] for bus in plan118.islands[1].buses]


@pytest.fixture
def net():
    net = nets.substations()
    net.sgen["max_p_mw"] = 6.0
    pp.create_poly_cost(net, 0, "gen", 20, cp2_eur_per_mw2=0.1)
    return net


def split_at_a_winding(net, **options):
    groups = [[10, 14], [16, 19, 20]]
    loose = {"max_imbalance": "100%", "max_loading": "none", "dynamics": "none"}
    return island(load_case(net), groups=groups, **loose, **options)


def test_a_plan_is_applied_to_a_live_net(net):
    plan = split_at_a_winding(net, power_flow="dc")
    apply_plan(plan, net)
    assert islands_of(net) == expected(plan)
    nets.dc_flow(net)
    assert net.res_bus.va_degree.notna().all()
    assert net.res_gen.p_mw[net.gen.slack].tolist() == pytest.approx([6])  # the sgen's maximum
    with pytest.raises(InputError, match="other elements"):
        apply_plan(plan, net)


@pytest.mark.parametrize("suffix", [".m", ".json"])
def test_the_islands_of_a_net_are_exported_in_both_formats(tmp_path, net, suffix):
    plan = split_at_a_winding(net, power_flow="dc")
    for part, path in zip(
        plan.islands, export_case(plan, tmp_path / f"{{n}}{suffix}"), strict=True
    ):
        again = load_case(path)
        assert set(part.buses) <= set(again.buses.id.tolist()) <= {*part.buses, 21}  # 21: a star
        assert "bus 1" in again.buses.name[0]
        if not again.generators.external.any():
            assert dispatch.injections_mw(again).sum() == pytest.approx(0, abs=1e-6)
        if suffix == ".json":
            result = solved(path)
            assert result.res_bus.vm_pu[list(part.buses)].between(0.9, 1.1).all()
    if suffix == ".m":
        assert [2, 0, 0, 3, 0.1, 20, 0] in read_tables(read_source(tmp_path / "1.m"))[
            "gencost"
        ].tolist()


def test_a_net_numbered_from_0_is_shifted_for_matpower(tmp_path):
    net = pp.from_json(SAMPLES / "case14.json")
    pp.toolbox.create_continuous_bus_index(net)
    (path,) = export_case(island(load_case(net)), tmp_path / "out.m")
    assert "plus 1" in path.read_text()
    assert read_tables(read_source(path))["bus"][:, 0].tolist() == list(range(1, 15))


def test_a_dark_island_is_exported_out_of_service_with_a_warning(tmp_path):
    result = run("island", "case33bw", "--export", tmp_path / "out.m")
    assert "island 2 has no generator" in result.stderr
    assert load_case(tmp_path / "out.m").bus_count == 22


def test_a_name_cannot_become_code(tmp_path):
    net = pp.from_json(SAMPLES / "case14.json")
    net.bus.loc[1, "name"] = "a'};\nsystem('x')"
    (path,) = export_case(island(load_case(net)), tmp_path / "out.m")
    assert load_case(path).buses.name[0] == "a'}; system('x')"


def test_an_unknown_extension_is_refused(tmp_path):
    with pytest.raises(InputError, match="MATPOWER"):
        export_case(island(read(tmp_path, RING)), tmp_path / "out.doc")


def test_two_transformers_with_charging_on_one_bus(tmp_path):
    more = "mpc.branch([1 2], 5) = 0.1; mpc.branch([1 2], 9) = 1; mpc.bus(2, 10) = 220;"
    plan = island(read(tmp_path, RING + more))
    shunts = pp.from_json(export_case(plan, tmp_path / "out.json")[0]).shunt
    assert sorted(zip(shunts.bus, shunts.vn_kv, shunts.q_mvar, strict=True)) == [
        (1, 110, -5), (2, 220, -5), (2, 220, -5), (3, 110, -5),
    ]  # fmt: skip


HOURS = """snapshot,bus,load_mw,gen_mw
noon,1,5,25
noon,2,15,0
noon,3,25,20
noon,4,0,60
noon,5,30,0
"""
"""For RING: load on a bus that had none, and generation on a bus without a unit."""


@pytest.mark.parametrize("suffix", [".m", ".json"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [50, -30, -20, 40, -10, -30]),
        ({"at": "noon"}, [20, -15, -5, 60, -30, -30]),
        ({"power_flow": "dc"}, [20, -15, -5, 60, -30, -30]),
    ],
)
def test_a_snapshots_state_is_exported_only_if_asked_for(tmp_path, suffix, options, expected):
    (case,) = export_case(island(read(tmp_path, RING), k=2), tmp_path / f"ring{suffix}")
    grid = read(tmp_path, RING) if suffix == ".m" else load_case(closed(pp.from_json(case)))
    plan = island(grid, snapshots=[saved(tmp_path, HOURS, "hours.csv")], **options)
    after = load_case(export_case(plan, tmp_path / f"out{suffix}")[0])
    assert dispatch.injections_mw(after) == pytest.approx(expected, abs=1e-6)
    assert (len(after.branches), after.buses.reference.sum()) == (4, 2)


def closed(net):
    net.line["in_service"], net.gen["slack"] = True, [True, False]
    return net


def test_another_cases_dispatch_is_not_applied_to_the_net():
    net, light = networks.case39(), networks.case39()
    light.load.p_mw *= 0.97
    light.gen.p_mw *= 0.97
    before = net.gen.p_mw.tolist()
    plan = island(load_case(net), snapshots=[light], power_flow="dc", effort=0.2)
    with pytest.warns(UserWarning, match="redispatch are not applied"):
        apply_plan(plan, net)
    assert (net.gen.p_mw.tolist(), (~net.line.in_service).sum()) == (before, len(plan.cut))
