"""MATPOWER `.m` case files, versions 1 and 2."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from dbcp_cli.arrays import Floats
from dbcp_cli.formats.matpower.matlab.lexer import MatlabError
from dbcp_cli.formats.matpower.matlab.script import Script
from dbcp_cli.formats.matpower.matlab.values import Matrix, Unknown, Value
from dbcp_cli.formats.matpower.tables import HEADINGS, Tables, to_grid
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.model import Grid

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_NOT_MODELLED = {
    "storage": "storage units",
    "bus3p": "three-phase buses",
    "busdc": "DC buses",
    "convdc": "AC/DC converters",
    "dcbus": "DC buses",
    "dcconv": "AC/DC converters",
}


def read(source: Source) -> Grid:
    return to_grid(read_tables(source), source.name)


def read_tables(source: Source) -> Tables:
    try:
        script = Script(source.text)
    except MatlabError as error:
        raise source.error(error.cause, error.line) from None
    return tables_of(script.variables, script.outputs, source)


def tables_of(variables: Mapping[str, Value], outputs: list[str], source: Source) -> Tables:
    """Find the case among a file's variables: a struct of any name, or the tables themselves."""
    fields = dict(_case_fields(variables, outputs, source))
    for name in ("baseMVA", *HEADINGS):
        value = fields.get(name)
        if name != "baseMVA" and isinstance(value, Matrix) and value.values.shape[1] == 1:
            fields[name] = Matrix(value.values.T)  # A table of one row may be saved as a vector.
        if isinstance(value, Unknown):
            raise source.error(f"{name}: {value.cause}", value.line)
        if value is None and name in _REQUIRED:
            what = "value" if name == "baseMVA" else "table"
            raise source.error(f"there is no `{name}` {what}: cut short, or no MATPOWER case")
        if value is not None and not isinstance(value, Matrix):
            raise source.error(f"`{name}` does not hold numbers")
    # The other fields are kept for export, where their names must be safe to write as code.
    fields = {
        name: value
        for name, value in fields.items()
        if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) and name != "version"
    }
    found = {name: value for name, value in fields.items() if isinstance(value, Matrix)}
    base = found.pop("baseMVA").values
    if base.size != 1:
        raise source.error("baseMVA must be one number")
    texts = {
        name: [str(cell).strip() for cell in cells]
        for name, cells in fields.items()
        if isinstance(cells, list) and all(isinstance(cell, str) for cell in cells)
    }
    return Tables(
        float(base.item()),
        {name: np.asarray(matrix.values, dtype=float) for name, matrix in found.items()},
        texts,
        {name: matrix.lines for name, matrix in found.items() if matrix.lines is not None},
        tuple(
            f"{what} (`{name}`) are not modelled, so their power is left out"
            for name, what in _NOT_MODELLED.items()
            if name in found and found[name].values.size
        ),
    )


def _case_fields(
    variables: Mapping[str, Value], outputs: list[str], source: Source
) -> Mapping[str, Value]:
    if len(outputs) > 1:  # Version 1 returns its tables by position.
        order = (*_REQUIRED, "areas", "gencost")
        pairs = zip(order, outputs, strict=False)
        return {field: variables[name] for field, name in pairs if name in variables}
    structs = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    candidates = outputs or (["mpc"] if "mpc" in variables else structs)
    if len(candidates) > 1:
        raise source.error(f"it holds several cases ({', '.join(candidates)}): save just one")
    case = variables.get(candidates[0], {}) if candidates else dict(variables)
    if isinstance(case, Unknown):
        raise source.error(case.cause, case.line)
    if isinstance(case, dict) and not candidates and "bus" not in case:
        for value in case.values():  # The case may be the one thing that could not be worked out.
            if isinstance(value, Unknown):
                raise source.error(value.cause, value.line)
    return case if isinstance(case, dict) else {}


def is_function_name(name: str) -> bool:
    """Whether MATLAB could call a case by this file name."""
    return bool(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII))


def write(tables: Tables, name: str, comment: Sequence[str] = ()) -> str:
    """A version 2 case file that reads back to the same numbers."""
    function = re.sub(r"^(?![A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.ASCII))
    out = [f"function mpc = {function}", *(f"% {_one_line(line)}" for line in comment)]
    out += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(tables.base_mva)};"]
    for field, matrix in tables.matrices.items():
        out += ["", "%\t" + HEADINGS[field].replace(" ", "\t")] if field in HEADINGS else [""]
        out += [f"mpc.{field} = [", *_rows(matrix), "];"]
    for field, texts in tables.texts.items():
        quoted = ["'{}'".format(_one_line(text).replace("'", "''")) for text in texts]
        width = tables.text_columns(field) or 1
        rows = ("\t".join(quoted[start : start + width]) for start in range(0, len(quoted), width))
        out += ["", f"mpc.{field} = {{", *(f"\t{row};" for row in rows), "};"]
    return "\n".join(out) + "\n"


def _one_line(text: str) -> str:
    """Take the line ends out of a name, as what follows one would be run as code."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def _rows(matrix: Floats) -> list[str]:
    return ["\t" + "\t".join(map(_number, row)) + ";" for row in matrix.tolist()]


def _number(value: float) -> str:
    text = repr(value + 0.0).removesuffix(".0")
    return text.replace("inf", "Inf").replace("nan", "NaN")
