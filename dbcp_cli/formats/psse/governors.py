"""PSS/E's governor models, each reduced to the one chain that dbcp simulates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbcp_cli.physics.dynamics.machines import Governor

Values = dict[str, float]
_NONE = (0.0, 0.0)


class Model(NamedTuple):
    """The names of its first parameters. If it is not `whole`, the chain leaves some of it out."""

    names: str
    reduce: Callable[[Values], Governor]
    whole: bool = False


def _gain(droop: float) -> float:
    return 1 / droop if droop > 0 else 0.0


def _with_rates(chain: Governor, closing: float, opening: float) -> Governor:
    return chain._replace(
        closing_per_s=-abs(closing) or -np.inf, opening_per_s=abs(opening) or np.inf
    )


def _water(seconds: float) -> tuple[float, float]:
    """A water column first gives less when its gate opens."""
    return -seconds, seconds / 2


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


def _ieesgo(v: Values) -> Governor:
    turbine = (0.0, v["T4"]), ((1 - v["K2"]) * v["T5"], v["T5"])
    return Governor(v["K1"], v["T3"], v["PMIN"], v["PMAX"], (v["T2"], v["T1"]), turbine)


def _ieeeg2(v: Values) -> Governor:
    turbine = _water(v["T4"]), _NONE
    return Governor(v["K"], v["T3"], v["PMIN"], v["PMAX"], (v["T2"], v["T1"]), turbine)


def _transient_droop(permanent: float, temporary: float, seconds: float) -> tuple[float, float]:
    return seconds, seconds * (1 + temporary * _gain(permanent))


def _hygov(v: Values) -> Governor:
    """The water column is taken at 0.8 of full flow."""
    least, most = (v["At"] * (v[gate] - v["qNL"]) for gate in ("GMIN", "GMAX"))
    controller, turbine = (
        _transient_droop(v["R"], v["r"], v["Tr"]),
        (_water(0.8 * v["Tw"]), (0.0, v["Tf"])),
    )
    chain = Governor(
        v["At"] * _gain(v["R"]), v["Tg"], least, most, controller, turbine, damping=v["Dturb"]
    )
    return _with_rates(chain, v["At"] * v["VELM"], v["At"] * v["VELM"])


def _ieeeg3(v: Values) -> Governor:
    controller, turbine = (
        _transient_droop(v["sigma"], v["delta"], v["Tr"]),
        (_water(v["Tw"]), _NONE),
    )
    valve = v["Tp"] + v["Tg"] * _gain(v["sigma"] + v["delta"])
    chain = Governor(_gain(v["sigma"]), valve, v["PMIN"], v["PMAX"], controller, turbine)
    return _with_rates(chain, v["Uc"], v["Uo"])


def _gast(v: Values) -> Governor:
    most, turbine = min(v["VMAX"], v["AT"]), ((0.0, v["T2"]), _NONE)
    return Governor(_gain(v["R"]), v["T1"], v["VMIN"], most, turbine=turbine, damping=v["Dturb"])


def _gast2a(v: Values) -> Governor:
    gain = v["W"] / v["Z"] if v["Z"] > 0 else 0.0
    turbine = (0.0, v["Tcd"]), _NONE
    return Governor(gain, v["Tf"], 0, v["MAX"], (v["X"], v["Y"]), turbine, base_mw=v["Trate"])


def _ggov1(v: Values) -> Governor:
    """A PI controller inside a loop of droop is a lead and a lag."""
    loop = v["R"] * (v["Kturb"] if v["Rselect"] == 1 else 1)
    gain, controller = v["Kturb"] * v["Kpgov"] / (1 + loop * v["Kpgov"]), _NONE
    if loop > 0 and v["Kigov"] > 0:
        gain = v["Kturb"] / loop
        controller = v["Kpgov"] / v["Kigov"], (1 + loop * v["Kpgov"]) / (loop * v["Kigov"])
    least, most = (v["Kturb"] * (v[valve] - v["Wfnl"]) for valve in ("VMIN", "VMAX"))
    turbine = (v["Tc"], v["Tb"]), (0.0, v["Teng"])
    return Governor(
        gain,
        v["Tact"],
        least,
        min(most, v["Ldref"] or most),
        controller,
        turbine,
        base_mw=v["Trate"],
    )


_IEEEG1 = "_ _ K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
_GGOV1 = (
    "Rselect _ R _ _ _ Kpgov Kigov _ _ VMAX VMIN Tact Kturb Wfnl Tb Tc Teng "
    "_ _ _ Ldref _ _ _ _ _ _ _ Trate"
)
MODELS = {
    "TGOV1": Model("R T1 VMAX VMIN T2 T3 Dt", _tgov1, whole=True),
    "TGOV2": Model("R T1 VMAX VMIN K T3 Dt", _tgov2),
    "IEEEG1": Model(_IEEEG1, _ieeeg1),
    "WSIEG1": Model(_IEEEG1, _ieeeg1),
    "IEESGO": Model("T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", _ieesgo),
    "IEEEG2": Model("K T1 T2 T3 PMAX PMIN T4", _ieeeg2, whole=True),
    "IEEEG3": Model("Tg Tp Uo Uc PMAX PMIN sigma delta Tr Tw", _ieeeg3),
    "HYGOV": Model("R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL", _hygov),
    "GAST": Model("R T1 T2 T3 AT KT VMAX VMIN Dturb", _gast),
    "GAST2A": Model("W X Y Z _ Tcd Trate _ MAX _ _ _ _ _ _ Tf", _gast2a),
    "GGOV1": Model(_GGOV1, _ggov1),
}
MODELS |= {
    variant: MODELS[name]._replace(whole=False)
    for variant, name in (
        ("TGOV1D", "TGOV1"),
        ("GASTD", "GAST"),
        ("HYGOVD", "HYGOV"),
        ("IEESGOD", "IEESGO"),
    )
}
"""The last have dead bands, whose parameters follow the others."""
