"""The one function that gives a plan its results, whichever command asks and wherever the cuts came
from.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dbcp_cli.judging.operation.shedding import Shedding
from dbcp_cli.judging.result import LOAD_SHED, MISSED, UNCHECKED, Result, outcome_of
from dbcp_cli.partition.problem import verify
from dbcp_cli.planning.evaluation.arming import Arming, Scheme, arm
from dbcp_cli.planning.evaluation.figures import cut_result
from dbcp_cli.planning.evaluation.results import CutResult, Evaluation
from dbcp_cli.planning.evaluation.task import Task, disconnection

_SHED_NOISE_MW = 1e-6
"""Less shedding than this is the solver's tolerance."""


def evaluate(task: Task, scheme: Scheme, deadline: float = np.inf) -> Evaluation:
    """What a scheme comes to on the task's network, in its snapshots, against its limits.

    A snapshot arms the first cut that covers it. The result depends on the task and the scheme
    alone, unless the `deadline` passes: what is unchecked by then is not covered.
    """
    hard_rules = task.network.problem(task.limits.islands)
    for labels in scheme:
        verify(hard_rules, labels)
    arming, scheduled = arm(task, scheme, deadline), task.snapshots.are_scheduled
    # A schedule shows every cut, and one snapshot only the cut that it arms.
    places = range(len(scheme)) if scheduled else arming.armed.tolist()
    cuts = tuple(cut_result(task, scheme[place], arming.shown[place]) for place in places)
    deciding = _by_cover(arming, cuts) if scheduled else cuts[0].results
    return Evaluation(
        cuts,
        (*deciding, *_load_shed(arming, deadline)),
        tuple(_warnings(arming)),
        arming.schedule if scheduled else (),
        arming.cover if scheduled else None,
    )


def _by_cover(arming: Arming, cuts: Sequence[CutResult]) -> Iterator[Result]:
    """The results that decide a schedule: the size ratio of each cut, and the cover.

    With them goes one example of each check that was asked for and costs the cover, and of each
    that the cover takes on trust. A scheme that covers nothing is judged by the snapshot shown.
    """
    cover = arming.cover_result
    results = [one for one in cuts[0].results if one.check == "size_ratio"]
    if cover.outcome == MISSED and not arming.covered.any():
        results = list(cuts[0].results)
    for number, cut in enumerate(cuts[1:], 2):
        results += (replace(one, plan=number) for one in cut.results if one.check == "size_ratio")
    yield from (*results, cover)

    seen = {(one.check, one.outcome) for one in results}
    costly = arming.asked_and_missed() if cover.outcome == MISSED else ()
    for example in (*costly, *arming.unchecked_though_covered()):
        if not seen & {(example.check, example.outcome), (example.check, MISSED)}:
            seen.add((example.check, example.outcome))
            yield example


def _warnings(arming: Arming) -> Iterator[str]:
    task = arming.task
    if not task.snapshots.are_scheduled:
        if number := int(arming.armed[0]):
            yield f"this is plan {number + 1} of the scheme, the one to arm in this snapshot"
    elif (diverged := task.estimates.diverged) and task.has_ac_solution:
        example, tried = task.snapshots.names[min(diverged)], len(task.estimates.solved)
        yield (
            f"the AC power flow diverges in {len(diverged):,} of the {tried:,} snapshots that were "
            f"tried first, such as {example}, so those are not covered"
        )


def _load_shed(arming: Arming, deadline: float) -> list[Result]:
    """Check `--max-shed`. It binds every covered snapshot, so each gets a power flow, and the
    result is that of the one which sheds most against its limit.

    If the cover is missed, it also binds those in which an island cannot run as it is.
    """
    task, snapshots = arming.task, arming.task.snapshots
    if task.limits.shed is None:
        return []
    (fixed, share), found = task.limits.shed, list[Result]()
    indices = np.flatnonzero(arming.covered).tolist() or arming.shown[:1]
    if snapshots.are_scheduled and arming.cover_result.outcome == MISSED:
        indices = list(dict.fromkeys([*indices, *arming.without_steady_state()]))
    for done, index in enumerate(indices):
        if found and time.monotonic() >= deadline:
            break
        task.progress("finding the load shed in each snapshot", done / len(indices))
        case, labels = snapshots.case(index), arming.scheme[arming.armed[index]]
        if disconnection(case, labels):
            return []
        judge = task.panel(index).find(Shedding)
        assert judge is not None  # A limit on shedding comes with a power flow.
        shed = judge.findings(labels[case.bus])[0].shed_mw
        most = fixed + share * float(snapshots.base_case(index).balance.demand_mw.sum())
        found.append(_shed_result(shed, most, snapshots.name_of(index)))
    worst = max(found, key=lambda one: one.excess)
    if worst.met and (left := len(indices) - len(found)):
        reason = f"there was no time to check the load shed in {left:,} of the covered snapshots"
        return [replace(worst, outcome=UNCHECKED, reason=reason)]
    return [worst]


def _shed_result(shed_mw: float, most_mw: float, snapshot: str | None) -> Result:
    met, reason = shed_mw <= most_mw + _SHED_NOISE_MW, ""
    if not met:
        where = "" if snapshot is None else f" in snapshot {snapshot}"
        reason = f"sheds {shed_mw:,.6g} MW{where}, above the limit of {most_mw:,.6g} MW"
    facts = outcome_of(met), True, shed_mw, most_mw, "", reason, snapshot
    return Result(LOAD_SHED, None, *facts, _excess=shed_mw - most_mw)
