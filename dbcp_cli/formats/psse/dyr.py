"""PSS/E's DYR files: the machines and governors of a case's units."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from dbcp_cli.formats.psse import governors
from dbcp_cli.formats.psse.records import number_of, unquoted
from dbcp_cli.formats.source import Source
from dbcp_cli.physics.dynamics import forming, machines
from dbcp_cli.physics.dynamics.unit_models import Governor, Key, MachineData, UnitModel, Windings

_ROUND, _SALIENT = "T'do _ T'qo _ H D Xd Xq X'd _ _ _ _ _", "T'do _ T'qo H D Xd Xq X'd _ _ _ _"
"""A salient pole has only a damper in its q axis, whose time constant stands in for T'qo."""
_MACHINES = {
    "GENCLS": "H D", "GENROU": _ROUND, "GENROE": _ROUND, "GENTPJ1": _ROUND, "GENDCO": _ROUND,
    "GENSAL": _SALIENT, "GENSAE": _SALIENT, "GENTRA": "T'do H D Xd Xq X'd",
}  # fmt: skip
_EXACT = ("GENCLS", "GENROU", "GENROE", "GENSAL", "GENSAE", "TGOV1")
"""The models that no release of PSS/E gives more values than they have names here."""
_DROOP = "REGFMA1", "Tpf _ _ Imax _ _ Pmax Pmin Qmax Qmin mp _ _ _ _ _ _ _"
"""One flag comes before these values or two, depending on what wrote the file."""
_FORMING = re.compile(r"REGFM")
_FOLLOWING = re.compile(r"REGC|WT[1-4]G|GEWTG|PVGU|DERA|CIMTR|CBEST|CSMES|CDSMS|CSTAT|CSVGN")
_RENEWABLE_GENERATOR = 101
"""The code that marks a user's model as a renewable generator, whatever its name."""
_EXCITATION = re.compile(
    r"EX|ES[ADSU]|IEE(E?[TX]|EVC|EST|2ST)|SEXS|SCRX|(AC|DC|ST)[0-9]|BBSEX|BUDCZT|CELIN|EMAC|REX|URST"
    r"|IVO|PSS|STAB|OSTB|PTIST|BEPSST|[UO]EL|MNLEX|MAXEX|C?COMP|REMCMP"
)
"""Exciters, with their limiters and stabilisers."""
_TYPICAL = UnitModel(
    machines.TYPICAL_INERTIA_S,
    machines.TYPICAL_DAMPING_PU,
    machines.TYPICAL_REACTANCE_PU,
    typical=True,
)
_WORD = re.compile(r"""'[^']*+'|"[^"]*+"|/|,|[^\s,/]++""")
_MODEL = re.compile(r"""(['"]?)\s*+[A-Za-z][\w$-]{2,}+\s*+\1""")
_COMMENT = ("@!", "#", "!", "%")
_NEVER_NEGATIVE = re.compile(r"H|D|R|K|Dt(urb)?|T[0-9a-z]+")
_LARGEST = 1e9
"""No parameter is so large, and products of a few such values still fit a float."""


@dataclass(frozen=True)
class Dyr:
    name: str
    units: MachineData
    simplified: tuple[str, ...]
    passed_over: tuple[str, ...]
    """The names of models, the most frequent first."""
    unread: Mapping[Key, tuple[str, ...]]
    """The unread models that may be a unit's machine or its governor."""
    warnings: tuple[str, ...]


class _Record(NamedTuple):
    line: int
    words: list[str]
    ended: bool = False
    """Whether the record is closed by a `/`."""


def read_dyr(source: Source) -> Dyr:
    """Read the machines of a DYR file.

    Raises InputError for the first record that cannot be used.
    """
    units, chains = dict[Key, UnitModel](), dict[Key, Governor]()
    simplified, passed_over = Counter[str](), Counter[str]()
    unread, records = defaultdict[Key, tuple[str, ...]](tuple), list(_records(source))
    excited = set[Key]()
    for record in records:
        name, follows, record = _plain(source, record)
        model = _listed(name) or name
        if follows or model in _MACHINES or _FORMING.match(model):
            if (key := _unit(source, record, name)) in units:
                raise source.error(
                    f"machine {key[1]} of bus {key[0]} has a model already", record.line
                )
            units[key] = UnitModel(None) if follows else _machine(source, record, model)
            simplified[name] += model != "GENCLS"
            unread[key] += (name,) * (units[key] is forming.TYPICAL_FORMING)
        elif model in governors.MODELS:
            chains[_unit(source, record, name)] = _governor(source, record, model)
            simplified[name] += not governors.MODELS[model].whole
        else:
            passed_over[name] += 1
            if record.words[0].isdecimal() and record.words[2:]:
                if _EXCITATION.match(name):
                    excited.add(_unit(source, record, name))
                else:
                    unread[_unit(source, record, name)] += (name,)
    if not units and not chains:
        raise source.error(f"it has no machine of a model that is read: {', '.join(_MACHINES)}")
    for key, chain in chains.items():
        units[key] = replace(units.get(key, _TYPICAL), governor=chain)
        if chain.second_shaft:
            units.setdefault(chain.second_shaft, _TYPICAL)
    # A file that has exciters means it if it gives a machine nothing that could be one.
    for key, unit in units.items() if excited else ():
        if unit.windings and key not in excited and not unread[key]:
            units[key] = replace(unit, windings=unit.windings._replace(regulated=False))
    simple, passed = (
        tuple(name for name, _ in (+found).most_common()) for found in (simplified, passed_over)
    )
    return Dyr(source.name, units, simple, passed, dict(unread), tuple(_unended(source, records)))


def _records(source: Source) -> Iterator[_Record]:
    """Split the text into records. One runs to a `/`, or else to the next number that a model's
    name follows.
    """
    record = None
    for number, line in enumerate(source.text.split("\n"), 1):
        found = [] if line.lstrip().startswith(_COMMENT) else _WORD.findall(line)
        ends = "/" in found
        words = [word for word in found[: found.index("/") if ends else None] if word != ","]
        for place, word in enumerate(words):
            after = words[place + 1] if place + 1 < len(words) else ""
            if record and word.isdigit() and _starts_another(after, record, place == 0):
                yield record
                record = None
            record = record or _Record(number, [])
            record.words.append(word)
        if ends and record:
            yield record._replace(ended=True)
            record = None
    if record:
        yield record


def _starts_another(word: str, unfinished: _Record, starts_a_line: bool) -> bool:
    """Whether a new record starts here. A name alone does not tell, as a record may have names
    among its values.
    """
    if len(unfinished.words) < 3 or not _MODEL.fullmatch(word):
        return False
    name, own = unquoted(word).upper(), unquoted(unfinished.words[1]).upper()
    if name in _MACHINES or name in governors.MODELS or name == "USRMDL":
        return True
    if word[0] not in "'\"":
        return False
    known = any(kind.match(name) for kind in (_FORMING, _FOLLOWING, _EXCITATION))
    return known or bool(_listed(own)) or (starts_a_line and not own.startswith("USR"))


def _unended(source: Source, records: list[_Record]) -> Iterator[str]:
    if lines := [record.line for record in records if not record.ended]:
        more = f", and nor do {len(lines) - 1:,} more" * (len(lines) > 1)
        yield f"{source.name}: line {lines[0]}: the record does not end in `/`{more}"


def _listed(name: str) -> str | None:
    """Find the model of this name.

    As a user's model it has a U at its end, or before its last 1.
    """
    spellings = name, name.removesuffix("U"), re.sub("U1$", "1", name), name.removesuffix("U1")
    known = (*_MACHINES, *governors.MODELS, _DROOP[0])
    return next((one for one in spellings if one in known), None)


def _plain(source: Source, record: _Record) -> tuple[str, bool, _Record]:
    """The model's name, whether it follows the grid, and the record without a user's header."""
    words, renewable = record.words, False
    if len(words) < 2 or not _MODEL.fullmatch(words[1]):
        raise source.error("a record must start with a bus number and a model's name", record.line)
    if unquoted(words[1]).upper() == "USRMDL" and len(words) > 3:
        # After its name come its kind, its type, and the counts of four sorts of values.
        renewable = len(words) > 4 and number_of(words[4]) == _RENEWABLE_GENERATOR
        record = record._replace(words=[words[0], words[3], words[2], *words[10:]])
    name = unquoted(record.words[1]).upper()[:20]
    follows = bool(_FOLLOWING.match(name) or (renewable and not _FORMING.match(name)))
    return name, follows, record


def _unit(source: Source, record: _Record, model: str) -> Key:
    bus = number_of(record.words[0])
    if not bus.is_integer():
        raise source.error(f"{model}: `{record.words[0][:40]}` is not a bus number", record.line)
    if len(record.words) < 3:
        raise source.error(f"{model}: the machine's identifier is missing", record.line)
    return int(bus), _label(record.words[2])


def _label(word: str) -> str:
    return unquoted(word).upper() or "1"


def _values(source: Source, record: _Record, model: str, layout: str) -> dict[str, float]:
    names, words = layout.replace("|", "").split(), record.words[3:]
    where, needed = f"{model} at bus {record.words[0][:40]}", len(layout.partition("|")[0].split())
    if len(words) < needed:
        raise source.error(f"{where} has {len(words)} values, and needs {needed}", record.line)
    if model in _EXACT and len(words) > needed:
        cause = f"{where} has {len(words)} values, and takes {needed}: is a `/` missing?"
        raise source.error(cause, record.line)
    values = dict.fromkeys(names, 0.0)
    for place, (name, word) in enumerate(zip(names, words, strict=False), 1):
        value = values[name] = number_of(word)
        if name != "_" and not abs(value) < _LARGEST:
            raise source.error(
                f"{where}: value {place}, {name}, is `{word[:40]}`: not a usable number",
                record.line,
            )
        if value < 0 and _NEVER_NEGATIVE.fullmatch(name) and name != "T2":
            raise source.error(f"{where}: {name} is {value:g}, but cannot be negative", record.line)
    return values


def _governor(source: Source, record: _Record, model: str) -> Governor:
    known = governors.MODELS[model]
    chain = known.chain(values := _values(source, record, model, known.names))
    if not known.names.startswith(governors.SHAFTS) or not values["JBUS"]:
        return chain
    other = int(abs(values["JBUS"])), _label(record.words[4])
    return chain._replace(second_shaft=None if other == _unit(source, record, model) else other)


def _machine(source: Source, record: _Record, model: str) -> UnitModel:
    if model == _DROOP[0]:
        flags = "_ " * (1 + (len(record.words[3:]) > len(_DROOP[1].split()) + 1))
        v = _values(source, record, model, flags + _DROOP[1])
        most = v["Imax"] if v["Imax"] > 0 else _LARGEST
        range_q = (v["Qmin"], v["Qmax"]) if v["Qmin"] < v["Qmax"] else (math.nan, math.nan)
        return forming.with_droop(v["mp"], v["Tpf"], v["Pmin"], v["Pmax"], most, range_q)
    if model not in _MACHINES:
        return forming.TYPICAL_FORMING
    v = _values(source, record, model, _MACHINES[model])
    if (reactance := v.get("X'd")) is None:
        return UnitModel(v["H"], v["D"])
    if min(reactance, v["H"]) <= 0:
        raise source.error(
            f"{model} at bus {record.words[0]}: H and X'd must be above 0", record.line
        )
    gaps = v["Xd"] - reactance, max(v["Xq"] - reactance, 0)
    windings = Windings(v["T'do"], v.get("T'qo", 0), *gaps) if min(v["T'do"], gaps[0]) > 0 else None
    return UnitModel(v["H"], v["D"], reactance, windings=windings)
