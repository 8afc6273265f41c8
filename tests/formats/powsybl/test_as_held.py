"""CGMES, UCTE-DEF and XIIDM models as operators hold them, and what an export leaves alone."""

import io
import re
import zipfile

import pytest

from dbcp_cli import InputError, export_case, island, load_case
from dbcp_cli.formats.powsybl import ssh

import models
from helpers import FAULTS, answer, read, run, saved
from models import networks

pytestmark = pytest.mark.filterwarnings("ignore:.*only the SSH")
QUICK = {"dynamics": "none", "effort": 0.1}
BELGIUM = ["BALPHA11", "BBETA 11", "BGAMMA11"]
FRANCE = ["FDELTA11", "FEPSIL11", "FZETA 11"]


def profiles(path):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_positions_do_not_cost_a_model_its_set_points():
    grid = load_case(FAULTS / "cgmes3_with_positions.zip")
    assert grid.buses.load_mw.sum() == pytest.approx(600)
    assert grid.buses.y[0] == 50


def test_xml_may_leave_out_its_declaration(tmp_path):
    assert load_case(FAULTS / "cgmes_no_declaration.zip").bus_count == 6
    bare = models.files()["ring.xiidm"].partition(b"?>")[2].lstrip()
    assert read(tmp_path, bare, "ring.xml").bus_count == 6


def test_a_model_without_breakers_is_opened_at_its_terminals(tmp_path):
    plan = island(load_case(FAULTS / "cgmes3_without_breakers.zip"), **QUICK)
    assert {one.id for one in plan.cut} == {"LCD", "LFA"}
    assert len(models.islands(networks.load(export_case(plan, tmp_path / "out.zip")[0]))) == 2


def test_a_range_of_0_to_0_mvar_is_no_limit_on_a_regulating_unit():
    plan = island(load_case(FAULTS / "zero_q_range.xiidm"), **QUICK)
    assert sum(one.losses_mw for one in plan.islands) == pytest.approx(2.214, abs=0.02)
    assert not any("departs" in one for one in plan.warnings)


def test_a_base_case_that_departs_from_the_stored_solution_names_the_worst_bus():
    models.solve(network := models.ring())
    assert not any("departs" in one for one in island(load_case(network), **QUICK).warnings)
    network.update_buses(id="S4_0", v_mag=360.0)
    (warning,) = (one for one in island(load_case(network), **QUICK).warnings if "departs" in one)
    assert re.search(r"at 1 of the buses: bus S4.* and the file has 0\.900 pu", warning)


def test_a_grid_without_load_is_never_planned_in_silence(tmp_path):
    network = models.ring()
    network.update_loads(id=network.get_loads().index.tolist(), p0=[0.0] * 6)
    done = run("island", saved(tmp_path, network.save_to_string(), "empty.xiidm"))
    assert done.stdout.startswith("The grid has NO LOAD")
    assert "the case has no load" in done.stderr


@pytest.mark.parametrize("name", ["cgmes_motor.zip", "cgmes_vsc.zip"])
def test_an_export_changes_only_states_and_references_in_the_users_own_text(tmp_path, name):
    plan = island(load_case(FAULTS / name), **QUICK)
    (path,) = export_case(plan, tmp_path / "split.zip")
    meant = rb"\s*<\w+:(\w+\.(?:connected|open|referencePriority))>\w+</\w+:\1>"
    before, after = (
        {name: re.sub(meant, b"", text) for name, text in profiles(one).items()}
        for one in (FAULTS / name, path)
    )
    assert before == after
    own, split = networks.load(FAULTS / name), networks.load(path)
    assert split.get_loads().p0.to_dict() == own.get_loads().p0.to_dict()
    assert len(models.islands(split)) == len(models.islands(own)) + 1


def test_an_export_that_would_load_as_something_else_is_not_written(tmp_path, monkeypatch):
    def spoilt(*arguments, patched=ssh.patched):
        files = patched(*arguments).items()
        return {name: one.replace(b"Consumer.p>300<", b"Consumer.p>3<") for name, one in files}

    monkeypatch.setattr(ssh, "patched", spoilt)
    plan = island(read(tmp_path, models.files()["ring.zip"], "ring.zip"), **QUICK)
    with pytest.raises(InputError, match=r"not written, as p0 of load 1 .* 3\.0, and not 300"):
        export_case(plan, tmp_path / "split.zip")
    assert not (tmp_path / "split.zip").exists()


def test_a_ucte_export_keeps_every_other_byte(tmp_path):
    text = models.UCTE.replace("\n", "\r\n").replace("Two countries", "Liège").encode("cp1252")
    plan = island(read(tmp_path, text, "two.uct"), groups=[BELGIUM, FRANCE], **QUICK)
    written = export_case(plan, tmp_path / "split.uct")[0].read_bytes()
    # Three records are taken out of operation, and France gets a slack.
    changes = [(chr(a), chr(b)) for a, b in zip(text, written, strict=True) if a != b]
    assert sorted(changes) == [("0", "8")] * 3 + [("2", "3")]


def test_a_ucte_transformer_on_an_x_node_is_written(tmp_path):
    plan = island(load_case(source := FAULTS / "border_transformer.uct"), **QUICK)
    split = networks.load(export_case(plan, tmp_path / "split.uct")[0])
    kept = networks.load(source).get_2_windings_transformers().index
    assert split.get_2_windings_transformers().index.tolist() == kept.tolist()
    assert len(models.islands(split)) == 2


def test_ucte_nodes_go_by_their_codes_and_imports_stand_apart_from_load(tmp_path):
    case = saved(tmp_path, models.UCTE, "two.uct")
    groups = "--group", ",".join(BELGIUM), "--group", ",".join(FRANCE)
    found = answer("island", case, *groups)
    assert [one["load_mw"] for one in found["islands"]] == pytest.approx([550, 310])
    assert [one["import_mw"] for one in found["islands"]] == pytest.approx([0, -30], abs=0.1)
    assert "BBETA 11 - FEPSIL11" in run("island", case, *groups).stdout
    typed = answer("island", case, "--open", "BBETA 11-FEPSIL11,BGAMMA11-FZETA 11")
    assert typed["cut"] == found["cut"]
    assert load_case(case).hertz == 50


def test_a_branch_goes_by_its_name_as_by_its_id(tmp_path):
    case = saved(tmp_path, models.files()["ring.zip"], "ring.zip")
    typed = answer("island", case, "--open", "Line L2,line l5", "--dynamics=none")
    assert {one["id"] for one in typed["cut"]} == {"L2", "L5"}
    kept = answer("island", case, "--keep", "Line L2", "--dynamics=none")
    assert "L2" not in {one["id"] for one in kept["cut"]}


@pytest.mark.parametrize("side", [1, 2, 3])
def test_any_winding_of_a_transformer_is_opened_in_the_ssh_profile(tmp_path, side):
    network, windings = networks.create_empty("star"), {}
    network.create_substations(id="S")
    for n in (1, 2, 3):
        place = {"voltage_level_id": f"V{n}", "bus_id": f"B{n}"}
        network.create_voltage_levels(
            id=f"V{n}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=400.0 / n
        )
        network.create_buses(id=f"B{n}", voltage_level_id=f"V{n}")
        network.create_loads(id=f"L{n}", p0=50.0, q0=5.0, **place)
        network.create_generators(
            id=f"G{n}", target_p=50.0, min_p=0.0, max_p=99.0, target_v=400.0 / n,
            voltage_regulator_on=True, **place,
        )  # fmt: skip
        windings |= {f"voltage_level{n}_id": f"V{n}", f"bus{n}_id": f"B{n}"}
        windings |= {f"rated_u{n}": 400.0 / n, f"r{n}": 1.0, f"x{n}": 20.0}
        windings |= {f"g{n}": 0.0, f"b{n}": 0.0}
    network.create_3_windings_transformers(id="T", rated_u0=400.0, **windings)
    options = {"iidm.export.cgmes.cim-version": "16"}
    grid = read(tmp_path, network.save_to_binary_buffer("CGMES", options).read(), "star.zip")
    others = [f"B{n}" for n in (1, 2, 3) if n != side]
    plan = island(grid, groups=[[f"B{side}"], others], **QUICK)
    split = networks.load(export_case(plan, tmp_path / "split.zip")[0])
    assert [f"V{side}"] in models.islands(split)
