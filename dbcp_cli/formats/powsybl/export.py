"""The split grid in the format that it came in, and a plan carried out on a live network."""

import re
from collections.abc import Mapping
from pathlib import Path

from dbcp_cli.formats import archives
from dbcp_cli.formats.powsybl import cgmes
from dbcp_cli.formats.powsybl.apply import check_islands, check_same, switch, unplaced_mw
from dbcp_cli.formats.powsybl.files import Model, Network, copy_of, guarded, saved
from dbcp_cli.formats.powsybl.reader import in_own_units
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid
from dbcp_cli.grid.switching import Switching

_KINDS = {".zip": "CGMES", ".uct": "UCTE", ".ucte": "UCTE"}
_OWN_SUFFIX = {"CGMES": ".zip, .xiidm", "UCTE": ".uct, .xiidm"}
_VERSION = re.compile(rb"/schema/iidm/(?:equipment/)?([0-9]+)_([0-9]+)")
_UNREAD_BLOCK = re.compile(rb"(?m)^##(TT|E)\s*\n[^#\s]")
_EXTENSION = re.compile(rb"/schema/iidm/ext/(\w+)")


def check(grid: Grid, path: Path) -> None:
    """XIIDM is pypowsybl's own, and can hold whatever it has read."""
    kind, model = _kind(path), grid.origin
    if not isinstance(model, Model) or kind not in ("XIIDM", model.kind):
        own = f"{_OWN_SUFFIX.get(model.kind, '.xiidm')}, " if isinstance(model, Model) else ""
        source = "CGMES, UCTE or XIIDM" if kind == "XIIDM" else f"{kind} files"
        cause = f"{kind} is written only for a case read from {source}, and {grid.name} is not"
        raise InputError(f"{path}: {cause}: export it as {own}.m or .json")
    if "{n}" in path.name:
        advice = "drop {n}, or export the islands as .m or .json"
        raise InputError(f"{path}: {kind} is written as one file for the whole grid: {advice}")
    hypotheses = [data for data in model.files.values() if cgmes.is_hypothesis(data)]
    if kind == "CGMES" and (not hypotheses or any(map(cgmes.is_equipment, hypotheses))):
        cause = f"{grid.name} has no SSH profile in a file of its own to replace"
        raise InputError(f"{path}: {cause}: export it as .xiidm")


def write(switching: Switching, path: Path, island: int | None) -> bytes:
    """What is written is loaded again first, and must fall into the plan's islands."""
    model, kind = _model(switching), _kind(path)
    network = model.network()
    with guarded(str(path), f"pypowsybl cannot write it as {kind}"):
        homes = switch(network, switching)
        if kind == "CGMES":
            files = _with_new_hypothesis(model, network)
        else:
            files = saved(network, kind, _same_version(model))
        check_islands(Model(str(path), kind, files).network(), homes, f"{path}: not written")
    return archives.packed(files, compress=True) if kind == "CGMES" else next(iter(files.values()))


def notes(switching: Switching, path: Path) -> list[str]:
    model, kind, found = _model(switching), _kind(path), []
    if kind == "CGMES":
        found.append("only the SSH profile is new: TP and SV are those from before the split")
    if kind == "UCTE" and any(_UNREAD_BLOCK.search(data) for data in model.files.values()):
        found.append("pypowsybl does not write the ##TT and ##E blocks back")
    with guarded(model.name, "pypowsybl cannot read it"):
        if kind != "XIIDM" and (switching.added_load_mw.any() or (switching.served != 1).any()):
            lost = unplaced_mw(model.network(), switching)
            found += [f"{kind} has no load for {lost:,.1f} MW, which are left out"] * (lost > 0.05)
        if model.kind == "XIIDM" and (before := _extensions(model.files)):
            after = _extensions(saved(model.network(), kind, _same_version(model)))
            if names := ", ".join(sorted(before - after)):
                found.append(f"pypowsybl does not write these extensions back: {names}")
    return found


def apply(network: Network, switching: Switching) -> None:
    """Tried on a copy first, so that a failure changes nothing."""
    name = switching.grid.name
    _model(switching)
    check_same(network, switching.grid)
    with guarded(name, "pypowsybl cannot carry the plan out"), in_own_units(network):
        trial = copy_of(network, name).network()
        check_islands(trial, switch(trial, switching), name)
        switch(network, switching)


def _kind(path: Path) -> str:
    return _KINDS.get(path.suffix.lower(), "XIIDM")


def _model(switching: Switching) -> Model:
    grid = switching.grid
    if not isinstance(grid.origin, Model):
        raise InputError(f"the plan is for {grid.name}, which is no pypowsybl network")
    return grid.origin


def _same_version(model: Model) -> dict[str, str]:
    """The user's own tools may not read a later one."""
    found = _VERSION.search(model.files["case.xiidm"]) if model.kind == "XIIDM" else None
    if not found:
        return {}
    return {
        "iidm.export.xml.version": f"{found[1].decode()}.{found[2].decode()}",
        "iidm.export.xml.iidm-version-incompatibility-behavior": "LOG_ERROR",
    }


def _extensions(files: Mapping[str, bytes]) -> set[str]:
    return {name.decode() for data in files.values() for name in _EXTENSION.findall(data)}


def _with_new_hypothesis(model: Model, network: Network) -> dict[str, bytes]:
    """The user's own set, in which each authority's SSH profile is replaced."""
    files = {name: data for name, data in model.files.items() if not cgmes.is_hypothesis(data)}
    names = {cgmes.identity(data): name for name, data in model.files.items() if name not in files}
    parts = [network.get_sub_network(name) for name in sorted(network.get_sub_networks().index)]
    for number, part in enumerate(parts or [network], 1):
        (data,) = saved(part, "CGMES", {"iidm.export.cgmes.profiles": "SSH"}).values()
        files[names.pop(cgmes.identity(data), f"split_{number}_SSH.xml")] = data
    return files
