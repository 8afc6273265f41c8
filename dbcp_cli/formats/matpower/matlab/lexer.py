"""Split MATLAB text into statements of tokens.

Runs of plain table rows become one token that numpy has parsed, which is what makes a large
case or change table quick to read.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np


class MatlabError(Exception):
    """Something on a line cannot be evaluated."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.cause = cause
        self.line = line


class TooMuchError(MatlabError):
    """The file passes a limit, so reading stops whether or not the result is used."""


MAX_TOKENS = 2_000_000
"""Plain rows count as one token for every 2,000, so only a file of formulas comes near this."""


class Token(NamedTuple):
    kind: str
    """`number`, `name`, `text`, `rows`, `names`, `other`, or the operator itself."""
    value: Any
    line: int
    spaced: bool
    """White space comes before it, which separates elements inside brackets."""


_TOKEN = re.compile(
    r"""(?P<space>(?:[^\S\n]++|[%#][^\n]*+|\.\.\.[^\n]*+\n?)*+)
    (?: (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>[A-Za-z_][A-Za-z0-9_]*+)
      | (?P<operator>\.[*/^']|[<>=~!]=|&&|\|\||[-+*/^<>=~!&|:.,;()\[\]{}'"\n])
      | (?P<other>.)
      | \Z )""",
    re.VERBOSE,
)
_TEXT = {"'": re.compile(r"((?:[^'\n]++|'')*+)'"), '"': re.compile(r'((?:[^"\n]++|"")*+)"')}
_COMMENT = re.compile(r"[%#][^\n]*+")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_PLAIN_ROWS = re.compile(r"(?:[-+0-9.eEInf \t,;]*+(?:[%#][^\n]*+)?\n){1,2000}+")
_ROWS_WITH_CONSTANTS = re.compile(r"(?:[-+0-9.eInfA-Z_ \t,;]*+(?:[%#][^\n]*+)?\n){1,2000}+")
_CONSTANT = re.compile(r"((?<![\w.])[A-Z][A-Z0-9_]*+(?![\w.]))")
_PLAIN_NAMES = re.compile(r"(?:[ \t]*+'[^'\n]*+'[ \t]*+;?[ \t]*+\n)++")
_EMPTY_CELL = re.compile(r"(?:^|[,;])[ \t]*+,", re.MULTILINE)
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_ENDS_OPERAND = {"number", "name", "text", ")", "]", "}", "'"}
_SPELLINGS = {"!": "~", "!=": "~=", ".'": "'"}


def statements(text: str, constant: Callable[[str], float | None]) -> Iterator[list[Token]]:
    """Yield the tokens of each statement. Inside brackets, a line end is a `;` token.

    `constant` gives the number, if any, that a name stands for after the statements so far.
    """
    text = _without_block_comments(text)
    tokens: list[Token] = []
    opened: list[Token] = []
    position, line, slow_until = 0, 1, 0
    for _ in range(MAX_TOKENS):
        if opened and position >= slow_until and tokens[-1].kind in ("[", "{", ";"):
            token, slow_until = _plain_run(text, position, opened[-1].kind, line, constant)
            if token:
                tokens += [token, Token(";", ";", line, False)]
                line += text.count("\n", position, slow_until)
                position = slow_until
                continue

        match = _TOKEN.match(text, position)
        assert match is not None
        position, kind, spaced = match.end(), match.lastgroup or "space", bool(match["space"])
        line += match["space"].count("\n")
        if kind == "space":
            break
        value: Any = match[kind]
        if kind == "number":
            value = float(value.lower().replace("d", "e"))
        elif kind == "operator":
            kind = _SPELLINGS.get(value, value)

        if value in _TEXT and not _is_transpose(value, tokens, opened, spaced):
            quoted = _TEXT[value].match(text, position)
            if not quoted:
                raise MatlabError("a quoted text is never closed", line)
            kind, value, position = "text", quoted[1].replace(value * 2, value), quoted.end()
        token = Token(";" if kind == "\n" else kind, value, line, spaced)
        line += kind == "\n"
        if kind in _CLOSER:
            opened.append(token)
        elif kind in _CLOSER.values():
            if not opened or _CLOSER[opened.pop().kind] != kind:
                raise MatlabError(f"`{kind}` closes nothing", line)
        elif kind == "=" and opened and opened[-1].kind != "(":
            raise MatlabError(f"{_subject(tokens)} is never closed", opened[-1].line)

        if opened or token.kind not in (";", ","):
            tokens.append(token)
        elif tokens:
            yield tokens
            tokens = []
    else:
        raise TooMuchError(
            f"it has more than the limit of {MAX_TOKENS:,} words outside plain rows", line
        )
    if opened:
        cause = f"the file ends inside {_subject(tokens)}, which starts on line {opened[0].line}"
        raise MatlabError(f"{cause}: it is cut short", line)
    if tokens:
        yield tokens


def _is_transpose(quote: str, tokens: list[Token], opened: list[Token], spaced: bool) -> bool:
    if quote == '"' or not tokens or tokens[-1].kind not in _ENDS_OPERAND:
        return False
    return not spaced or (bool(opened) and opened[-1].kind == "(")


def _subject(tokens: list[Token]) -> str:
    """What a statement assigns to, for messages."""
    path = []
    for token in tokens:
        if token.kind not in ("name", "."):
            break
        path.append(token.value)
    return "".join(path) or "a bracket"


def _plain_run(
    text: str, position: int, bracket: str, line: int, constant: Callable[[str], float | None]
) -> tuple[Token | None, int]:
    """The token for the plain lines at `position`, if they parse, and where they end."""
    if bracket == "{" and (match := _PLAIN_NAMES.match(text, position)):
        return Token("names", match[0].split("'")[1::2], line, False), match.end()
    if bracket != "[":
        return None, position
    match = _PLAIN_ROWS.match(text, position) or _ROWS_WITH_CONSTANTS.match(text, position)
    if not match:
        return None, position
    body = _COMMENT.sub("", match[0]) if "%" in match[0] or "#" in match[0] else match[0]
    if "," in body and _EMPTY_CELL.search(body):
        return None, match.end()
    if match.re is _ROWS_WITH_CONSTANTS:
        pieces = _CONSTANT.split(body)
        spelled = {name: repr(constant(name)) for name in set(pieces[1::2])}
        pieces[1::2] = map(spelled.__getitem__, pieces[1::2])  # `None` is no number to numpy.
        body = "".join(pieces)
    rows, lines = [], []
    for number, content in enumerate(body.replace(",", " ").split("\n"), line):
        for row in content.split(";"):
            if row and not row.isspace():
                rows.append(row)
                lines.append(number)
    try:
        values = np.loadtxt(rows, ndmin=2) if rows else None
    except ValueError:
        values = None  # An expression or a short row: the tokens will tell.
    token = None if values is None else Token("rows", (values, np.array(lines)), line, False)
    return token, match.end()


def _without_block_comments(text: str) -> str:
    """Blank the lines from each `%{` to its `%}`. Block comments nest."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            depth += 1
            if depth == 1:
                pieces.append(text[start : mark.start()])
                start = mark.start()
        elif depth:
            depth -= 1
            if depth == 0:
                pieces.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise MatlabError("a block comment is never closed", text.count("\n", 0, start) + 1)
    return "".join([*pieces, text[start:]])
