"""Every number that tunes the search for a plan that passes the judges."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class SearchParams:
    """The numbers that tune the search. None can change a verdict: they decide only which cuts are
    proposed.

    An *attempt* is one short run of the partitioner under the branch penalties. Counts are for an
    `--effort` of 1. The values were set on the grids of benchmarks/survival.py and snapshots.py.
    """

    # How long to go on
    attempts: int = 48
    """Attempts inside the limits, before any limit is relaxed. Later ones seldom find anything."""
    relaxed_share: float = 1 / 12
    """The share of those that each relaxed set of limits gets, as there are up to eight sets."""
    attempt_effort: float = 0.15
    """The effort of one attempt, as a share of the first search. An attempt starts from earlier
    results.
    """
    judged_per_attempt: int = 2
    """So many results of an attempt are judged. Further ones share the weak spot of the best."""
    remembered: int = 24
    """The latest results, which the next attempt starts from: three full pools of the annealer."""
    barren_attempts: int = 4
    """Stop after so many attempts in a row that find no new cut."""
    attempts_outside: int = 3
    """Stop after so many attempts whose best cut misses the limits on balance and size."""
    second_chances: int = 6
    """Rejected cuts that are judged again once the limit that they missed has been relaxed."""

    # Looking for a smaller cut once one has passed
    polishing_attempts: int = 8
    polishing_buses: int = 34_000
    """Stop after `polishing_attempts` in vain, or sooner once they add up to so many buses. A grid
    of 70,000 buses, where judging a cut takes seconds, thus keeps the first that passes."""
    margin_branches: int = 4
    """So many more branches are worth a plan that passes clearly rather than narrowly."""
    margin_attempts: int = 3
    """Looking for that margin gets this many times the polishing attempts."""

    # Looking for a plan that sheds less
    least_saving: float = 0.02
    """The share of the shedding that each further branch must save."""
    least_saving_branches: float = 0.05
    """A cut that is no larger counts as this many more branches, so that noise is no saving."""
    cost_buses: int = 30_000
    cost_attempts: tuple[int, int] = (3, 10)
    """The attempts add up to about `cost_buses`, within these bounds. Each solves a dispatch."""

    # Branch penalties
    blame_penalty: float = 1.5
    """What the branch most to blame gets added to its cost, in mean opened branches. Above 1, so
    that a detour over two other branches is cheaper than opening it again."""
    large_grid_buses: int = 25_000
    most_blame_factor: float = 2.5
    """Above so many buses the penalty grows with the grid, up to this factor, as the way round a
    weak spot is longer there. On 70,000 buses the loop then judged a fifth fewer cuts, and ended on
    smaller ones. On grids below 10,000 buses a higher penalty gained nothing."""
    flow_weight_step: tuple[float, float] = (1.5, 0.03)
    """After an attempt in vain the flow weight is multiplied by the first and raised by the second.
    From 0 it takes seven attempts to count as much as the number of branches."""
    most_flow_weight: float = 10.0
    """Beyond this the number of branches would play no part."""
    decay: tuple[float, float] = (0.3, 0.6)
    """What stays of the flow weight and of the penalties after a cut has passed. The penalties
    mark known weak spots, and so fade more slowly."""
    restart: tuple[float, float] = (1.0, 0.25)
    """Under relaxed limits other cuts are to be had: the most flow weight that carries over, and
    the share of the penalties."""

    # The order of relaxation
    relaxed_ratios: tuple[float, ...] = (3.0, 10.0, inf)
    """The default size ratio gives way to each of these in turn."""
    imbalance_factors: tuple[float, ...] = (2.0, 4.0, 8.0, 16.0, inf)
    """Then the default limits on imbalance are multiplied by each of these."""
    excess_grades: tuple[float, ...] = (0, 0.04, 0.1, 0.2, 0.4, 0.8, 1.6, 1e9)
    """Cuts that miss a judge's limit by shares in the same grade rank alike, so that a trifle less
    loading is not bought with a larger cut."""

    # Many snapshots
    cover_buses: int = 200
    cover_effort: tuple[float, float] = (0.06, 0.2)
    """Each cut is judged in many snapshots, so the loop gets less effort: `cover_buses` over the
    buses of the grid, within these bounds."""
    hopeless_effort: float = 0.4
    """The share of that effort that goes to the full cover, if the best balanced cut covers
    nothing.
    """
    leaders: int = 4
    """If no cut reaches the cover, so many of the best are compared on the whole sample."""
    balanced_shares: tuple[float, ...] = (1, 0.75, 0.5)
    """Balancing the last snapshots can take a cut so heavy that it fails in all. So these shares of
    the cover are aimed at in turn."""
    enough_of_aim: float = 0.9
    """Where the cover is out of reach, a cut that reaches this share of the aim ends the loop."""
    hopeless_cover: float = 0.1
    """A candidate is not screened if its cover in the sample is this far below the target."""
    sample_buses: int = 40_000
    sample_size: tuple[int, int] = (4, 20)
    """The sample holds about `sample_buses` together, within these bounds on its snapshots. Twenty
    tell the cover to about a tenth."""
    benefit_of_doubt: float = 1.0
    """The sample ends early if the target is out of reach even with so many standard deviations
    more snapshots passing."""
    time_share: float = 2 / 3
    """The search's share of a time limit. The rest is kept for the evaluation, without which
    nothing is covered.
    """

    machines_freed: tuple[float, ...] = (0, 0.03, 0.1, 0.25, 0.5, 1)
    """Where no cut parts the coherent groups, these shares of the least clear machines are left
    free in turn. Mostly one or two machines are to blame, so the first steps are small."""
    rejected_shown: int = 5
    """Rejected cuts that the plan lists."""
