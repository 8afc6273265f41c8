"""PYPOWER cases. A `.py` file is parsed with `ast` and never imported or run.

Assignments of numbers, tables and arithmetic on them are worked out. As in a MATLAB file, one that
cannot be makes its target Unknown, and a statement that might change anything is refused.
"""

import ast
import operator
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dbcp_cli.formats.matpower.m_file import tables_of
from dbcp_cli.formats.matpower.matlab.expressions import MAX_NESTING, MAX_WORK
from dbcp_cli.formats.matpower.matlab.script import COLUMN_NAMES
from dbcp_cli.formats.matpower.matlab.values import MAX_COMPUTED_CELLS, Matrix, Unknown, Value
from dbcp_cli.formats.matpower.tables import HEADINGS, to_grid
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.model import Grid

MAX_BYTES = 20_000_000
"""The limit on a file's size. Python's parser needs some hundred bytes for each number."""

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_CONSTANTS = {"inf": np.inf, "Inf": np.inf, "nan": np.nan, "NaN": np.nan, "pi": np.pi}
_CODES = ("PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL")
# PYPOWER counts its columns from 0.
_CONSTANTS |= {name: number - (name not in _CODES) for name, number in COLUMN_NAMES.items()}


class _UnsupportedError(Exception):
    def __init__(self, cause: str, line: int) -> None:
        self.unknown = Unknown(cause, line)


def read(source: Source) -> Grid:
    source.check_size(len(source.data), MAX_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            body = ast.parse(source.text.replace("\xa0", " ")).body
    except SyntaxError as error:
        raise source.error(f"not valid Python, or cut short: {error.msg}", error.lineno) from None
    except (ValueError, RecursionError, MemoryError):
        raise source.error("not valid Python, or nested too deeply") from None
    functions = [node for node in body if isinstance(node, ast.FunctionDef)]
    return to_grid(tables_of(_case(source, body, functions), [], source), source.name)


def from_dict(case: Mapping[Any, Any]) -> Grid:
    """A case as PYPOWER holds it in memory. Keys that hold neither numbers nor names are left."""
    source, fields = Source("PYPOWER dict", b""), dict[str, Value]()
    for key, value in case.items():
        if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
            fields[str(key)] = list(value)
            continue
        try:
            numbers = np.array(np.real(value), dtype=float, ndmin=2)
        except (TypeError, ValueError):
            numbers = None
        if numbers is not None and numbers.ndim == 2:
            fields[str(key)] = Matrix(numbers)
        elif key in ("baseMVA", *HEADINGS):
            raise source.error(f"`{key}` is not a table of numbers")
    return to_grid(tables_of(fields, [], source), source.name)


def _case(
    source: Source, body: list[ast.stmt], functions: list[ast.FunctionDef]
) -> dict[str, Value]:
    if len(functions) > 1:
        raise source.error(
            "it defines several functions, and dbcp cannot tell which is the case",
            functions[1].lineno,
        )
    module = _Module()
    try:
        with np.errstate(all="ignore"):
            case = module.run([*body, *(functions[0].body if functions else ())])
    except _UnsupportedError as error:
        raise source.error(error.unknown.cause, error.unknown.line) from None
    if isinstance(case, list):  # Version 1 returns its tables by position.
        case = dict(
            zip(("baseMVA", "bus", "gen", "branch", "areas", "gencost"), case, strict=False)
        )
    if not isinstance(case, dict):
        raise source.error("it returns no PYPOWER case: it may be cut short")
    return {str(name): module.as_value(value) for name, value in case.items()}


class _Module:
    """Evaluates a PYPOWER file. Numbers are numpy floats, so that no arithmetic can take long or
    fail.
    """

    def __init__(self) -> None:
        self.names: dict[str, Any] = {}
        self.row_lines: dict[int, tuple[Any, list[int]]] = {}
        self.work = 0

    def as_value(self, value: Any) -> Value:
        if isinstance(value, np.ndarray | np.float64) and np.ndim(value) <= 2:
            lines = self.row_lines.get(id(value))
            return Matrix(np.atleast_2d(value), np.array(lines[1]) if lines else None)
        if isinstance(value, list):
            return [item if isinstance(item, str) else [] for item in value]
        return value if isinstance(value, Unknown) else ""

    def run(self, statements: list[ast.stmt]) -> Any:
        for node in statements:
            match node:
                case ast.Return(value=ast.expr() as value):
                    return self.evaluate(value)
                case ast.Assign(targets=[target], value=value):
                    self.assign(target, value)
                case ast.AnnAssign(target=target, value=ast.expr() as value):
                    self.assign(target, value)
                case ast.AugAssign(target=target, op=op, value=value):
                    self.assign(
                        target, ast.copy_location(ast.BinOp(target, op, value), node), in_place=True
                    )
                case (
                    ast.Import()
                    | ast.ImportFrom()
                    | ast.FunctionDef(decorator_list=[])
                    | ast.Pass()
                ):
                    pass
                case ast.Expr(value=ast.Constant() | ast.Call(func=ast.Name(id="print"))):
                    pass
                case ast.If(
                    test=ast.Compare(left=ast.Name(id="__name__"), ops=[ast.Eq()]), orelse=[]
                ):
                    pass
                case _:
                    raise _UnsupportedError(
                        "this statement could change the case, and dbcp runs no Python", node.lineno
                    )
        return self.names.get("ppc", self.names.get("mpc"))

    def assign(self, target: ast.expr, expression: ast.expr, in_place: bool = False) -> None:
        owner: Any = self.names
        if isinstance(target, ast.Name):
            key = target.id
        elif isinstance(target, ast.Subscript):
            owner, key = self.evaluate(target.value), self.index(target.slice)
        else:
            raise _UnsupportedError("this assignment is not supported", target.lineno)
        try:
            if not isinstance(owner, dict):
                owner[key] = self.evaluate(expression)
            elif in_place and isinstance(owner.get(key), np.ndarray):
                owner[key][...] = self.evaluate(expression)
            else:
                owner[key] = self.or_unknown(expression)
        except (TypeError, ValueError, IndexError) as error:
            raise _UnsupportedError(f"this assignment fails: {error}", target.lineno) from None

    def or_unknown(self, node: ast.expr, depth: int = 0) -> Any:
        try:
            return self.evaluate(node, depth)
        except _UnsupportedError as error:
            calls = (call for call in ast.walk(node) if isinstance(call, ast.Call))
            given = (
                self.names.get(arg.id)
                for call in calls
                for arg in call.args
                if isinstance(arg, ast.Name)
            )
            if any(isinstance(value, dict) for value in given):
                raise  # A function that is given the case may change it.
            return error.unknown

    def index(self, node: ast.expr, depth: int = 0) -> Any:
        if isinstance(node, ast.Tuple):
            return tuple(self.index(item, depth + 1) for item in node.elts)
        if isinstance(node, ast.Slice):
            return slice(
                *(end and self.index(end, depth + 1) for end in (node.lower, node.upper, node.step))
            )
        value = self.evaluate(node, depth + 1)
        if isinstance(value, str):
            return value
        numbers = self.numbers(value, node)
        if numbers.ndim > 1 or not np.all(np.abs(numbers) < 1e9) or np.any(numbers % 1):
            raise _UnsupportedError("an index must be a whole number", node.lineno)
        return numbers.astype(int) if numbers.ndim else int(numbers)

    def numbers(self, value: Any, node: ast.expr) -> Any:
        items = value if isinstance(value, list) else [value]
        cells = [cell for item in items for cell in (item if isinstance(item, list) else [item])]
        if not all(isinstance(cell, np.ndarray | np.float64) for cell in cells):
            raise _UnsupportedError("numbers are needed here", node.lineno)
        self.charge(sum(cell.size for cell in cells), node)
        return np.array(value, dtype=float)

    def charge(self, cells: int, node: ast.expr) -> None:
        self.work += cells
        if cells > MAX_COMPUTED_CELLS or self.work > MAX_WORK:
            raise _UnsupportedError("this passes the limit on computed numbers", node.lineno)

    def evaluate(self, node: ast.expr, depth: int = 0) -> Any:
        if depth > MAX_NESTING:
            raise _UnsupportedError(
                f"this nests deeper than the limit of {MAX_NESTING}", node.lineno
            )
        try:
            value = self._evaluate(node, depth + 1)
        except (TypeError, ValueError, LookupError, OverflowError) as error:
            raise _UnsupportedError(f"this cannot be worked out: {error}", node.lineno) from None
        if isinstance(value, Unknown):
            raise _UnsupportedError(value.cause, value.line)
        return value

    def _evaluate(self, node: ast.expr, depth: int) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Constant(value=str() as text):
                return text
            case ast.Name(id=name) if name in self.names:
                return self.names[name]
            case ast.Name(id=name) | ast.Attribute(attr=name) if name in _CONSTANTS:
                return np.float64(_CONSTANTS[name])
            case ast.List(elts=items) | ast.Tuple(elts=items):
                self.charge(len(items), node)
                return [self.evaluate(item, depth) for item in items]
            case ast.Dict(keys=keys, values=values) if all(keys):
                pairs = zip(filter(None, keys), values, strict=True)
                return {
                    self.index(key, depth): self.or_unknown(value, depth) for key, value in pairs
                }
            case ast.Subscript(value=owner, slice=index):
                key = self.index(index, depth)
                return self.evaluate(owner, depth)[key]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._arithmetic(op, [operand], depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._arithmetic(op, [left, right], depth)
            case ast.Call(func=ast.Name(id="array") | ast.Attribute(attr="array"), args=[rows, *_]):
                return self._table(rows, depth)
            case ast.Call(func=ast.Name(id="float"), args=[inner]):
                return np.float64(float(self.evaluate(inner, depth)))
            case ast.Call(func=ast.Name(id="dict"), args=[], keywords=keywords) if all(
                p.arg for p in keywords
            ):
                return {pair.arg: self.or_unknown(pair.value, depth) for pair in keywords}
            case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) | ast.Name(id=name):
                return Unknown(
                    f"`{name}` is not defined here, and dbcp runs no Python", node.lineno
                )
        return Unknown("this expression is not supported, and dbcp runs no Python", node.lineno)

    def _arithmetic(self, op: ast.AST, nodes: list[ast.expr], depth: int) -> Any:
        operands = [self.evaluate(node, depth) for node in nodes]
        if not all(isinstance(operand, np.ndarray | np.float64) for operand in operands):
            raise TypeError("arithmetic needs numbers or arrays")
        self.charge(int(np.prod(np.broadcast_shapes(*map(np.shape, operands)))), nodes[0])
        return _OPERATORS[type(op)](*operands)

    def _table(self, node: ast.expr, depth: int) -> Any:
        rows = self.evaluate(node, depth)
        written = isinstance(node, ast.List | ast.Tuple) and all(
            isinstance(row, list) for row in rows
        )
        lines = [row.lineno for row in getattr(node, "elts", ())] if written else []
        widths = [len(row) for row in rows] if written else []
        usual = int(np.bincount(widths).argmax()) if widths else 0
        for width, line in zip(widths, lines, strict=True):
            if width != usual:
                return Unknown(f"this row has {width} values where the others have {usual}", line)
        table = self.numbers(rows, node)
        if lines:
            self.row_lines[id(table)] = table, lines
        return table
