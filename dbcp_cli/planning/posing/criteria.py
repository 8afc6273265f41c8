"""Options → what the judges are to ask of a split."""

from dbcp_cli.formats import case_source
from dbcp_cli.formats.psse.dyr import Dyr, read_dyr
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import bus_row
from dbcp_cli.judging.base_case import BaseCase
from dbcp_cli.judging.judge import Criteria
from dbcp_cli.judging.panel import Panel
from dbcp_cli.physics.dynamics.swing import Fault
from dbcp_cli.planning.posing.options import Options


def read_machines(options: Options) -> Dyr | None:
    return read_dyr(case_source(options.machine_file)) if options.machine_file else None


def panel_for(base: BaseCase, options: Options, dyr: Dyr | None) -> Panel:
    grid = base.grid
    simulate = options.simulates(grid.plain)
    if simulate and grid.plain:
        flag = "--dynamics" if options.dynamics else "--fault"
        raise InputError(f"{grid.name}: {flag} needs a grid, and this is a plain graph")
    if (demanded := options.loading_asked) and grid.plain:
        raise InputError(f"{grid.name}: --max-loading needs a grid, and this is a plain graph")
    criteria = Criteria(
        simulate=simulate,
        dyr=dyr,
        fault=_fault(base, options),
        hertz=options.frequency,
        load_shares=options.load_shares,
        max_loading=options.loading_limit if demanded or options.solves_ac(grid.plain) else None,
        loading_asked=demanded,
        power_flow=options.power_flow,
        ramp=options.ramp_limit,
    )
    return Panel(base, criteria)


def _fault(base: BaseCase, options: Options) -> Fault | None:
    if options.fault_at is None:
        return None
    (bus, seconds), grid = options.fault_at, base.grid
    if not base.inside[bus_row(base.case, bus, "--fault")]:
        raise InputError(f"{grid.name}: --fault: bus {bus} is not in the component to split")
    return Fault(grid.rows[bus], seconds)
