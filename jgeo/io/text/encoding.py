"""From a file's bytes to clean text: compression, encodings, digits and the limits on size."""

import bz2
import codecs
import gzip
import inspect
import io
import lzma
import os
import re
import traceback
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

import numpy as np

from jgeo.atomic import atomic_path
from jgeo.errors import InputError, require_memory

PathLike = str | os.PathLike[str]

MAX_BYTES = 2**32
MAX_CELLS = 10**9
MAX_COLUMNS = 10_000

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_RESPELT = {
    **{chr(zero + n): str(n) for zero in (0x0660, 0x06F0, 0x0966, 0xFF10) for n in range(10)},
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\ufeff\u200b\u200e\u200f\u061c\u202a\u202b\u202c\u066c", ""),
    **dict.fromkeys("\u2028\u2029", "\n"),
    "\u066b": ".",
    "\uff0e": ".",
    "\u060c": ",",
    "\uff0c": ",",
    "\u061b": ";",
    "\uff08": "(",
    "\uff09": ")",
}


def warn(message: str) -> None:
    """Warn at the line that called the reader."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    inside = takewhile(lambda frame: frame.f_globals["__name__"].startswith(("jgeo.io", "functools")), frames)
    warnings.warn(message, UserWarning, stacklevel=len(list(inside)) + 1)


@contextmanager
def refusing_damage(path: PathLike, format: str) -> Iterator[None]:
    """Turn whatever a binary decoder raises on a damaged file into one refusal."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # HDF5, TIFF and zlib decoders share no narrower class
        raise InputError(
            f"{path} is a damaged or unusual {format} file ({str(error)[:200]}); copy or export it again"
        ) from error


def check_cells(count: int, path: PathLike) -> None:
    """Refuse a grid or a mesh whose header claims too many cells, before any is made."""
    if count > MAX_CELLS:
        raise InputError(f"{path} claims {count:,} cells, above the limit of {MAX_CELLS:,}; check its header")


def read_bytes(path: PathLike, unpack: bool = True) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2, xz or zip."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{path} is a folder; give a file")
    if not file.exists():
        raise InputError(f"{path} does not exist; check its name and folder")
    check_size(file.stat().st_size, path)
    with file.open("rb") as raw:
        try:
            stream, content = _unpacked(raw, path) if unpack else raw, io.BytesIO()
            while block := stream.read(2**24):
                content.write(block)
                check_size(content.tell(), path)
        except (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile) as error:
            raise InputError(f"{path} cannot be unpacked ({error}); copy it again") from error
    return content.getvalue()


def check_size(size: int, path: PathLike) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {MAX_BYTES / 2**30:g} GiB; split it")
    require_memory(10 * size, f"reading {path}", "split the file")


def _unpacked(raw: io.BufferedReader, path: PathLike) -> IO[bytes] | Any:
    magic = raw.peek(8)
    for start, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
        if magic.startswith(start):
            return module.open(raw)
    spreadsheet = InputError(f"{path} is an .xls or .ods workbook, or is locked; save it as .xlsx or CSV")
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise spreadsheet
    if not magic.startswith(b"PK\x03\x04"):
        return raw
    archive = zipfile.ZipFile(raw)
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if "xl/workbook.xml" in names:
        raw.seek(0)
        return raw
    if {"xl/workbook.bin", "content.xml"} & set(names):
        raise spreadsheet
    if len(names) != 1:
        raise InputError(f"{path} is an archive of {len(names)} files; unpack it and give one")
    return archive.open(names[0])


def decode(content: bytes, path: PathLike, encoding: str | None = None) -> str:
    """Text with ASCII digits and signs, and "\\n" between lines."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{path} is not {encoding} text ({error}); save it as UTF-8") from error
        text = content.decode("cp1252", errors="replace")
        encoding = "guessed"
    text = text.rstrip("\x00\x1a")
    if "\x00" in text and encoding != "guessed" and text.count("\x00") < len(text) / 20:
        text = text.replace("\x00", " ")  # the padding of fixed-width exports
    if "\x00" in text:
        raise InputError(f"{path} is neither text nor a binary format that jgeo reads here; export it as CSV")
    if encoding == "guessed":
        warn(f"{path} is not UTF-8 and was read as Windows-1252; if its words look wrong, save it as UTF-8")
    if not text.isascii():
        for odd, plain in _RESPELT.items():
            text = text.replace(odd, plain)
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if hint := re.match(r"sep=.(?=\n)", text):  # which is meant for Excel
        text = text[hint.end() :]
    if not re.search(r"\S", text):
        raise InputError(f"{path} is empty")
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _BOMS.items():
        if content.startswith(mark):
            return name
    start = content[:2000]
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return name
    return None


def read_text(path: PathLike, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, encoding)


def spell(numbers: object) -> str:
    """Numbers on one line, each in the shortest form that reads back exactly."""
    return " ".join(map(repr, np.asarray(numbers, np.float64).tolist()))


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)
