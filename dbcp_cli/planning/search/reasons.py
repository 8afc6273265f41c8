"""Why the constraints, or the shape of the grid, leave no plan."""

from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import Grid
from dbcp_cli.partition.pins import PinConflictError
from dbcp_cli.partition.problem import Problem
from dbcp_cli.partition.solve import NoPartitionError, Solution
from dbcp_cli.planning.inputs.options import Options


def size_obstacle(grid: Grid, problem: Problem, solution: Solution) -> str:
    """What makes the size ratio impossible, or nothing."""
    if solution.lump is None:
        return ""
    row, size = solution.lump
    if grid.buses.star_point[row]:
        row = int(grid.branches.source[grid.branches.target == row].max(initial=0))
    tied = " or are tied to it by branches that stay closed" if problem.kept.any() else ""
    return (
        f"{size:,} of the {grid.bus_count:,} buses must stay with bus {grid.buses.id[row]}: "
        f"they hang on it in pieces too small for an island{tied}; no plan can meet this limit"
    )


def conflict(grid: Grid, problem: Problem, error: PinConflictError) -> str:
    ids, pin = grid.buses.id, problem.pin
    one, other = error.nodes
    if pin[one] != pin[other]:
        return (
            f"bus {ids[one]} (group {pin[one] + 1}) and bus {ids[other]} (group {pin[other] + 1}) "
            "are tied by branches that are kept or cannot be switched"
        )
    through = some(
        f"{'a transformer' if grid.buses.star_point[row] else f'bus {ids[row]}'} "
        f"({'in' if pin[row] == part else 'needed by'} group {part + 1})"
        for row, part in error.blockers
    )
    return (
        f"buses {ids[one]} and {ids[other]} of group {pin[one] + 1} cannot be connected: "
        f"every path between them passes {'one of ' * (len(error.blockers) > 1)}{through}"
    )


def no_partition(problem: Problem, options: Options, error: NoPartitionError) -> str:
    parts, groups = problem.parts, options.groups
    if not groups:
        return (
            f"the branches that are kept or cannot be switched leave no way to form {parts} islands"
        )
    named = some(f"group {number} ({some(group, 3)})" for number, group in enumerate(groups, 1))
    task = f"hold {named} apart" if len(groups) > 1 else f"be formed with all of {named} in one"
    if error.proved:
        return f"{parts} connected islands cannot {task}: this is proved"
    return f"no {parts} connected islands were found that can {task}, though they may exist"
