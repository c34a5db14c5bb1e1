"""Text tables as people save them: any separator, titles, unit rows, footers."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.meaning.columns import has_role
from jgeo.io.text.encoding import MAX_COLUMNS, PathLike, warn
from jgeo.io.text.numbers import MISSING, NUMBER, decimal_mark, mask_dummies, parse_column

Record = tuple[int, list[str]]  # a line's number and its cells

_HEAD = 2**18  # characters that decide the layout
_DATE_OR_TIME = re.compile(r"\d+[-/:]\d+[-/:.\dT Z+]*")
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|//|[!%]|```)+")
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|mean|average|count|min|max)\b\W*")


class _Layout(NamedTuple):
    rank: tuple[bool, bool, int]  # has a header; has a separator that leaves no doubt; cells with values
    separator: str
    names: list[str]
    units: list[str]
    skip: int  # lines above the data
    problem: str | None = None


def parse_delimited(text: str, path: PathLike) -> pd.DataFrame:
    """A table from text whose separator and header are yet to be found."""
    head = text if len(text) <= _HEAD else text[:_HEAD].rpartition("\n")[0]
    layouts = [layout for separator in "\t;|, " if (layout := _layout(head, separator, path))]
    if not layouts:
        raise InputError(
            f"{path} holds no rows of numbers in two or more columns; it begins {text.lstrip()[:60]!r}"
        )
    layout = max(layouts, key=lambda layout: layout.rank)
    if layout.problem:
        raise InputError(f"{path}, {layout.problem}")
    body = text.split("\n", layout.skip)[-1]
    sample = [cells for _, cells in islice(records(body[:_HEAD], layout.separator, path), 200)]
    mark = decimal_mark([cell.strip() for cells in sample for cell in cells])
    mark = mark or ("," if layout.separator == ";" and re.search(r"\d,\d", body[:_HEAD]) else None)
    table = _parse_clean(body, layout, mark)
    if table is None:
        rows = records(body, layout.separator, path, layout.skip + 1)
        table = parse_records(rows, layout.names, path, mark)
    else:
        table = _finish(table, layout.names, mark, path)
    table = table.drop(columns=[n for n in table if n.startswith("column_") and table[n].isna().all()])
    units = {
        name: unit.strip("()[] ") for name, unit in zip(_unique(layout.names), layout.units, strict=False)
    }
    table.attrs["units"] = {name: unit for name, unit in units.items() if unit not in MISSING}
    if digits := _padded(_unique(layout.names), sample):
        table.attrs["digits"] = digits
    return table.reset_index(drop=True)


def _padded(names: list[str], sample: list[list[str]]) -> dict[str, int]:
    """The width of each column of whole numbers with leading zeros, such as 0042 or the time 083000."""
    digits = {}
    for name, *column in zip(names, *(cells for cells in sample if len(cells) == len(names)), strict=True):
        cells = [cell.strip() for cell in column if cell.strip().isdecimal()]
        if len(set(map(len, cells))) == 1 and 1 < len(cells[0]) <= 15 and min(cells).startswith("0"):
            digits[name] = len(cells[0])
    return digits


def records(text: str, separator: str, path: PathLike, first: int = 1) -> Iterator[Record]:
    """Split lines at `separator`, where " " stands for any run of white space."""
    lines: Iterable[str] = (line[0] for line in re.finditer(r".*\n|.+", text))
    if separator == " ":
        if '"' not in text:
            yield from enumerate(map(str.split, lines), first)
            return
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}; look for a quote that is never closed") from error


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell := cell.strip()) or _DATE_OR_TIME.fullmatch(cell))


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((len(cells) - n for n, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def _as_names(cells: list[str], separator: str) -> list[str]:
    if separator == " ":  # "gravity (mGal)" is one name
        joined = re.sub(r"\x1f(?=[(\[])", " ", "\x1f".join(cells))
        cells = re.sub(r"^[#/!%]+\x1f", "", joined).split("\x1f")
    cells = [re.sub(r"^\s*[#/!%]+(?=\s*\w)", "", cells[0]), *cells[1:]]
    return [" ".join(cell.split()) for cell in cells]


def _layout(head: str, separator: str, path: PathLike) -> _Layout | None:
    """Where the header and the data are, if cells are split at `separator`."""
    if separator != " " and separator not in head:
        return None
    try:
        rows = list(islice((row for row in records(head, separator, path) if _filled(row[1])), 500))
    except InputError:
        return None
    counts = [0 if _COMMENT.match(cells[0]) else sum(map(_is_value, cells[:200])) for _, cells in rows]
    data = [(len(cells), n) for (_, cells), n in zip(rows, counts, strict=True) if n and len(cells) > 1]
    if not data:
        return None
    width = max(Counter(w for w, _ in data).items(), key=lambda item: (item[0] * item[1], item[0]))[0]
    typical = median(n for w, n in data if w == width)
    first = next(i for i, (_, cells) in enumerate(rows) if len(cells) == width and counts[i] > typical / 2)
    filled = int(median(_filled(cells) for _, cells in rows[first:] if len(cells) == width))
    score = sum(n for w, n in data if w == width)

    above = [(i, _as_names(rows[i][1], separator)) for i in range(first)]
    above = [(i, names) for i, names in above if sum(map(_is_value, names)) * 2 < sum(map(bool, names))]
    fitting = [(i, names) for i, names in above if filled <= len(names) and 1 < _filled(names) <= width]
    merit = {i: (sum(map(has_role, names)), sum(map(bool, names)), i) for i, names in above}
    best = max(above, key=lambda item: merit[item[0]], default=None)
    if best and best not in fitting and merit[best[0]][0] > max([1, *(merit[i][0] for i, _ in fitting)]):
        problem = (
            f"line {rows[best[0]][0]}: the header has {_filled(best[1])} names, but line "
            f"{rows[first][0]} has {width} values; give each column one name, and keep the separator out of "
            "names and numbers"
        )
        return _Layout((False, True, score), separator, [], [], 0, problem)
    if not fitting:
        start = next(number for (number, _), n in zip(rows, counts, strict=True) if n >= min(2, typical))
        return _Layout((False, False, score), separator, [""] * width, [], start - 1)
    index, names = max(fitting, key=lambda item: merit[item[0]])
    units, start = [], index + 1
    while start < first and not counts[start] and not set(rows[start][1]) & MISSING - {"", "-"}:
        if re.search(r"[^\W\d]|[°%]", "".join(rows[start][1])) and len(rows[start][1]) >= filled:
            units = rows[start][1]
        start += 1
    names = (names + [""] * width)[:width]
    spaced = any(re.fullmatch(r"[-+\d.,eE]+( +[-+\d.,eE]+)+", c) and not _is_value(c) for c in rows[first][1])
    return _Layout(
        (True, separator != " " and not spaced, score), separator, names, units, rows[start][0] - 1
    )


def _read_csv(body: str, mark: str | None, **dialect: Any) -> pd.DataFrame:
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # later versions always round correctly
        dialect["float_precision"] = "round_trip"
    return pd.read_csv(
        io.BytesIO(body.encode()),
        header=None,
        na_values=MISSING,
        keep_default_na=False,
        skipinitialspace=True,
        decimal="," if mark == "," and dialect["sep"] != "," else ".",
        low_memory=False,
        **dialect,
    )


def _parse_clean(body: str, layout: _Layout, mark: str | None) -> pd.DataFrame | None:
    """The quick way, which serves where no row is short, long or a comment."""
    _check_width(len(layout.names))
    if any(sign in body for sign in ("#", "//", "!", "%", "`")):
        return None
    try:
        table = _read_csv(body, mark, sep=r"\s+" if layout.separator == " " else layout.separator)
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    return None if table.shape[1] != len(layout.names) or table.iloc[:, -1].isna().any() else table


def _check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"the table has {width:,} columns, above the limit of {MAX_COLUMNS:,}")


def parse_records(
    rows: Iterable[Record], names: list[str], path: PathLike, mark: str | None = "."
) -> pd.DataFrame:
    """A table, indexed by line number, from rows that are checked one by one."""
    width, needed = len(names), _filled(names) or len(names)
    _check_width(width)
    lines, numbers, skipped, short = [], [], [], None
    for number, cells in rows:
        if not "".join(cells).strip():
            continue
        comment = _COMMENT.match(cells[0])
        if comment or (len(cells) != width and not any(map(_is_value, cells))):
            if not comment or sum(map(_is_value, cells)) > 1:
                skipped.append(number)
            continue
        if short or _filled(cells[width:]):
            number, cells = short or (number, cells)
            raise InputError(
                f"{path}, line {number}: {len(cells)} values, but the table has {needed} columns; "
                "mark a missing value with *, and keep the separator out of numbers and names"
            )
        if len(cells) < needed:
            if "\n" in cells[-1].strip():
                raise InputError(f"{path}, line {number}: a quote is never closed; close or remove it")
            short = number, cells
            continue
        lines.append("\x1f".join(cells if len(cells) == width else (cells + [""] * width)[:width]))
        numbers.append(number)
    if short:
        warn(
            f"{path}: dropped 1 row, the last (line {short[0]}), which has {len(short[1])} of {needed} values"
        )
    if skipped:
        warn(f"{path}: skipped {len(skipped):,} lines of text among the data, from line {skipped[0]}")
    if not lines:
        raise InputError(f"{path} holds no complete row of data")
    body = "\x1e".join(lines)
    del lines
    table = _read_csv(body, mark, sep="\x1f", lineterminator="\x1e", quoting=csv.QUOTE_NONE)
    if len(table) != len(numbers) or table.shape[1] != width:
        raise InputError(f"{path} holds control characters among its values; export it again as CSV")
    return _finish(table.set_axis(numbers), names, mark, path)


def _unique(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for position, name in enumerate(names, 1):
        seen[name] += 1
        unique.append(
            f"column_{position}" if not name else name if seen[name] == 1 else f"{name} ({seen[name]})"
        )
    return unique


def _finish(table: pd.DataFrame, names: list[str], mark: str | None, path: PathLike) -> pd.DataFrame:
    """Name the columns, drop repeated headers and totals, and turn text into numbers."""
    table.columns = pd.Index(_unique(names))
    words = [name for name in table if table[name].dtype.kind not in "iufb"]
    if words:
        repeated = np.ones(len(table), bool)
        for name, original in zip(table, names, strict=True):
            if original:
                repeated &= (table[name] == original).to_numpy(bool, na_value=False)
        extra = repeated & any(names)
        for row in range(len(table) - 1, max(len(table) - 6, 0), -1):
            if not any(_SUMMARY.fullmatch(str(cell).strip()) for cell in table.iloc[row][words]):
                break
            extra[row] = True
        if extra.any():
            warn(f"{path}: dropped {extra.sum():,} rows that repeat the header or sum the table up")
            table = table[~extra]
    columns = {}
    for name, column in table.items():
        if name in words:
            column = parse_column(column, mark, path)
        if column.dtype.kind in "if":
            column = pd.Series(mask_dummies(column.to_numpy(), f"{path}, column {name!r}"), table.index)
        columns[name] = column
    return pd.DataFrame(columns)
