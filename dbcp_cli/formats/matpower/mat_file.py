"""MATPOWER cases saved as `.mat`, up to MAT version 7.

Versions 5 to 7 are decoded here, because scipy's compiled reader crashes the process on a damaged
file and unpacks without limit. Only numbers, texts, cell arrays and single structs are needed.
"""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator

import numpy as np

from dbcp_cli.formats.matpower.m_file import tables_of
from dbcp_cli.formats.matpower.matlab.values import Array, Matrix, Value
from dbcp_cli.formats.matpower.tables import to_grid
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError
from dbcp_cli.grid.model import Grid

_HEADER = 128
"""The bytes of a MAT 5 file's header."""
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_COMPRESSED = 15
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _TEXT, _NUMERIC = 1, 2, 4, range(6, 16)
_MAX_DEPTH = 3
"""A case is a struct of cell arrays, so nothing deeper is needed."""
_MAX_ARRAYS = 5_000_000
"""Each name is an array, so this is room for the names of a few million elements."""


def read(source: Source) -> Grid:
    order = _BYTE_ORDERS.get(source.data[_HEADER - 2 : _HEADER])
    try:
        variables = _Decoder(source, order).variables() if order else _version_4(source)
    except InputError:
        raise
    except (struct.error, zlib.error, LookupError, TypeError, ValueError, OverflowError):
        raise source.error("the MAT file is damaged or cut short") from None
    return to_grid(tables_of(variables, [], source), source.name)


def _version_4(source: Source) -> dict[str, Value]:
    """Read a MAT 4 file. It holds only matrices, which scipy reads in plain Python."""
    from scipy.io import loadmat

    if 0 not in source.data[:4]:  # how scipy tells version 4
        raise ValueError
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = loadmat(io.BytesIO(source.data))
    except Exception as error:  # scipy has many ways to say that a file is damaged
        raise ValueError from error
    arrays = {name: array for name, array in content.items() if isinstance(array, np.ndarray)}
    return {
        name: Matrix(array.real.astype(float))
        for name, array in arrays.items()
        if array.dtype.kind in "iufc"
    }


class _Decoder:
    def __init__(self, source: Source, order: str) -> None:
        self.source, self.order = source, order
        self.size = self.arrays = 0

    def variables(self) -> dict[str, Value]:
        found = []
        for kind, data in self._elements(memoryview(self.source.data)[_HEADER:]):
            for _, array in (
                self._elements(self._unpacked(data)) if kind == _COMPRESSED else [(kind, data)]
            ):
                found.append(self._array(array, 0))
        return dict(found)

    def _unpacked(self, packed: memoryview) -> memoryview:
        """Decompress an element. Its size is measured first, so that a zip bomb costs no memory."""
        stream, rest = zlib.decompressobj(), bytes(packed)
        while rest and not stream.eof:
            self._count(len(stream.decompress(rest, 1 << 22)))
            rest = stream.unconsumed_tail
        return memoryview(zlib.decompress(packed))

    def _count(self, size: int) -> None:
        self.size += size
        self.source.check_size(self.size)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each element's type and content. Up to four bytes of content fit inside the tag."""
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, position)
            start, step = position + 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:
                kind, size, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
            if start + size > len(data):
                raise ValueError
            yield kind, data[start : start + size]
            position += step

    def _numbers(self, element: tuple[int, memoryview] | None) -> Array:
        if element is None:
            raise ValueError
        return np.frombuffer(element[1], self.order + _NUMBERS[element[0]])

    def _array(self, data: memoryview, depth: int) -> tuple[str, Value]:
        """Read an array's name and value.

        A kind of array that no case needs becomes an empty text.
        """
        self.arrays += 1
        if self.arrays > _MAX_ARRAYS:
            raise self.source.error(f"it holds more than the limit of {_MAX_ARRAYS:,} arrays")
        if not data:
            return "", Matrix(np.empty((0, 0)))
        parts = self._elements(data)
        kind = int(self._numbers(next(parts, None))[0]) & 0xFF
        shape = self._numbers(next(parts, None)).tolist()
        name = self._numbers(next(parts, None)).tobytes().decode("latin-1")
        value: Value = ""
        if kind in _NUMERIC and len(shape) == 2:
            numbers = self._numbers(next(parts, None))  # the real part: PYPOWER saves complex ones
            self._count(8 * numbers.size - numbers.nbytes)
            value = Matrix(numbers.astype(float).reshape(shape, order="F"))
        elif kind == _TEXT and (content := next(parts, None)):
            wide = "utf-16-le" if self.order == "<" else "utf-16-be"
            value = bytes(content[1]).decode(wide if content[0] in (4, 17) else "utf-8", "replace")
        elif kind == _CELL and depth < _MAX_DEPTH:
            cells = [self._array(cell, depth + 1)[1] for _, cell in parts]
            height = min(max(shape[0], 1), len(cells)) if shape else 1  # It is saved by columns.
            value = [cell for row in range(height) for cell in cells[row::height]]
        elif kind == _STRUCT and depth < _MAX_DEPTH and shape == [1, 1]:
            width = max(int(self._numbers(next(parts, None))[0]), 1)
            names = self._numbers(next(parts, None)).tobytes()
            fields = (
                names[at : at + width].partition(b"\0")[0] for at in range(0, len(names), width)
            )
            pairs = zip(fields, parts, strict=False)
            value = {
                field.decode("latin-1"): self._array(part, depth + 1)[1]
                for field, (_, part) in pairs
            }
        return name, value
