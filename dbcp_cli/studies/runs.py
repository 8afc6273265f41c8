"""A study crosses cases with options and outages. Its runs are made one at a time, on demand."""

import hashlib
import itertools
import json
import os
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from dbcp_cli.formats import case_source, parse
from dbcp_cli.formats.folders import find_cases
from dbcp_cli.formats.psse.dyr import Dyr, read_dyr
from dbcp_cli.formats.reading import read_source
from dbcp_cli.formats.samples import find_sample
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import single_outages
from dbcp_cli.grid.model import Grid
from dbcp_cli.planning.given.plan_file import read_plan
from dbcp_cli.planning.inputs.constraints_file import read_toml
from dbcp_cli.planning.inputs.options import EARLIER_DEFAULTS, Options
from dbcp_cli.planning.islanding import Request, make_plan
from dbcp_cli.planning.plan import Plan

EVERY_OUTAGE = "n-1"
_LISTS = ("groups", "keep", "snapshots", "open", "columns", "grid_forming")
"""Options whose one value is a list, so that a study cannot cross them."""


@dataclass(frozen=True)
class Case:
    """A case of a study.

    Its content travels with each run, as a worker may not see the same disk.
    """

    name: str
    digest: str
    packed: bytes = field(compare=False, repr=False)
    error: str = ""


@dataclass(frozen=True)
class Run:
    case: Case
    options: Options
    machines: Case | None = None
    snapshots: tuple[Case, ...] = ()
    cut: Case | None = None
    """The DYR file, the snapshots and the file of `--open` that the options name."""
    stored_paths: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The same options as a stored plan must give them, to find the files from its own folder."""

    @property
    def id(self) -> str:
        """A hash that changes with the case's name or content, and with any option that is not a
        default.

        The defaults are those of release 0.1.0, so that an id means one task in every release.
        """
        options, first = self.options, EARLIER_DEFAULTS["0.1.0"]
        if not options.simulates(plain=False):
            options = replace(options, load_model=first["load_model"])
        if not options.solves_after_split(plain=False):
            options = replace(options, max_loading=first["max_loading"])
        if options.voltage_range_pu is None:
            options = replace(options, voltage_range=first["voltage_range"])
        chosen = {
            key: value
            for key, value in asdict(options).items()
            if value != first.get(key, getattr(Options, key))
        }
        if self.machines:
            chosen["machines"] = self.machines.digest
        if self.snapshots:
            chosen["tables"] = [one.digest for one in self.snapshots]
        if self.cut:
            chosen["cut"] = self.cut.digest
        text = json.dumps([self.case.name, self.case.digest, chosen], sort_keys=True, default=str)
        # The letter keeps a spreadsheet from taking it for a number.
        return "r" + hashlib.sha256(text.encode()).hexdigest()[:15]

    def plan(self) -> Plan:
        with _PARSING:
            grid = _parsed(self.case)
            dyr = _parsed_machines(self.machines) if self.machines else None
        if isinstance(grid, str):
            raise InputError(grid)
        cut = read_plan(_unpacked(self.cut)) if self.cut else None
        snapshots = list(map(_unpacked, self.snapshots))
        return make_plan(grid, Request(self.options, snapshots, dyr, cut))


_PARSING = threading.Lock()


@lru_cache(maxsize=2)
def _parsed(case: Case) -> Grid | str:
    """Parse a case. Runs come case by case, so a worker parses each once and soon forgets it."""
    try:
        return parse(_unpacked(case))
    except InputError as error:
        return str(error)


@lru_cache(maxsize=2)
def _parsed_machines(file: Case) -> Dyr:
    return read_dyr(_unpacked(file))


def _unpacked(file: Case) -> Source:
    if file.error:
        raise InputError(file.error)
    return Source(file.name, zlib.decompress(file.packed))


@dataclass(frozen=True)
class Study:
    """A set of runs. Each of `scenarios` is a list of outages, or EVERY_OUTAGE for each branch in
    turn.
    """

    cases: Sequence[str]
    fixed: Mapping[str, Any]
    crossed: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    scenarios: Sequence[Sequence[Any]] = ((),)
    folder: Path = Path()
    flagged: frozenset[str] = frozenset()
    """The options that came as flags, whose files are not relative to the study."""

    def variants(self) -> Iterator[Options]:
        for values in itertools.product(*self.crossed.values()):
            yield Options(**{**self.fixed, **dict(zip(self.crossed, values, strict=True))})

    def runs(self, plans: Path | None = None) -> Iterator[Run]:
        """Yield the runs. `plans` is the folder in which their plans are stored."""
        files = {options.machine_file for options in self.variants()}
        machines = {file: file and _packed(file, self._folder("dynamics")) for file in files}
        first = next(self.variants())
        snapshots = tuple(_packed(name, self._folder("snapshots")) for name in first.snapshots)
        cut = _packed(first.cut_file, self._folder("open")) if first.cut_file else None
        for name in self.cases:
            case = _packed(name, self.folder)
            outages = dict.fromkeys(self._outages(case))
            for options, lost in ((o, lost) for o in self.variants() for lost in outages):
                own = replace(options, outages=(*options.outages, *lost))
                paths = self._paths_from(plans, options) if plans else {}
                yield Run(case, own, machines[options.machine_file] or None, snapshots, cut, paths)

    def _paths_from(self, plans: Path, options: Options) -> dict[str, Any]:
        def path(option: str, name: str) -> str:
            file = self._folder(option) / name
            if Path(name).is_absolute() or not os.path.lexists(file):  # It may be a sample.
                return name
            return os.path.relpath(file.resolve(), plans.resolve())

        paths: dict[str, Any] = {"snapshots": [path("snapshots", one) for one in options.snapshots]}
        if options.machine_file:
            paths["dynamics"] = path("dynamics", options.machine_file)
        return paths

    def _folder(self, option: str) -> Path:
        return Path() if option in self.flagged else self.folder

    def _outages(self, case: Case) -> Iterator[tuple[Any, ...]]:
        for scenario in self.scenarios:
            if scenario != EVERY_OUTAGE:
                yield tuple(Options(outages=scenario).outages)
            elif isinstance(grid := _parsed(case), str):
                yield ()
            else:
                yield from ((name,) for name in single_outages(grid))


def _packed(name: str, folder: Path) -> Case:
    path = folder / name
    try:
        data = case_source(name if find_sample(name) and not path.exists() else path).data
    except InputError as error:
        return Case(name, "", b"", str(error))
    return Case(name, hashlib.sha256(data).hexdigest(), zlib.compress(data, 1))


def read_study(path: str, flags: Mapping[str, Any]) -> Study:
    """A TOML study, whose paths are relative to itself. `flags` replace what it says."""
    source = read_source(path)
    table = read_toml(source)
    if isinstance(table.get("options"), dict):
        table |= table.pop("options")
    cases, scenarios = table.pop("cases", None), table.pop("outages", [[]])
    cases, scenarios = (
        [value] if isinstance(value, str) else value for value in (cases, scenarios)
    )
    if not isinstance(cases, list) or not cases or not all(isinstance(name, str) for name in cases):
        raise source.error('`cases` must list files, folders or globs, such as ["grids/*.m"]')
    known = [field.name for field in fields(Options)]
    if unknown := table.keys() - known:
        raise source.error(f"`{min(unknown)}` is not one of cases, {', '.join(known)}")
    if not isinstance(scenarios, list) or not scenarios:
        raise source.error('`outages` must list scenarios, such as [[], ["3-4", "16-17"], "n-1"]')

    def scenario(entry: Any) -> Any:
        if isinstance(entry, str):
            return EVERY_OUTAGE if entry.lower() == EVERY_OUTAGE else [entry]
        return entry

    table = {key: value for key, value in table.items() if key not in flags}
    crossed = {
        key: value for key, value in table.items() if isinstance(value, list) and key not in _LISTS
    }
    for key, values in crossed.items():
        if not values or len({repr(v) for v in values}) < len(values):
            raise source.error(f"`{key}` must list some values, each once")
    fixed = {key: value for key, value in table.items() if key not in crossed}
    folder = Path(path).parent
    try:
        study = Study(
            find_cases(cases, folder),
            {**fixed, **flags},
            crossed,
            list(map(scenario, scenarios)),
            folder,
            frozenset(flags),
        )
        for _ in study.variants():
            pass
        for entry in study.scenarios:
            Options(outages=() if entry == EVERY_OUTAGE else entry)
    except InputError as error:
        raise source.error(str(error)) from None
    return study
