"""Numbers, buses and branches as text, for the terminal report, the page and the messages."""

import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import fields

from dbcp_cli.grid.lookup import bus_label, pair_name
from dbcp_cli.grid.model import BusId
from dbcp_cli.judging.operation.findings import BranchLoading
from dbcp_cli.planning.evaluation.results import Opening
from dbcp_cli.planning.inputs.options import Options, flag
from dbcp_cli.planning.plan import Plan, result_of

Rows = tuple[list[str], list[list[str]], list[int]]
"""A table: its headings, its rows, and the columns that hold words rather than figures."""
Remark = tuple[str, str]
"""A label, and one or more whole sentences."""

_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)

_LONGEST_PAIR = 40
"""Two ids that take more characters than this are generated ones, which nobody reads."""


def printable(text: object) -> str:
    """Users' text without the characters that would steer a terminal or break a page."""
    return _UNPRINTABLE.sub("?", str(text))


def count(number: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def sentence(clause: str) -> str:
    """Give a clause a capital and a full stop. An empty clause stays empty."""
    return printable(clause[:1].upper() + clause[1:] + ".") if clause else ""


def sentences(clauses: Iterable[str]) -> str:
    """Join clauses as sentences, leaving the last full stop to `sentence`.

    >>> sentence(sentences(["one thing", "another"]))
    'One thing. Another.'
    """
    return " ".join(filter(None, map(sentence, clauses))).removesuffix(".")


def listed(items: Sequence[str]) -> str:
    """
    >>> listed(["size", "voltage", "loading"])
    'size, voltage and loading'
    """
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def amount(value: float, signed: bool = False) -> str:
    """Format MW or the like: one decimal for a transmission grid, and three figures
    for a feeder.
    """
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


def bus_ranges(plan: Plan, buses: Sequence[BusId], width: int) -> str:
    """The buses, with runs such as 1-32, cut off at `width` characters."""
    numbered = all(type(bus) is int for bus in buses)
    runs: list[list[BusId]] = []
    for one in sorted(buses) if numbered else buses:
        if numbered and runs and one == runs[-1][1] + 1:
            runs[-1][1] = one
        elif len(runs) < width:
            runs.append([one, one])
    text = printable(", ".join(bus(plan, a) if a == b else f"{a}-{b}" for a, b in runs))
    return text if len(text) <= width else text[: width - 3].rpartition(" ")[0] + " ..."


def bus(plan: Plan, one: BusId) -> str:
    return printable(bus_label(result_of(plan).network.grid, one))


def ends(plan: Plan, opening: Opening) -> str:
    """Name a branch by the names of its buses, if they have names in place of readable ids."""
    names = [bus(plan, one) for one in (opening.from_bus, opening.to_bus)]
    if names == [printable(opening.from_bus), printable(opening.to_bus)]:
        return branch(opening)
    return pair_name(f"{names[0]} ", f" {names[1]}", opening.circuit)


def branch(opening: Opening | BranchLoading) -> str:
    """Name a branch by its buses, unless their ids are too long to read and it has an id of its
    own.
    """
    pair = pair_name(opening.from_bus, opening.to_bus, opening.circuit)
    own = opening.id if isinstance(opening, Opening) else opening._id
    return printable(own if own and len(pair) > _LONGEST_PAIR else pair)


def element(plan: Plan, opening: Opening) -> str:
    """Describe a branch's element: its kind, its name, and its id or number unless `ends` shows
    that.
    """
    name = opening.name[:_LONGEST_PAIR] * (opening.name != opening.id)
    if opening.id:
        parts = [opening.kind, name, opening.id * (opening.id != ends(plan, opening))]
        return printable("  ".join(filter(None, parts)).replace("  ", " ", 1))
    circuit = f", circuit {opening.circuit_id}" * bool(opening.circuit_id)
    return printable(f"{opening.kind} {opening.number}{circuit}  {name}".strip())


def breakers(opening: Opening) -> str:
    return printable(", ".join(opening.breakers))


def headline(plan: Plan) -> str:
    flow = "" if plan.disruption_mw is None else f" carrying {amount(plan.disruption_mw)} MW"
    return f"{len(plan.islands)} islands: open {count(len(plan.cut), 'branch')}{flow}"


def even_share(plan: Plan) -> float:
    """What each island is to take of a total that is not 0."""
    share = plan.islands[0].weight - plan.islands[0].imbalance
    return 0.0 if amount(share) == "0" else share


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
