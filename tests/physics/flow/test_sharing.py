"""The shared dispatch, confirmed by PYPOWER, and the rule that makes it the default."""

import numpy as np
import pandapower as pp
import pytest

from dbcp_cli import island, load_case
from dbcp_cli.planning.plan import result_of

import oracle
from helpers import (
    RING_BRANCHES,
    RING_LOADS,
    SAMPLES,
    answer,
    base_case,
    matpower,
    read,
    run,
    saved,
)


def shared(grid):
    return base_case(grid, "shared").ac


@pytest.mark.parametrize(("name", "scale"), [("case118", 1.3), ("case39", 1.06), ("case39", 0.8)])
def test_pypower_needs_no_slack_at_the_shared_outputs(name, scale):
    case = oracle.case_of(SAMPLES / f"{name}.m")
    case["bus"][:, 2:4] *= scale
    state, before = shared(load_case(case)), case["gen"][:, 1].copy()
    case["gen"][:, 1] = output = state.unit_mva.real
    result = oracle.base_case(case)
    assert result["gen"][:, 1] == pytest.approx(output, abs=1e-3)
    assert np.abs(state.voltage_pu) == pytest.approx(result["bus"][:, 7], abs=1e-6)
    most = case["gen"][:, 8]
    assert (output <= most + 1e-4).all()
    free = (before > 0) & (before < most) & (output < most - 1e-3)
    assert np.ptp(output[free] / before[free]) < 1e-6
    assert (output[before == 0] == 0).all()


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ({1: 20, 4: 40}, [30, 60]),
        ({1: (20, 0, 25), 4: 40}, [25, 65]),
        ({1: (60, 55, 99), 4: 60}, [55, 35]),
        ({1: (20, 0, 25), 4: (40, 0, 45), 5: (0, 0, 50)}, [25, 45, 20]),
        ({1: (20, 0, 25), 4: (40, 0, 45)}, [45, 45]),
        ({1: (80, 0, 30), 4: 10}, [30, 60]),
    ],
    ids=["by output", "maximum", "minimum", "idle last", "not enough", "stored beyond"],
)
def test_who_makes_up_90_mw_of_load_without_losses(tmp_path, units, expected):
    state = shared(read(tmp_path, matpower(RING_LOADS, units, RING_BRANCHES)))
    assert state.unit_mva.real == pytest.approx(expected)


@pytest.mark.parametrize(("most", "dispatch"), [(46, "ac"), (45, "shared")])
def test_units_share_once_the_reference_is_beyond_by_a_twentieth_of_the_load(
    tmp_path, most, dispatch
):
    case = saved(tmp_path, matpower(RING_LOADS, {1: (40, 0, most), 4: 40}, RING_BRANCHES))
    plan = answer("island", case)
    assert (plan["dispatch"], plan["options"]["dispatch"]) == (dispatch, dispatch)
    assert ("pass a limit by 5 MW" in (plan["dispatch_reason"] or "")) == (dispatch == "shared")
    assert any("beyond its" in one for one in plan["warnings"]) == (dispatch == "ac")
    assert answer("island", case, "--dispatch=ac")["dispatch"] == "ac"


def test_a_flow_that_diverges_is_shared_and_simulated(tmp_path):
    """The line can bring bus 2 at most 200 MW."""
    case = saved(tmp_path, matpower({1: 10, 2: 300}, {1: 1, 2: 30}, [(1, 2, 0.5)]))
    assert answer("island", case, "--dispatch=ac")["dispatch"] == "dc"
    plan = answer("island", case)
    assert (plan["dispatch"], plan["dynamics"]["holds"]) == ("shared", True)
    assert [one["generation_mw"] for one in plan["islands"]] == pytest.approx([10, 300])
    assert "as the flow diverges" in " ".join(run("island", case).stdout.split())


def test_the_units_of_a_net_share_alike_whatever_their_scaling():
    net = pp.from_json(SAMPLES / "case39.json")
    net.gen["scaling"], net.gen["p_mw"] = 0.5, 2 * net.gen.p_mw
    plan = island(load_case(net), dispatch="shared", load_scale=0.9, effort=0.1)
    scaled = 0.9 * net.load.p_mw.sum()
    assert sum(one.generation_mw - one.losses_mw for one in plan.islands) == pytest.approx(scaled)
    units = result_of(plan).base.balance.grid.generators
    output = units.take(units.kind == "gen").p_mw
    free = ~net.gen.slack  # which is stored beyond its maximum
    assert np.ptp((output / (0.5 * net.gen.p_mw))[free]) < 1e-6
