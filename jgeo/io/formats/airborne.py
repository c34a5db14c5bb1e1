"""The tables of airborne surveys and their base stations: Geosoft XYZ and IAGA-2002."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from jgeo.errors import InputError
from jgeo.io.meaning.columns import Columns, has_role
from jgeo.io.source import LINE_MARK, Source
from jgeo.io.text.delimited import Record, parse_records, records
from jgeo.io.text.numbers import NUMBER, decimal_mark, parse_column


def parse_xyz(source: Source) -> pd.DataFrame:
    """Geosoft XYZ. Its block marks become the columns line and tie, and flight and date if it has them."""
    text, path = source.text, source.path
    commas = re.search(r"(?m)^[ \t]*[-+.\d*][^,\n]*(,[^,\s]*,|, |\.\d+,)", text[:100_000])
    comments: list[list[str]] = []
    marks: dict[str, dict[int, str]] = {"line": {}, "tie": {}, "flight": {}, "date": {}}
    rows: list[Record] = []
    stream = records(text.replace(",", " ") if commas else text, " ", path)

    def data() -> Iterator[Record]:
        for number, cells in stream:
            if cells and cells[0][:1].isdigit():
                yield number, cells
            elif (line := " ".join(cells)).startswith("/"):
                if note := re.fullmatch(r"(?i)// ?(flight|date) (\S+)", line):
                    marks[note[1].lower()][number] = note[2]
                else:
                    comments.append(line.lstrip("/").split())
            elif mark := LINE_MARK.fullmatch(line):
                marks["line"][number], marks["tie"][number] = mark[2], mark[1].lower()
            elif not rows and not any(map(NUMBER.fullmatch, cells)):
                comments.append(cells)
            elif cells:
                yield number, cells

    for row in data():
        rows.append(row)
        if len(rows) == 50:
            break
    if not rows:
        raise InputError(f"{path} holds no rows of data")
    width = max(len(cells) for _, cells in rows[:3])
    fitting = [c for c in comments if len(c) == width and all(re.search(r"[^\W\d_]", name) for name in c)]
    names = max(reversed(fitting), key=lambda c: sum(map(has_role, c)), default=[""] * width)
    if not any(names) and (named := [c for c in comments if sum(map(has_role, c)) > 1]):
        raise InputError(
            f"{path} names {len(named[-1])} columns ({' '.join(named[-1])[:60]}), but line {rows[0][0]} has "
            f"{width} values; give each column one name, without spaces"
        )
    mark = decimal_mark([cell for _, cells in rows for cell in cells])
    table = parse_records(chain(rows, data()), names, path, mark)

    blocks = {name: pd.Series(found, dtype=object) for name, found in marks.items() if found}
    if "line" in blocks:
        kinds, labels = blocks["tie"], blocks["line"]
        blocks["tie"] = kinds == "tie"
        blocks["line"] = parse_column(labels, ".", path)
        if blocks["line"].nunique() < (kinds + labels).nunique():  # Line 10 and Tie 10, or 1.1 and 1.10
            blocks["line"] = kinds.str[0].str.upper() + labels
    for name, values in blocks.items():
        if name not in table and (name in ("line", "tie") or not any(c.lower() == name for c in table)):
            column = values.reindex(table.index, method="ffill")
            table[name] = column.eq(True) if name == "tie" else column.infer_objects()
    return table.reset_index(drop=True)


def parse_iaga(source: Source) -> pd.DataFrame:
    """IAGA-2002. DATE and TIME become one column, time, in UTC."""
    text, path = source.text, source.path
    header = re.search(r"(?im)^ *DATE\s+TIME\s+(DOY.*)", text)
    if not header:
        raise InputError(f"{path} has no line that starts DATE TIME DOY, as IAGA-2002 requires")
    channels = header[1].replace("|", " ").split()
    rows = records(text[header.end() :], " ", path, text.count("\n", 0, header.end()) + 1)
    table = parse_records(rows, ["DATE", "TIME", *channels], path)
    date, clock = table.pop("DATE").astype(str), table.pop("TIME").astype(str)
    time = pd.to_datetime(date, format="%Y-%m-%d", errors="coerce") + pd.to_timedelta(clock, errors="coerce")
    if time.isna().any():
        raise InputError(f"{path}, line {time.isna().idxmax()}: expected a time like 2014-11-01 00:00:00.000")
    table.insert(0, "time", time)
    for name in channels[1:]:
        values = Columns(table, source=path).numbers(name)
        table[name] = np.where(values >= 88888, np.nan, values)
    table.attrs["units"] = {name: "arcmin" if name[-1] in "DI" else "nT" for name in channels[1:]}
    table.attrs["roles"] = {"magnetic": next((name for name in channels if name.endswith("F")), None)}
    entries = re.findall(r"(?m)^ ?([A-Za-z].*?) {2,}(\S.*?) *\|", text[: header.start()])
    table.attrs["header"] = dict(entries)
    return table.reset_index(drop=True)
