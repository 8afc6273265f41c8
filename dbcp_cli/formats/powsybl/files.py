"""The files of a model: screened here, and then loaded by pypowsybl."""

import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from dbcp_cli.formats import archives
from dbcp_cli.formats.detect import SUFFIXES, UCTE, XIIDM, is_cgmes
from dbcp_cli.formats.extras import library, quietly
from dbcp_cli.formats.powsybl import cgmes
from dbcp_cli.formats.powsybl.screening import screened
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

Network: TypeAlias = Any

_HEAD_BYTES = 20_000
"""Enough of a file's start to tell its format, even in UTF-16 and after a comment."""


@dataclass(frozen=True, eq=False)
class Model:
    """A Grid's origin. `kind` is CGMES, UCTE or XIIDM, or BIIDM for the copy of a live network."""

    name: str
    kind: str
    files: Mapping[str, bytes]
    original: bytes = field(default=b"", repr=False)
    """A UCTE-DEF file as it was given, with its own encoding and line ends."""

    def network(self) -> Network:
        """Load the model anew, as a network that the caller may change."""
        networks = library("powsybl", self.name).network
        with tempfile.TemporaryDirectory() as folder:
            failure = f"pypowsybl cannot load it as {self.kind}"
            if self.kind != "CGMES":
                ((name, content),) = self.files.items()
                (path := Path(folder, name)).write_bytes(content)
                with guarded(self.name, failure, folder):
                    return networks.load(path)
            profiles = {name: cgmes.declared(content) for name, content in self.files.items()}
            (path := Path(folder, "case.zip")).write_bytes(archives.packed(profiles))
            options = {
                # The result must not depend on a boundary set that this machine happens to have.
                "iidm.import.cgmes.boundary-location": str(Path(folder, "none")),
                "iidm.import.cgmes.import-node-breaker-as-bus-breaker": str(
                    cgmes.lacks_breakers(self.files)
                ).lower(),
            }
            try:
                with guarded(self.name, failure, folder):
                    return _placed(networks.load(path, options), cgmes.positions(self.files))
            except InputError:
                if cause := cgmes.missing_boundary(self.files):
                    raise InputError(f"{self.name}: {cause}") from None
                raise


def _placed(network: Network, positions: Mapping[str, tuple[float, float]]) -> Network:
    known = network.get_substations(attributes=[]).index if positions else ()
    if ids := [one for one in known if one in positions]:
        x, y = zip(*(positions[one] for one in ids), strict=True)
        network.create_extensions("substationPosition", id=ids, longitude=list(x), latitude=list(y))
    return network


@contextmanager
def guarded(name: str, failure: str, folder: str | None = None) -> Iterator[None]:
    """Silence pypowsybl's logging, and turn its exceptions into an InputError."""
    error_class = library("powsybl", name).PyPowsyblError
    try:
        with quietly():
            yield
    except (error_class, UnicodeError) as error:
        cause = " ".join(str(error).split())
        cause = cause.replace(f"{folder}/", "") if folder else cause
        raise InputError(f"{name}: {failure}: {cause[:300]}") from None


def copy_of(network: Network, name: str) -> Model:
    with guarded(name, "pypowsybl cannot copy it"):
        (content,) = saved(network, "BIIDM").values()
    return Model(name, "BIIDM", {"case.biidm": content})


def saved(network: Network, format: str, options: Mapping[str, str] = {}) -> dict[str, bytes]:
    """The files that pypowsybl writes for a network."""
    with tempfile.TemporaryDirectory() as folder:
        network.save(Path(folder, "case"), format, dict(options))
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def model_of(source: Source) -> Model:
    """Gather the files of one model. Raises InputError unless its XML is safe to hand on."""
    packed = source.data.startswith(archives.ZIP)
    files = archives.members(source) if packed else {source.name: source.data}
    kinds = {name: found for name, data in files.items() if (found := _kind(name, data))}
    if not kinds:
        raise source.error("it holds no CGMES, UCTE-DEF or XIIDM model")
    if len(kinds) > 1 and set(kinds.values()) != {"CGMES"}:
        raise source.error(f"it holds several cases ({', '.join(list(kinds)[:3])}): give just one")
    checked = {}
    for name, kind in kinds.items():
        part = Source(f"{source.name}: {name}" if packed else name, files[name])
        stem = re.sub(r"[^\w.+ -]", "_", Path(name).stem, flags=re.ASCII)[:200]
        if kind == "UCTE":  # Its name gives the date of the case.
            checked[f"{stem.replace('.', '_')}.uct"] = part.text.lstrip().encode()
        elif kind == "XIIDM":
            checked["case.xiidm"] = screened(part)
        else:
            checked[name if packed and name.endswith(".xml") else f"{stem}.xml"] = screened(part)
    if kind == "CGMES" and (cause := cgmes.missing_profile(checked)):
        raise source.error(cause)
    return Model(source.name, kind, checked, files[name] if kind == "UCTE" else b"")


def _kind(name: str, data: bytes) -> str | None:
    head = Source(name, data[:_HEAD_BYTES])
    start = head.text.lstrip()
    if XIIDM.search(start[:8000]):
        return "XIIDM"
    if is_cgmes(start):
        return "CGMES"
    if UCTE.search(start):
        return "UCTE"
    if SUFFIXES.get(head.suffix) == "powsybl":
        return "XIIDM" if "iidm" in head.suffix else "UCTE"
    return None
