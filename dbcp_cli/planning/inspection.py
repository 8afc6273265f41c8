"""What a grid holds, and what its shape means for islanding."""

from dataclasses import dataclass

import numpy as np

from dbcp_cli.grid import topology
from dbcp_cli.grid.model import BusId, Grid
from dbcp_cli.partition.blocks import Blocks
from dbcp_cli.planning.evaluation.figures import guarantee
from dbcp_cli.planning.evaluation.results import Guarantee
from dbcp_cli.planning.inputs.limits import limits_of
from dbcp_cli.planning.inputs.matching import matched
from dbcp_cli.planning.inputs.network import network_of
from dbcp_cli.planning.inputs.options import Options
from dbcp_cli.planning.inputs.snapshots import Snapshots


@dataclass(frozen=True)
class Shape:
    """The largest component. A bridge is a single branch whose loss would split it."""

    buses: int
    bridges: int
    largest_block: int
    radial: bool
    sources: int
    slack_mw: float
    slack_buses: tuple[BusId, ...]
    best_size_ratio: float
    """No two connected islands can be more alike in size than this."""
    guarantee: Guarantee


@dataclass(frozen=True)
class Survey:
    """What `dbcp inspect` shows. Totals are of the whole file's set points, without HVDC links."""

    case: str
    unit: str
    buses: int
    branches: int
    transformers: int
    generators: int
    hvdc_links: int
    generation_mw: float
    load_mw: float
    import_mw: float
    net_mw: float
    components: int
    component_buses: tuple[int, ...]
    largest_component: Shape | None
    """None if there is nothing to split."""
    warnings: tuple[str, ...]


def survey(grid: Grid) -> Survey:
    counts = topology.components(grid)[1].tolist()
    shape, warnings = _largest_component(grid) if counts[0] > 1 else (None, ())
    generation, load = float(grid.generation_mw.sum()), float(grid.buses.demand_mw.sum())
    lines = grid.branches.take(~grid.branches.transformer)
    load += grid.base_mva * float((lines.source_shunt_pu + lines.target_shunt_pu).real.sum())
    return Survey(
        case=grid.name,
        unit="weight" if grid.plain else "MW",
        buses=grid.bus_count,
        branches=len(grid.branches),
        transformers=int(np.count_nonzero(grid.branches.transformer)),
        generators=int(np.count_nonzero(grid.generators.is_generator)),
        hvdc_links=len(grid.links),
        generation_mw=generation,
        load_mw=load + float(grid.buses.import_mw.sum()),
        import_mw=float(grid.buses.import_mw.sum()),
        net_mw=generation - load,
        components=len(counts),
        component_buses=tuple(counts),
        largest_component=shape,
        warnings=(*grid.warnings, *warnings),
    )


def _largest_component(case: Grid) -> tuple[Shape, tuple[str, ...]]:
    """Its shape, and the warnings about its set points."""
    options = Options(dispatch="slack")
    network = network_of(matched([case]), options)
    snapshots = Snapshots(network, None, options)
    base, graph = snapshots.base_case(0), network.graph
    grid, (slack_mw, slack_buses) = base.balance.grid, base.slack_supply
    blocks = Blocks(graph)
    smaller = min(grid.bus_count - int(blocks.heaviest(graph.size).min()), grid.bus_count // 2)
    shape = Shape(
        buses=grid.bus_count,
        bridges=int(np.count_nonzero(blocks.is_bridge[blocks.of_edge] & (graph.cost == 1))),
        largest_block=int(blocks.totals(graph.size).max()),
        radial=bool(blocks.is_bridge.all()),
        sources=int(np.count_nonzero(grid.generation_mw > 0)),
        slack_mw=slack_mw,
        slack_buses=slack_buses,
        best_size_ratio=(grid.bus_count - smaller) / smaller,
        guarantee=guarantee(limits_of(network, snapshots, options).theorem),
    )
    return shape, tuple(base.warnings())
