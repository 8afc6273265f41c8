"""PSS/E's DYR files: the machines and governors of a case's units."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from dbcp_cli.formats.psse import governors
from dbcp_cli.formats.psse.records import number_of, unquoted
from dbcp_cli.formats.source import Source
from dbcp_cli.physics.dynamics.machines import Governor, MachineData, UnitModel

_ROUND, _SALIENT = "_ _ _ _ H D _ _ X'd _ _ _ _ _", "_ _ _ H D _ _ X'd _ _ _ _"
_MACHINES = {
    "GENCLS": "H D", "GENROU": _ROUND, "GENROE": _ROUND, "GENTPJ1": _ROUND, "GENDCO": _ROUND,
    "GENSAL": _SALIENT, "GENSAE": _SALIENT, "GENTRA": "_ H D _ _ X'd",
}  # fmt: skip
_INVERTER = re.compile(r"REGC|REGFM|WT[34]G|PVGU|DERA|CBEST|CSTAT|CSVGN")
_WORD = re.compile(r"""'[^']*+'|"[^"]*+"|/|,|[^\s,/]++""")
_MODEL = re.compile(r"""(['"]?)\s*+[A-Za-z][\w$-]{2,}+\s*+\1""")
_COMMENT = ("@!", "#", "!", "%")
_NEVER_NEGATIVE = re.compile(r"H|D|R|K|Dt(urb)?|T[0-9a-z]+")
_LARGEST = 1e9


@dataclass(frozen=True)
class Dyr:
    name: str
    units: MachineData
    simplified: tuple[str, ...]
    passed_over: tuple[str, ...]
    """The names of models, the most frequent first."""


class _Record(NamedTuple):
    line: int
    words: list[str]


def read_dyr(source: Source) -> Dyr:
    """Raises InputError, with the line and the cause, for the first record that cannot be used."""
    units: dict[tuple[int, str], UnitModel] = {}
    chains: dict[tuple[int, str], Governor] = {}
    simplified, passed_over = Counter[str](), Counter[str]()
    for record in _records(source):
        if len(record.words) < 2 or not _MODEL.fullmatch(record.words[1]):
            raise source.error(
                "a record must start with a bus number and a model's name", record.line
            )
        model = unquoted(record.words[1]).upper()
        if model == "USRMDL" and len(record.words) > 3:  # A user's model has its name further on.
            model = unquoted(record.words[3]).upper()[:20]
            if not _INVERTER.match(model):
                passed_over[model] += 1
                continue
        if model in _MACHINES or _INVERTER.match(model):
            if (key := _unit(source, record, model)) in units:
                raise source.error(
                    f"machine {key[1]} of bus {key[0]} has a model already", record.line
                )
            units[key] = _machine(source, record, model)
            simplified[model] += model != "GENCLS"
        elif known := governors.MODELS.get(model):
            values = _values(source, record, model, known.names)
            chains[_unit(source, record, model)] = known.reduce(values)
            simplified[model] += not known.whole
        else:
            passed_over[model] += 1
    if not units:
        raise source.error(f"it has no machine of a model that is read: {', '.join(_MACHINES)}")
    units = {key: replace(unit, governor=chains.get(key)) for key, unit in units.items()}
    names = (
        tuple(name for name, _ in (+found).most_common()) for found in (simplified, passed_over)
    )
    return Dyr(source.name, units, *names)


def _records(source: Source) -> Iterator[_Record]:
    """A record runs to a `/`, or else to a line that starts with a number and a model's name."""
    record = None
    for number, line in enumerate(source.text.split("\n"), 1):
        found = [] if line.lstrip().startswith(_COMMENT) else _WORD.findall(line)
        ends = "/" in found
        words = [word for word in found[: found.index("/") if ends else None] if word != ","]
        if record and len(words) > 1 and words[0].isdigit() and _is_model(words[1], record):
            yield record
            record = None
        if words:
            record = record or _Record(number, [])
            record.words.extend(words)
        if ends and record:
            yield record
            record = None
    if record:
        yield record


def _is_model(word: str, unfinished: _Record) -> bool:
    """A user's model may have names among its own values, so only a known one ends it."""
    name = unquoted(word).upper()
    plain = len(unfinished.words) > 1 and not unquoted(unfinished.words[1]).upper().startswith(
        "USR"
    )
    quoted = word[0] in "'\"" and _MODEL.fullmatch(word)
    return name in _MACHINES or name in governors.MODELS or bool(plain and quoted)


def _unit(source: Source, record: _Record, model: str) -> tuple[int, str]:
    bus = number_of(record.words[0])
    if not bus.is_integer():
        raise source.error(f"{model}: `{record.words[0][:40]}` is not a bus number", record.line)
    if len(record.words) < 3:
        raise source.error(f"{model}: the machine's identifier is missing", record.line)
    return int(bus), unquoted(record.words[2]).upper() or "1"


def _values(source: Source, record: _Record, model: str, layout: str) -> dict[str, float]:
    names, words = layout.split(), record.words[3:]
    where = f"{model} at bus {record.words[0][:40]}"
    if len(words) < len(names):
        raise source.error(f"{where} has {len(words)} values, and needs {len(names)}", record.line)
    if model in ("GENCLS", "GENROU", "GENROE", "GENSAL", "GENSAE", "TGOV1") and len(words) > len(
        names
    ):
        cause = f"{where} has {len(words)} values, and takes {len(names)}: is a `/` missing?"
        raise source.error(cause, record.line)
    values = {}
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


def _machine(source: Source, record: _Record, model: str) -> UnitModel:
    if model not in _MACHINES:
        return UnitModel(None)
    values = _values(source, record, model, _MACHINES[model])
    reactance = values.get("X'd")
    if reactance is not None and min(reactance, values["H"]) <= 0:
        raise source.error(
            f"{model} at bus {record.words[0]}: H and X'd must be above 0", record.line
        )
    return UnitModel(values["H"], values["D"], reactance)
