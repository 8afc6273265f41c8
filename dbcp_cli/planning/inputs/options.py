"""What the user asks for. Flags, study files and Python calls all end up here."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, cast

from dbcp_cli.grid.errors import InputError

CHOICES = {
    "weights": ("mw", "unit", "types"),
    "balance": ("both", "supply"),
    "method": ("auto", "theorem", "exact"),
    "minimize": ("branches", "flow"),
    "dispatch": ("ac", "shared", "slack", "case"),
    "power_flow": ("dc", "ac"),
}
DEFAULT_LOADING, DEFAULT_VOLTAGES, DEFAULT_COVER = "115%", "0.9-1.1", "95%"
_BEFORE_0_4 = {"voltage_range": "none"}
_BEFORE_0_3 = {"load_model": "impedance", "max_loading": "none", **_BEFORE_0_4}
EARLIER_DEFAULTS: dict[str, dict[str, Any]] = {
    "0.1.0": {"dispatch": "slack", **_BEFORE_0_3},
    "0.2.0": {"dispatch": "ac", **_BEFORE_0_3},
    "0.3.0": _BEFORE_0_4,
    "0.4.0": {},
}
"""The defaults of earlier releases, where they differ from today's. What those releases stored
keeps them.
"""
_CUT_FILES = (".json", ".csv", ".tsv", ".txt", ".gz")
_LONGEST_FAULT_S = 5
"""A longer fault was surely meant in cycles or in milliseconds."""
_HIGHEST_PU = 2
"""A higher voltage was surely meant in per cent or in kV."""
_LOAD_MODELS = {"current": "0,100,0", "impedance": "0,0,100"}
_RANGES: dict[str, tuple[Any, float, float]] = {
    "k": (Integral, 2, math.inf),
    "seed": (Integral, 0, math.inf),
    "max_plans": (Integral, 1, 100),
    "alternatives": (Integral, 0, 100),
    "max_size_ratio": (Real, 1, 10**9),
    "load_scale": (Real, 0, 10**6),
    "effort": (Real, 0.01, 10_000),
    "time_limit": (Real, 0.001, 10**9),
    "frequency": (Real, 50, 60),
}


@dataclass(frozen=True)
class Options:
    """The options of `dbcp island`, under their names in Python. None leaves the default."""

    k: int | None = None
    weights: str = "mw"
    balance: str = "both"
    method: str = "auto"
    minimize: str = "branches"
    max_imbalance: float | str | None = None
    """In the unit of the weights, a share of total load such as `"1%"`, or `none`."""
    max_size_ratio: float | None = None
    groups: Sequence[Sequence[Any]] = ()
    keep: Sequence[Any] = ()
    keep_transformers: bool = False
    outages: Sequence[Any] = ()
    component: Any = None
    load_scale: float = 1.0
    dispatch: str | None = None
    """None is `ac`, or `shared` where the grid would not be in that state."""
    power_flow: str | None = None
    max_ramp: float | str | None = None
    """In MW, or a share of each unit's maximum such as `"10%"`."""
    seed: int = 0
    effort: float = 1.0
    time_limit: float | None = None
    alternatives: int = 0
    max_island_imbalance: str | None = None
    """A share of each island's own load, such as `"5%"`."""
    dynamics: str | None = None
    """`typical`, `none`, or the path of a DYR file."""
    fault: str | None = None
    """`BUS:SECONDS`, or a pair of them."""
    coherent: bool = False
    frequency: float | None = None
    load_model: str = "current"
    """`current`, `impedance`, or the percentages of constant power, current and impedance."""
    max_loading: str | None = None
    """A share such as `"115%"`, or `none`."""
    snapshots: Sequence[Any] = ()
    """The paths of tables and of other cases."""
    cover: str | None = None
    """A share of the snapshots, such as `"95%"`."""
    max_plans: int = 1
    at: str | None = None
    open: Sequence[Any] = ()
    """The branches of a cut to judge, or the path of one file that gives the cut."""
    voltage_range: str | None = None
    """In per unit, such as `"0.9-1.1"` or a pair of numbers, or `none`."""
    columns: Sequence[str] = ()
    """What the headings of the tables mean, each as `"HEADING=load"`. A dict serves too."""
    grid_forming: Sequence[Any] = ()
    """Units that can carry an island, or the buses that stand for them."""

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (*choices, _DEFAULTS[name]):
                raise self._wrong(name, f"one of {', '.join(choices)}")
        for name, (kind, least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is None and _DEFAULTS[name] is None:
                continue
            if isinstance(value, float) and value.is_integer():
                value = int(value)
            if isinstance(value, bool) or not isinstance(value, kind) or not least <= value <= most:
                span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
                raise self._wrong(name, f"a {'whole ' * (kind is Integral)}number {span}")
            object.__setattr__(self, name, int(value) if kind is Integral else float(value))
        for name in ("keep_transformers", "coherent"):
            if not isinstance(getattr(self, name), bool):
                raise self._wrong(name, "true or false")
        if isinstance(self.voltage_range, list | tuple):
            object.__setattr__(self, "voltage_range", "-".join(map(str, self.voltage_range)))
        for name in ("max_imbalance", "max_loading", "voltage_range"):
            if isinstance(value := getattr(self, name), str) and value.strip().lower() == "none":
                object.__setattr__(self, name, "none")
        if self.imbalance_asked:
            amount_of(cast(str, self.max_imbalance), 1, flag("max_imbalance"))
        if self.max_ramp is not None:
            amount_of(self.max_ramp, 1, flag("max_ramp"))
        if self.max_island_imbalance is not None:
            if not str(self.max_island_imbalance).strip().endswith("%"):
                raise self._wrong("max_island_imbalance", "a share such as 5%")
            amount_of(self.max_island_imbalance, 1, flag("max_island_imbalance"))
        if self.loading_asked and not (
            str(self.max_loading).strip().endswith("%") and self.loading_limit > 0
        ):
            raise self._wrong("max_loading", "a share such as 115%, or none")
        _ = self.voltage_range_pu
        if self.max_ramp is not None and self.power_flow is None:
            raise InputError("--max-ramp has no effect without --power-flow")
        groups = tuple(
            self._listed("groups", group) for group in self._listed("groups", self.groups)
        )
        object.__setattr__(self, "groups", groups)
        for name in ("keep", "outages"):
            object.__setattr__(self, name, tuple(self._branches(name)))
        units = self.grid_forming
        units = [units] if isinstance(units, str | Integral) else units
        object.__setattr__(
            self, "grid_forming", tuple(map(str, self._listed("grid_forming", units)))
        )
        if not all(groups):
            raise InputError("--group: a group needs at least one bus")
        if len(groups) > self.islands:
            raise InputError(f"{len(groups)} groups need as many islands, but -k is {self.k}")
        self._check_dynamics()
        self._check_snapshots()
        self._check_open()

    def _check_open(self) -> None:
        cut: Any = () if self.open is None else self.open
        cut = [cut] if isinstance(cut, str | os.PathLike) else self._listed("open", cut)
        names = list[Any]()
        for item in cut:
            item = os.fspath(item) if isinstance(item, os.PathLike) else item
            typed = isinstance(item, str) and not _is_cut_file(item)
            names += comma_separated(item) or [item] if typed else [item]
        object.__setattr__(self, "open", names)
        object.__setattr__(self, "open", tuple(self._branches("open")))
        if len(self.open) > 1 and (files := list(filter(_is_cut_file, self.open))):
            raise InputError(f"--open takes branches or one file, and {files[0]} is not alone")

    @property
    def cut_file(self) -> str | None:
        return next(filter(_is_cut_file, self.open), None)

    @property
    def files(self) -> list[str]:
        """Every file that the options name."""
        return [*filter(None, (self.machine_file, self.cut_file)), *self.snapshots]

    @property
    def imbalance_asked(self) -> bool:
        return self.max_imbalance not in (None, "none")

    def _check_snapshots(self) -> None:
        paths = self.snapshots
        paths = [paths] if isinstance(paths, str | os.PathLike) else paths
        if not isinstance(paths, list | tuple) or not all(
            isinstance(path, str | os.PathLike) and path != "" for path in paths
        ):
            raise self._wrong("snapshots", "a file or a list of files")
        object.__setattr__(self, "snapshots", tuple(map(os.fspath, paths)))
        columns: Any = [self.columns] if isinstance(self.columns, str) else self.columns
        if isinstance(columns, Mapping):
            columns = [f"{heading}={meaning}" for heading, meaning in columns.items()]
        columns = self._listed("columns", columns)
        if not all(isinstance(one, str) and re.search(r"=\s*[^=\s][^=]*$", one) for one in columns):
            expected = "HEADING=MEANING, such as 'Demand (MW)=load'"
            raise InputError(f"--column must be {expected}, not {', '.join(map(repr, columns))}")
        object.__setattr__(self, "columns", columns)
        if self.cover is not None and not (
            str(self.cover).strip().endswith("%") and 0 < self.cover_share <= 1
        ):
            raise self._wrong("cover", "a share such as 95%, above 0 and up to 100%")
        if self.at is not None:
            object.__setattr__(self, "at", str(self.at).strip())
            if self.cover is not None or self.max_plans > 1:
                raise InputError(
                    "--at is for one snapshot, so --cover and --max-plans have no effect"
                )
        if self.alternatives and self.max_plans > 1:
            raise InputError(
                "--alternatives is for one plan, so it cannot be used with --max-plans"
            )

    @property
    def cover_share(self) -> float:
        return amount_of(self.cover or DEFAULT_COVER, 1, flag("cover"))

    def _check_dynamics(self) -> None:
        if isinstance(self.dynamics, os.PathLike):
            object.__setattr__(self, "dynamics", os.fspath(self.dynamics))
        if not isinstance(self.dynamics, str | None) or self.dynamics in ("", "-"):
            raise self._wrong("dynamics", "typical, none or a DYR file")
        if isinstance(self.fault, list | tuple):
            object.__setattr__(self, "fault", ":".join(map(str, self.fault)))
        if self.fault_at and self.dynamics == "none":
            raise InputError("--fault has no effect with --dynamics none")
        if isinstance(self.load_model, list | tuple):
            object.__setattr__(self, "load_model", ",".join(map(str, self.load_model)))
        _ = self.load_shares
        if self.frequency not in (None, 50, 60):
            raise self._wrong("frequency", "50 or 60")
        if self.coherent and not self.machine_file:
            raise InputError("--coherent needs the machines' data: give --dynamics FILE.dyr")
        if self.coherent and self.groups:
            raise InputError("--coherent finds the groups, so it cannot be used with --group")

    @property
    def machine_file(self) -> str | None:
        return None if self.dynamics in ("typical", "none") else self.dynamics

    @property
    def simulation_asked(self) -> bool:
        return self.dynamics not in (None, "none")

    def simulates(self, plain: bool) -> bool:
        if self.dynamics is None:
            return self.fault is not None or self.solves_ac(plain)
        return self.simulation_asked

    @property
    def fault_at(self) -> tuple[str, float] | None:
        """The bus and the seconds."""
        if self.fault is None:
            return None
        bus, _, seconds = str(self.fault).rpartition(":")
        with suppress(ValueError):
            if bus.strip() and 0 < float(seconds) <= _LONGEST_FAULT_S:
                return bus.strip(), float(seconds)
        raise self._wrong("fault", f"BUS:SECONDS, such as 16:0.1, for at most {_LONGEST_FAULT_S} s")

    @property
    def loading_asked(self) -> bool:
        return self.max_loading not in (None, "none")

    @property
    def loading_limit(self) -> float:
        if self.max_loading == "none":
            return math.inf
        return amount_of(self.max_loading or DEFAULT_LOADING, 1, flag("max_loading"))

    @property
    def voltage_asked(self) -> bool:
        return self.voltage_range not in (None, "none")

    @property
    def voltage_range_pu(self) -> tuple[float, float] | None:
        """The voltage range. `--max-loading none` turns the default off too, and so poses the task
        of 0.2.0.
        """
        if (self.voltage_range or self.max_loading) == "none":
            return None
        text = DEFAULT_VOLTAGES if self.voltage_range is None else str(self.voltage_range)
        with suppress(ValueError):
            low, high = map(float, re.split(r"[-–,:]|\.\.", text.lower().removesuffix("pu")))
            if 0 <= low < high <= _HIGHEST_PU:
                return low, high
        raise self._wrong("voltage_range", "two voltages in per unit, such as 0.9-1.1, or none")

    def solves_after_split(self, plain: bool) -> bool:
        return self.loading_asked or self.voltage_asked or self.solves_ac(plain)

    @property
    def load_shares(self) -> tuple[float, float, float]:
        text = str(self.load_model).strip().lower()
        with suppress(ValueError):
            parts = _LOAD_MODELS.get(text, text).split(",")
            power, current, impedance = (float(part.strip().removesuffix("%")) for part in parts)
            total = power + current + impedance
            if min(power, current, impedance) >= 0 and abs(total - 100) <= 1:
                return power / total, current / total, impedance / total
        expected = "current, impedance, or three percentages P,I,Z that add up to 100"
        raise self._wrong("load_model", expected)

    @property
    def islands(self) -> int:
        return self.k or max(2, len(self.groups))

    def solves_ac(self, plain: bool) -> bool:
        return self.dispatch_for(plain) not in ("slack", "case")

    def dispatch_for(self, plain: bool) -> str | None:
        """Return the dispatch to use. A plain graph, and weights that are not megawatts, need no AC
        flow.
        """
        megawatts = self.weights == "mw" and not plain
        return self.dispatch if megawatts or self.dispatch == "case" else "slack"

    @property
    def ramp_limit(self) -> tuple[float, float] | None:
        return None if self.max_ramp is None else fixed_and_share(self.max_ramp)

    def _wrong(self, name: str, expected: str) -> InputError:
        return InputError(f"{flag(name)} must be {expected}, not {getattr(self, name)!r}")

    def _listed(self, name: str, values: Any) -> tuple[Any, ...]:
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise self._wrong(name, "a list of lists of buses" if name == "groups" else "a list")
        return tuple(
            value.item() if getattr(value, "shape", None) == () else value for value in values
        )

    def _branches(self, name: str) -> Iterable[Any]:
        for branch in self._listed(name, getattr(self, name)):
            if not isinstance(branch, str | list | tuple) or (
                not isinstance(branch, str) and len(branch) != 2
            ):
                raise self._wrong(name, 'a list of branches such as "3-4" or [3, 4]')
            yield branch if isinstance(branch, str) else self._listed(name, branch)


_DEFAULTS = {field.name: field.default for field in fields(Options)}


def amount_of(limit: float | str, whole: float, name: str = "a limit") -> float:
    """A limit that is an amount, or a share of the `whole` such as `1%`, as an amount."""
    text = str(limit).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(
            f"{name} must be an amount such as 25 or a share such as 1%, not {limit!r}"
        )
    return number * whole / 100 if text.endswith("%") else number


def fixed_and_share(limit: float | str) -> tuple[float, float]:
    """A limit as a fixed amount and a share, of which one is 0."""
    fixed = amount_of(limit, 0)
    return fixed, amount_of(limit, 1) - fixed


def comma_separated(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _is_cut_file(item: object) -> bool:
    """Whether `--open` names a file. The name alone tells, so that a worker on another machine
    reads it alike.
    """
    return isinstance(item, str) and (
        item == "-" or item.startswith(("/", "./", "../")) or item.lower().endswith(_CUT_FILES)
    )


def flag(name: str) -> str:
    """The command-line flag of an option."""
    irregular = {"k": "-k", "groups": "--group", "outages": "--outage", "columns": "--column"}
    return irregular.get(name, "--" + name.replace("_", "-"))
