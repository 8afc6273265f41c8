"""Check a model's XML before pypowsybl sees it."""

import re
from contextlib import suppress
from xml.parsers import expat

import numpy as np

from dbcp_cli.formats.source import Source

MAX_DEPTH = 50
"""No model nests a fifth as deep, and pypowsybl's parser recurses."""
_NO_ELEMENT = re.compile(rb"<(?:!--.*?-->|!\[CDATA\[.*?\]\]>|\?.*?\?>)", re.DOTALL)


def screened(source: Source) -> bytes:
    """Return the XML as UTF-8. It must be well formed, shallow and without a DTD, which could name
    other files.
    """
    data = _as_utf8(source)
    try:
        _parser(source).Parse(data, True)
        if _is_plainly_shallow(data):
            return data
    except expat.ExpatError:
        pass  # The slow pass finds it again, and can tell whether the file is cut short.
    _walk(source, data)
    return data


def _parser(source: Source) -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        cause = "it has a DOCTYPE, which may declare XML entities and is not allowed"
        raise source.error(cause, parser.CurrentLineNumber)

    parser = expat.ParserCreate("utf-8")
    parser.StartDoctypeDeclHandler = refuse
    return parser


def _is_plainly_shallow(data: bytes) -> bool:
    """Count the depth of well-formed XML by its brackets, which is far quicker than a walk.

    Only a `/>` inside a text can mislead the count, and the count then does not end at 0.
    """
    text = np.frombuffer(_NO_ELEMENT.sub(b"", data), dtype=np.uint8)
    starts, ends = np.flatnonzero(text == ord("<")), np.flatnonzero(text == ord(">"))
    step = np.where(text[starts + 1] == ord("/"), -1, 1)
    empty = np.searchsorted(starts, ends[text[ends - 1] == ord("/")]) - 1
    depth = np.cumsum(step - np.bincount(empty, minlength=len(starts)))
    return bool(depth[-1] == 0 and depth.max() < MAX_DEPTH)


def _walk(source: Source, data: bytes) -> None:
    """Raises InputError at the first line that is too deep or not well formed."""
    parser, depth = _parser(source), 0

    def enter(tag: str, attributes: object) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            cause = f"the XML nests deeper than the limit of {MAX_DEPTH}"
            raise source.error(cause, parser.CurrentLineNumber)

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.ordered_attributes = True
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        cut = depth and error.lineno >= data.rstrip().count(b"\n") + 1
        cause = "the XML is cut short" if cut else f"not valid XML: {expat.ErrorString(error.code)}"
        raise source.error(cause, error.lineno) from None


def _as_utf8(source: Source) -> bytes:
    """Convert to UTF-8, so that the check and pypowsybl read the same characters, whatever the file
    declares.
    """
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
