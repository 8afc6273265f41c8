"""Figures and findings as phrases, shared by the terminal report and the page."""

import math
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import fields

from dbcp_cli.grid.lookup import pair_name, some
from dbcp_cli.grid.model import BusId
from dbcp_cli.judging.operation.findings import BranchLoading
from dbcp_cli.planning.evaluation.results import Guarantee, Limit, Opening
from dbcp_cli.planning.inputs.options import Options, flag
from dbcp_cli.planning.plan import Plan, missed_limits

_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)

_LONGEST_PAIR = 40


def printable(text: object) -> str:
    """Users' text without the characters that would steer a terminal or break a page."""
    return _UNPRINTABLE.sub("?", str(text))


def count(number: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def amount(value: float, signed: bool = False) -> str:
    """One decimal for a transmission grid, and three figures for a feeder."""
    sign = "+" * signed
    if abs(value) >= 10:
        return f"{value:{sign},.1f}"
    if abs(value) < 5e-7:
        return "0"
    return f"{float(f'{value:.3g}'):{sign}.6f}".rstrip("0").rstrip(".")


def quantity(value: float, unit: str) -> str:
    return f"{amount(value)} MW" if unit == "MW" else amount(value).removesuffix(".0")


def percent(value: float, signed: bool = False) -> str:
    return f"{amount(round(value, 2), signed)}%"


def bus_ranges(buses: Sequence[BusId], width: int) -> str:
    """The buses, with runs such as 1-32, cut off at `width` characters."""
    numbered = all(type(bus) is int for bus in buses)
    runs: list[list[BusId]] = []
    for bus in sorted(buses) if numbered else buses:
        if numbered and runs and bus == runs[-1][1] + 1:
            runs[-1][1] = bus
        elif len(runs) < width:
            runs.append([bus, bus])
    text = printable(", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs))
    return text if len(text) <= width else text[: width - 3].rpartition(" ")[0] + " ..."


def branch(opening: Opening | BranchLoading) -> str:
    """By its buses, unless they have ids too long to read and it has one of its own."""
    pair = pair_name(opening.from_bus, opening.to_bus, opening.circuit)
    own = opening.id if isinstance(opening, Opening) else opening._id
    return printable(own if own and len(pair) > _LONGEST_PAIR else pair)


def element(opening: Opening) -> str:
    circuit = f", circuit {opening.circuit_id}" * bool(opening.circuit_id)
    if opening.id:
        return printable(f"{opening.kind} {opening.id * (opening.id != branch(opening))}".strip())
    return printable(f"{opening.kind} {opening.number}{circuit}")


def breakers(opening: Opening) -> str:
    return printable(", ".join(opening.breakers))


def headline(plan: Plan) -> str:
    flow = "" if plan.disruption_mw is None else f" carrying {amount(plan.disruption_mw)} MW"
    return f"{len(plan.islands)} islands: open {count(len(plan.cut), 'branch')}{flow}"


def limit_figures(plan: Plan, limit: Limit) -> tuple[str, str, str]:
    """A limit's name, the value reached, and the limit itself."""
    if limit.name == "size_ratio":
        return (
            "Size ratio",
            f"{limit.value:.3f}",
            "none" if limit.limit is None else f"{limit.limit:.4g}",
        )
    if limit.name == "cover" and (cover := plan.cover):
        value = (
            f"{math.floor(cover.percent * 10 + 1e-6) / 10:g}%"  # A miss must not look like a hit.
        )
        return (
            "Cover",
            f"{value} ({cover.covered:,} of {count(cover.snapshots, 'snapshot')})",
            f"{limit.limit:g}%",
        )
    if limit.name == "snapshot":
        return "Snapshot", "not covered", "none"
    if limit.name == "loading":
        return "Loading", loading(plan) or "no power flow", f"{limit.limit:g}%"
    if limit.name == "voltage":
        return "Voltage", *voltage(plan)
    if limit.name == "island_imbalance":
        value = percent(limit.value) if math.isfinite(limit.value) else "unbounded"
        return "Island imbalance", value, percent(limit.limit or 0)
    share = plan.imbalance_percent
    shown = share is not None and share < 99 and plan.options.weights == "mw"
    value = quantity(limit.value, plan.unit) + (f" ({share:.2g}% of load)" if shown else "")
    return "Imbalance", value, quantity(limit.limit or 0, plan.unit)


def loading(plan: Plan) -> str:
    """The worst branch just after the split, or nothing if there is none."""
    if unsolved := plan.islands_without_flow:
        return f"no power flow in island{'s' * (len(unsolved) > 1)} {some(unsolved)}"
    if plan.loading_percent is None:
        return ""
    return printable(f"{plan.loading_percent:.0f}% on {plan.worst_branch}")


def voltage(plan: Plan) -> tuple[str, str]:
    """What breaks the range, or else the lowest and the highest voltage. Then the range itself."""
    low, high = plan.options.voltage_range_pu or (0, 0)
    if (found := plan.voltages) is None:
        return "no power flow", f"{low:g}-{high:g} pu"
    text = found.failure + f", and {found.buses_outside - 1:,} more are outside" * (
        found.buses_outside > 1 and all(one.solved for one in found.islands)
    )
    if not text:
        lowest = min(one.min_pu or 0 for one in found.islands)
        text = f"{lowest:.3f} to {max(one.max_pu or 0 for one in found.islands):.3f} pu"
    return printable(text), f"{low:g}-{high:g} pu"


def overloads(plan: Plan, skipped: int = 0) -> str:
    if not (found := plan.overloads[skipped:]):
        return ""
    named = some((f"{one.branch} at {one.loading_percent:.0f}%" for one in found), 3)
    return printable(f"{'also ' * skipped}overloaded just after the split: {named}")


def limit_rows(plan: Plan) -> Iterator[tuple[str, str, bool | None]]:
    """But for the cover: a label, the figures, and whether the limit is met, if there is one."""
    order = ("imbalance", "island_imbalance", "size_ratio", "voltage", "loading")
    limits = {one.name: one for one in plan.limits}
    both = "island_imbalance" in limits and limits["imbalance"].limit is not None
    if "island_imbalance" in limits and not both:
        del limits["imbalance"]
    for limit in filter(None, map(limits.get, order)):
        name, value, most = limit_figures(plan, limit)
        if limit.name == "island_imbalance":
            loaded = math.isfinite(limit.value)
            value = f"{value} of an island's own load" if loaded else "in an island without load"
            name = "" if both else "Imbalance"
        if limit.limit is None and limit.name != "voltage":
            yield name, value, None
        else:
            yield name, f"{value}, limit {most}: ", limit.met
    if "loading" not in limits and loading(plan):
        yield "Loading", loading(plan), None
    if "snapshot" in limits:
        yield "Snapshot", printable(f"{limits['snapshot'].why}: "), False
    for number, limit in missed_limits(plan):
        if number > 1:
            _, value, most = limit_figures(plan, limit)
            yield "Size ratio", f"{value} in plan {number}, limit {most}: ", False


def cautions(plan: Plan) -> list[tuple[str, str]]:
    """The worst branch has been named with the loading."""
    found = list(plan.dynamics.warnings[:1] if plan.dynamics else ())
    if found and plan.dynamics and len(plan.dynamics.warnings) > 1:
        found[0] += f" (and {len(plan.dynamics.warnings) - 1} more)"
    met = all(one.met for one in plan.limits if one.name == "loading")
    if others := overloads(plan, skipped=not plan.islands_without_flow):
        found.insert(0, others)
    elif plan.overloads and met:
        found.insert(0, "that branch is above its rating just after the split")
    return [("Caution", printable("; ".join(found) + "."))] if found else []


def limit_missed(plan: Plan, limit: Limit) -> str:
    name, value, most = limit_figures(plan, limit)
    kind = "limit" if limit.asked else "default limit"
    if limit.name == "snapshot":
        return printable(f"snapshot {plan.snapshot} is not covered, as {limit.why}")
    if limit.name == "voltage" or (limit.name == "loading" and not math.isfinite(limit.value)):
        return f"{value}, so the {kind} on {limit.name} is not met"
    side = "below" if limit.name == "cover" else "above"
    return f"{name.lower()} {value} is {side} the {kind} of {most}"


def missed(plan: Plan, why: bool = True) -> str:
    """Every limit that the plan misses, or nothing."""
    found = [
        f"in plan {number}, " * (number > 1) + limit_missed(plan, limit)
        for number, limit in missed_limits(plan)
    ]
    causes = why_missed(plan) if why and found else ""
    return ", and ".join(found) + f": {causes}" * bool(causes)


def why_missed(plan: Plan) -> str:
    """Limits that are missed together often share their causes, and each is given once."""
    limits = (limit for limit in plan.limits if limit.why and limit.name != "snapshot")
    causes = (cause for limit in limits for cause in limit.why.split("; "))
    return printable("; ".join(dict.fromkeys(causes)))


def promise(guarantee: Guarantee, unit: str) -> str:
    if guarantee.result is None:
        return f"none, as {guarantee.basis}"
    least = guarantee.min_island_buses or 0
    sizes = f", {least:,} buses or more in each island" if least > 1 else ""
    bound = quantity(guarantee.max_imbalance or 0, unit)
    return f"{guarantee.result} ({guarantee.basis}): imbalance at most {bound}{sizes}"


def guarantee(plan: Plan) -> str:
    """Where the paper promises nothing, only the JSON says why."""
    if plan.guarantee.result is None:
        return ""
    outcome = "met" if plan.guarantee.met else "not met here, but by --method theorem"
    return f"{promise(plan.guarantee, plan.unit)}: {outcome}."


def optimality(plan: Plan) -> str:
    if plan.optimal:
        what = "that reaches the cover" if plan.cover else "inside the limits"
        return f"proved: no plan {what} has a smaller cut."
    if plan.gap is None or plan.lower_bound is None:
        return ""
    unit = "branches" if plan.options.minimize == "branches" else "MW"
    return f"not proved: no cut is below {plan.lower_bound:.6g} {unit}, a gap of {plan.gap:.1%}."


def slack(megawatts: float, buses: Sequence[BusId]) -> str:
    if not buses:
        return ""
    who = f"reference bus {buses[0]} " if len(buses) == 1 else f"reference buses {some(buses)} "
    verb = ("supplies", "supply") if megawatts >= 0 else ("takes", "take")
    what = "shortfall" if megawatts >= 0 else "surplus"
    return printable(f"{who}{verb[len(buses) > 1]} a {what} of {amount(abs(megawatts))} MW.")


def even_share(plan: Plan) -> float:
    """What each island is to take of a total that is not 0."""
    share = plan.islands[0].weight - plan.islands[0].imbalance
    return 0.0 if amount(share) == "0" else share


def _dispatch(plan: Plan) -> str:
    if plan.dispatch == "shared":
        why = f", as {plan.dispatch_reason}" * bool(plan.dispatch_reason)
        return f"AC power flow, {amount(plan.slack_mw, signed=True)} MW shared by the units{why}."
    if plan.dispatch in ("ac", "dc"):
        model = "AC power flow" if plan.dispatch == "ac" else "DC power flow with losses"
        if abs(plan.slack_mw) < 5e-4:
            return f"{model} at the set points."
        who = f"{'buses' if len(plan.slack_buses) > 1 else 'bus'} {some(plan.slack_buses, 3)}"
        return f"{model}, with {amount(plan.slack_mw, signed=True)} MW from reference {who}."
    if plan.slack_buses or plan.options.weights == "types" or not even_share(plan):
        return slack(plan.slack_mw, plan.slack_buses)
    total = even_share(plan) * len(plan.islands)
    what = f"a {'surplus' if total > 0 else 'shortfall'} of {quantity(abs(total), plan.unit)}"
    return f"{what} is shared evenly between the islands."


def remarks(plan: Plan) -> list[tuple[str, str]]:
    """What else a reader must know, as pairs of a label and a sentence."""
    others = [buses[0] for buses in plan.left_alone]
    total = count(sum(map(len, plan.left_alone)), "bus")
    alone = f"{count(len(others), 'other component')} with {total} (at bus {some(others)})."
    lines = [
        ("Optimal", optimality(plan)),
        ("Guarantee", guarantee(plan)),
        ("Dispatch", _dispatch(plan)),
        ("Left alone", printable(alone) if others else ""),
    ]
    return [(label, text) for label, text in lines if text]


def command(case: str, options: Options, read_with: Sequence[tuple[str, str]] = ()) -> str:
    """The command line that makes a plan again."""
    parts = ["dbcp", "island", "-" if case == "standard input" else case]
    parts += [word for name, value in read_with for word in (flag(name), value)]
    for field in fields(Options):
        value, name = getattr(options, field.name), flag(field.name)
        if field.name == "groups":
            parts += [word for group in value for word in (name, ",".join(map(str, group)))]
        elif isinstance(value, tuple):
            names = (
                item if isinstance(item, str) else pair_name(item[0], item[1], 1) for item in value
            )
            parts += [word for item in names for word in (name, item)]
        elif value != field.default:
            parts += [name] if value is True else [name, str(value)]
    return printable(shlex.join(parts))
