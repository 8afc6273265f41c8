"""What a scheme must keep to: the user's limits, or else the defaults."""

from dataclasses import dataclass, replace

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.formats.psse.dyr import Dyr
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import bus_row
from dbcp_cli.judging.judge import Criteria
from dbcp_cli.judging.result import SIMULATION
from dbcp_cli.partition.paper.theorems import Theorem, applicable
from dbcp_cli.partition.problem import Problem
from dbcp_cli.physics.dynamics.swing import Fault
from dbcp_cli.planning.inputs.network import Network
from dbcp_cli.planning.inputs.options import Options, amount_of, fixed_and_share
from dbcp_cli.planning.inputs.snapshots import Injections, Snapshots

DEFAULT_RATIO = 2.0
"""The default size ratio, which the paper guarantees on a 2-connected graph."""
DEFAULT_SHARE, DEFAULT_ISLAND_SHARE = 0.01, 0.05
"""The default imbalance, as a share of the total load and of an island's own: about what governors
take up without shedding.
"""
BALANCE_CHECKS = "imbalance", "island_imbalance"
_ONE_SNAPSHOT = "the paper's results are for one operating point"


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits of a task. An infinite limit is none."""

    islands: int
    imbalance: tuple[float, float]
    """The imbalance allowed: so many MW, plus this share of the snapshot's total load."""
    island_share: float
    """The imbalance allowed, as a share of each island's own load."""
    size_ratio: float
    cover: float
    criteria: Criteria
    """What the judges ask. Its fault is at a row of the network."""
    asked: frozenset[str]
    """The names of the limits that the user gave, and `simulation` if that must pass."""
    theorem: Theorem
    """What the paper promises, which may have tightened a default."""
    effort: float = 1.0
    """Scales the number of snapshots that are solved."""
    shed: tuple[float, float] | None = None
    """The load that may be shed in a covered snapshot, given like `imbalance`."""

    def most_imbalance(self, total_load: Floats | float) -> Floats:
        return np.asarray(self.imbalance[0] + self.imbalance[1] * np.abs(total_load))

    def allowances(self, load: Floats) -> Floats:
        """The imbalance that islands with these loads may have. The last axis is the islands', and
        the one before has the limits of BALANCE_CHECKS.
        """
        of_all = self.most_imbalance(load.sum(axis=-1, keepdims=True)) + 0 * load
        of_own = np.full_like(load, np.inf)
        if np.isfinite(self.island_share):
            of_own = self.island_share * load
        return np.stack([of_all, of_own], axis=-2)

    def problem(self, network: Network, injections: Injections) -> Problem:
        """The partitioner's problem for one set of weights."""
        graph = replace(network.graph, weight=injections.weight, load=injections.load)
        return replace(
            network.problem(self.islands),
            graph=graph,
            max_imbalance=float(self.most_imbalance(injections.load.sum())),
            max_ratio=self.size_ratio,
            max_share=self.island_share,
        )


def limits_of(
    network: Network,
    snapshots: Snapshots,
    options: Options,
    dyr: Dyr | None = None,
    max_shed: str | None = None,
) -> Limits:
    """Work out the limits from the options. Raises InputError for what cannot be asked of this
    network.
    """
    _check_possible(network, snapshots, options)
    names = ("imbalance", "island_imbalance", "size_ratio")
    asked = {name: getattr(options, f"max_{name}") not in (None, "none") for name in names}
    asked |= {"loading": options.loading_asked, SIMULATION: options.simulation_asked}
    asked |= {"voltage": options.voltage_asked, "cover": options.cover is not None}

    # The defaults are those for many snapshots: a share of each island's own load alone.
    imbalance, island_share = (np.inf, 0.0), DEFAULT_ISLAND_SHARE
    if asked["imbalance"]:
        imbalance, island_share = fixed_and_share(str(options.max_imbalance)), np.inf
    if options.max_island_imbalance is not None:
        island_share = amount_of(options.max_island_imbalance, 1)
    limits = Limits(
        islands=options.islands,
        imbalance=imbalance,
        island_share=island_share,
        size_ratio=options.max_size_ratio
        or (DEFAULT_RATIO if options.balance == "both" else np.inf),
        cover=options.cover_share,
        criteria=_criteria(network, options, dyr),
        asked=frozenset(name for name, given in asked.items() if given),
        theorem=Theorem(None, _ONE_SNAPSHOT),
        effort=options.effort,
        shed=None if max_shed is None else fixed_and_share(max_shed),
    )
    if snapshots.are_scheduled:
        return limits
    return _for_one_snapshot(limits, network, snapshots, options)


def _for_one_snapshot(
    limits: Limits, network: Network, snapshots: Snapshots, options: Options
) -> Limits:
    """Tighten the defaults for one snapshot, which can be balanced more closely. The paper may
    promise more still.
    """
    injections, sizes_matter = snapshots.injections(0), options.balance == "both"
    if options.max_imbalance is None:
        counted = options.weights != "mw" or bool(np.isin(injections.weight, (-1, 0, 1)).all())
        limits = replace(limits, imbalance=(1.0, 0.0) if counted else (0.0, DEFAULT_SHARE))
        if not (snapshots.solves_ac or "island_imbalance" in limits.asked):
            limits = replace(limits, island_share=np.inf)
    problem = limits.problem(network, injections)
    theorem = applicable(problem, sizes_matter, two_types=options.weights == "types")
    limits, bound = replace(limits, theorem=theorem), theorem.bound
    if bound is None or bound.connectivity == 1 or options.max_imbalance == "none":
        return limits
    promised_ratio = (len(problem.graph) - bound.least) / bound.least if sizes_matter else np.inf
    # The two parts of a promise hold together, so neither is held against a stricter other.
    if options.max_imbalance is None and promised_ratio <= problem.max_ratio:
        limits = replace(limits, imbalance=(min(problem.max_imbalance, bound.imbalance), 0.0))
    stricter = options.imbalance_asked and problem.max_imbalance < bound.imbalance
    halves = sizes_matter and bound.connectivity == 3
    if halves and options.max_size_ratio is None and not stricter:
        limits = replace(limits, size_ratio=promised_ratio)
    return limits


def _check_possible(network: Network, snapshots: Snapshots, options: Options) -> None:
    name, buses = network.grid.name, network.grid.bus_count
    if buses < options.islands:
        found = f"the component to split has only {buses}"
        raise InputError(f"{name}: {options.islands} islands need as many buses, but {found}")
    if options.weights != "mw":
        refuse_if_scheduled(snapshots, f"--weights {options.weights}")


def refuse_if_scheduled(snapshots: Snapshots, flag: str) -> None:
    if snapshots.are_scheduled:
        cause = f"{flag} is for one operating point, and there are {len(snapshots):,}"
        raise InputError(f"{snapshots.network.grid.name}: {cause}: --at NAME picks one")


def _criteria(network: Network, options: Options, dyr: Dyr | None) -> Criteria:
    grid = network.grid
    simulate = options.simulates(grid.plain)
    given = {"--dynamics": options.simulation_asked, "--fault": simulate}
    given |= {"--max-loading": options.loading_asked, "--voltage-range": options.voltage_asked}
    for flag in (flag for flag in given if given[flag] and grid.plain):
        raise InputError(f"{grid.name}: {flag} needs a grid, and this is a plain graph")
    has_flow = options.solves_after_split(grid.plain)
    return Criteria(
        simulate=simulate,
        simulation_asked=options.simulation_asked,
        dyr=dyr,
        fault=_fault(network, options),
        hertz=options.frequency,
        load_shares=options.load_shares,
        max_loading=options.loading_limit if has_flow else None,
        voltage_range_pu=options.voltage_range_pu if has_flow else None,
        voltage_asked=options.voltage_asked,
        loading_asked=options.loading_asked,
        power_flow=options.power_flow,
        ramp=options.ramp_limit,
    )


def _fault(network: Network, options: Options) -> Fault | None:
    if options.fault_at is None:
        return None
    bus, seconds = options.fault_at
    if not network.inside[bus_row(network.matched.union, bus, "--fault")]:
        cause = f"bus {bus} is not in the component to split"
        raise InputError(f"{network.grid.name}: --fault: {cause}")
    return Fault(bus_row(network.grid, bus, "--fault"), seconds)
