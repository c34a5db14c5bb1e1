"""A file, read once, and the format that its content shows."""

import math
import re
import struct
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from jgeo.errors import InputError
from jgeo.io.formats.workbook import sheet_text
from jgeo.io.text.encoding import PathLike, decode, read_bytes
from jgeo.io.text.numbers import NUMBER, Rows, leading_numbers

GRIDS = ("netCDF", "GeoTIFF", "Geosoft GRD", "Surfer grid", "ESRI ASCII grid", "ER Mapper", "GXF", "ZMAP")

LINE_MARK = re.compile(r"(?im)^[ \t]*(line|tie|trend|random|base|test)[ \t]+([a-z]{0,3}\d\S*)[ \t]*$")
_MAGIC = {
    "netCDF": (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
    "GeoTIFF": (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"),
    "Surfer grid": (b"DSBB", b"DSRB"),
}
_OPENINGS = {
    "Surfer grid": r"DSAA\s",
    "ESRI ASCII grid": r"n(cols|rows)\s+\d",
    "IAGA-2002": r"Format\s+IAGA-?2002",
    "ASEG-GDF2": r"DEFN[\s\d].*ST *=",
}
# A line near the top that only one format has.
_SIGNS = {
    "ER Mapper": r"DatasetHeader\s+Begin",
    "GXF": r"(?-i:#(POINTS|PTSEPARATION|RWSEPARATION))\s+[\d.]",
    "ZMAP": r"@.*,\s*GRID\s*,",
    "GSM-19": r"(/? *Gem Systems +GSM-?19|/(time|X +Y) (.* )?nT (.* )?sq\b)",
    "CG-5": r"(/\s*CG-5 S(URVEY|ETUP)|/?-+\w.*-GRAV\.-+SD\.-)",
    "CG-6": r"(?=.*\bStation\b)(?=.*\bDate\b)(?!.*tide_applied).*\bCorr ?Grav\b",
}


def sibling(path: PathLike, suffix: str) -> Path | None:
    """The file of the same name with another suffix, in either letter case, compressed or not."""
    file = Path(path).expanduser()
    stem = Path(re.sub(r"(?i)\.(gz|bz2|xz|zip)$", "", file.name)).stem
    names = (stem + case + end for case in (suffix, suffix.upper()) for end in ("", ".gz", ".bz2", ".xz"))
    return next((other for name in names if (other := file.with_name(name)).is_file()), None)


class Source:
    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        if Path(path).name and not Path(path).suffix:  # ER Mapper's raw values, which its header describes
            path = sibling(path, ".ers") or path
        self.path, self.encoding = path, encoding
        self.content = read_bytes(path)
        self.workbook = self.content.startswith(b"PK\x03\x04")  # any other archive has been unpacked
        if self.workbook:
            self.content, self.encoding = sheet_text(self.content, path), "utf-8"
        self.binary = _binary_format(self.content)

    @cached_property
    def text(self) -> str:
        if self.binary:
            raise InputError(f"{self.path} is a {self.binary} file, but a text file is needed here")
        content, self.content = self.content, b""
        return decode(content, self.path, self.encoding)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.text, self.path)

    @property
    def has_named_columns(self) -> bool:
        """Whether it is a table, and does not open with a count, as a file that only looks like one may."""
        counted = re.match(r"(\s*[#!].*\n)*\s*\d+[ \t]*([#!].*)?\n", self.text[:10_000])
        return self.format in ("text table", "xlsx", "Geosoft XYZ", "ASEG-GDF2") and not counted

    @cached_property
    def format(self) -> str:
        if self.binary:
            return self.binary
        head, suffixes = self.text[:200_000], [s.lower() for s in Path(self.path).suffixes]
        for name, opening in _OPENINGS.items():
            if re.match(rf"(?i)\s*{opening}", head):
                return name
        for name, sign in _SIGNS.items():
            if re.search(rf"(?im)^[ \t\"]*{sign}", head[:20_000]):
                return name
        if ".dat" in suffixes and sibling(self.path, ".dfn"):
            return "ASEG-GDF2"
        if re.match(r"\s*[{<]|\s*\[\s*[\[{]", head):
            raise InputError(f"{self.path} looks like JSON, XML or a web page; export the data as CSV")
        if ".sgt" in suffixes or re.search(r"(?im)^[ \t]*#[ \t]*(s[ \t]+g|g[ \t]+s)\b", head):
            return "sgt"
        if ".msh" in suffixes:
            return "UBC mesh"
        if _is_xyz(head):
            return "Geosoft XYZ"
        if ".fld" in suffixes and re.fullmatch(r"[-+.\deEnNaA\s]*", self.rows.text[:200_000]):
            return "UBC model"  # of vectors, which only the name tells from a list of points
        if (numeric := _numeric_format(head)) is None and _is_2d_topography(self.text):
            return "UBC observations"
        return numeric or ("xlsx" if self.workbook else "text table")


def _binary_format(content: bytes) -> str | None:
    for name, starts in _MAGIC.items():
        if content.startswith(starts):
            return name
    if len(content) >= 20:
        size, sign, _, _, order = struct.unpack_from("<5i", content)
        if size in (1, 2, 4, 8, 1025, 1026, 1028, 1032) and 0 <= sign <= 3 and 1 <= abs(order) <= 4:
            return "Geosoft GRD"
    return None


def _is_xyz(head: str) -> bool:
    """Whether marks open the data, or "/" comments stand above them; a title "Line 5" is neither."""
    if any(
        re.match(r"\s*[-+.\d*/]", head[mark.end() : mark.end() + 99]) for mark in LINE_MARK.finditer(head)
    ):
        return True
    return bool(re.match(r"(\s*/.*\n)+\s*[-+.\d*][^;\n]*$", head, re.MULTILINE))


def _is_2d_topography(text: str) -> bool:
    """Whether the first of the pairs of numbers is a count and the mesh's top, and not a point."""
    if not re.match(r"(\s*[!#`].*\n)*\s*\d+[ \t,;]+[-+.\d][^\s;]*[ \t;]*([!#].*)?\n", text[:10_000]):
        return False
    try:
        rows = Rows(text, "").split()
        count, *x = (float(first) for _, (first, _) in rows)
    except (InputError, ValueError):
        return False
    steps = [b - a for a, b in pairwise([count, *x])]
    if len(x) < 2 or math.isclose(min(steps), max(steps)):
        return False
    # A wrong count, which the reader will name, still breaks the order of the points.
    return count == len(x) or (count >= len(x) / 2 and steps[0] < 0 < min(steps[1:]))


def _numeric_format(head: str) -> str | None:
    """Tell UBC and .sgt files by the lengths of their first lines."""
    head = re.sub(r"(?:[!#]|```).*", "", head)
    if re.match(r"(?i)\s*datacomp", head):
        return "UBC observations"
    rows = [words for line in head.split("\n") if (words := re.findall(r'[^\s;"]+', line))]
    if any(re.search(r",(?!\d)|,.*,|\..*,|,.*\.", word) for words in rows[:5] for word in words):
        rows = [split for words in rows if (split := " ".join(words).replace(",", " ").split())]
    if not rows or not NUMBER.fullmatch(rows[0][0]):
        return None
    bare = [len(leading_numbers(words)) for words in rows[:4]]
    if len(rows) > 3 and bare[:3] in ([3, 2, 1], [3, 3, 1]):
        rows[:3] = map(leading_numbers, rows[:3])
    elif len(rows) > 1 and bare[0] == 1 and bare[1] == len(rows[1]) > 2:
        rows[0] = rows[0][:1]
    widths = [len(words) for words in rows]
    counts = [int(word) for word in rows[0] if re.fullmatch(r"[0-9]{1,15}", word)]
    if max(widths) == 1:
        return "UBC model"
    if len(counts) == widths[0] > 1 and len(rows) > 1:
        repeats = re.search(r"\d\*\d", head)
        if widths[0] == widths[1] <= 3 and all(counts) and (repeats or sum(widths[2:]) == sum(counts)):
            return "UBC mesh"
        if len(counts) == 2 and widths[1] != 2 and sum(widths[1:]) == counts[0] * counts[1]:
            return "UBC model"
    if len(rows) > 3 and widths[0] == 3 and widths[1] in (2, 3) and widths[2] == 1:
        return "UBC observations"
    if len(rows) > 2 and widths[0] == 3 and widths[1] in (2, 3) and min(widths[2:]) > 3:
        return "UBC observations"  # without their count, which the reader will name
    if widths[0] > 1:
        return None
    after = counts[0] + 1 if counts else len(rows)
    if after + 1 < len(rows) and widths[after] == 1:
        segments = widths[1] == widths[after + 1] == 3 and set(widths[2:after] + widths[after + 2 :]) <= {2}
        return "UBC mesh" if segments else "sgt"
    return "UBC observations"
