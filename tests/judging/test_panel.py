"""A new judge is one class and one entry in a list."""

import numpy as np
import pytest

from dbcp_cli import island, load_case
from dbcp_cli.judging import panel
from dbcp_cli.judging.judge import Judge, Priority
from dbcp_cli.judging.result import Result, outcome_of

from helpers import run


class Breakers(Judge):
    """No branch is opened under more than so many MW."""

    priority = Priority.DEFAULT
    most_mw = 55

    def __init__(self, base):
        self.branches, self.flows = base.grid.branches, np.abs(base.balance.flows_mw)

    @classmethod
    def of(cls, base, criteria):
        return cls(base)

    def opened_mw(self, labels):
        return self.flows * (labels[self.branches.source] != labels[self.branches.target])

    def results(self, labels):
        mw, most = self.opened_mw(labels).max(), self.most_mw
        facts = outcome_of(mw <= most), False, mw, most, "", f"a breaker opens under {mw:.0f} MW"
        return [Result("breakers", None, *facts, _excess=mw / most - 1)]

    def blame(self, labels):
        return 1.0 * (self.opened_mw(labels) > self.most_mw)


def heaviest(plan):
    return max(abs(one.flow_mw) for one in plan.cut)


@pytest.mark.parametrize("priority", [Priority.ASKED, Priority.STABILITY, Priority.DEFAULT])
def test_a_new_judge_steers_the_search(monkeypatch, priority):
    grid = load_case("case118")
    assert heaviest(island(grid)) > 55
    monkeypatch.setattr(panel, "JUDGES", [Breakers, *panel.JUDGES])
    monkeypatch.setattr(Breakers, "priority", priority)
    plan = island(grid)
    assert (heaviest(plan) <= 55, plan.within_limits, plan.dynamics.holds) == (True, True, True)
    assert plan.dynamics.passed_over[0].reason == "a breaker opens under 62 MW"


def test_a_new_judge_that_cannot_be_satisfied_is_heard(monkeypatch):
    monkeypatch.setattr(panel, "JUDGES", [Breakers, *panel.JUDGES])
    monkeypatch.setattr(Breakers, "most_mw", 0.001)
    plan = island(load_case("case39"), effort=0.1)
    assert (plan.verdict, plan.dynamics.holds) == ("fail", True)
    missed = [one.reason for one in plan.results if not one.met]
    assert missed == [f"a breaker opens under {heaviest(plan):.0f} MW"]
    assert "breakers" in run("island", "case39", "--effort=0.1").stdout.splitlines()[0]
