"""The one table of what each unit can do.

A reader fills it from its file. A DYR file, `--grid-forming` and a snapshot then change its
columns. Every model of the grid reads it, and none asks which format a unit came from.
docs/units.md states the rules.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dbcp_cli.arrays import Floats, Ints, Mask, Objects
from dbcp_cli.grid.table import Table, optional, places

OWN_BUS = -1
"""The `held_bus` of a unit that regulates the voltage at its own terminals."""
PLACEHOLDER = 9999.0
"""MATPOWER and PSS/E cases write this, or more, for a limit in Mvar that is not known."""
_PLACEHOLDERS_MW = (PLACEHOLDER, 99_999.0)
"""In MW only these exact values count, as an equivalent of a whole region can be larger."""
_LARGEST_MW = 999_999.0
"""No synchronous area is this large, so such a maximum stands for none."""
_MOST_OVERLOAD = 1.2
"""No machine runs further above its rating, so such a rating only fills the column."""
_CIRCLE_POINTS = 25
"""A polygon with so many points on half a circle lies at most 0.2% inside it."""


class Curve(NamedTuple):
    """A capability curve: the least and the most Mvar at each of some outputs, in rising order.

    It is linear between the points, and level beyond the first and the last.
    """

    p_mw: tuple[float, ...]
    min_mvar: tuple[float, ...]
    max_mvar: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Generators(Table):
    """The units of a grid. `kind` and `number` name the element in its file, and a missing limit is
    NaN.
    """

    bus: Ints
    kind: Objects = optional("gen")
    number: Ints = optional(0)
    id: Objects = optional("")
    """The element's own identifier, where its writer needs one."""
    label: Objects = optional("")
    """PSS/E's machine identifier, or else its place among the file's units of its bus."""
    file_bus: Ints = optional(0)
    """The bus number that the file gives it, if open switches have moved it to a new one."""
    cost: Objects = optional("")
    """A row of MATPOWER's gencost table, from a format that has no such table."""

    # What it is
    running: Mask = optional(True)
    """If not, it is off in this snapshot, and has no Mvar, inertia or governor."""
    inverter: Mask = optional(False)
    """It is no synchronous machine: an inverter, an induction machine or a compensator."""
    grid_forming: Mask = optional(False)
    """It can carry an island whatever its output, even as an inverter."""
    external: Mask = optional(False)
    """It stands for a grid so large that nothing moves its frequency."""
    balancing: Mask = optional(False)
    """It has no set point in MW, and gives whatever balances the case."""
    compensator: Mask = optional(False)
    """A static compensator. Its limits in Mvar are those at 1 pu, and go with the voltage squared.
    """

    # Active power
    p_mw: Floats = optional(0.0)
    min_mw: Floats = optional(np.nan)
    max_mw: Floats = optional(np.nan)
    scheduled_mw: Floats = optional(np.nan)
    """What the file or the table has it give, once a power flow may have changed `p_mw`."""
    given: Mask = optional(False)
    """A table of snapshots gives its output, so it is the last to take up a mismatch."""
    controllable: Mask = optional(True)
    """If not, it can be cut back but never raised, whatever its maximum."""
    weather: Mask = optional(False)
    """Sun or wind set its output, so it has no more to give even if it forms the grid."""
    governor: Mask = optional(True)
    """If not, it gives no more when the frequency falls, though an operator could raise it."""
    governor_max_mw: Floats = optional(np.nan)
    """Where its governor's valve is fully open, if machine data say so."""
    blocked: Mask = optional(False)
    """Its governor does not turn it down either when the frequency rises."""
    drawn_mw: Floats = optional(0.0)
    """What a storage draws as part of its bus's load, or below 0 feeds in. Its row is what it gives
    on top of that. If it forms the grid, it can also cease to do either."""
    overdrawn_mw: Floats = optional(0.0)
    """What a storage feeds in beyond its maximum, once it has been scaled with its bus's load."""

    # Reactive power
    q_mvar: Floats = optional(0.0)
    drawn_mvar: Floats = optional(0.0)
    min_mvar: Floats = optional(np.nan)
    max_mvar: Floats = optional(np.nan)
    """Its limits at `p_mw`."""
    curve: Objects = optional("")
    """The Curve that those limits follow when its output changes, if it has one."""
    voltage_pu: Floats = optional(np.nan)
    """The set point of a unit that regulates a voltage: that of its `held_bus`."""
    held_bus: Ints = optional(OWN_BUS)
    """The row of the remote bus whose voltage it regulates."""

    # For the simulation
    base_mva: Floats = optional(np.nan)
    source_x_pu: Floats = optional(np.nan)
    step_up_x_pu: Floats = optional(0.0)
    """PSS/E's reactances of the source and of a transformer that is no branch, on `base_mva`."""
    step_up_tap: Floats = optional(1.0)
    """That transformer's ratio, on the side of the bus."""

    def with_labels(self) -> Self:
        return replace(self, label=places(self.bus).astype(str).astype(object))

    @cached_property
    def range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most MW that an operator can set each unit to.

        Without a maximum it cannot be raised, and without a minimum it can go to 0. An external
        grid without them is unlimited.
        """
        unlimited = np.where(self.external, np.inf, 0)
        least = np.where(np.isnan(self.min_mw), np.minimum(self.p_mw, -unlimited), self.min_mw)
        most = np.where(np.isnan(self.max_mw), np.maximum(self.p_mw, unlimited), self.max_mw)
        most = np.where(self.controllable, most, np.minimum(most, self.p_mw.clip(min=0)))
        least = np.where(self.controllable, least, self.p_mw.clip(max=0))
        return np.minimum(least, most), most

    @property
    def consumes(self) -> Mask:
        """Loads in the guise of units, such as MATPOWER's dispatchable loads and pumps."""
        least, most = self.range_mw
        return np.asarray((least < 0) & (most <= 0) & ~self.external)

    @property
    def is_generator(self) -> Mask:
        """The rows that their file counts as generators: no compensators, nor a net's storage."""
        return np.asarray(~self.compensator & (self.kind != "storage"))

    @property
    def is_source(self) -> Mask:
        return self.range_mw[1] > 0

    @property
    def regulates(self) -> Mask:
        """The units that hold a voltage while their Mvar last."""
        return np.asarray(self.running & (self.voltage_pu > 0))

    @property
    def forms_grid(self) -> Mask:
        """The units that can carry an island. Condensers only hold one up for a while."""
        generating_machine = ~self.inverter & (self.p_mw > 0)
        return np.asarray(self.running & (generating_machine | self.external | self.grid_forming))

    @property
    def responds(self) -> Mask:
        """The units that give more by themselves when their island is short. A machine that is
        pumping does not.
        """
        generating_machine = ~self.inverter & (self._scheduled_mw >= 0)
        able = self.running & self.controllable & ~self.consumes & self.governor
        return np.asarray(able & (generating_machine | self.grid_forming))

    @property
    def _scheduled_mw(self) -> Floats:
        return np.where(np.isnan(self.scheduled_mw), self.p_mw, self.scheduled_mw)

    def most_mw(self, scheduled_mw: Floats, max_mw: Floats, given: Mask) -> Floats:
        """The most that each unit can give at all. The columns may have a row for each snapshot.

        A unit whose maximum is not known is held to its rating, and without one it is unlimited.
        """
        is_rated = (self.base_mva * _MOST_OVERLOAD > scheduled_mw.clip(min=0)) & ~self.external
        rated = np.where(is_rated, np.maximum(self.base_mva, scheduled_mw), np.inf)
        most = np.where(np.isnan(max_mw), rated, np.where(_is_no_maximum(max_mw), np.inf, max_mw))
        # A table is believed. So is an output beside a maximum of 0, which only fills the column.
        most = np.where(given | (most <= 0), np.maximum(most, scheduled_mw), most)
        return np.where(self.controllable & ~self.consumes, most, np.minimum(most, scheduled_mw))

    @cached_property
    def capacity_mw(self) -> Floats:
        """The most that each unit gives after a split, before any operator acts.

        It is below the output of a unit that the base case has beyond what it can give.
        """
        most = self.most_mw(self._scheduled_mw, self.max_mw, self.given)
        valve = np.maximum(self.governor_max_mw, self.p_mw)
        most = np.fmin(most, np.where(self.responds, valve, self.p_mw))
        most = most + self.drawn_mw.clip(min=0) * self.responds - self.overdrawn_mw
        return np.where(self.external & self.running, np.inf, most)

    @property
    def headroom_mw(self) -> Floats:
        """What each unit adds at most when its island is short."""
        return (self.capacity_mw - self.p_mw).clip(min=0)

    @property
    def floor_mw(self) -> Floats:
        """The least that each unit gives after a split. Only one that forms the grid absorbs."""
        least = self.range_mw[0].clip(max=0) + self.drawn_mw.clip(max=0)
        return np.where(self.grid_forming & self.running, least, 0)

    def drawing(self, drawn_mw: Floats, drawn_mvar: Floats) -> Self:
        """With other powers for the storage. One that feeds in more has that much less to give."""
        more_fed = self.drawn_mw.clip(max=0) - drawn_mw.clip(max=0)
        left = np.where(more_fed != 0, self.max_mw - self.overdrawn_mw - more_fed, np.nan)
        return replace(
            self,
            drawn_mw=drawn_mw,
            drawn_mvar=drawn_mvar,
            max_mw=np.where(np.isnan(left), self.max_mw, left.clip(min=0)),
            overdrawn_mw=np.where(np.isnan(left), self.overdrawn_mw, (-left).clip(min=0)),
        )

    def at_output(self, p_mw: Floats) -> Self:
        """The same units at other outputs, with the Mvar limits that they have there."""
        least, most = self.range_mvar(p_mw)
        return replace(self, p_mw=p_mw, min_mvar=least, max_mvar=most)

    @property
    def has_curves(self) -> bool:
        return bool(len(self._curves[0]))

    def range_mvar(self, p_mw: Floats) -> tuple[Floats, Floats]:
        """The least and the most Mvar of each unit at these outputs."""
        rows, (outputs, *limits) = self._curves
        least, most = self.min_mvar.copy(), self.max_mvar.copy()
        if len(rows):
            # A curve is its first value, plus the rise of each segment as far as the output goes.
            # A segment without width is a step.
            widths = np.diff(outputs).clip(min=1e-9)
            passed = ((p_mw[rows, None] - outputs[:, :-1]) / widths).clip(0, 1)
            for found, points in zip((least, most), limits, strict=True):
                found[rows] = points[:, 0] + (np.diff(points) * passed).sum(axis=1)
        return least, most

    @cached_property
    def _curves(self) -> tuple[Ints, Floats]:
        """The rows that have a curve, and its three columns, each padded with its last point."""
        rows = np.flatnonzero(self.curve.astype(bool) & self.running)
        curves = self.curve[rows].tolist()
        width = max((len(curve.p_mw) for curve in curves), default=1)
        padded = [
            [column + column[-1:] * (width - len(column)) for column in curve] for curve in curves
        ]
        return rows, np.array(padded, dtype=float).reshape(-1, 3, width).transpose(1, 0, 2)

    def switched_off(self, off: Mask) -> Self:
        """With these units off. They keep their rows, and lose their Mvar."""
        if not off.any():
            return self
        return replace(
            self,
            running=self.running & ~off,
            q_mvar=np.where(off, 0, self.q_mvar),
            min_mvar=np.where(off, 0, self.min_mvar),
            max_mvar=np.where(off, 0, self.max_mvar),
            voltage_pu=np.where(off, np.nan, self.voltage_pu),
        )

    def with_fixed_mvar_inside(self) -> Self:
        """With the Mvar of each unit that regulates nothing brought inside its range."""
        inside = np.fmin(np.fmax(self.q_mvar, self.min_mvar), self.max_mvar)
        free = self.regulates | self.consumes | (self.min_mvar >= self.max_mvar)
        return replace(self, q_mvar=np.where(free, self.q_mvar, inside))

    def holding_own_bus(self, which: Mask, bus_voltage_pu: Floats) -> Self:
        """With these units regulating their own terminals, at the voltages that those have."""
        if not which.any():
            return self
        return replace(
            self,
            voltage_pu=np.where(which, bus_voltage_pu[self.bus], self.voltage_pu),
            held_bus=np.where(which, OWN_BUS, self.held_bus),
        )

    @property
    def regulates_remotely(self) -> Mask:
        return np.asarray(self.regulates & (self.held_bus != OWN_BUS))

    def forming_the_grid(self, which: Mask) -> Self:
        """With these units as grid-forming sources. Unless the weather sets its output, each can be
        raised as far as its maximum, or an inverter without one as far as its rating.
        """
        unlimited = np.isnan(self.max_mw) | _is_no_maximum(self.max_mw)
        by_rating = which & self.inverter & unlimited & (self.base_mva > 0)
        return replace(
            self,
            grid_forming=self.grid_forming | which,
            controllable=self.controllable | (which & ~self.weather),
            governor=self.governor | (which & self.inverter),
            max_mw=np.where(by_rating, self.base_mva, self.max_mw),
        )

    def with_current_limits(self) -> Self:
        """Where a grid-forming inverter lacks a limit in Mvar, give it what its MW leave of its
        rating.
        """
        unknown = (np.isnan(self.min_mvar) | np.isnan(self.max_mvar)) & ~self.curve.astype(bool)
        rows = np.flatnonzero(unknown & self.grid_forming & self.inverter & (self.base_mva > 0))
        curve, angles = self.curve.copy(), np.linspace(np.pi, 0, _CIRCLE_POINTS)
        for row in rows.tolist():
            circle = self.base_mva[row] * np.exp(1j * angles)
            columns = (
                self.drawn_mw[row] + circle.real,
                np.fmax(self.drawn_mvar[row] - circle.imag, self.min_mvar[row]),
                np.fmin(self.drawn_mvar[row] + circle.imag, self.max_mvar[row]),
            )
            curve[row] = Curve._make(tuple(column.tolist()) for column in columns)
        return replace(self, curve=curve).at_output(self.p_mw) if len(rows) else self

    def renumbered(self, row: Ints) -> Self:
        """On a grid whose buses have moved to these rows."""
        held = np.where(self.held_bus == OWN_BUS, OWN_BUS, row[self.held_bus])
        return replace(self, bus=row[self.bus], held_bus=held)


def _is_no_maximum(max_mw: Floats) -> Mask:
    return np.asarray(np.isin(max_mw, _PLACEHOLDERS_MW) | (max_mw >= _LARGEST_MW))
