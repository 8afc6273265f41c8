"""The split grid in the format that it came in, and a plan carried out on a live network."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from dbcp_cli.formats import archives
from dbcp_cli.formats.comparison import Difference, State, differences
from dbcp_cli.formats.powsybl import cgmes, ssh, ucte
from dbcp_cli.formats.powsybl.apply import (
    check_islands,
    check_same,
    cut_off_regulators,
    regulate_locally,
    switch,
    unplaced_mw,
)
from dbcp_cli.formats.powsybl.files import Model, Network, copy_of, guarded, model_of, saved
from dbcp_cli.formats.powsybl.reader import in_own_units
from dbcp_cli.formats.powsybl.state import state_of
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.lookup import some
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching

_KINDS = {".zip": "CGMES", ".uct": "UCTE", ".ucte": "UCTE"}
_OWN_SUFFIX = {"CGMES": ".zip, .xiidm", "UCTE": ".uct, .xiidm"}
_VERSION = re.compile(rb"/schema/iidm/(?:equipment/)?([0-9]+)_([0-9]+)")
_LEEWAY = {"XIIDM": 1e-6, "CGMES": 1e-4, "UCTE": 0.06}
"""What the digits of each format may cost a number. UCTE-DEF has seven characters for it."""
_EXTENSION = re.compile(rb"/schema/iidm/ext/(\w+)")


def check(grid: Grid, path: Path) -> None:
    """Raises InputError if the grid cannot be written in this format. XIIDM can hold any model."""
    kind, model = _kind(path), grid.origin
    if not isinstance(model, Model) or kind not in ("XIIDM", model.kind):
        own = f"{_OWN_SUFFIX.get(model.kind, '.xiidm')}, " if isinstance(model, Model) else ""
        source = "CGMES, UCTE or XIIDM" if kind == "XIIDM" else f"{kind} files"
        cause = f"{kind} is written only for a case read from {source}, and {grid.name} is not"
        raise InputError(f"{path}: {cause}: export it as {own}.m or .json")
    if "{n}" in path.name:
        advice = "drop {n}, or export the islands as .m or .json"
        raise InputError(f"{path}: {kind} is written as one file for the whole grid: {advice}")
    if kind == "CGMES" and not any(map(cgmes.is_hypothesis, model.files.values())):
        raise InputError(f"{path}: {grid.name} has no SSH profile to change: export it as .xiidm")


def write(switching: Switching, path: Path, island: int | None) -> bytes:
    """What is written is loaded again first, and may differ only by what the plan changes."""
    model, kind = _model(switching), _kind(path)
    network, refusal = model.network(), f"{path}: not written"
    with guarded(str(path), f"pypowsybl cannot write it as {kind}"):
        before, homes = state_of(network), switch(network, switching)
        if kind == "XIIDM":
            regulate_locally(network, switching)
        changes = list(differences(before, wanted := state_of(network)))
        if kind == "CGMES":
            files = ssh.patched(model.files, network, changes)
            data, again = archives.packed(files, compress=True), replace(model, files=files)
        elif kind == "UCTE":
            data = ucte.patched(model.original, network, changes)
            again = model_of(Source(next(iter(model.files)), data))
        else:
            files = saved(network, kind, _same_version(model))
            data, again = next(iter(files.values())), Model(str(path), kind, files)
        written = replace(again, name=refusal).network()
        check_islands(written, homes, refusal)
        touched = {(one.table, one.id) for one in changes}
        for one in differences(wanted, state_of(written), _LEEWAY[kind]):
            if not _follows(one, kind, touched, wanted):
                advice = "" if kind == "XIIDM" else ": export it as .xiidm"
                raise InputError(f"{refusal}, as {one}{advice}")
    return data


def _follows(one: Difference, kind: str, touched: set[tuple[str, str]], wanted: State) -> bool:
    """Whether a difference is only the format's way of holding a change that was meant."""
    if kind == "CGMES":  # A unit may share its RegulatingControl with a tap changer or a shunt.
        shared = one.column == "target_v" and (one.table, one.id) not in touched
        return shared and any(table == "generators" for table, _ in touched)
    if kind != "UCTE" or (one.table, one.id) not in touched:
        return False
    if not one.column:  # A node that draws or gives nothing has no load or unit.
        return not wanted[one.table].loc[one.id].filter(regex="^(target_[pq]|[pq]0)$").any()
    # A unit that is tripped stays on its node, and a unit's limits are stretched to its output.
    return one.table == "generators" and bool(re.match("connected|min_|max_|reactive_", one.column))


def notes(switching: Switching, path: Path) -> list[str]:
    model, kind, found = _model(switching), _kind(path), []
    if kind == "CGMES":
        found.append("only the SSH profile is changed: TP and SV are those from before the split")
    with guarded(model.name, "pypowsybl cannot read it"):
        if kind != "XIIDM" and (switching.added_load_mw.any() or (switching.served != 1).any()):
            lost = unplaced_mw(model.network(), switching)
            if lost > 0.05:
                found.append(f"{kind} has no load for {lost:,.1f} MW, which are left out")
        if kind == "CGMES" and (cut_off := _cut_off(switching)):
            found.append(
                "units that lose their remote buses hold their own in the plan, which the SSH "
                f"profile cannot say ({some(cut_off, 1)}): export it as .xiidm"
            )
        if model.kind == "XIIDM" and (before := _extensions(model.files)):
            after = _extensions(saved(model.network(), kind, _same_version(model)))
            if names := ", ".join(sorted(before - after)):
                found.append(f"pypowsybl does not write these extensions back: {names}")
    return found


def _cut_off(switching: Switching) -> list[str]:
    """The ids of the units that lose their remote buses."""
    if not switching.grid.all_units.regulates_remotely.any():
        return []
    switch(network := _model(switching).network(), switching)
    return [name for _, frame in cut_off_regulators(network, switching) for name in frame.index]


def apply(network: Network, switching: Switching) -> None:
    """Change a live network. The change is tried on a copy first, so that a failure changes
    nothing.
    """
    name = switching.grid.name
    _model(switching)
    check_same(network, switching.grid)
    with guarded(name, "pypowsybl cannot carry the plan out"), in_own_units(network):
        trial = copy_of(network, name).network()
        check_islands(trial, switch(trial, switching), name)
        regulate_locally(trial, switching)
        switch(network, switching)
        regulate_locally(network, switching)


def _kind(path: Path) -> str:
    return _KINDS.get(path.suffix.lower(), "XIIDM")


def _model(switching: Switching) -> Model:
    grid = switching.grid
    if not isinstance(grid.origin, Model):
        raise InputError(f"the plan is for {grid.name}, which is no pypowsybl network")
    return grid.origin


def _same_version(model: Model) -> dict[str, str]:
    """Return the options that keep the file's XIIDM version, as the user's tools may not read a
    later one.
    """
    found = _VERSION.search(model.files["case.xiidm"]) if model.kind == "XIIDM" else None
    if not found:
        return {}
    return {
        "iidm.export.xml.version": f"{found[1].decode()}.{found[2].decode()}",
        "iidm.export.xml.iidm-version-incompatibility-behavior": "LOG_ERROR",
    }


def _extensions(files: Mapping[str, bytes]) -> set[str]:
    return {name.decode() for data in files.values() for name in _EXTENSION.findall(data)}
