"""What is written, or applied, falls into the plan's islands for pypowsybl and solves there."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from dbcp_cli import InputError, apply_plan, export_case, island, load_case
from dbcp_cli.formats.pandapower.from_matpower import to_net
from dbcp_cli.formats.powsybl import export
from dbcp_cli.planning.handover import switching_of

import models
from helpers import read, run, saved, totals
from models import networks

pytestmark = pytest.mark.filterwarnings("ignore:.*only the SSH")
QUICK = {"dynamics": "none", "effort": 0.1}
HALVES = [["S0", "S1", "S2"], ["S3", "S4", "S5"]]
COUNTRIES = [["BALPHA1", "BBETA 1", "BGAMMA1"], ["FDELTA1", "FEPSIL1", "FZETA 1"]]


@pytest.mark.parametrize(
    ("name", "out"),
    [
        ("ring.zip", "split.zip"),
        ("ring.zip", "split.xiidm"),
        ("ring.xiidm", "split.xml"),
        ("two.uct", "split.uct"),
    ],
)
def test_the_export_holds_the_islands_and_their_operating_points(tmp_path, name, out):
    grid, parts = read(tmp_path, models.files()[name], name), COUNTRIES if "uct" in name else HALVES
    levels = networks.load(tmp_path / name).get_buses().voltage_level_id
    groups = [levels.index[levels.isin(part)].tolist() for part in parts]
    plan = island(grid, groups=groups, power_flow="ac", load_scale=1.1, **QUICK)
    after = networks.load(export_case(plan, tmp_path / out)[0])
    assert models.islands(after) == parts
    assert plan.power_flow.shed_mw > 0 or "uct" in name
    assert models.solve(after) == pytest.approx([0, 0], abs=0.05)
    switches = after.get_switches()
    assert set(switches.index[switches.open]) == {b for one in plan.cut for b in one.breakers}


def test_a_snapshot_is_written_into_the_models_own_loads_and_units(tmp_path):
    table = saved(tmp_path, "snapshot,load:S1_0,gen:S0_0,gen:S2_0\nnight,200,380,30\n", "t.csv")
    plan = island(load_case(network := models.ring()), snapshots=[table], at="night", **QUICK)
    apply_plan(plan, network)
    assert network.get_loads().p0.tolist() == pytest.approx([10, 200, 170, 10, 100, 320])
    assert network.get_generators().target_p.tolist() == pytest.approx([380, 420])


def test_only_the_ssh_profile_of_a_cgmes_set_is_new(tmp_path):
    plan = island(read(tmp_path, models.files()["ring.zip"], "ring.zip"), **QUICK)
    with pytest.warns(UserWarning, match="only the SSH"):
        (path,) = export_case(plan, tmp_path / "split.zip")
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        after = {name: archive.read(name).decode() for name in archive.namelist()}
    assert after.keys() == models.cgmes().keys()
    assert [name for name in after if after[name] != models.cgmes()[name]] == ["file_SSH.xml"]
    assert totals(load_case(path)) == (6, 4, 932, 940)


def test_xiidm_keeps_its_version_and_says_what_it_drops(tmp_path):
    text = models.ring().save_to_string("XIIDM", {"iidm.export.xml.version": "1.8"})
    own = '<iidm:extension id="L1"><o:own xmlns:o="http://x/schema/iidm/ext/own/1_0"/></iidm:extension>'
    text = text.replace("</iidm:network>", f"{own}</iidm:network>")
    plan = island(read(tmp_path, text, "old.xiidm"), **QUICK)
    with pytest.warns(UserWarning, match="extensions back: own"):
        (path,) = export_case(plan, tmp_path / "split.xiidm")
    assert "schema/iidm/1_8" in path.read_text()


@pytest.mark.parametrize("suffix", [".m", ".json"])
def test_a_grid_with_text_ids_is_numbered_and_solves_alike(tmp_path, suffix):
    network = networks.create_ieee57()
    plan = island(load_case(network), power_flow="ac", **QUICK)
    (path,) = export_case(plan, tmp_path / f"split{suffix}")
    assert load_case(path).buses.name.tolist() == sorted(network.get_buses().index)
    net = pp.from_json(path) if suffix == ".json" else to_net(load_case(path).origin, "split")
    pp.runpp(net, numba=False)
    apply_plan(plan, network)
    models.solve(network)
    buses = network.get_buses().sort_index()
    kv = network.get_voltage_levels().nominal_v[buses.voltage_level_id]
    expected = buses.v_mag.to_numpy() / kv.to_numpy()
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(expected, abs=1e-3)


def test_a_winding_and_boundary_lines_on_a_live_network():
    network = networks.create_micro_grid_be_network()
    grid = load_case(network)
    high = grid.buses.id[grid.buses.kv == 380][0]
    plan = island(
        grid, groups=[[high], grid.bus_ids(grid.buses.kv == 21)], power_flow="ac",
        max_imbalance="1000%", max_size_ratio=9, **QUICK,
    )  # fmt: skip
    assert "trafo3w" in [one.kind for one in plan.cut]
    levels = network.get_buses().voltage_level_id
    expected = sorted(sorted(levels[list(part.buses)]) for part in plan.islands)
    network.per_unit = True
    apply_plan(plan, network)
    assert models.islands(network) == expected
    with pytest.raises(InputError, match="other elements in service"):
        apply_plan(plan, network)


def test_after_a_dc_dispatch_the_losses_are_load():
    network = networks.create_micro_grid_be_network()
    grid = load_case(network)
    groups = [[bus] for bus in grid.buses.id[grid.generators.bus]]
    plan = island(grid, groups=groups, power_flow="dc", load_scale=0.9, **QUICK)
    apply_plan(plan, network)
    after = load_case(network)
    # The losses of the boundary lines do not fall in proportion to their load.
    assert after.generation_mw.sum() == pytest.approx(after.buses.demand_mw.sum(), abs=0.05)


def test_a_failure_changes_nothing_and_no_disconnector_is_opened():
    network = models.ring(bare=["L1"])
    network.create_lines(
        id="spare", r=1.0, x=9.0, voltage_level1_id="S1", node1=4, voltage_level2_id="S2", node2=4
    )
    before, plan = network.save_to_string(), island(load_case(network), outages=["L1"], **QUICK)
    with pytest.raises(InputError, match=r"branch L1: .*disconnector is never opened"):
        apply_plan(plan, network)
    assert network.save_to_string() == before


def test_an_export_that_does_not_fall_into_the_islands_is_refused(tmp_path):
    switching = switching_of(island(load_case(models.ring()), **QUICK))
    branches = replace(switching.grid.branches, breakers=np.array("", dtype=object))
    wrong = replace(switching, grid=replace(switching.grid, branches=branches))
    with pytest.raises(InputError, match=r"not written: .* \(1 for 2\)"):
        export.write(wrong, tmp_path / "split.xiidm", None)


@pytest.mark.parametrize(
    ("name", "out", "message"),
    [
        ("ring.xiidm", "out.zip", "CGMES is written only for .* export it as .xiidm, .m or"),
        ("ring.xiidm", "out{n}.xiidm", "one file for the whole grid"),
        ("case14", "out.uct", "UCTE is written only for"),
    ],
)
def test_a_format_that_cannot_hold_the_case_is_refused(tmp_path, name, out, message):
    case = saved(tmp_path, models.files()[name], name) if "." in name else name
    with pytest.raises(InputError, match=message):
        export_case(island(load_case(case), **QUICK), tmp_path / out)
    assert run("island", case, "--export", tmp_path / out).exit_code == 2
    assert not list(tmp_path.glob("out*"))
