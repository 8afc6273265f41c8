"""Work out the variables that a case file would leave behind.

An assignment that cannot be evaluated makes its target Unknown, so a field that dbcp does not
use never causes a refusal. A statement that might change anything at all is refused.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dbcp_cli.formats.matpower.matlab import values
from dbcp_cli.formats.matpower.matlab.expressions import MAX_NESTING, Evaluator
from dbcp_cli.formats.matpower.matlab.lexer import MatlabError, Token, TooMuchError, statements
from dbcp_cli.formats.matpower.matlab.values import Matrix, Unknown, Value


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# MATPOWER's column names, in the order in which its idx_ functions return them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | _numbered("CT_NEWVAL", 7)
    | _numbered("CT_TLOAD CT_TAREALOAD", 7)
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ")
    | _numbered("CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P", 4)
    | _numbered("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
COLUMN_NAMES = {name: n for names in INDEX_FUNCTIONS.values() for name, n in names.items()}
_HARMLESS = {
    "clc",
    "close",
    "disp",
    "display",
    "format",
    "fprintf",
    "printf",
    "tic",
    "toc",
    "warning",
}
_REACHES_VARIABLES = {"assignin", "eval", "evalc", "evalin"}
_OPAQUE_BLOCKS = {"for", "parfor", "while", "switch", "try"}
_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}


@dataclass
class _Block:
    """An open `if` or loop. Inside an `unknown` one, nobody can tell whether a statement runs."""

    state: Literal["running", "waiting", "skipping", "unknown"]
    line: int
    cause: str = ""


class Script:
    """The result of reading a file: its `variables`, and the `outputs` that its header names."""

    def __init__(self, text: str) -> None:
        self._reader = Evaluator(len(text))
        self._blocks: list[_Block] = []
        self._in_function = False
        self._unshared: dict[int, Value] = {}
        self.variables = self._reader.variables
        self.outputs: list[str] = []
        with np.errstate(all="ignore"):
            for tokens in statements(text, self._constant):
                try:
                    if not self._run(tokens):
                        return
                except MatlabError as error:
                    raise MatlabError(error.cause, error.line or tokens[0].line) from None
        if self._blocks:
            raise MatlabError(
                "this block has no `end`: the file is cut short", self._blocks[-1].line
            )

    def _constant(self, name: str) -> float | None:
        value = self.variables.get(name)
        if isinstance(value, Matrix) and value.values.size == 1 and value.values.dtype == float:
            return float(value.values.item())
        return None

    def _run(self, tokens: list[Token]) -> bool:
        """Carry out one statement, and say whether to go on."""
        word, line = tokens[0].value if tokens[0].kind == "name" else "", tokens[0].line
        block = self._blocks[-1] if self._blocks else _Block("running", 0)
        if word in ("else", "try", "otherwise") and len(tokens) > 1:
            return self._run(tokens[:1]) and self._run(tokens[1:])
        if word == "function":
            first = not self._in_function and not self.variables
            self._in_function = True
            self.outputs = _target_names(tokens[1:]) if first else self.outputs
            return first
        if word in _ENDS:
            return bool(self._blocks and self._blocks.pop())
        if word == "if" or word in _OPAQUE_BLOCKS:
            self._open(tokens, block)
        elif word in ("elseif", "else"):
            if not self._blocks:
                raise MatlabError(f"`{word}` has no `if`")
            if block.state == "running":
                block.state = "skipping"
            elif block.state == "waiting":
                self._blocks[-1] = (
                    self._test(tokens) if word == "elseif" else _Block("running", line)
                )
        elif block.state == "running":
            if word == "return":
                return False
            self._execute(tokens, None)
        elif block.state == "unknown" and word not in (
            "case",
            "otherwise",
            "catch",
            "break",
            "continue",
        ):
            self._execute(tokens, Unknown(block.cause, block.line))
        return True

    def _open(self, tokens: list[Token], outer: _Block) -> None:
        word, line = tokens[0].value, tokens[0].line
        if len(self._blocks) >= MAX_NESTING:
            raise MatlabError(f"blocks nest deeper than the limit of {MAX_NESTING}")
        if outer.state in ("waiting", "skipping"):
            self._blocks.append(_Block("skipping", line))
            return
        if outer.state == "unknown":
            block = outer
        elif word == "if":
            block = self._test(tokens)
        else:
            block = _Block(
                "unknown", line, f"a `{word}` block changes the case, and dbcp runs none"
            )
        self._blocks.append(block)
        if word in ("for", "parfor"):
            for name in [token.value for token in tokens if token.kind == "name"][1:2]:
                self.variables[name] = Unknown(block.cause, block.line)
        # A statement can follow the condition on its line with no comma between: `if x y = 1`.
        if word != "for" and word != "parfor" and _equals_sign(tokens) is not None:
            raise MatlabError(f"put a comma or a line end after the condition of `{word}`")

    def _test(self, tokens: list[Token]) -> _Block:
        line = tokens[0].line
        self._reader.start(tokens[1:])
        try:
            condition = values.numbers(self._reader.expression())
            self._reader.finish()
        except TooMuchError:
            raise
        except MatlabError as error:
            return _Block("unknown", error.line or line, error.cause)
        return _Block("running" if condition.size and condition.all() else "waiting", line)

    def _execute(self, tokens: list[Token], unknown: Unknown | None) -> None:
        for token in tokens:
            if token.kind == "name" and token.value in _REACHES_VARIABLES:
                raise MatlabError(f"`{token.value}` could change the case, and dbcp runs no code")
        equals = _equals_sign(tokens)
        if equals is None:
            self._command(tokens)
        elif tokens[0].kind == "[":
            self._unpack(tokens[:equals], tokens[equals + 1 :], unknown)
        else:
            self._assign(tokens[:equals], tokens[equals + 1 :], unknown)

    def _command(self, tokens: list[Token]) -> None:
        word = tokens[0].value if tokens[0].kind == "name" else None
        if word == "define_constants":
            self.variables.update({name: values.scalar(n) for name, n in COLUMN_NAMES.items()})
        elif word is None:
            raise MatlabError("this is not a MATLAB statement")
        elif word == "clear" and not self.variables:
            pass
        elif word not in _HARMLESS and word not in self.variables:
            raise MatlabError(f"`{word}` could change the case, and dbcp runs no MATLAB code")

    def _unpack(self, left: list[Token], right: list[Token], unknown: Unknown | None) -> None:
        """`[A, B] = f(...)`, of which only MATPOWER's column names are evaluated."""
        function = str(right[0].value) if right and right[0].kind == "name" else "this"
        results = list(INDEX_FUNCTIONS.get(function, {}).values())
        targets = [token for token in left[1:-1] if token.kind != ","]
        plain = all(token.kind in ("name", "~") for token in targets)
        if plain and not unknown and len(targets) <= len(results):
            for token, number in zip(targets, results, strict=False):
                self.variables[token.value] = values.scalar(number)
            return
        cause = f"`{function}` is not supported with several results"
        for name in _target_names([*left, Token("=", "=", 0, False)]):
            self.variables[name] = unknown or Unknown(cause, left[0].line)

    def _assign(self, left: list[Token], right: list[Token], unknown: Unknown | None) -> None:
        reader = self._reader
        reader.start(left)
        path = [reader.expect("name").value]
        while reader.peek().kind == "." and reader.peek(1).kind == "name":
            reader.accept(".")
            path.append(reader.expect("name").value)
        if len(path) > MAX_NESTING:
            raise MatlabError(f"fields nest deeper than the limit of {MAX_NESTING}")
        rest, line = left[2 * len(path) - 1 :], left[0].line
        if rest and rest[0].kind not in ("(", "{", ".", "+", "-", "*", "/"):
            raise MatlabError("this is not a MATLAB statement")
        try:
            value = unknown or self._value(self._lookup(path), rest, right, line)
        except TooMuchError:
            raise
        except MatlabError as error:
            value = Unknown(error.cause, error.line or line)
        self.variables[path[0]] = _with_field(self.variables.get(path[0]), path[1:], value)

    def _value(self, old: Value, subscripts: list[Token], right: list[Token], line: int) -> Value:
        reader = self._reader
        reader.start(right)
        value = reader.expression()
        reader.finish()
        if not subscripts:
            self._unshared.clear()  # The value may be one of them.
            return value
        reader.start(subscripts)
        shape = values.numbers(old).shape
        assert isinstance(old, Matrix)
        reader.expect("(")
        places = reader.subscripts(shape)
        reader.finish()
        reader.charge(
            int(
                np.prod(
                    [n if at is None else at.size for at, n in zip(places, shape, strict=False)]
                )
            )
        )
        # A matrix that only one variable holds can change in place, which keeps many edits cheap.
        stored = values.store(old, places, values.numbers(value), line, id(old) in self._unshared)
        if stored is not old:
            reader.charge(stored.values.size)
            self._unshared[id(stored)] = stored
        return stored

    def _lookup(self, path: list[str]) -> Value:
        value: Value = self.variables
        for name in path:
            if isinstance(value, dict):
                value = value.get(name, Matrix(np.empty((0, 0))))
        return value


def _with_field(struct: Value | None, path: list[str], value: Value) -> Value:
    """A copy of `struct` with the field at `path` set. An Unknown struct stays unknown."""
    if not path:
        return value
    if isinstance(struct, Unknown):
        return struct
    fields = struct if isinstance(struct, dict) else {}
    return {**fields, path[0]: _with_field(fields.get(path[0]), path[1:], value)}


def _equals_sign(tokens: list[Token]) -> int | None:
    depth = 0
    for index, token in enumerate(tokens):
        depth += (token.kind == "(") - (token.kind == ")")
        if token.kind == "=" and depth == 0:
            return index
    return None


def _target_names(tokens: list[Token]) -> list[str]:
    return [token.value for token in tokens[: _equals_sign(tokens) or 0] if token.kind == "name"]
