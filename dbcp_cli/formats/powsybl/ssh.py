"""A plan as changes to the text of a CGMES model's own SSH profile. Every other byte stays."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from dbcp_cli.formats.comparison import Difference
from dbcp_cli.formats.powsybl import cgmes
from dbcp_cli.formats.powsybl.files import Network
from dbcp_cli.formats.powsybl.frames import terminals

_OBJECT = re.compile(
    rb"<!--.*?-->|<(?P<tag>(?P<prefix>[\w.-]+):(?P<kind>\w+))\s[^>]*?:(?:about|ID)\s*=\s*"
    rb"""["'](?P<id>[^"']*)["'][^>]*?(?:/>|>.*?</(?P=tag)\s*>)""",
    re.DOTALL,
)
_POWER = {
    "p": (
        "EnergyConsumer.p", "RotatingMachine.p", "EquivalentInjection.p",
        "ExternalNetworkInjection.p", "EnergySource.activePower", "PowerElectronicsConnection.p",
    ),
    "q": (
        "EnergyConsumer.q", "RotatingMachine.q", "EquivalentInjection.q",
        "ExternalNetworkInjection.q", "EnergySource.reactivePower", "PowerElectronicsConnection.q",
    ),
}  # fmt: skip
"""Where each class keeps its MW and Mvar. CGMES counts all of them as a load does."""
_SWITCH, _TERMINAL = "Switch.open", "ACDCTerminal.connected"
_PRIORITY = "SynchronousMachine.referencePriority", "ExternalNetworkInjection.referencePriority"


class _Edit(NamedTuple):
    """A new value for whichever of the properties in `names` the object has."""

    id: str
    names: tuple[str, ...]
    value: float | bool


def patched(
    files: Mapping[str, bytes], network: Network, changes: list[Difference]
) -> dict[str, bytes]:
    """Write the `changes` into the files. `network` is the model after them. A change that has no
    place in the files is left out.
    """
    edits = defaultdict(list)
    for edit in (*_edits(network, changes), *_references(network)):
        edits[edit.id].append(edit)
    seen, found = set[str](), dict(files)

    def edited(match: re.Match[bytes]) -> bytes:
        text, name = match[0], cgmes.bare_id((match["id"] or b"").decode())
        for edit in edits.get(name, ()):
            text = _with(text, match, edit)
            seen.add(name)
        return text

    for name, content in files.items():
        # pypowsybl makes a load of any mismatch that the SV profile lists.
        if cgmes.is_hypothesis(content) or b":SvInjection " in content:
            found[name] = _OBJECT.sub(edited, content)
    for edit in (one for name in edits.keys() - seen for one in edits[name]):
        if edit.names[0] in (_SWITCH, _TERMINAL):
            _add(found, edit)
    return found


def _edits(network: Network, changes: list[Difference]) -> Iterator[_Edit]:
    frame = network.get_elements_properties()
    frame = frame[frame.index.isin([one.id for one in changes])]
    links = dict(zip(zip(frame.index, frame.key, strict=True), frame.value, strict=True))
    yield from _terminals(network, changes, links)
    for table, name, column, _, new in changes:
        if table == "switches":
            yield _Edit(name, (_SWITCH,), bool(new))
        elif column in ("p0", "q0", "target_p", "target_q") and table.startswith("boundary"):
            # The line's far end draws p0 less its generation, and only one of the two is in use.
            far_end = links.get((name, "CGMES.EquivalentInjection"), "")
            part = column.removeprefix("target_")[0]
            yield _Edit(far_end, _POWER[part], -new if column.startswith("target") else new)
        elif column in ("p0", "q0"):
            yield _Edit(name, _POWER[column[0]], new)
            yield _Edit(name, (f"SvInjection.{column[0]}Injection",), -new)
        elif column in ("target_p", "target_q"):
            yield _Edit(name, _POWER[column[-1]], -new)
        elif column == "target_v":
            control = links.get((name, "CGMES.RegulatingControl"), "")
            yield _Edit(control, ("RegulatingControl.targetValue",), new)
            yield _Edit(
                name, ("EquivalentInjection.regulationTarget", "VsConverter.targetUpcc"), new
            )
        elif column in ("voltage_regulator_on", "regulating"):
            names = "RegulatingCondEq.controlEnabled", "EquivalentInjection.regulationStatus"
            yield _Edit(name, names, bool(new))


def _terminals(
    network: Network, changes: list[Difference], links: Mapping[tuple[str, str], str]
) -> Iterator[_Edit]:
    """Disconnect the opened terminals of bus-branch levels. In node-breaker levels the breakers
    open instead.
    """
    opened = {(one.id, one.column[9:] or "1") for one in changes if one.column[:9] == "connected"}
    levels = network.get_voltage_levels(attributes=["topology_kind"]).topology_kind
    level = terminals(network, "voltage_level")
    aliases = network.get_aliases()
    ids = dict(zip(zip(aliases.index, aliases.alias_type, strict=True), aliases.alias, strict=True))
    for name, side in sorted(end for end in opened if levels.get(level.get(end)) == "BUS_BREAKER"):
        terminal = links.get((name, "CGMES.Terminal")) or ids.get((name, f"CGMES.Terminal{side}"))
        yield _Edit(terminal or "", (_TERMINAL, "Terminal.connected"), False)


def _references(network: Network) -> Iterator[_Edit]:
    """Give the reference priority to one unit of each island, and take it from every other."""
    chosen = set(network.get_extensions("referencePriorities").index)
    for unit in network.get_generators(attributes=[]).index:
        yield _Edit(unit, _PRIORITY, int(unit in chosen))


def _text(value: float | bool) -> bytes:
    return str(value).lower().encode() if isinstance(value, bool) else f"{value + 0:.10g}".encode()


def _with(text: bytes, match: re.Match[bytes], edit: _Edit) -> bytes:
    """The object's text with the new value. A state or a priority that it lacks is added."""
    value = _text(edit.value)
    for name in edit.names:
        tag = rb"(<[\w.-]+:" + re.escape(name.encode()) + rb"(?:\s[^>]*)?>\s*)[^<\s]*"
        if found := re.search(tag, text):
            return text[: found.end(1)] + value + text[found.end() :]
    own = (name for name in edit.names if name.startswith(match["kind"].decode() + "."))
    name = edit.names[0] if edit.names[0] in (_SWITCH, _TERMINAL) else next(own, "")
    if name not in (_SWITCH, _TERMINAL) and not (name in _PRIORITY and edit.value):
        return text
    start = text[:-2] + b">" if text.endswith(b"/>") else text[: text.rindex(b"</")]
    tag = match["prefix"] + b":" + name.encode()
    return start + b"<%b>%b</%b></%b>" % (tag, value, tag, match["tag"])


def _add(files: dict[str, bytes], edit: _Edit) -> None:
    """Add an object that the SSH profile left out as normal. It goes into the SSH of its own EQ
    profile.
    """
    for equipment in (one for one in files.values() if edit.id and cgmes.is_equipment(one)):
        for match in _defining(equipment, edit.id):
            owner = cgmes.identity(equipment) or b""
            names = [name for name, content in files.items() if cgmes.is_hypothesis(content)]
            name = max(names, key=lambda one: owner in files[one])
            end = files[name].rindex(b"</")
            rdf = files[name][end + 2 :].partition(b":")[0]
            reference = b"#" * (b":" not in match["id"] and b"#" not in match["id"]) + match["id"]
            empty = b'<%b %b:about="%b"/>' % (match["tag"], rdf, reference)
            files[name] = files[name][:end] + _with(empty, match, edit) + b"\n" + files[name][end:]
            return


def _defining(content: bytes, name: str) -> Iterable[re.Match[bytes]]:
    matches = _OBJECT.finditer(content) if name.encode() in content else ()
    return (one for one in matches if cgmes.bare_id((one["id"] or b"").decode()) == name)
