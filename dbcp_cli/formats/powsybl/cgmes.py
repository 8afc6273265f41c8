"""A CGMES model as a set of profiles: which are there, and what is missing."""

import re
from collections.abc import Mapping

_HEADER_BYTES = 50_000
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
    """The SSH profile: set points, and the states of switches and terminals."""
    return has(content, rb"SteadyStateHypothesis")


def is_equipment(content: bytes) -> bool:
    return has(content, rb"EquipmentCore|CoreEquipment")


def identity(content: bytes) -> bytes | None:
    found = _IDENTITY.search(content[:_HEADER_BYTES])
    return found[1] if found else None


def has_positions(files: Mapping[str, bytes]) -> bool:
    return any(has(content, rb"GeographicalLocation") for content in files.values())


def missing_profile(files: Mapping[str, bytes]) -> str | None:
    """Files without headers, as before CGMES 2.4, are left to pypowsybl."""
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
