"""Tell a file's format: by its content where that is unmistakable, and otherwise by its name."""

import re
from pathlib import PurePosixPath

from dbcp_cli.formats.source import Source

FORMATS = (
    "matpower", "mat", "pypower", "json", "xlsx", "psse", "powsybl", "pypsa", "graphml", "csv",
)  # fmt: skip

SUFFIXES = {
    ".m": "matpower", ".mat": "mat", ".py": "pypower", ".json": "json", ".xlsx": "xlsx",
    ".raw": "psse", ".rawx": "psse", ".nc": "pypsa",
    ".xiidm": "powsybl", ".iidm": "powsybl", ".uct": "powsybl", ".ucte": "powsybl",
    ".graphml": "graphml", ".csv": "csv", ".tsv": "csv",
}  # fmt: skip

XIIDM = re.compile(r"\A(?:<.*?)?<(\w+:)?network\b[^>]*iidm", re.DOTALL)
UCTE = re.compile(r"\A##(C\s+20[0-9.]{8}|[CN]\s*\n)")
_RDF = re.compile(r"\A(?:<.*?)?<(\w+:)?RDF\b[^>]*(?i:cim)", re.DOTALL)

_PICKLE = (
    "a pickle, which can run code and so is never loaded. If you trust it, convert it with "
    "pandapower.to_json(pandapower.from_pickle(path), 'net.json')"
)
_RESAVE = "In MATLAB or Octave, load it and save it again with save('case.mat', 'mpc', '-v7')"
_UNPACK = "an archive that is not gzip. Unpack it first"
_POWSYBL = "Convert it with pypowsybl.network.load(path).save('case.xiidm')"
_BY_CONTENT = {
    r"\A[^\n]*\nBUS DATA FOLLOWS": f"IEEE Common Data Format. Name it *.txt. {_POWSYBL}",
}
_BY_MAGIC = {
    b"MATLAB 7.3": f"a MAT 7.3 file. {_RESAVE}",
    b"# Created by Octave": f"in Octave's own format. {_RESAVE}",
    b"Octave-1-": f"in Octave's own format. {_RESAVE}",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
    b"SQLite format": "an SQLite database. Load it with pandapower.from_sqlite and use to_json",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as .xlsx",
    **dict.fromkeys([b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"], _UNPACK),
}
_BY_SUFFIX = {
    **dict.fromkeys([".p", ".pkl", ".pickle"], _PICKLE),
    ".sav": "a PSS/E saved case. In PSS/E, write it as a RAW file",
    **dict.fromkeys([".pwb", ".aux"], "a PowerWorld case. In PowerWorld, save it as a RAW file"),
    **dict.fromkeys([".pfd", ".dgs"], "a PowerFactory file. Export it as a PSS/E RAW file"),
    **dict.fromkeys([".biidm", ".jiidm"], f"IIDM. {_POWSYBL}"),
    ".epc": "a PSLF case. Export it as a PSS/E RAW file",
}
_BY_TEXT = {
    "pypower": r"^(def \w+\(|from numpy |import numpy|ppc\s*(=\s*\{|\[))",
    "matpower": r"^[ \t]*+(function\b|%|(\w++\.)?(bus|baseMVA|version)\s*=)",
    "psse": r"\A(\s*@!.*\n)*\s*[01]\s*[, ]\s*[0-9.]+\s*[, /\n]",
    "csv": r"(?i)(source|from|from.?bus|id|node)\W{0,3}[,;\t|]",
}


def detect(source: Source) -> str:
    """Return the name of the format. One that is known but not read gets a message on how to
    convert it.
    """
    head = source.data[:128]
    if head.startswith(b"MATLAB 5.0") or head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return "mat"
    if head.startswith(b"PK\x03\x04"):
        return _of_archive(source)
    if head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "pypsa"
    advice = next((text for magic, text in _BY_MAGIC.items() if head.startswith(magic)), None)
    if advice := advice or _BY_SUFFIX.get(source.suffix):
        raise source.error(f"this is {advice}")

    start = source.text[:20_000].lstrip()
    if start.startswith("{"):
        return "json"
    if start.startswith("<") and "<graphml" in start:
        return "graphml"
    if XIIDM.search(start[:8000]) or UCTE.search(start) or is_cgmes(start):
        return "powsybl"
    for pattern, advice in _BY_CONTENT.items():
        if re.search(pattern, start[:3000], re.DOTALL):
            raise source.error(f"this is {advice}")
    if source.suffix in SUFFIXES:
        return SUFFIXES[source.suffix]
    for name, pattern in _BY_TEXT.items():
        if re.search(pattern, start, re.MULTILINE):
            return name
    raise source.error(f"the format is not clear: give --input-format ({', '.join(FORMATS)})")


def is_cgmes(start: str) -> bool:
    """Whether a text that starts so is one profile of a CGMES model."""
    return bool(_RDF.search(start[:8000]))


def _of_archive(source: Source) -> str:
    from dbcp_cli.formats.archives import entry_names

    paths = [PurePosixPath(name.lower().replace("\\", "/")) for name in entry_names(source)]
    if any(path.parts[:1] == ("xl",) for path in paths):
        return "xlsx"
    if any(path.name == "buses.csv" for path in paths):
        return "pypsa"
    if any(
        path.suffix in (".xml", ".zip") or SUFFIXES.get(path.suffix) == "powsybl" for path in paths
    ):
        return "powsybl"
    raise source.error(f"this is {_UNPACK}")
