"""The remarks under a plan's limits: its base case, and then the search and the theory."""

import re
from collections.abc import Sequence

from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import BusId
from dbcp_cli.planning.evaluation.results import Guarantee
from dbcp_cli.planning.limit_summary import proviso
from dbcp_cli.planning.plan import Plan, result_of
from dbcp_cli.report import advice, flow_tables, limit_words, swing_words, words
from dbcp_cli.report.words import Remark, amount, count, quantity, sentence

OTHER_PLANS = "About other cuts, not this plan"
"""The heading of the remarks `OF_OTHER_PLANS`, which come last."""
OF_OTHER_PLANS = "Rejected", "Smaller cut", "Theory"


def on_the_plan(plan: Plan) -> list[Remark]:
    assumed = plan.voltages.assumptions if plan.voltages else ()
    if any(one.import_mw for one in plan.islands):
        assumed += ("the ties over the model's border stay closed, and go on carrying the Import",)
    return _sentences(
        [
            ("Why", limit_words.why_missed(plan)),
            *swing_words.remarks(plan),
            *flow_tables.remarks(plan),
            ("Base case", _base_case(plan)),
            ("Assumed", words.sentences(assumed)),
            ("Left alone", _left_alone(plan)),
            ("Try next", advice.next_step(plan)),
        ]
    )


def on_other_plans(plan: Plan) -> list[Remark]:
    """Return the remarks on rejected cuts and on the theory, which are not about the plan shown."""
    rejected = [_rejected(plan), plan.power_flow._rejected if plan.power_flow else ""]
    clauses = words.sentences(rejected), _optimality(plan), _theory(plan)
    return _sentences(list(zip(OF_OTHER_PLANS, clauses, strict=True)))


def _sentences(remarks: list[Remark]) -> list[Remark]:
    return [(label, sentence(clause)) for label, clause in remarks if clause]


def _base_case(plan: Plan) -> str:
    megawatts, buses = plan.slack_mw, [words.bus(plan, bus) for bus in plan.slack_buses]
    change = f"{amount(abs(megawatts))} MW {'more' if megawatts > 0 else 'less'} than"
    model = "DC power flow with estimated losses" if plan.dispatch == "dc" else "AC power flow"
    if plan.dispatch == "dc" and result_of(plan).base.is_shared:
        return f"{model} and a distributed slack: the units give {change} scheduled"
    if plan.dispatch == "shared":
        by_default = plan.snapshot is not None or result_of(plan).base.case.shares_mismatch
        why = f", as {plan.dispatch_reason}" * bool(plan.dispatch_reason and not by_default)
        return f"AC power flow with a distributed slack{why}: the units give {change} scheduled"
    if plan.dispatch in ("ac", "dc"):
        if amount(round(megawatts, 3)) == "0":
            return f"{model}, with every unit at the output that the case gives it"
        who = f"buses {some(buses, 3)} give" if len(buses) > 1 else f"bus {some(buses)} gives"
        return f"{model}. Reference {who} {change} scheduled"
    if buses or plan.options.weights == "types" or not words.even_share(plan):
        return slack(megawatts, buses)
    total = words.even_share(plan) * len(plan.islands)
    what = f"a {'surplus' if total > 0 else 'shortfall'} of {quantity(abs(total), plan.unit)}"
    return f"the whole grid has {what}, and each island is to take an even share of it"


def slack(megawatts: float, buses: Sequence[BusId]) -> str:
    if not buses:
        return ""
    who = f"reference bus {buses[0]} " if len(buses) == 1 else f"reference buses {some(buses)} "
    verb = ("supplies", "supply") if megawatts >= 0 else ("takes", "take")
    what = "shortfall" if megawatts >= 0 else "surplus"
    return f"{who}{verb[len(buses) > 1]} a {what} of {amount(abs(megawatts))} MW"


def _left_alone(plan: Plan) -> str:
    if not plan.left_alone:
        return ""
    total, first = (
        sum(map(len, plan.left_alone)),
        (words.bus(plan, one[0]) for one in plan.left_alone),
    )
    parts = count(len(plan.left_alone), "separate part")
    return f"the case has {parts} with {count(total, 'bus')} (at bus {some(first)}), in no island"


def _rejected(plan: Plan) -> str:
    if not (plan.dynamics and plan.dynamics.passed_over):
        return ""
    first = plan.dynamics.passed_over[0]
    kind = "a smaller" if first.branches < len(plan.cut) else "another"
    cut = f"{kind} cut ({count(first.branches, 'branch')})"
    reason = re.sub(r"\Aisland [0-9]+: ", "", first.reason)  # Its islands are shown nowhere.
    return f"{cut} was turned down. With that cut, {reason}"


def _optimality(plan: Plan) -> str:
    what = "reaches the cover" if plan.cover else "meets the limits on imbalance and size"
    but = f"; {doubt}" if (doubt := proviso(plan.dispatch)) else ""
    if plan.optimal:
        return f"it is proved that no smaller cut {what}{but}"
    if plan.gap is None or plan.lower_bound is None:
        return ""
    unit = "branches" if plan.options.minimize == "branches" else "MW"
    bound = f"{plan.lower_bound:.6g} {unit}"
    return f"a smaller cut may exist, but none below {bound} {what} (a gap of {plan.gap:.1%}){but}"


def _theory(plan: Plan) -> str:
    """State the paper's guarantee. Where it promises nothing, only the JSON says why."""
    if plan.guarantee.result is None:
        return ""
    return promise(plan.guarantee, plan.unit) + ". --method theorem builds that cut" * (
        not plan.guarantee.met
    )


def promise(guarantee: Guarantee, unit: str) -> str:
    if guarantee.result is None:
        return f"the paper behind dbcp guarantees no split here, as {guarantee.basis}"
    bound = quantity(guarantee.max_imbalance or 0, unit)
    return f"some cut with at most {bound} of imbalance must exist ({guarantee.result})"
