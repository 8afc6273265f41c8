"""What must hold of every island, on seeded random grids and cuts.

The network's equations come from PYPOWER, and the whole steady state from OpenLoadFlow.
"""

import networkx as nx
import numpy as np
import pypowsybl as powsybl
import pytest
from pypower.makeYbus import makeYbus

from dbcp_cli import island, load_case
from dbcp_cli.physics.flow.after_split import Trouble

from helpers import base_case

SEEDS = range(40)
KV = 100
"""With a base of 100 MVA, one per unit is 100 ohm."""


def random_case(seed):
    """A meshed grid whose units are near enough to their limits for a split to reach them."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(10, 30))
    shape = nx.connected_watts_strogatz_graph(count, 4, 0.2, seed=seed)
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, KV, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[:, 2] = np.arange(1, count + 1), rng.uniform(5, 40, count)
    bus[:, 3] = bus[:, 2] * rng.uniform(0, 0.4, count)
    at = rng.choice(count, count // 2, replace=False)
    bus[at, 1], bus[at[0], 1] = 2, 3
    gen = np.zeros((len(at), 21))
    mw = bus[:, 2].sum() * rng.dirichlet(np.full(len(at), 8))
    gen[:, 0], gen[:, 1], gen[:, 6:8] = at + 1, mw, (100, 1)
    gen[:, 3], gen[:, 4] = mw * rng.uniform(0.2, 0.7, len(at)), -mw * rng.uniform(0.1, 0.4, len(at))
    gen[:, 5], gen[:, 8] = rng.uniform(1, 1.02, len(at)), mw * rng.uniform(1.02, 1.8, len(at))
    gen[0, [3, 4, 8]] = 300, -300, 2 * mw[0] + 20  # The reference unit starts inside its limits.
    branch = np.tile([0, 0, 0, 0, 0.01, 0, 0, 0, 0, 0, 1, -360, 360], (len(shape.edges), 1))
    branch[:, :2], branch[:, 3] = np.array(shape.edges) + 1, rng.uniform(0.04, 0.15, len(branch))
    branch[:, 2] = branch[:, 3] / 6
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}


def random_split(case, seed):
    """Label the buses by the nearest of two or three random ones. Return the labels and the cut."""
    rng, ends = np.random.default_rng(seed), case["branch"][:, :2].astype(int) - 1
    shape, labels = nx.Graph(ends.tolist()), np.zeros(len(case["bus"]), dtype=np.int64)
    centres = rng.choice(len(labels), 2 + seed % 2, replace=False).tolist()
    for number, cell in enumerate(nx.voronoi_cells(shape, centres).values()):
        labels[list(cell)] = number
    return labels, labels[ends[:, 0]] != labels[ends[:, 1]]


def split_state(case, labels):
    base = base_case(load_case(case))
    return base.ac, base.after_split.solve(labels)


def solved_islands(case, split):
    """Each island that has a steady state, with the rows of its units."""
    home = split.labels[case["gen"][:, 0].astype(int) - 1]
    return [(one, home == at) for at, one in enumerate(split.islands) if one.solved]


def with_solar(case, seed):
    solar = np.random.default_rng(seed).random(len(case["gen"])) < 0.25
    solar[0] = False
    return case | {"gentype": np.where(solar, "PV", "ST").tolist()}, solar


@pytest.mark.parametrize("seed", SEEDS)
def test_power_balances_at_every_bus_and_no_unit_is_beyond_its_limits(seed):
    case, solar = with_solar(random_case(seed), seed)
    labels, cut = random_split(case, seed)
    before, split = split_state(case, labels)
    bus, branch, gen = case["bus"].copy(), case["branch"][~cut], case["gen"]
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    voltage = np.nan_to_num(split.voltage_pu)
    sent = 100 * voltage * (makeYbus(100, bus, branch)[0] @ voltage).conj()
    for found, own in solved_islands(case, split):
        given, rows = np.zeros(len(bus), dtype=complex), gen[own, 0].astype(int) - 1
        given[rows] = mva = found.unit_mva
        left = given - (bus[:, 2] + 1j * bus[:, 3]) - sent
        assert np.abs(left[found.rows]).max() < 0.01
        most = np.where(solar, before.unit_mva.real, gen[:, 8])[own]
        assert np.all((mva.real > -1e-6) & (mva.real < most + 1e-3))
        assert np.all((mva.imag > gen[own, 4] - 0.05) & (mva.imag < gen[own, 3] + 0.05))
        assert found.reserve_mw == pytest.approx((most - mva.real).sum(), abs=0.01)
        # A unit lets its voltage go only at a limit, and only the way that the limit explains.
        off = np.abs(voltage[rows]) - gen[own, 5]
        assert np.all((off > -1e-4) | (mva.imag > gen[own, 3] - 0.05))
        assert np.all((off < 1e-4) | (mva.imag < gen[own, 4] + 0.05))


def test_the_random_islands_reach_every_limit():
    """Otherwise the tests on them would show nothing."""
    troubles, at_maximum, out_of_mvar = [], 0, 0
    for seed in SEEDS:
        case = random_case(seed)
        split = split_state(case, random_split(case, seed)[0])[1]
        troubles += [one.trouble for one in split.islands]
        for found, own in solved_islands(case, split):
            at_maximum += np.isclose(found.unit_mva.real, case["gen"][own, 8]).any()
            out_of_mvar += bool(found.ran_out)
    assert min(troubles.count(None), troubles.count(Trouble.SHORT), at_maximum, out_of_mvar) >= 10


def in_openloadflow(case, output_mw, closed):
    """Return the result for each island, the network, and the names of its units."""
    network = powsybl.network.create_empty()
    bus, gen, branch = case["bus"], case["gen"], case["branch"][closed]

    def ids(numbers):
        return [f"{number:03.0f}" for number in numbers]

    def placed(numbers, end=""):
        return {f"voltage_level{end}_id": ["V"] * len(numbers), f"bus{end}_id": ids(numbers)}

    network.create_substations(id="S")
    network.create_voltage_levels(
        id="V", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=KV
    )
    network.create_buses(id=ids(bus[:, 0]), voltage_level_id=["V"] * len(bus))
    loads, units = ([kind + name for name in ids(t[:, 0])] for kind, t in (("L", bus), ("G", gen)))
    network.create_loads(id=loads, **placed(bus[:, 0]), p0=bus[:, 2], q0=bus[:, 3])
    network.create_generators(
        id=units,
        **placed(gen[:, 0]),
        min_p=gen[:, 9],
        max_p=gen[:, 8],
        target_p=output_mw,
        target_v=gen[:, 5] * KV,
        voltage_regulator_on=[True] * len(gen),
    )
    network.create_minmax_reactive_limits(id=units, min_q=gen[:, 4], max_q=gen[:, 3])
    network.create_lines(
        id=[f"B{row}" for row in range(len(branch))],
        **placed(branch[:, 0], 1),
        **placed(branch[:, 1], 2),
        r=branch[:, 2] * 100,
        x=branch[:, 3] * 100,
        **dict.fromkeys(("b1", "b2"), branch[:, 4] / 200),
        **dict.fromkeys(("g1", "g2"), np.zeros(len(branch))),
    )
    parameters = powsybl.loadflow.Parameters(
        balance_type=powsybl.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P,
        component_mode=powsybl.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={
            "slackBusPMaxMismatch": "0.001",
            "newtonRaphsonConvEpsPerEq": "1e-8",
            "slackDistributionFailureBehavior": "FAIL",
        },
    )
    return powsybl.loadflow.run_ac(network, parameters), network, units


@pytest.mark.filterwarnings("ignore:Column .* is deprecated")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_steady_state_is_openloadflows(seed):
    case = random_case(seed)
    labels, cut = random_split(case, seed)
    before, split = split_state(case, labels)
    results, network, units = in_openloadflow(case, before.unit_mva.real, ~cut)
    buses = network.get_bus_breaker_view_buses().sort_index()
    status = {one.synchronous_component_num: one.status.name for one in results}
    generators, gen = network.get_generators(attributes=["p", "q"]).loc[units], case["gen"]
    mva = -(generators.p + 1j * generators.q).to_numpy()
    lines, homes = network.get_lines(), labels[case["branch"][~cut, 0].astype(int) - 1]
    used = np.bincount(labels, case["bus"][:, 3])
    np.add.at(used, homes, (lines.q1 + lines.q2).to_numpy())
    for found, used_mvar in zip(split.islands, used, strict=True):
        own = np.isin(gen[:, 0] - 1, found.rows)
        converged = status[buses.synchronous_component.iloc[found.rows[0]]] == "CONVERGED"
        mvar = mva[own].imag
        # OpenLoadFlow lets an island's last regulating unit pass its limit, and may clip its Mvar.
        beyond = np.abs(mvar - mvar.clip(gen[own, 4], gen[own, 3])).sum() + abs(
            mvar.sum() - used_mvar
        )
        if not converged:
            assert not found.solved
        elif beyond < 0.05:
            magnitude = np.abs(split.voltage_pu[found.rows])
            assert magnitude == pytest.approx(buses.v_mag.iloc[found.rows] / KV, abs=1e-4)
            assert found.unit_mva == pytest.approx(mva[own], abs=0.05)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_renumbering_the_buses_and_shuffling_the_rows_changes_no_figure(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    case["branch"][:, 5] = 60
    cut = case["branch"][random_split(case, seed)[1], :2].astype(int)
    new = np.append(0, rng.permutation(900)[: len(case["bus"])] + 1)
    other = dict(case)
    for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        other[table] = rng.permutation(case[table])
        other[table][:, :columns] = new[other[table][:, :columns].astype(int)]

    def figures(case, cut, old):
        plan = island(load_case(case), open=[tuple(ends) for ends in cut.tolist()], power_flow="ac")
        each = zip(plan.islands, plan.voltages.islands, plan.power_flow.islands, strict=True)
        return plan.verdict, {
            (min(map(old, part.buses)), name): value
            for part, state, operated in each
            for name, value in (
                ("imbalance", part.imbalance),
                ("lowest", state.min_pu),
                ("reserve", state.reserve_mw),
                ("shed", operated.shed_mw),
            )
        }

    verdict, expected = figures(case, cut, int)
    found = figures(other, new[cut], new.tolist().index)
    assert found == (verdict, pytest.approx(expected, abs=0.01))
