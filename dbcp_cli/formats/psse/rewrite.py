"""A RAW or RAWX file with some fields changed, and every other byte as it was."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dbcp_cli.formats.psse.raw import is_rawx, records_of
from dbcp_cli.formats.psse.records import Record, Records, number_of, spans_of
from dbcp_cli.formats.source import Source

Span = tuple[int, int]
Patch = tuple[int, int, str]
"""What to put in place of the text from one position to another."""

_LINE_END = re.compile(r"(\r{0,3}\n|\r)")
_BETWEEN = re.compile(r"[\s,:]*")
_DECODER = json.JSONDecoder()


@dataclass
class Changes:
    """New values, each as it is to be written."""

    fields: dict[Record, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    loads: list[dict[str, str]] = field(default_factory=list)
    """Records to add, with their fields in the order of a RAW file."""

    def set(
        self, record: Record, name: str, value: float, default: float = 0.0, decimals: int = 0
    ) -> None:
        """Set a field, unless it has this value already, as written or by `default`."""
        if abs(record.number(name, default) - value) > 0.5 * 10.0**-decimals:
            self.fields[record][name] = written(value, decimals)


def written(value: float, decimals: int) -> str:
    return f"{round(float(value), decimals) + 0.0:.{decimals}f}"


def rewritten(source: Source, records: Records, changes: Changes) -> bytes:
    """Return the file with the changes. Raises InputError if, read again, it differs by anything
    else.
    """
    text, encode = source.verbatim()
    data = encode(_rawx(text, changes) if is_rawx(source) else _raw(text, records, changes))
    again = records_of(Source(source.name, data))
    for table in dict.fromkeys([*records.tables, *again.tables]):
        old, new = records[table], again[table]
        if len(new) != len(old) + len(changes.loads) * (table == "load"):
            raise source.error(f"not written: its `{table}` records would not all be read back")
        for before, after in zip(old, new, strict=False):
            if name := _unintended(before, after, changes):
                raise source.error(f"not written: {name.upper()} of {before.place} would be wrong")
    return data


def _unintended(before: Record, after: Record, changes: Changes) -> str | None:
    """A field that is neither as it was nor as it was set."""
    wanted = changes.fields.get(before, {})
    if before.values == after.values and not wanted:
        return None
    for name in (before.values.keys() | after.values.keys()) - {"_"}:
        if name in wanted:
            if number_of(after.values.get(name)) != number_of(wanted[name]):
                return name
        elif before.text(name) != after.text(name) and not _is_shared(before, name, changes):
            return name
    return None


def _is_shared(record: Record, name: str, changes: Changes) -> bool:
    """In revision 23 a bus and its load are one line, which is changed through either."""
    return record.case.revision == 23 and any(
        name in fields and other.values is record.values for other, fields in changes.fields.items()
    )


def _patched(text: str, patches: list[Patch]) -> str:
    pieces, done = [], 0
    for start, end, new in sorted(patches, key=lambda patch: patch[:2]):
        pieces += [text[done:start], new]
        done = end
    return "".join([*pieces, text[done:]])


def _raw(text: str, records: Records, changes: Changes) -> str:
    pieces = _LINE_END.split(text)
    lines: dict[int, dict[int, str]] = defaultdict(dict)
    for record, values in changes.fields.items():
        for number, names in record.lines:
            lines[number] |= {at: values[name] for at, name in enumerate(names) if name in values}
    for number, new in lines.items():
        pieces[2 * number - 2] = _line(pieces[2 * number - 2], new)
    if changes.loads:
        at = 2 * records.ends["load"] - 2
        added = (",".join(load.values()).replace('"', "'") for load in changes.loads)
        pieces[at] = pieces[at - 1].join([*added, pieces[at]])
    return "".join(pieces)


def _line(line: str, new: dict[int, str]) -> str:
    """Patch one line. Columns stay aligned where there is room, and omitted fields before a new one
    stay empty.
    """
    spans, patches = spans_of(line), []
    for at in (at for at in new if at < len(spans)):
        start, end = spans[at]
        blanks = start - len(before := line[:start].rstrip(" "))
        spare = blanks - (not before.endswith(","))
        start -= max(0, min(spare, len(new[at]) - (end - start)))
        patches.append((start, end, new[at].rjust(end - start)))
    more = "".join(f",{new.get(at, '')}" for at in range(len(spans), max(new, default=0) + 1))
    return _patched(line, [*patches, (spans[-1][1], spans[-1][1], more)])


def _items(text: str, start: int) -> Iterator[Span]:
    """Find the items of the JSON array or object that opens at `start`. An object's keys and values
    alternate.
    """
    end = start + 1
    while (gap := _BETWEEN.match(text, end)) and text[gap.end()] not in "]}":
        end = _DECODER.raw_decode(text, gap.end())[1]
        yield gap.end(), end


def _members(text: str, start: int) -> dict[str, Span]:
    items = list(_items(text, start))
    keys = (json.loads(text[slice(*key)]).lower() for key in items[::2])
    return dict(zip(keys, items[1::2], strict=True))


def _rawx(text: str, changes: Changes) -> str:
    network = _members(text, text.index("{"))["network"][0]
    tables, patches = _members(text, network), list[Patch]()
    edited: dict[str, dict[int, dict[str, str]]] = defaultdict(dict)
    for record, values in changes.fields.items():
        edited[record.table][record.lines[0][0] - 1] = values
    for name in dict.fromkeys([*edited, *["load"] * bool(changes.loads)]):
        added = changes.loads if name == "load" else []
        parts = _members(text, tables[name][0]) if name in tables else {}
        if "fields" in parts and "data" in parts and json.loads(text[slice(*parts["data"])]):
            patches += _table(text, parts["fields"], parts["data"], edited[name], added)
            continue
        rows = ", ".join(f"[{', '.join(load.values())}]" for load in added)
        table = f'{{"fields": {json.dumps(list(added[0]))}, "data": [{rows}]}}'
        after = tables["bus"][1]
        patches.append(
            (*tables[name], table) if name in tables else (after, after, f', "load": {table}')
        )
    return _patched(text, patches)


def _table(
    text: str,
    fields: Span,
    data: Span,
    edited: dict[int, dict[str, str]],
    added: Sequence[dict[str, str]],
) -> Iterator[Patch]:
    """Patch a RAWX table. A field that it lacks becomes its last, and is null in the other rows."""
    known = [str(name).lower() for name in json.loads(text[slice(*fields)])]
    used = dict.fromkeys(name for values in (*edited.values(), *added) for name in values)
    names = [*known, *(fresh := [name for name in used if name not in known])]
    end = list(_items(text, fields[0]))[-1][1]
    yield end, end, "".join(f', "{name}"' for name in fresh)
    rows = list(_items(text, data[0]))
    if bare := text[rows[0][0]] != "[":  # A table of one row may leave out the outer brackets.
        rows = [data]
    for number, (start, _) in enumerate(rows):
        if (values := edited.get(number, {})) or fresh:
            spans = list(_items(text, start))
            for name, span in zip(names, spans, strict=False):
                if name in values:
                    yield *span, values[name].rjust(span[1] - span[0])
            more = "".join(f", {values.get(name, 'null')}" for name in names[len(spans) :])
            yield spans[-1][1], spans[-1][1], more
    if added:
        start, end = rows[-1]
        indent = text[len(text[:start].rstrip()) : start]
        lists = (", ".join(load.get(name, "null") for name in names) for load in added)
        yield data[0], data[0], "[" * bare
        yield end, end, "".join(f",{indent}[{values}]" for values in lists) + "]" * bare
