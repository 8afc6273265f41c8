"""A plan as changes to the text of a UCTE-DEF file. Every other byte stays."""

from collections import defaultdict

from dbcp_cli.formats.comparison import Difference
from dbcp_cli.formats.powsybl.files import Network
from dbcp_cli.formats.source import Source

_NODE_FIELDS = {
    "target_v": (26, 6), "p0": (33, 7), "q0": (41, 7), "target_p": (49, 7), "target_q": (57, 7),
}  # fmt: skip
"""Where each value starts in a node's record, and its width. Generation is written below 0."""
_NODE_TYPE, _STATUS = 24, 20
"""The columns, from 0, of a node's type and of a branch's status."""
_PQ, _PV, _SLACK = "0", "2", "3"
_OPENED = {"0": "8", "1": "9", "2": "7"}
"""The status of a real element, an equivalent and a busbar coupler, in operation and out of it."""


def patched(original: bytes, network: Network, changes: list[Difference]) -> bytes:
    """Write the `changes` into the file's text. `network` is the model after them."""
    x_nodes = network.get_boundary_lines(attributes=["pairing_key"]).pairing_key
    slacks = network.get_extensions("slackTerminal").element_id
    fields: dict[str, dict[int, str]] = defaultdict(dict)
    for node in map(_node, slacks):
        fields[node][_NODE_TYPE] = _SLACK
    opened = set()
    for table, name, column, _, new in changes:
        node = x_nodes[name] if table.startswith("boundary") else _node(name)
        if column.startswith("connected"):
            opened.add(name)
        elif column in _NODE_FIELDS:
            start, width = _NODE_FIELDS[column]
            fields[node][start] = _number(
                -new if column in ("target_p", "target_q") else new, width
            )
        elif column == "voltage_regulator_on":
            fields[node][_NODE_TYPE] = _PQ
    text, encode = Source("", original).verbatim()
    lines, block = [], ""
    for line in text.splitlines(keepends=True):
        record = line.rstrip("\r\n")
        if (mark := record.lstrip("\ufeff ")).startswith("##"):
            block = mark[2:4].strip()
        elif block[:1] in ("N", "Z"):
            record = _node_record(record, fields.get(record[:8], {}))
        elif block in ("L", "T") and record[:19] in opened:
            record = _put(record, _STATUS, _OPENED.get(record[_STATUS], record[_STATUS]))
        lines.append(record + line[len(line.rstrip("\r\n")) :])
    return encode("".join(lines))


def _node(element: str) -> str:
    """Return the node of a load or a generator, which pypowsybl names after the node's code."""
    return element[:8]


def _node_record(record: str, fields: dict[int, str]) -> str:
    """Put new values into a node's record. Only a PV node can become a slack, and an earlier slack
    becomes a PV node.
    """
    was = record[_NODE_TYPE : _NODE_TYPE + 1]
    if was == _SLACK:
        record = _put(record, _NODE_TYPE, _PV)
    for start, text in fields.items():
        if (start, text) != (_NODE_TYPE, _SLACK) or was in (_PV, _SLACK):
            record = _put(record, start, text)
    return record


def _put(record: str, start: int, text: str) -> str:
    return record[:start].ljust(start) + text + record[start + len(text) :]


def _number(value: float, width: int) -> str:
    """Format a number with as many decimals as its field holds."""
    texts = (
        f"{round(value, decimals) + 0.0:#.{decimals}f}" for decimals in range(width - 2, -1, -1)
    )
    return next((text for text in texts if len(text) <= width), f"{value:.0f}").rjust(width)
