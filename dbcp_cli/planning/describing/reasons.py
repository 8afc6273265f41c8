"""Why a limit or a constraint is not met, in an engineer's words."""

from collections.abc import Iterable

import numpy as np

from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.solve import NoPartitionError, Solution
from dbcp_cli.planning.describing.plan import Island
from dbcp_cli.planning.posing.task import Task

NOT_FOUND = "no plan inside the limits was found, though one may exist"
_PROVED = "it is proved that no plan meets all the limits"


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def missed(limit: str, task: Task, solution: Solution, islands: tuple[Island, ...]) -> str:
    return (
        _size_ratio(task, solution)
        if limit == "size_ratio"
        else _imbalance(task, solution, islands)
    )


def _imbalance(task: Task, solution: Solution, islands: tuple[Island, ...]) -> str:
    grid, weight, parts = task.grid, task.problem.graph.weight, task.problem.parts
    causes = []
    dark = [island.number for island in islands if island.generation_mw <= 0 < island.load_mw]
    if dark and task.options.weights == "mw":
        sources = grid.bus_ids(grid.generation_mw > 0)
        which = f"island {dark[0]} has" if len(dark) == 1 else f"islands {some(dark)} have"
        if len(sources) == 1:
            causes.append(f"bus {sources[0]} is the only source, so {which} no generation")
        elif len(sources) < parts:
            causes.append(
                f"there are {len(sources)} sources for {parts} islands, so {which} no generation"
            )
        else:
            causes.append(f"{which} no generation")
    elif len(worst := grid.bus_ids(np.abs(weight) == np.abs(weight).max())) == 1:
        # One bus that outweighs all that its island could set against it is worth naming.
        row = int(np.abs(weight).argmax())
        home = solution.labels == solution.labels[row]
        against = -weight[home & (weight * weight[row] < 0)].sum()
        if abs(weight[row]) - abs(against) > task.problem.max_imbalance:
            what = (
                "supplies more than its island uses"
                if weight[row] > 0
                else "uses more than its island supplies"
            )
            causes.append(f"bus {worst[0]} alone {what}")
    return "; ".join([*causes, _verdict(task, solution)])


def _size_ratio(task: Task, solution: Solution) -> str:
    if solution.lump is None:
        return _verdict(task, solution)
    row, size = solution.lump
    grid = task.grid
    if grid.buses.star_point[row]:
        row = int(grid.branches.source[grid.branches.target == row].max(initial=0))
    tied = " or are tied to it by branches that stay closed" if task.problem.kept.any() else ""
    return (
        f"{size:,} of the {grid.bus_count:,} buses must stay with bus {grid.buses.id[row]}: "
        f"they hang on it in pieces too small for an island{tied}; no plan can meet this limit"
    )


def _verdict(task: Task, solution: Solution) -> str:
    if solution.proved:
        return _PROVED
    if task.options.method == "theorem":
        return "the paper's construction keeps only its own guarantee"
    if task.options.method == "exact":
        return "no plan inside the limits was found in the time given, though one may exist"
    return NOT_FOUND


def conflict(task: Task, error: PinConflictError) -> str:
    ids, pin = task.grid.buses.id, task.problem.pin
    one, other = error.nodes
    if pin[one] != pin[other]:
        return (
            f"bus {ids[one]} (group {pin[one] + 1}) and bus {ids[other]} (group {pin[other] + 1}) "
            "are tied by branches that are kept or cannot be switched"
        )
    through = some(
        f"{'a transformer' if task.grid.buses.star_point[row] else f'bus {ids[row]}'} "
        f"({'in' if pin[row] == part else 'needed by'} group {part + 1})"
        for row, part in error.blockers
    )
    return (
        f"buses {ids[one]} and {ids[other]} of group {pin[one] + 1} cannot be connected: "
        f"every path between them passes {'one of ' * (len(error.blockers) > 1)}{through}"
    )


def no_partition(task: Task, error: NoPartitionError) -> str:
    parts, groups = task.problem.parts, task.options.groups
    if not groups:
        return (
            f"the branches that are kept or cannot be switched leave no way to form {parts} islands"
        )
    named = some(f"group {number} ({some(group, 3)})" for number, group in enumerate(groups, 1))
    if error.proved:
        return f"{parts} connected islands cannot hold {named} apart: this is proved"
    return f"no {parts} connected islands were found that hold {named} apart, though they may exist"


def overloaded(method: str, impossible: bool) -> str:
    if impossible:
        return _PROVED
    if method != "auto":
        return f"--method {method} does not look at the loading"
    return NOT_FOUND
