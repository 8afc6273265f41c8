"""Lines, tie lines and transformers as pi models, and the terminals at which each is opened."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dbcp_cli.arrays import Complexes, Floats, Ints, Objects
from dbcp_cli.formats.powsybl.frames import BASE_MVA, Frame, Frames, limit, texts
from dbcp_cli.grid.model import Branches, Buses
from dbcp_cli.grid.table import Table

_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": ""}
_AT_TAP = "{0}{1}_at_current_tap"


@dataclass(frozen=True, eq=False)
class Ends(Table):
    """The terminals of the branches. `element` and `side` are pypowsybl's, and `level` is a row."""

    branch: Ints
    element: Objects
    side: Objects
    bus: Ints
    level: Ints
    node: Ints


@dataclass(frozen=True, eq=False)
class Wiring:
    branches: Branches
    ends: Ends
    stars: Buses
    """The star points, which follow the network's own buses."""
    shunt_mva: Complexes
    """By bus, stars included: what the branches that are open at their far end draw."""


def wiring_of(frames: Frames) -> Wiring:
    reader = _Reader(frames)
    reader.add_lines()
    reader.add_tie_lines()
    reader.add_transformers()
    stars = reader.add_three_windings()
    branches, ends = Branches.stack(reader.branches), Ends.stack(reader.ends)
    closed = (branches.source >= 0) & (branches.target >= 0)
    ends = ends.take(closed[ends.branch])
    return Wiring(
        branches.take(closed).with_circuits(),
        replace(ends, branch=(np.cumsum(closed) - 1)[ends.branch]),
        stars,
        _half_open_mva(branches.take(~closed), len(frames.buses) + len(stars)),
    )


class _Reader:
    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self.branches: list[Branches] = []
        self.ends: list[Ends] = []
        limits = frames.network.get_loading_limits(attributes=["value"]).reset_index()
        self.limits = limits[(limits.acceptable_duration == -1) & (limits.value > 0)]

    def add_lines(self) -> None:
        lines = self.frames.get("lines", f"name r x g1 b1 g2 b2 {_terminals('12')}")
        near, far = (self._complex(lines, f"g{side}", f"b{side}", "line") for side in "12")
        ends = [(lines, "1"), (lines, "2")]
        self._add("line", lines, ends, self._complex(lines, "r", "x", "line"), near, far)

    def add_tie_lines(self) -> None:
        """Add each tie line as one branch. Nothing is drawn where its two halves meet."""
        ties = self.frames.get("tie_lines", "name boundary_line1_id boundary_line2_id")
        halves = self.frames.get("boundary_lines", "r x g b bus_id voltage_level_id node")
        pair = [halves.loc[ties[f"boundary_line{side}_id"]] for side in "12"]
        ohm = sum(self._complex(half, "r", "x", "boundary line") for half in pair)
        near, far = (self._complex(half, "g", "b", "boundary line") for half in pair)
        self._add("tie", ties, [(half, "") for half in pair], np.asarray(ohm), near, far)

    def add_transformers(self) -> None:
        columns = " ".join(_AT_TAP.format(name, "") for name in "rxgb")
        frame = self.frames.get(
            "2_windings_transformers", f"name rho alpha {columns} {_terminals('12')}"
        )
        self._add_winding("trafo", frame, [(frame, "1"), (frame, "2")], "")

    def add_three_windings(self) -> Buses:
        """Returns the star points, each at the voltage of one of its terminals."""
        columns = " ".join(_AT_TAP.format(name, side) for name in "rxgb" for side in "123")
        ratios = " ".join(f"rho{side} alpha{side}" for side in "123")
        frames = self.frames
        frame = frames.get(
            "3_windings_transformers", f"name rated_u0 {ratios} {columns} {_terminals('123')}"
        )
        kv = frames.needed(frame, "rated_u0", "transformer")
        star, (voltage, angle) = len(frames.buses) + np.arange(len(kv)), np.zeros((2, len(kv)))
        for side in "321":
            self._add_winding("trafo3w", frame, [(frame, side)], side, (star, kv))
            leg = self.branches[-1]
            on = leg.source >= 0
            voltage[on] = (frames.stored_pu[leg.source] / leg.tap)[on]
            angle[on] = (frames.buses.v_angle.to_numpy(float)[leg.source] - leg.shift_deg)[on]
        return Buses(
            texts([f"star of {name}" for name in frame.index]),
            star_point=np.array(True),
            kv=kv,
            voltage_pu=np.where(voltage > 0, voltage, 1),
            angle_deg=np.nan_to_num(angle),
        )

    def _add_winding(
        self,
        kind: str,
        frame: Frame,
        terminals: list[tuple[Frame, str]],
        side: str,
        star: tuple[Ints, Floats] | None = None,
    ) -> None:
        r, x, g, b = (_AT_TAP.format(name, side) for name in "rxgb")
        ohm, siemens = (self._complex(frame, *pair, "transformer") for pair in ((r, x), (g, b)))
        ratio, alpha = (
            self.frames.needed(frame, name + side, "transformer") for name in ("rho", "alpha")
        )
        self._add(kind, frame, terminals, ohm, siemens, 0 * siemens, ratio, alpha, star)

    def _add(
        self,
        kind: str,
        frame: Frame,
        terminals: list[tuple[Frame, str]],
        ohm: Complexes,
        near_siemens: Complexes,
        far_siemens: Complexes,
        ratio: Floats | float = 1.0,
        alpha_deg: Floats | float = 0.0,
        star: tuple[Ints, Floats] | None = None,
    ) -> None:
        """Add branches in IIDM's model: an ideal ratio at side 1, and behind it a pi section in
        ohms.
        """
        frames, row = self.frames, sum(map(len, self.branches)) + np.arange(len(frame))
        ends = [
            Ends(
                row,
                texts(table.index),
                texts(_SIDES[side]),
                frames.rows(table[f"bus{side}_id"]),
                frames.level_rows(table[f"voltage_level{side}_id"]),
                table[f"node{side}"].to_numpy(np.int64),
            )
            for table, side in terminals
        ]
        kv = [frames.levels.nominal_v.to_numpy(float)[end.level] for end in ends]
        target, far_kv = star or (ends[1].bus, kv[1])
        base_ohm, tap = far_kv**2 / BASE_MVA, far_kv / (kv[0] * ratio)
        near, far = near_siemens * base_ohm, far_siemens * base_ohm
        charging = np.minimum(near.imag, far.imag).clip(min=0)
        ratings = np.array([self._ratings(*one) for one in zip(ends, kv, strict=True)])
        by_current, by_power = np.fmin.reduce(ratings)
        self.ends += ends
        self.branches.append(
            Branches(
                ends[0].bus,
                target,
                texts(kind),
                np.arange(1, len(frame) + 1),
                texts(frame.name),
                transformer=np.array(kind.startswith("trafo")),
                r_pu=ohm.real / base_ohm,
                x_pu=ohm.imag / base_ohm,
                b_pu=2 * charging,
                tap=tap,
                shift_deg=0.0 - np.asarray(alpha_deg),
                rating_mva=np.fmin(by_current, by_power),
                rated_by_current=np.isfinite(by_current) & ~(by_power < by_current),
                id=texts(frame.index),
                source_shunt_pu=(near - 1j * charging) / tap**2,
                target_shunt_pu=far - 1j * charging,
            )
        )

    def _ratings(self, ends: Ends, kv: Floats) -> tuple[Floats, Floats]:
        """The permanent limits in MVA: that of the current, and that of the power."""
        found = np.full((2, len(ends)), np.nan)
        if len(ends) and len(self.limits):
            own = self.limits[self.limits.side == (ends.side[0] or "NONE")]
            at = _positions(ends.element, own.element_id)
            where = (own.type != "CURRENT").to_numpy(int)[at >= 0], at[at >= 0]
            np.fmin.at(found, where, limit(own.value)[at >= 0])
        return found[0] * kv * 3**0.5 / 1000, found[1]

    def _complex(self, frame: Frame, real: str, imaginary: str, kind: str) -> Complexes:
        parts = [self.frames.needed(frame, column, kind) for column in (real, imaginary)]
        return np.asarray(parts[0] + 1j * parts[1])


def _terminals(sides: str) -> str:
    return " ".join(f"bus{side}_id voltage_level{side}_id node{side}" for side in sides)


def _positions(ids: Objects, wanted: Any) -> Ints:
    place = {name: row for row, name in enumerate(ids.tolist())}
    return np.array([place.get(name, -1) for name in wanted.tolist()], dtype=np.int64)


def _half_open_mva(branches: Branches, buses: int) -> Complexes:
    """A branch that is open at one end is an admittance at the other."""
    series, squared = branches.r_pu + 1j * branches.x_pu, branches.tap**2
    near = branches.source_shunt_pu * squared + 0.5j * branches.b_pu
    far = branches.target_shunt_pu + 0.5j * branches.b_pu
    drawn = np.zeros(buses, dtype=complex)
    for bus, admittance in (
        (branches.source, (near + far / (1 + series * far)) / squared),
        (branches.target, far + near / (1 + series * near)),
    ):
        np.add.at(drawn, bus[bus >= 0], BASE_MVA * admittance[bus >= 0].conj())
    return drawn
