"""Numbers as people write them: decimal commas, thousands marks, dummies."""

import re
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from jgeo.errors import InputError
from jgeo.io.text.encoding import PathLike, warn

if TYPE_CHECKING:
    import pandas as pd

MISSING = frozenset(
    spelling
    for word in ("", "*", "-", "--", "?", "NaN", "-NaN", "NA", "N/A", "#N/A", "Null", "None", "<NA>", "NaT")
    for spelling in (word, word.lower(), word.upper())
)
_EXPONENT = r"(?:[eE][-+]?\d+|[dD][-+]\d+)?"
WITH_POINT = rf"[-+]?(?=\.?\d)(?:[1-9]\d{{0,2}}(?:[, ']\d{{3}})+|\d*)(?:\.\d*)?{_EXPONENT}"
WITH_COMMA = rf"[-+]?(?=,?\d)(?:[1-9]\d{{0,2}}(?:[. ']\d{{3}})+|\d*)(?:,\d+)?{_EXPONENT}"
NUMBER = re.compile(f"{WITH_POINT}|{WITH_COMMA}")

_SURE_DUMMIES = [-9999.99, -99999.9, -99999.99, -99999.999, -999999.9, -999999.99]
_LIKELY_DUMMIES = [-999, -999.9, -999.99, -999.25, -9999.9, 99999.9, 99999.99, 999999, 999999.99, 99999]
_LIKELY_DUMMIES += [1 - 10**digits for digits in range(4, 10)]


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that most of the cells prove, if any does: "1,234" alone proves neither."""
    votes = sum(bool(re.fullmatch(WITH_POINT, c)) - bool(re.fullmatch(WITH_COMMA, c)) for c in cells)
    return None if not votes else "." if votes > 0 else ","


def parse_column(column: "pd.Series", mark: str | None, path: PathLike) -> "pd.Series":
    """Numbers, if every cell of a text column is one or is missing; else text with its numbers respelt."""
    import pandas as pd  # late, because picks and meshes are read without it

    codes, distinct = pd.factorize(column)
    cells = pd.Series(distinct, dtype=object).astype(str).str.strip()
    missing = cells.isin(MISSING) | cells.str.fullmatch(r"\*+|[-+]?[iI]nf(?:inity)?")
    point, comma = cells.str.fullmatch(WITH_POINT), cells.str.fullmatch(WITH_COMMA)
    proved = {m for m, sure in ((".", point & ~comma), (",", comma & ~point)) if sure.any()}
    either = point & comma & cells.str.contains("[.,]")
    if either.any():
        example = cells[either].iloc[0]
        if len(proved) == 2 or not (proved or mark or "," not in example):
            raise InputError(
                f"{path}: {example!r} in column {column.name!r} could hold a decimal or a thousands mark; "
                "save the file with decimal points and no thousands marks"
            )
        mark = next(iter(proved), mark or ".")
        if (
            mark not in example
            and not (cells.str.contains(mark, regex=False) & cells.str.contains(r"[.,].*[.,]")).any()
        ):
            warn(f"{path}: {example!r} in column {column.name!r} was read as thousands, not as a decimal")
    comma &= ~point | (mark == ",")
    plain = cells.mask(point & ~comma, cells.str.replace("[, ']", "", regex=True))
    plain = plain.mask(comma, cells.str.replace("[. ']", "", regex=True).str.replace(",", "."))
    plain = plain.mask(point | comma, plain.str.replace("[dD]", "e", regex=True)).mask(missing)
    if (point | comma | missing).all():
        whole = plain.str.fullmatch(r"[-+]?\d{1,18}", na=False).all()
        plain = plain.astype(object).astype(np.int64 if whole else np.float64)
    elif (point | comma).sum() * 2 < (~missing).sum():  # words, among which "1,5" is a name
        plain = cells.mask(missing)
    return plain.reindex(codes).set_axis(column.index).rename(column.name)


def mask_dummies(values: np.ndarray, label: str) -> np.ndarray:
    """Put NaN for dummies. A value such as -9999 is one only where it lies far beyond all others."""
    gaps = (np.abs(values) >= 1e30) | np.isin(values, _SURE_DUMMIES)
    likely = np.isin(values, _LIKELY_DUMMIES)
    if likely.any():
        others = values[~(gaps | likely | np.isnan(values))]
        for dummy in np.unique(values[likely]):
            if not np.any(others / dummy > 0.7):
                gaps |= values == dummy
                warn(f"{label}: {np.sum(values == dummy):,} values of {dummy:.10g} were taken as missing")
    return np.where(gaps, np.nan, values) if gaps.any() else values


def leading_numbers(words: list[str]) -> list[str]:
    """A header line without the remark that Fortran programs allow after its numbers."""
    return list(takewhile(NUMBER.fullmatch, words))


class Rows:
    """The lines of a file that holds only numbers and comments, as UBC, .sgt and text grid files do."""

    def __init__(self, text: str, path: PathLike, first_line: int = 1) -> None:
        self.path = path
        text = "\n" * (first_line - 1) + text
        text = re.sub(r"(?:[!#]|```).*", "", text).replace(";", " ").replace('"', " ")
        if "," in text:
            if "." not in text and not re.search(r",(?!\d)|,\S*,", text):
                text = text.replace(",", ".")
            elif mixed := re.search(r"(?m)^(?=.*\d,\d).*\d[ \t]+[-+\d].*", text):
                raise InputError(
                    f"{path}: the commas in {mixed[0].strip()[:60]!r} could be decimal marks, thousands "
                    "marks or separators; use decimal points, with spaces between the numbers"
                )
            text = text.replace(",", " ")
        self.text = re.sub(r"[dD](?<=[\d.][dD])(?=[-+]?\d)", "e", text)

    def split(self, limit: int | None = None) -> list[tuple[int, list[str]]]:
        """(line number, words) for each line that has any, in the first `limit` characters."""
        lines = enumerate(self.text[:limit].split("\n"), 1)
        return [(number, words) for number, line in lines if (words := line.split())]

    def floats(self, words: list[str]) -> np.ndarray:
        try:
            return np.array(words, dtype=np.float64)
        except ValueError:
            pass
        values = np.full(len(words), np.nan)
        for index, word in enumerate(words):
            try:
                values[index] = np.nan if word in MISSING else float(word)
            except ValueError:
                found = re.search(rf"(?<!\S){re.escape(word)}(?!\S)", self.text)
                line = self.text.count("\n", 0, found.start() if found else 0) + 1
                raise InputError(
                    f"{self.path}, line {line}: {word[:40]!r} is not a number; correct it"
                ) from None
        return values

    def flat(self, start: int = 0) -> np.ndarray:
        """Every number from character `start` on, however the lines wrap."""
        blocks = re.compile(r"(?s).{1,1000000}\S*").finditer(self.text, start)
        return np.concatenate([np.empty(0), *(self.floats(block[0].split()) for block in blocks)])

    def count(self, row: tuple[int, list[str]], what: str) -> int:
        """The count that stands alone on a line."""
        number, words = row
        if not re.fullmatch(r"\d{1,15}(\.0*)?", words[0]) or (len(words) > 1 and NUMBER.fullmatch(words[1])):
            raise InputError(
                f"{self.path}, line {number}: expected the number of {what}, but found "
                f"{' '.join(words)[:60]!r}; check that each count matches the rows below it"
            )
        return int(float(words[0]))

    def block(self, rows: list[tuple[int, list[str]]], count: int, what: str) -> np.ndarray:
        """A matrix from `rows`, which must be `count` in number and equally long."""
        if len(rows) != count or not count:
            raise InputError(
                f"{self.path} announces {count:,} {what} but holds {len(rows):,}; "
                "correct the count, or copy the file again if it was cut short"
            )
        width = len(rows[0][1])
        for number, words in rows:
            if len(words) != width:
                raise InputError(
                    f"{self.path}, line {number}: {len(words)} values, but line {rows[0][0]} has {width}; "
                    f"all {count:,} {what} need the same number"
                )
        return self.floats([word for _, words in rows for word in words]).reshape(count, width)
