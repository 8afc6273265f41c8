"""PSS/E's governor models, each reduced to the one chain that dbcp simulates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbcp_cli.physics.dynamics.unit_models import Governor

Values = dict[str, float]
_NONE = (0.0, 0.0)
_LEAST_DROOP = 1e-5
"""This droop stands in for an isochronous controller, which has an integrator and no droop."""


class Model(NamedTuple):
    """A governor model of PSS/E. If it is not `whole`, dbcp's chain leaves some of it out."""

    names: str
    """The names of its first parameters. Those after a `|` may be missing, and are then 0."""
    reduce: Callable[[Values], Governor]
    whole: bool = False

    def chain(self, values: Values) -> Governor:
        """Build the Governor, with what many models have alike: a dead band, and a turbine rating
        in MW.
        """
        both = values.get("db", 0.0)
        below, above = (max(abs(values.get(name, 0.0)), abs(both)) for name in ("dbL", "dbH"))
        rating = max(values.get("Trate", 0.0), 0.0)
        return self.reduce(values)._replace(dead_band=(-below, above), base_mw=rating)


def _gain(droop: float) -> float:
    return 1 / droop if droop > 0 else 0.0


def _with_rates(chain: Governor, closing: float, opening: float) -> Governor:
    """Add the valve's rate limits. A rate of 0 blocks the valve in that direction."""
    return chain._replace(closing_per_s=-abs(closing), opening_per_s=abs(opening))


def _with_pi(chain: Governor, proportional: float, integral: float, droop: float) -> Governor:
    """Add a PI controller, which inside a loop of droop acts as a lead and a lag. Gains are up to
    the power.
    """
    proportional, droop = abs(proportional), max(abs(droop), _LEAST_DROOP)
    loop = 1 + droop * proportional
    if integral <= 0:
        return chain._replace(gain=proportional / loop)
    controller = proportional / integral, loop / (droop * integral)
    return chain._replace(gain=1 / droop, controller=controller, integrates=True)


def _with_dashpot(chain: Governor, permanent: float, temporary: float, seconds: float) -> Governor:
    """A temporary droop that fades over `seconds`. The chain's gain is that of its turbine."""
    permanent = max(permanent, _LEAST_DROOP)
    controller = seconds, seconds * (1 + abs(temporary) / permanent)
    return chain._replace(gain=chain.gain / permanent, controller=controller, integrates=True)


def _water(seconds: float) -> tuple[float, float]:
    """Model a water column, which at first gives less power when its gate opens."""
    return -seconds, seconds / 2


def _along(gates: list[float], powers: list[float], *limits: float) -> list[float]:
    """The power at these openings. The curve ends at its last rising point, and needs two."""
    points = 1 + int(np.argmin([*(np.diff(gates) > 0), False]))
    if points < 2 or max(powers[:points]) <= 0:
        return list(limits)
    return list(np.interp(limits, gates[:points], powers[:points]).tolist())


def _tgov1(v: Values) -> Governor:
    turbine = (v["T2"], v["T3"]), _NONE
    return Governor(_gain(v["R"]), v["T1"], v["VMIN"], v["VMAX"], turbine=turbine, damping=v["Dt"])


def _tgov2(v: Values) -> Governor:
    return _tgov1(v | {"T2": v["K"] * v["T3"]})


def _ieeeg1(v: Values) -> Governor:
    """The stages after the steam chest become one, with the same mean delay."""
    shares = np.array([v[f"K{n}"] + v[f"K{n + 1}"] for n in (1, 3, 5, 7)]).clip(min=0)
    delays = np.cumsum([0, v["T5"], v["T6"], v["T7"]])
    total, prompt = shares.sum() or 1.0, shares[delays == 0].sum()
    lag = float(shares @ delays / (total - prompt or 1.0))
    turbine = (0.0, v["T4"]), (float(prompt / total * lag), lag)
    chain = Governor(v["K"], v["T3"], v["PMIN"], v["PMAX"], (v["T2"], v["T1"]), turbine)
    return _with_rates(chain, v["Uc"], v["Uo"])


def _wsieg1(v: Values) -> Governor:
    """IBLOCK makes a limit of 0 the output before the split. A PMAX of 0 acts so in any case."""
    gates, powers = ([v[f"{name}{n}"] for n in range(1, 6)] for name in ("GV", "PGV"))
    if gates[0] > 0:
        gates, powers = [0.0, *gates], [0.0, *powers]
    least, most = _along(gates, powers, v["PMIN"], v["PMAX"])
    blocked = v["IBLOCK"] in (1, 3) and v["PMIN"] == 0
    return _ieeeg1(v)._replace(least=np.inf if blocked else least, most=most)


def _ieesgo(v: Values) -> Governor:
    lag = v["T5"] + abs(v["K3"]) * v["T6"]
    turbine = (0.0, v["T4"]), ((1 - v["K2"]) * lag, lag)
    return Governor(v["K1"], v["T3"], v["PMIN"], v["PMAX"], (v["T2"], v["T1"]), turbine)


def _ieeeg2(v: Values) -> Governor:
    turbine = _water(v["T4"]), _NONE
    return Governor(v["K"], v["T3"], v["PMIN"], v["PMAX"], (v["T2"], v["T1"]), turbine)


def _hygov(v: Values) -> Governor:
    """The water column is taken at 0.8 of full flow."""
    least, most = (v["At"] * (v[gate] - v["qNL"]) for gate in ("GMIN", "GMAX"))
    turbine = _water(0.8 * v["Tw"]), (0.0, v["Tf"])
    chain = Governor(v["At"], v["Tg"], least, most, turbine=turbine, damping=v["Dturb"])
    chain = _with_dashpot(chain, v["R"], v["r"], v["Tr"])
    return _with_rates(chain, v["At"] * v["VELM"], v["At"] * v["VELM"])


def _ieeeg3(v: Values) -> Governor:
    """Without its coefficients, the turbine is an ideal one."""
    slope, water = 1.0, _water(v["Tw"])
    if min(v["a11"], v["a23"]) > 0:
        slope, lag = v["a23"], v["a11"] * v["Tw"]
        water = lag - v["a13"] * v["a21"] / slope * v["Tw"], lag
    valve = v["Tp"] + v["Tg"] * _gain(v["sigma"] + v["delta"])
    chain = Governor(slope, valve, slope * v["PMIN"], slope * v["PMAX"], turbine=(water, _NONE))
    chain = _with_dashpot(chain, v["sigma"], v["delta"], v["Tr"])
    return _with_rates(chain, slope * v["Uc"], slope * v["Uo"])


def _pidgov(v: Values) -> Governor:
    """The gate's curve is taken at its mean slope, and the derivative as a lead of its own."""
    gates, powers = [v["G0"], v["G1"], v["G2"], 1.0], [0.0, v["P1"], v["P2"], v["P3"]]
    slope = v["P3"] / (1 - v["G0"]) if v["P3"] > 0 and v["G0"] < 1 else 1.0
    limits = v["GMIN"], v["GMAX"]
    rising = bool((np.diff(gates) > 0).all())
    least, most = _along(gates[:: 1 if rising else 3], powers[:: 1 if rising else 3], *limits)
    lead = abs(v["Kd"] / v["Kp"]) if v["Kp"] else 0.0
    turbine = _water(abs(v["Atw"]) * v["Tw"]), (lead, max(v["Ta"], lead / 10))
    chain = Governor(0, v["Tb"], least, most, turbine=turbine, damping=v["Dturb"])
    droop = v["Rperm"] / slope if v["Feedback"] else v["Rperm"]
    chain = _with_pi(chain, slope * v["Kp"], slope * v["Ki"], droop)
    return _with_rates(chain, slope * v["VELMIN"], slope * v["VELMAX"])


def _degov(v: Values) -> Governor:
    """The leads of the control box and the actuator become one, and so do their lags."""
    valve, turbine = v["T1"] + v["T5"] + v["T6"], ((0.0, abs(v["TD"])), _NONE)
    chain = Governor(0, valve, v["TMIN"], v["TMAX"], turbine=turbine)
    return _with_pi(chain, v["K"] * (v["T3"] + v["T4"]), v["K"], v.get("Droop", 0.0))


def _gast(v: Values) -> Governor:
    most, turbine = min(v["VMAX"], v["AT"]), ((0.0, v["T2"]), _NONE)
    return Governor(_gain(v["R"]), v["T1"], v["VMIN"], most, turbine=turbine, damping=v["Dturb"])


def _gast2a(v: Values) -> Governor:
    """Z = 0 is its isochronous mode. The exhaust's temperature limits the fuel, as MAX does."""
    positioner = v["A"] / v["C"] if min(v["A"], v["C"]) > 0 else 1.0
    slope, least, most = 1.0, 0.0, v["MAX"]
    if min(v["K3"], v["BF2"]) > 0:
        fuel = [positioner * (v["K3"] * v[limit] + v["K6"]) for limit in ("MIN", "MAX")]
        if min(v["AF1"], v["TC"]) > 0:
            fuel[1] = min(fuel[1], 1 - (v["TR"] - v["TC"]) / v["AF1"])
        slope = positioner * v["K3"] * v["BF2"]
        least, most = (v["AF2"] + v["BF2"] * flow for flow in fuel)
    chain = Governor(0, v["Tf"], least, most, turbine=((0.0, v["Tcd"]), _NONE))
    if v["Z"] > 0:
        return chain._replace(gain=slope * v["W"] / v["Z"], controller=(v["X"], v["Y"] / v["Z"]))
    integral = slope * v["W"] * _gain(v["Y"])
    return _with_pi(chain, integral * v["X"], integral, 0)


def _ggov1(v: Values) -> Governor:
    """Rselect is 1 for a droop on the power, below 0 for one on the valve, and 0 for none."""
    slope = abs(v["Kturb"]) or 1.0
    least, most = (slope * (v[valve] - v["Wfnl"]) for valve in ("VMIN", "VMAX"))
    turbine = (v["Tc"], v["Tb"]), (0.0, v["Teng"])
    most, damping = min(most, v["Ldref"] or most), max(v["Dm"], 0)
    chain = Governor(0, v["Tact"], least, most, turbine=turbine, damping=damping)
    droop = v["R"] if v["Rselect"] > 0 else v["R"] / slope * (v["Rselect"] < 0)
    chain = _with_pi(chain, slope * v["Kpgov"], slope * v["Kigov"], droop)
    return _with_rates(chain, slope * v["Rclose"], slope * v["Ropen"])


SHAFTS = "JBUS _ "
"""A model that starts so names the bus and the identifier of a second shaft's machine."""
_STEAM = "K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
_CURVE = "GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5"
_DIESEL = "T1 _ T3 K T4 T5 T6 TD TMAX TMIN"
_PIDGOV = "Feedback Rperm _ Kp Ki Kd Ta Tb Dturb G0 G1 P1 G2 P2 P3 GMAX GMIN Atw Tw VELMAX VELMIN"
_GAST2A = "W X Y Z _ Tcd Trate _ MAX MIN _ K3 A _ C Tf | _ _ _ _ _ _ _ AF1 _ AF2 BF2 _ TR K6 TC"
_GGOV1 = (
    "Rselect _ R _ _ _ Kpgov Kigov _ _ VMAX VMIN Tact Kturb Wfnl Tb Tc Teng "
    "_ _ _ Ldref Dm Ropen Rclose _ _ _ _ Trate | db _ _ _ _"
)
MODELS = {
    "TGOV1": Model("R T1 VMAX VMIN T2 T3 Dt", _tgov1, whole=True),
    "TGOV2": Model("R T1 VMAX VMIN K T3 Dt", _tgov2),
    "IEEEG1": Model(SHAFTS + _STEAM, _ieeeg1),
    "WSIEG1": Model(f"{SHAFTS}{_STEAM} | db _ _ {_CURVE} IBLOCK", _wsieg1),
    "IEESGO": Model("T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", _ieesgo),
    "IEEEG2": Model("K T1 T2 T3 PMAX PMIN T4", _ieeeg2, whole=True),
    "IEEEG3": Model("Tg Tp Uo Uc PMAX PMIN sigma delta Tr Tw | a11 a13 a21 a23", _ieeeg3),
    "HYGOV": Model("R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL", _hygov),
    "PIDGOV": Model(_PIDGOV, _pidgov),
    "DEGOV": Model(_DIESEL, _degov),
    "DEGOV1": Model(f"_ {_DIESEL} Droop _", _degov),
    "GAST": Model("R T1 T2 T3 AT KT VMAX VMIN Dturb", _gast),
    "GAST2A": Model(_GAST2A, _gast2a),
    "GGOV1": Model(_GGOV1, _ggov1),
}


def _with_dead_band(model: Model) -> Model:
    """The band's two sides follow the other parameters, and then the rating if it is not there."""
    more = " |" * ("|" not in model.names) + " dbH dbL" + " Trate" * ("Trate" not in model.names)
    return model._replace(names=model.names + more)


MODELS |= {
    f"{name}D": _with_dead_band(model)
    for name, model in MODELS.items()
    if name not in ("TGOV2", "WSIEG1", "IEEEG2", "DEGOV")
}
MODELS["IEEEG1CD"] = MODELS["IEEEG1D"]
MODELS["IEEEG1SD"] = _with_dead_band(Model(_STEAM, _ieeeg1))
