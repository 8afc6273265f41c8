"""What the search is told of a split's shedding."""

from dataclasses import replace

import numpy as np
import pytest

from dbcp_cli import island
from dbcp_cli.judging.judge import Criteria
from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.planning.plan import result_of

from helpers import matpower, read


def judge_of(grid, model="dc", **options):
    base = result_of(island(grid, dynamics="none", effort=0.1, **options)).base
    return Shedding(base, Criteria(power_flow=model))


def test_an_island_short_of_capacity_blames_what_it_imported(tmp_path):
    # Buses 2 and 3 take 80 MW from bus 1, 60 over the short line, and pass 10 on to bus 4.
    branches = [(1, 2, 0.1), (1, 2, 0.3), (2, 3), (3, 4)]
    text = matpower({1: 0, 2: 0, 3: 90, 4: 10}, {1: 80, 3: (20, 0, 30), 4: 0}, branches)
    judge = judge_of(read(tmp_path, text))
    verdict = judge.objection(np.array([0, 1, 1, 2]))
    assert (verdict.excess, verdict.reason) == (pytest.approx(60), "sheds 60 MW")
    assert verdict.blame == pytest.approx([1, 1 / 3, 0, 0])
    assert judge.objection(np.array([0, 0, 0, 1])).passes


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_a_rating_that_binds_blames_the_tie_behind_it_and_not_a_heavier_one(tmp_path, ends):
    branches = [(*ends, 0.1, 50), (3, 2), (4, 1)]
    text = matpower({1: 200, 2: 80, 3: 0, 4: 0}, {1: 40, 3: 40, 4: 200}, branches)
    verdict = judge_of(read(tmp_path, text)).objection(np.array([0, 0, 1, 2]))
    assert (verdict.excess, verdict.blame) == (pytest.approx(30), pytest.approx([0, 1, 0]))


def test_what_the_unsplit_grid_sheds_is_no_excess(tmp_path):
    text = matpower({1: 0, 2: 100, 3: 0}, {1: (50, 0, 50), 3: (20, 0, 20)}, [(1, 2), (2, 3)])
    judge, labels = judge_of(read(tmp_path, text), dispatch="case"), np.array([0, 0, 1])
    flow, _ = judge.findings(labels)
    assert (flow.shed_mw, flow.shed_before_split_mw) == pytest.approx((50, 30))
    assert judge.objection(labels).excess == pytest.approx(20)


def test_an_unsolved_island_is_worse_than_a_dark_one(tmp_path):
    branches = [(1, 2, 0.5), (2, 3, 0.01), (3, 4)]
    after = "mpc.bus(2, 4) = 500;"
    text = matpower({1: 0, 2: 0, 3: 0, 4: 90}, {1: 0, 3: 90}, branches, 3, after)
    judge = judge_of(read(tmp_path, text), "ac")
    unsolved, dark = (judge.objection(np.array(one)) for one in ([0, 0, 1, 1], [0, 0, 0, 1]))
    assert unsolved.excess > dark.excess == pytest.approx(90)
    assert (unsolved.blame.tolist(), "AC solution" in unsolved.reason) == ([0, 1, 0], True)


def test_bus_ids_may_be_text(tmp_path):
    grid = read(tmp_path, matpower({1: 10, 2: -30, 3: 25}, {1: 5, 3: 0}, [(1, 2), (2, 3)]))
    grid = replace(grid, buses=replace(grid.buses, id=np.array(["a", "b", "c"], dtype=object)))
    found = judge_of(grid, "ac").findings(np.array([0, 0, 1]))[0].islands[0]
    assert found.ac.slack_bus == "a"
    assert ("b", "negative load") in [(one.bus, one.kind) for one in found.redispatch]
