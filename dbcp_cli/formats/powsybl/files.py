"""The files of a model: screened here, and then loaded by pypowsybl."""

import re
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias
from xml.parsers import expat

from dbcp_cli.formats import archives
from dbcp_cli.formats.detect import SUFFIXES, UCTE, XIIDM, is_cgmes
from dbcp_cli.formats.extras import library, quietly
from dbcp_cli.formats.powsybl import cgmes
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

Network: TypeAlias = Any

MAX_DEPTH = 50
_HEAD_BYTES = 20_000


@dataclass(frozen=True, eq=False)
class Model:
    """A Grid's origin. `kind` is CGMES, UCTE or XIIDM, or BIIDM for the copy of a live network."""

    name: str
    kind: str
    files: Mapping[str, bytes]
    original: bytes = field(default=b"", repr=False)
    """A UCTE-DEF file as it was given, with its own encoding and line ends."""

    def network(self) -> Network:
        """A new one, which the caller may change."""
        networks = library("powsybl", self.name).network
        with tempfile.TemporaryDirectory() as folder:
            failure = f"pypowsybl cannot load it as {self.kind}"
            if self.kind != "CGMES":
                ((name, content),) = self.files.items()
                (path := Path(folder, name)).write_bytes(content)
                with guarded(self.name, failure, folder):
                    return networks.load(path)
            with zipfile.ZipFile(path := Path(folder, "case.zip"), "w") as archive:
                for name, content in sorted(self.files.items()):
                    archive.writestr(name, cgmes.declared(content))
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
    """pypowsybl logs nothing, and what it raises becomes an InputError."""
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
    """Raises InputError unless the source is one model, and its XML safe to hand on."""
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
            checked["case.xiidm"] = _screened(part)
        else:
            checked[name if packed and name.endswith(".xml") else f"{stem}.xml"] = _screened(part)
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


def _screened(source: Source) -> bytes:
    """XML that is well formed, shallow and without a DTD, which alone could name other files."""
    data = _as_utf8(source)
    parser, depth = expat.ParserCreate("utf-8"), 0

    def enter(tag: str, attributes: object) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            cause = f"the XML nests deeper than the limit of {MAX_DEPTH}"
            raise source.error(cause, parser.CurrentLineNumber)

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: object) -> None:
        cause = "it has a DOCTYPE, which may declare XML entities and is not allowed"
        raise source.error(cause, parser.CurrentLineNumber)

    parser.ordered_attributes = True
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        cut = depth and error.lineno >= data.rstrip().count(b"\n") + 1
        cause = "the XML is cut short" if cut else f"not valid XML: {expat.ErrorString(error.code)}"
        raise source.error(cause, error.lineno) from None
    return data


def _as_utf8(source: Source) -> bytes:
    """So that the screen and pypowsybl read the same characters, whatever the file declares."""
    declaration = re.compile(rb"""<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)""")
    data = source.data
    if source.encoding != "utf-8":
        data = source.text.encode()
        if source.encoding == "cp1252" and (found := declaration.match(source.data.lstrip())):
            with suppress(LookupError, ValueError):
                data = source.data.decode(found[1].decode()).encode()
    data = data.removeprefix(b"\xef\xbb\xbf").lstrip().rstrip(b"\x1a")
    found = declaration.match(data)
    if found and found[1].lower() != b"utf-8":
        data = data[: found.start(1)] + b"UTF-8" + data[found.end(1) :]
    return data
