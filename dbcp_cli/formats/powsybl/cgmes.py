"""A CGMES model as a set of profiles: which are there, and what is missing."""

import re
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import unquote_plus
from xml.etree import ElementTree

_HEADER_BYTES = 50_000
"""The header opens a profile, and this leaves room for a long list of what it depends on."""
_DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
_PROFILE = re.compile(rb"<(?:\w+:)?Model\.profile>\s*([^<]*)<")
_IDENTITY = re.compile(rb"""<(?:\w+:)?FullModel\b[^>]*?about\s*=\s*["']([^"']*)""")
_SHARED = rb"(?:BaseVoltage|ConnectivityNode|TopologicalNode)"
"""What a model takes from the boundary set."""
_ID = rb"""\s*=\s*["'](?:urn:uuid:|#)?_?([^"']*)"""
_USED = re.compile(rb"\." + _SHARED + rb"\s+\w+:resource" + _ID)
_DEFINED = re.compile(rb":" + _SHARED + rb"\s+\w+:(?:ID|about)" + _ID)


def has(content: bytes, profile: bytes) -> bool:
    """Whether a file's header names a profile that matches this pattern."""
    return any(re.search(profile, name) for name in _PROFILE.findall(content[:_HEADER_BYTES]))


def is_hypothesis(content: bytes) -> bool:
    """Whether it is an SSH profile, which has the set points and the states of switches and
    terminals.
    """
    return has(content, rb"SteadyStateHypothesis")


def is_equipment(content: bytes) -> bool:
    return has(content, rb"EquipmentCore|CoreEquipment")


def identity(content: bytes) -> bytes | None:
    found = _IDENTITY.search(content[:_HEADER_BYTES])
    return found[1] if found else None


def bare_id(reference: str) -> str:
    """An id as pypowsybl has it, from any of the ways in which RDF writes it."""
    return unquote_plus(reference.removeprefix("urn:uuid:").rpartition("#")[2].removeprefix("_"))


def positions(files: Mapping[str, bytes]) -> dict[str, tuple[float, float]]:
    """The longitude and latitude of whatever the GL profile places, by its id.

    pypowsybl can read these too, but it then loses the set points of a CGMES 3.0 model.
    """
    owners, points = dict[str, str](), dict[str, tuple[float, float]]()
    for content in (one for one in files.values() if has(one, rb"GeographicalLocation")):
        for element in ElementTree.fromstring(content):
            values = {
                child.tag.rpartition("}")[2]: next(iter(child.attrib.values()), child.text or "")
                for child in element
            }
            if owner := values.get("Location.PowerSystemResources"):
                owners[bare_id(next(iter(element.attrib.values()), ""))] = bare_id(owner)
            with suppress(KeyError, ValueError):
                x, y = (float(values[f"PositionPoint.{axis}Position"]) for axis in "xy")
                if abs(x) <= 180 and abs(y) <= 90:
                    points.setdefault(bare_id(values["PositionPoint.Location"]), (x, y))
    return {owners[location]: point for location, point in points.items() if location in owners}


def lacks_breakers(files: Mapping[str, bytes]) -> bool:
    """Whether its branches can only be opened at their terminals, on its TP profile's buses."""
    equipment = [content for content in files.values() if is_equipment(content)]
    has_buses = any(has(content, rb"Topology(?!Boundary)") for content in files.values())
    return has_buses and not any(re.search(rb":Breaker\s", content) for content in equipment)


def declared(content: bytes) -> bytes:
    """Add the XML declaration if it is missing, as pypowsybl passes over a profile without one."""
    return content if content.startswith(b"<?xml ") else _DECLARATION + content


def missing_profile(files: Mapping[str, bytes]) -> str | None:
    """Say which profile the model lacks, if any. Files without headers are left to pypowsybl."""
    if not any(has(content, b"") for content in files.values()):
        return None
    for profile, test in (("equipment (EQ)", is_equipment), ("set points (SSH)", is_hypothesis)):
        if not any(map(test, files.values())):
            advice = "give all its profiles, with the boundary set, in one zip file or folder"
            return f"this CGMES model lacks its {profile}: {advice}"
    return None


def missing_boundary(files: Mapping[str, bytes]) -> str | None:
    """What to say if the model refers to nodes or base voltages that none of its files defines."""
    used, defined = set(), set()
    for content in files.values():
        if not has(content, rb"StateVariables") or is_equipment(content):
            used.update(_USED.findall(content))
        defined.update(_DEFINED.findall(content))
    if not (unknown := sorted(used - defined)):
        return None
    given = any(has(content, rb"Boundary") for content in files.values())
    fault = "incomplete or not the model's" if given else "missing"
    example = unknown[0].decode(errors="replace")[:60]
    return (
        f"the boundary set (EQ_BD and TP_BD) is {fault}: no file defines {len(unknown):,} of the "
        f"nodes and base voltages in use, such as {example}. Put it in the same zip file or folder"
    )
