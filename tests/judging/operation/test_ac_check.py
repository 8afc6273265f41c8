"""What can move, what is shed, and whether another tool confirms the AC verdict."""

import numpy as np
import pandapower as pp
import pytest

from dbcp_cli import apply_plan, export_case, island, load_case
from dbcp_cli.physics.flow import ac_flow
from dbcp_cli.physics.flow.ac_limits import LimitSlopes
from dbcp_cli.physics.flow.slack import base_case_slack

import nets
import oracle
from helpers import FAULTS, SAMPLES, matpower, read, run


def planned(name, model, **options):
    groups = [[0, 1], [2, 3]] if name.startswith("pp_") else [[1, 2], [3, 4]]
    return island(load_case(FAULTS / name), groups=groups, power_flow=model, **options)


@pytest.mark.parametrize(
    ("name", "shed"),
    [
        ("pp_pv_at_night.json", 50),
        ("dispatchable_load.m", 80),
        ("ref_unit_out.m", 90),
        ("pp_max_loading_zero.json", 0),
        ("pp_storage_netted.json", 10),
    ],
)
@pytest.mark.parametrize("dispatch", ["ac", "slack"])
def test_only_real_capacity_serves_load(name, shed, dispatch):
    found = planned(name, "dc", dispatch=dispatch).power_flow.shed_mw
    assert shed - 1e-4 < found < shed + (0.2 if dispatch == "ac" else 1e-4)  # and the losses


def test_solar_and_wind_of_a_matpower_case_are_not_raised(tmp_path):
    text = matpower({1: 0, 2: 50}, {1: 40, 2: (10, 0, 99)}, [(1, 2)])
    for fuel, shed in (("coal", 0), ("solar", 40)):
        grid = read(tmp_path, text + f"mpc.genfuel = {{'ng'; '{fuel}'}};")
        assert island(grid, power_flow="dc").power_flow.shed_mw == pytest.approx(shed)


@pytest.mark.parametrize("name", ["pp_two_ext_grids.json", "pp_storage_netted.json"])
def test_a_dc_flow_of_the_net_is_the_reported_one(name):
    plan, net = planned(name, "dc"), pp.from_json(FAULTS / name)
    left = [one for found in plan.power_flow.islands for one in found.unrelieved]
    before = net.load.p_mw.sum()
    apply_plan(plan, net)
    nets.dc_flow(net)
    assert before - net.res_load.p_mw.sum() == pytest.approx(plan.power_flow.shed_mw)
    above = net.res_line.p_from_mw[net.res_line.loading_percent > 100.001]
    assert above.tolist() == pytest.approx([one.flow_mw for one in left])


def test_a_dispatchable_load_is_exported_as_shed(tmp_path):
    (path,) = export_case(
        planned("dispatchable_load.m", "dc", dispatch="slack"), tmp_path / "out.m"
    )
    assert oracle.case_of(path)["gen"][2, 1:3] == pytest.approx([-20, -10])


def two_buses(folder, load, rating, after=""):
    """The line from bus 3, which the split opens, carries half of the load before it."""
    branches = [(1, 2, 0.5, rating), (3, 2, 0.1), (1, 3)]
    text = matpower({1: 0, 2: load, 3: 0}, {1: load, 3: 0}, branches, after=after)
    return island(read(folder, text), groups=[[1, 2], [3]], power_flow="ac").power_flow.islands[0]


@pytest.mark.parametrize(("most_pu", "load"), [(1.0, 80), (1.0, 120), (1.1, 130)])
def test_load_is_shed_until_the_voltage_is_inside_its_limit(tmp_path, most_pu, load):
    """With no reactive load, V = E cos δ and P = E V sin δ / x, where E is the set point."""
    found = two_buses(tmp_path, load, 0, f"mpc.bus(1, 12) = {most_pu};")
    assert load - found.shed_mw == pytest.approx(200 * 0.9 * (most_pu**2 - 0.81) ** 0.5, abs=0.3)
    assert (found.ac.min_voltage_pu, found.ac.violations) == (pytest.approx(0.9, abs=1e-3), ())


def test_a_set_point_is_raised_before_any_load_is_shed_and_no_further_than_needed(tmp_path):
    found = two_buses(tmp_path, 90, 0)  # E² = 0.81 + (0.9 * 0.5 / 0.9)²
    (change,) = found.ac.set_points
    assert (found.shed_mw, change.bus, change.from_pu) == (0, 1, 1)
    assert change.to_pu == pytest.approx(1.06**0.5, abs=2e-3)


def test_load_is_shed_until_the_mva_are_inside_the_rating(tmp_path):
    found = two_buses(tmp_path, 60, 60, "mpc.bus(1, 12) = 1;")  # The line takes in sin δ / x.
    assert 60 - found.shed_mw == pytest.approx(60 * (1 - 0.3**2) ** 0.5, abs=0.05)
    assert (found.ac.worst_branch, found.ac.worst_loading_percent) == (
        "1-2",
        pytest.approx(100, abs=0.1),
    )


def test_a_violation_from_before_the_split_is_told_apart_and_costs_no_load(tmp_path):
    found = two_buses(tmp_path, 10, 0, "mpc.bus(2, 13) = 1.05;")
    assert found.shed_mw == 0
    assert [(v.kind, v.element, v.before_split) for v in found.ac.violations] == [
        ("voltage", "bus 2", True)
    ]


def test_divergence_is_a_finding(tmp_path):
    found = two_buses(tmp_path, 10, 0, "mpc.bus(2, 3:4) = [0 500];")
    assert (found.ac.converged, found.ac.min_voltage_pu) == (False, None)
    assert "diverges" in found.ac.failure


def test_losses_that_no_unit_can_give_are_shed():
    found = planned("shared_losses_over_pmax.m", "ac", dispatch="shared").power_flow.islands[0]
    assert 3 < found.shed_mw < 4  # At 1.1 pu, 97 MW lose 4.4, and the units have 101.
    assert (found.spare_mw, found.ac.violations) == (pytest.approx(0, abs=0.05), ())


def test_the_slack_has_its_own_limit_and_the_last_unit_sets_the_voltage():
    assert planned("two_units_on_slack.m", "ac").power_flow.islands[0].ac.violations == ()
    plan = planned("two_setpoints.m", "ac")
    assert plan.power_flow.islands[1].ac.set_points[0].from_pu == pytest.approx(1.12)
    assert "set points" in plan.warnings[-1]


@pytest.mark.parametrize(
    ("name", "voltage", "loading"),
    [
        ("q_limits.m", 0.828, None),
        ("charging_trafo.m", None, 1.24),
        ("line_reactor.raw", 0.964, None),
    ],
)
def test_the_first_island_as_runpf_solves_it(name, voltage, loading):
    grid = load_case(FAULTS / name).restricted_to(np.arange(4) < 2)
    state = ac_flow.solve_within_limits(grid, base_case_slack(grid), None)
    found = np.abs(state.voltage_pu).min() if voltage else state.loading[0]
    assert found == pytest.approx(voltage or loading, abs=0.005)


def test_pandapowers_lines_are_rated_by_current():
    plan = planned("pp_current_loading.json", "ac")  # At 101.8% with the set point as it is.
    (change,) = plan.power_flow.islands[0].ac.set_points
    assert change.to_pu / change.from_pu == pytest.approx(1.018, abs=0.003)


def test_sensitivities_are_the_slopes_of_the_flow(tmp_path):
    text = (SAMPLES / "case14.m").read_text() + "mpc.branch(:, 6) = 50;"

    def figures(change):
        grid = read(tmp_path, text + change)
        state = ac_flow.solve(grid, base_case_slack(grid))
        values = (
            abs(state.voltage_pu[12]),
            state.loading[7],
            state.unit_mva[0].real,
            state.unit_mva[3].imag,
        )
        return grid, state, np.array(values)

    grid, state, values = figures("")
    slopes = LimitSlopes(grid, state, base_case_slack(grid))
    for bus in (0, 5, 13):
        rows = zip(("voltage", "loading", "slack", "reactive"), (12, 7, 0, 3), strict=True)
        found = np.array([slopes.of(*row).per_mva[bus] for row in rows])
        for column, part in ((3, found.real), (4, found.imag)):
            moved = figures(f"mpc.bus({bus + 1}, {column}) = mpc.bus({bus + 1}, {column}) - 0.01;")[
                2
            ]
            assert part == pytest.approx((moved - values) / 0.01, rel=0.01, abs=2e-4)


def limited_net():
    net = nets.substations()
    net.gen[["min_q_mvar", "max_q_mvar", "max_p_mw"]] = -1.0, 1.0, 15.0
    net.dcline.loc[0, ["from_bus", "to_bus", "p_mw"]] = 12, 18, 1.0
    pp.create_gen(net, 16, 1, max_p_mw=30, min_q_mvar=-9, max_q_mvar=9)
    return net


CASES = {
    **{name: lambda name=name: planned(name, "ac") for name in (
        "shared_losses_export.m", "q_limits.m", "charging_trafo.m", "zero_x.m", "line_reactor.raw",
        "lcc_holds_voltage.raw", "dispatchable_load.m", "pp_compensator.json",
        "pp_current_loading.json", "pp_two_ext_grids.json",
    )},
    "switch": lambda: island(load_case(FAULTS / "rev35_disconnector_in_cut.raw"), power_flow="ac"),
    "case39": lambda: island(load_case("case39"), power_flow="ac", method="theorem"),
    "net": lambda: island(
        load_case(limited_net()), groups=[[10, 14], [16, 19, 20]], power_flow="ac", method="exact"
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_a_plain_power_flow_of_each_export_gives_the_report(tmp_path, name):
    plan = CASES[name]()
    files = (export_case(plan, tmp_path / f"part{{n}}{suffix}") for suffix in (".m", ".json"))
    for found, tables, saved_net in zip(plan.power_flow.islands, *files, strict=True):
        result, net = oracle.solved(oracle.case_of(tables)), nets.ac_flow(pp.from_json(saved_net))
        assert result["bus"][:, 7].min() == pytest.approx(found.ac.min_voltage_pu, abs=1e-4)
        assert net.res_bus.vm_pu.min() == pytest.approx(found.ac.min_voltage_pu, abs=1e-4)
        if found.ac.worst_branch:
            branch = result["branch"][(result["branch"][:, 10] > 0) & (result["branch"][:, 5] > 0)]
            mva = np.maximum(np.hypot(*branch[:, 13:15].T), np.hypot(*branch[:, 15:17].T))
            percent = (net[f"res_{t}"].loading_percent for t in ("line", "trafo", "trafo3w"))
            worst = 100 * (mva / branch[:, 5]).max(), np.nanmax(np.concatenate(list(percent)))
            assert worst == pytest.approx((found.ac.worst_loading_percent,) * 2, abs=0.1)
        if not found.ac.violations:
            p, q, most_q, least_q, *_, most_p = result["gen"][result["gen"][:, 7] > 0, 1:9].T
            assert np.max([p - most_p, q - most_q, least_q - q]) < 0.05


def test_what_an_export_cannot_carry_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="fixed at their solved power: svc"):
        export_case(planned("pp_compensator.json", "ac"), tmp_path / "out.m")
    with pytest.warns(UserWarning, match="toggle_dcline"):
        export_case(planned("lcc_holds_voltage.raw", None), tmp_path / "out.m")
    assert (
        "cannot load part-{n}.m"
        in run("island", "case118", "--export", tmp_path / "part-{n}.m").stderr
    )
    assert "warning" not in run("island", "case118", "--export", tmp_path / "part_{n}.m").stderr
