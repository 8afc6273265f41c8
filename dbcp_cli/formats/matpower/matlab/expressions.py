"""Evaluate the expressions of one MATLAB statement, by recursive descent over its tokens."""

import numpy as np

from dbcp_cli.formats.matpower.matlab import values
from dbcp_cli.formats.matpower.matlab.lexer import MatlabError, Token, TooMuchError
from dbcp_cli.formats.matpower.matlab.values import (
    Array,
    Matrix,
    Subscript,
    Unknown,
    Value,
    numbers,
)

MAX_NESTING = 50
"""Deeper than any case file, and well inside Python's own limit on recursion."""
MAX_WORK = 100_000_000
"""The most numbers that a file's statements may compute in all, plus ten for each character."""

_PRECEDENCE = {
    "||": 1, "&&": 2, "|": 3, "&": 4, "<": 5, "<=": 5, ">": 5, ">=": 5, "==": 5, "~=": 5,
    ":": 6, "+": 7, "-": 7, "*": 8, "/": 8, ".*": 8, "./": 8, "^": 10, ".^": 10,
}  # fmt: skip
_UNARY = 9
"""How tightly a sign binds, on the scale of the operators' precedence."""
_END = Token("end of statement", "the end of the statement", 0, False)


class Evaluator:
    """Holds a file's variables, and reads one statement at a time."""

    def __init__(self, characters: int) -> None:
        self.variables: dict[str, Value] = {}
        self._work_left = MAX_WORK + 10 * characters
        self.start([])

    def start(self, tokens: list[Token]) -> None:
        self._tokens, self._next, self._depth = tokens, 0, 0
        self._in_brackets = False
        self._extents: list[int] = []

    def peek(self, ahead: int = 0) -> Token:
        index = self._next + ahead
        return self._tokens[index] if index < len(self._tokens) else _END

    def accept(self, kind: str) -> bool:
        found = self.peek().kind == kind
        self._next += found
        return found

    def expect(self, kind: str) -> Token:
        token = self.peek()
        if not self.accept(kind):
            raise self._unexpected()
        return token

    def finish(self) -> None:
        if self.peek() is not _END:
            raise self._unexpected()

    def _unexpected(self) -> MatlabError:
        token = self.peek()
        shown = f"`{token.value}`" if token.kind not in ("rows", "names") else "a table"
        return MatlabError(f"{token.value if token is _END else shown} is unexpected", token.line)

    def charge(self, cells: int) -> None:
        self._work_left -= cells
        if self._work_left < 0:
            raise TooMuchError("the file computes more numbers than the limit allows")

    def _computed(self, result: Array) -> Matrix:
        self.charge(result.size)
        return Matrix(result)

    def expression(self, above: int = 0) -> Value:
        """Evaluate as far as the operators bind more tightly than `above`."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise MatlabError(f"an expression nests deeper than the limit of {MAX_NESTING}")
        left = self._operand(above)
        while _PRECEDENCE.get(operator := self.peek().kind, 0) > above and not self._splits():
            self._next += 1
            right = numbers(self.expression(_PRECEDENCE[operator]))
            if operator == ":":
                step = np.ones(1)
                if self.accept(":"):
                    step, right = right, numbers(self.expression(_PRECEDENCE[":"]))
                result = values.sequence(*map(values.single, (numbers(left), step, right)))
            else:
                result = values.combine(operator, numbers(left), right)
            left = self._computed(result)
        self._depth -= 1
        return left

    def _splits(self) -> bool:
        """Whether a sign starts a new element: in brackets, `1 -2` is two elements, and `1 - 2` is
        one.
        """
        token = self.peek()
        signed = token.kind in ("+", "-") and token.spaced and not self.peek(1).spaced
        return self._in_brackets and signed

    def _operand(self, above: int) -> Value:
        if (sign := self.peek().kind) in ("+", "-", "~"):
            self._next += 1
            operand = numbers(self.expression(max(above, _UNARY)))
            return self._computed(operand == 0 if sign == "~" else operand * float(sign + "1"))
        value = self._primary()
        while not (self._in_brackets and self.peek().spaced):
            if self.accept("'"):
                value = value if isinstance(value, list) else Matrix(numbers(value).T)
            elif self.accept("."):
                value = _field(value, self.expect("name").value)
            elif self.accept("("):
                array = numbers(value)
                value = self._computed(values.select(array, self.subscripts(array.shape)))
            else:
                break
        return value

    def _primary(self) -> Value:
        token = self.peek()
        if self.accept("number"):
            return values.scalar(token.value)
        if self.accept("text"):
            return str(token.value)
        if self.accept("name"):
            return self._name(token)
        if token.kind not in ("(", "[", "{"):
            raise self._unexpected()
        self._next += 1
        outer, self._in_brackets = self._in_brackets, token.kind != "("
        value: Value
        if token.kind == "(":
            value = self.expression()
            self.expect(")")
        else:
            value = self._matrix() if token.kind == "[" else self._cells()
        self._in_brackets = outer
        return value

    def _name(self, token: Token) -> Value:
        if token.value == "end" and self._extents:
            return values.scalar(self._extents[-1])
        if token.value in self.variables:
            return _field(self.variables, token.value)
        if token.value == "struct" and self.peek(2) is _END:  # `struct` or `struct()`
            if self.accept("("):
                self.expect(")")
            return {}
        if token.value not in values.FUNCTIONS:
            cause = f"`{token.value}` is not defined here, and dbcp runs no other MATLAB code"
            raise MatlabError(cause, token.line)
        called = not (self._in_brackets and self.peek().spaced) and self.accept("(")
        return self._call(token.value, self.subscripts(None) if called else [])

    def _call(self, name: str, arguments: list[Subscript]) -> Matrix:
        if name not in ("size", "length", "numel", "isempty"):
            self.charge(sum(np.size(argument) for argument in arguments if argument is not None))
        return self._computed(values.call(name, arguments))

    def subscripts(self, shape: tuple[int, ...] | None) -> list[Subscript]:
        """Read up to the closing parenthesis. `shape` is that of the matrix indexed, for `end`."""
        outer, self._in_brackets = self._in_brackets, False
        extents = [] if shape is None else shape if self._has_comma() else [int(np.prod(shape))]
        found: list[Subscript] = []
        while not self.accept(")"):
            if found:
                self.expect(",")
            if self.peek().kind == ":" and self.peek(1).kind in (",", ")"):
                self._next += 1
                found.append(None)
                continue
            depth = len(self._extents)
            self._extents += extents[len(found) : len(found) + 1]
            found.append(numbers(self.expression()))
            del self._extents[depth:]
        self._in_brackets = outer
        return found

    def _has_comma(self) -> bool:
        depth = 0
        for index in range(self._next, len(self._tokens)):
            kind = self._tokens[index].kind
            depth += (kind in ("(", "[", "{")) - (kind in (")", "]", "}"))
            if depth < 0 or (depth == 0 and kind == ","):
                return depth == 0
        return False

    def _row(self, closer: str) -> list[Value]:
        row: list[Value] = []
        while self.peek().kind not in (";", closer):
            if row and not (self.accept(",") or self.peek().spaced):
                raise self._unexpected()
            if self.peek().kind not in (";", closer):
                row.append(self.expression())
        return row

    def _cells(self) -> list[Value]:
        cells: list[Value] = []
        while not self.accept("}"):
            token = self.peek()
            cells += token.value if self.accept("names") else self._row("}")
            self.accept(";")
        return cells

    def _matrix(self) -> Matrix:
        blocks: list[tuple[Array, Array]] = []
        cells = 0
        while not self.accept("]"):
            token = self.peek()
            if self.accept("rows"):
                blocks.append(token.value)
            elif row := [item for item in self._row("]") if numbers(item).size]:
                parts = [numbers(item) for item in row]
                cells += sum(part.size for part in parts)
                values.check_size(cells)
                if len({len(part) for part in parts}) > 1:
                    raise MatlabError("the parts of this row differ in height", token.line)
                lines = row[0].lines if isinstance(row[0], Matrix) else None
                block = self._computed(np.hstack(parts)).values
                blocks.append((block, np.full(len(block), token.line) if lines is None else lines))
            self.accept(";")
        if not blocks:
            return Matrix(np.empty((0, 0)))
        widths = [block.shape[1] for block, _ in blocks]
        usual = np.bincount(widths, [len(block) for block, _ in blocks]).argmax()
        for width, (_, lines) in zip(widths, blocks, strict=True):
            if width != usual:
                cause = f"this row has {width} values where the others have {usual}"
                raise MatlabError(cause, int(lines[0]))
        return Matrix(*map(np.concatenate, zip(*blocks, strict=True)))


def _field(struct: Value, name: str) -> Value:
    if not isinstance(struct, dict) or name not in struct:
        raise MatlabError(f"there is no field `{name}`")
    value = struct[name]
    if isinstance(value, Unknown):
        raise MatlabError(value.cause, value.line)
    return value
