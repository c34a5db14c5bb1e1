"""ASEG-GDF2: a .dfn file that defines the fields, and a .dat file of records.

The ASEG's own examples stray from the standard, and so may these: fields are parted by tabs or blanks in
place of their widths, the record type is declared but not written, and records end in a star.
"""

import re
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jgeo.errors import InputError
from jgeo.io.source import Source, sibling
from jgeo.io.text.delimited import parse_records
from jgeo.io.text.encoding import MAX_COLUMNS, PathLike, read_text, warn
from jgeo.io.text.numbers import decimal_mark

_NOT_DATA = ("COMM", "PROJ", "TRNS")


class _Field(NamedTuple):
    name: str
    width: int
    is_text: bool
    unit: str | None
    null: str | None


def parse_gdf2(source: Source) -> pd.DataFrame:
    """The table, from either of the two files."""
    given_definitions = bool(re.match(r"(?i)\s*DEFN", source.text))
    other = sibling(source.path, ".dat" if given_definitions else ".dfn")
    if other is None:
        raise InputError(
            f"{source.path} only defines the columns; put {Path(source.path).stem}.dat beside it"
        )
    pair = [(source.text, source.path), (read_text(other, source.encoding), other)]
    (text, path), definitions = reversed(pair) if given_definitions else pair
    fields = _definitions(*definitions)
    lines = [
        (n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip() and line[:4] not in _NOT_DATA
    ]
    if fields[0].name.upper() != "RT":
        lines = [(n, line.removeprefix("DATA")) for n, line in lines]
    elif not all(line[:1].isalpha() for _, line in lines):  # the record type is left blank, or left out
        blank, fields = fields[0].width, fields[1:]
        length = sum(field.width for field in fields)
        lines = [(n, line.removeprefix(" " * blank * (len(line.rstrip(" *")) > length))) for n, line in lines]
    edges = [0, *accumulate(field.width for field in fields)]
    if (
        len(lines) > 1
        and len(lines[-1][1]) < edges[-1] <= min(len(line) for _, line in lines[:-1])
        and "\t" not in text
    ):
        warn(f"{path}: dropped 1 row, the last (line {lines.pop()[0]}), which is cut short")

    def cells(number: int, line: str) -> list[str]:
        if (found := _cells(line, fields, edges)) is None and number != lines[-1][0]:
            raise InputError(
                f"{path}, line {number}: {len(line.split())} values in {len(line)} characters, but "
                f"{definitions[1]} defines {len(fields)} in {edges[-1]}; do the two belong together?"
            )
        return found or line.split()

    mark = decimal_mark([cell for row in lines[:50] for cell in cells(*row)])
    table = parse_records(((n, cells(n, line)) for n, line in lines), [f.name for f in fields], path, mark)
    for name, field in zip(table.columns, fields, strict=True):
        if field.null:
            null = (
                pd.to_numeric(field.null, errors="coerce") if table[name].dtype.kind in "if" else field.null
            )
            table[name] = table[name].mask(table[name] == null)
    table.attrs["units"] = {field.name: field.unit for field in fields if field.unit}
    return table.reset_index(drop=True)


def _cells(line: str, fields: list[_Field], edges: list[int]) -> list[str] | None:
    """A record's cells, by its separators if they give one for each field, and else by the fields' widths."""
    count, words = len(fields), line.split()
    if len(words) == count + 1 and words[-1] == "*":
        return words[:-1]
    if len(words) == count and line[edges[-1] :].strip() != "*":
        return words
    if "\t" in line or line.count(",") == count - 1:
        cells = line.split("\t" if "\t" in line else ",")
        return cells[:count] if cells[count:] == ["*"] else cells
    if (
        not fields[0].is_text and not line[0].isspace() and len(line) < edges[-1]
    ):  # it lost its leading blanks
        line = " " * (fields[0].width - len(words[0])) + line
    needed = max((start for start, field in zip(edges, fields, strict=False) if not field.is_text), default=0)
    if len(line) < needed or line[edges[-1] :].strip() not in ("", "*"):
        return None
    return [line[start:end].strip() for start, end in pairwise(edges)]


def _definitions(text: str, path: PathLike) -> list[_Field]:
    fields: list[_Field] = []
    for kind, rest in re.findall(r"(?im)^\s*DEFN[^;\n]*?RT *= *(\w*)[^;\n]*;(.*)", text):
        if kind.upper() in _NOT_DATA:
            continue
        for entry in rest.split(";"):
            name, _, after = (part.strip() for part in entry.partition(":"))
            if not after:  # END DEFN, or a remark with a semicolon in it
                continue
            form = re.match(r"(?i)(\d{0,9})([AIFEDGLX])(\d{1,4})", after)
            if not form:
                raise InputError(
                    f"{path}: field {name!r} has the format {after[:20]!r}; expected one like F10.2"
                )
            count = int(form[1] or 1)
            if len(fields) + count > MAX_COLUMNS:
                raise InputError(f"{path} defines more than the limit of {MAX_COLUMNS:,} columns")
            unit, null = (re.search(rf"(?i)\b{key} *[=:] *([^,:]+)", after) for key in ("UNITS?", "NULL"))
            fields += [
                _Field(
                    name if count == 1 else f"{name}_{n}",
                    int(form[3]),
                    form[2].upper() == "A",
                    unit[1].strip() if unit else None,
                    null[1].strip() if null else None,
                )
                for n in range(1, count + 1)
            ]
    if not fields:
        raise InputError(f"{path} defines no data fields; expected lines like DEFN 1 ST=RECD,RT=;LINE:I6")
    return fields
