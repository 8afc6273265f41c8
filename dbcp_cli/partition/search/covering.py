"""The search among many scenarios: for the smallest cut that reaches the cover, or the most cover.

It is the multilevel search with a vector for each weight. A round anneals on a working set of
the scenarios, and its result is judged on them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dbcp_cli.partition.graph import Ints
from dbcp_cli.partition.problem import Problem, Score
from dbcp_cli.partition.scenarios import POINT
from dbcp_cli.partition.search import multilevel
from dbcp_cli.partition.search.annealing import anneal_sample
from dbcp_cli.partition.search.coarsening import Level
from dbcp_cli.partition.search.multilevel import HOT, WARM, Budget, Pool, Round
from dbcp_cli.partition.search.sampling import Sample, draw

_WORKING_SET, _CLOSE_SET = 64, 256
_WIDE, _NARROW = 0.2, 0.01
_SWEEPS = 2
_LEEWAY = 0.5
_BLUR = (0.1, 1.0)


def search(problem: Problem, starts: Sequence[Ints], budget: Budget) -> list[Ints]:
    """Distinct connected partitions, the best first and no worse than any of the `starts`."""
    scenarios = problem.scenarios
    assert scenarios is not None
    if not scenarios.worth.any():
        found = multilevel.search(_unweighted(problem), starts, budget)
        return sorted(found, key=problem.score)
    rng = np.random.default_rng(budget.seed)
    reaching = Pool(partial(_distance, problem))
    reaching.admit(starts)
    if scenarios.reaches(float(scenarios.worth.sum())):
        _evolve(problem, reaching, 0.0, "searching", budget, rng)
        if not reaching.entries or reaching.entries[0][0].inside:
            return _best_first(problem, reaching.partitions)
    counted = replace(problem.graph, cost=scenarios.branches)
    by_branches = replace(problem, graph=counted)
    trading = Pool(by_branches.score)
    trading.admit([*starts, *reaching.partitions])
    _evolve(by_branches, trading, POINT, "searching for the most cover", budget, rng)
    reaching.admit(trading.partitions)
    if reaching.entries and reaching.entries[0][0].inside:
        _evolve(problem, reaching, 0.0, "searching harder", budget, rng)
        return _best_first(problem, reaching.partitions)
    return _best_first(problem, [*trading.partitions, *starts])


def _best_first(problem: Problem, partitions: list[Ints]) -> list[Ints]:
    return sorted(partitions, key=problem.score)


def _unweighted(problem: Problem) -> Problem:
    return replace(
        problem, scenarios=None, max_imbalance=np.inf, max_share=np.inf, rounding=problem.tolerance
    )


def _distance(problem: Problem, labels: Ints) -> Score:
    """The score, but short of the cover with the summed excess of the scenarios nearest to it."""
    score, scenarios = problem.score(labels), problem.scenarios
    assert scenarios is not None
    if not score.imbalance_excess:
        return score
    excess = np.maximum(problem.by_scenario(labels)[1], 0).sum(axis=0)
    order = np.argsort(excess, kind="stable")
    counted = np.diff(np.minimum(np.cumsum(scenarios.worth[order]), scenarios.cover), prepend=0)
    return score._replace(imbalance_excess=float(f"{counted @ excess[order]:.9e}") or 1e-300)


def _evolve(
    problem: Problem, pool: Pool, price: float, stage: str, budget: Budget, rng: np.random.Generator
) -> None:
    assert problem.scenarios is not None
    count = int(np.count_nonzero(problem.scenarios.worth))
    whole = draw(problem, None, count, 0, rng) if count <= 2 * _WORKING_SET else None
    compiled = multilevel.is_worth_compiling(problem, budget, 2 + count / 2)
    plain = _unweighted(problem)

    def new_round(rng: np.random.Generator) -> Round:
        leader = pool.entries[0][1] if pool.entries else None
        return _SampledRound(plain, rng, compiled, problem, whole, leader, price)

    multilevel.evolve(problem, pool, new_round, stage, budget, rng)


@dataclass(frozen=True)
class _SampledRound(Round):
    """A round whose `problem` is the one that is `asked`, without its weights."""

    asked: Problem
    whole: Sample | None
    """All the scenarios, if they are few."""
    leader: Ints | None
    price: float
    """Of a branch, if cover is traded against the cut."""

    def descend(self, levels: list[Level], rivals: list[Ints], guide: Ints | None) -> list[Ints]:
        if not rivals:
            return []
        guide = self.leader if guide is None else guide
        samples = [self.whole or draw(self.asked, guide, _WORKING_SET, _WIDE, self.rng)]
        for problem, cluster in levels[1:]:
            samples.append(samples[-1].contract(cluster, len(problem.graph)))
        heat, ease = HOT, self.rng.uniform(0, _LEEWAY)
        for (problem, cluster), sample in zip(levels[::-1], samples[::-1], strict=True):
            eased = replace(problem, leeway=ease * problem.leeway)
            walks = [self._walk(eased, sample, labels, heat) for labels in rivals]
            walks.sort(key=lambda walk: walk[0])
            rivals = [labels[cluster] for _, labels in walks[: max(len(walks) // 2, 1)]]
            heat = WARM
        if self.whole:
            return rivals
        close = draw(self.asked, rivals[0], _CLOSE_SET, _NARROW, self.rng)
        return [rivals[0], self._walk(self.problem, close, rivals[0], WARM)[1]]

    def _walk(
        self, problem: Problem, sample: Sample, labels: Ints, heat: tuple[float, float]
    ) -> tuple[Score, Ints]:
        blur = self.rng.uniform(*_BLUR) if self.price else 0.0
        warmth, sweeps, seed = self.settings(problem, heat)
        return anneal_sample(
            problem,
            sample,
            blur,
            self.price,
            labels,
            warmth,
            int(_SWEEPS * sweeps),
            seed,
            self.compiled,
        )
