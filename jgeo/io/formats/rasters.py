"""The grid formats of Geosoft, Surfer and ESRI."""

import re
import struct
import zlib
from typing import NamedTuple

import numpy as np

from jgeo.errors import InputError, require_memory
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, check_cells
from jgeo.io.text.numbers import mask_dummies

_SURFER_BLANK = 1.7e38
# By element size and sign flag: the element's type and its dummy.
_GEOSOFT_TYPES = {
    (1, 0): ("u1", 255),
    (1, 1): ("i1", -127),
    (2, 0): ("<u2", 65535),
    (2, 1): ("<i2", -32767),
    (4, 0): ("<u4", 4294967295),
    (4, 1): ("<i4", -2147483647),
    (4, 2): ("<f4", np.nan),
    (8, 2): ("<f8", np.nan),
}


class Raster(NamedTuple):
    """`values[row, column]` lies at `origin + column * across + row * down`, each an (x, y) pair."""

    values: np.ndarray
    origin: tuple[float, float]
    across: tuple[float, float]
    down: tuple[float, float]
    crs: str | None = None
    name: str | None = None
    unit: str | None = None


def check_shape(rows: float, columns: float, path: PathLike) -> tuple[int, int]:
    if not all(1 <= n < np.inf and n == int(n) for n in (rows, columns)):
        raise InputError(f"{path} claims {columns:g} columns and {rows:g} rows; its header is damaged")
    check_cells(int(rows) * int(columns), path)
    require_memory(24 * rows * columns, f"reading {path}", "cut out the area that you need")
    return int(rows), int(columns)


def _shaped(values: np.ndarray, shape: tuple[int, int], path: PathLike) -> np.ndarray:
    if values.size != shape[0] * shape[1]:
        raise InputError(
            f"{path} announces {shape[1]:,} columns of {shape[0]:,} rows but holds {values.size:,} values; "
            "correct its header, or copy the file again if it was cut short"
        )
    return values.astype(np.float64).reshape(shape)


def _binary(content: bytes, dtype: str, offset: int, shape: tuple[int, int], path: PathLike) -> np.ndarray:
    count = min((len(content) - offset) // np.dtype(dtype).itemsize, shape[0] * shape[1])
    return _shaped(np.frombuffer(content, dtype, count, offset), shape, path)


def parse_geosoft(source: Source) -> Raster:
    content, path = source.content, source.path
    size, sign, length, vectors, order, *geometry, base, factor = struct.unpack_from("<5i7d", content)
    step, vector_step, x, y, rotation = geometry
    kind = (size % 1024, 2 if size % 1024 == 8 else sign)
    if kind not in _GEOSOFT_TYPES or abs(order) != 1 or not factor:
        raise InputError(f"{path} is a Geosoft grid of colours or in a rare order; export it as a float grid")
    dtype, dummy = _GEOSOFT_TYPES[kind]
    shape = check_shape(vectors, length, path)
    if size > 1024:
        stored = _binary(_inflate(content, vectors * length * kind[0]), dtype, 0, shape, path)
    else:
        stored = _binary(content, dtype, 512, shape, path)
    values = np.where((stored == dummy) | (stored <= -1e31), np.nan, stored / factor + base)
    dx, dy = (step, vector_step) if order == 1 else (vector_step, step)
    cos, sin = np.cos(np.radians(rotation)), np.sin(np.radians(rotation))
    return Raster(values if order == 1 else values.T, (x, y), (dx * cos, dx * sin), (-dy * sin, dy * cos))


def _inflate(content: bytes, expected: int) -> bytes:
    """After the header come the blocks' count, offsets and sizes; each block is 16 bytes, then zlib."""
    (count,) = struct.unpack_from("<i", content, 520)
    offsets = struct.unpack_from(f"<{count}q", content, 528)
    sizes = struct.unpack_from(f"<{count}i", content, 528 + 8 * count)
    plain = bytearray()
    for offset, size in zip(offsets, sizes, strict=True):
        if len(plain) < expected:
            plain += zlib.decompressobj().decompress(
                content[offset + 16 : offset + size], expected - len(plain)
            )
    return bytes(plain)


def parse_surfer(source: Source) -> Raster:
    """Surfer's text grid, and its binary grids of versions 6 and 7."""
    content, path, blank = source.content, source.path, _SURFER_BLANK
    if content.startswith(b"DSRB"):
        sections, offset = {}, 0
        while b"DATA" not in sections:
            tag, size = struct.unpack_from("<4sI", content, offset)
            sections[tag], offset = offset + 8, offset + 8 + size
        rows, columns, x, y, dx, dy, *_, blank = struct.unpack_from("<2i8d", content, sections[b"GRID"])
        values = _binary(content, "<f8", sections[b"DATA"], check_shape(rows, columns, path), path)
    else:
        if source.binary:
            columns, rows, x, east, y, north = struct.unpack_from("<2h4d", content, 4)
            values = _binary(content, "<f4", 56, check_shape(rows, columns, path), path)
        else:
            numbers = source.rows.flat(source.rows.text.upper().index("DSAA") + 4)
            columns, rows, x, east, y, north = numbers[:6]
            values = _shaped(numbers[8:], check_shape(rows, columns, path), path)
        dx, dy = (east - x) / max(columns - 1, 1), (north - y) / max(rows - 1, 1)
    return Raster(
        np.where((values >= _SURFER_BLANK) | (values == blank), np.nan, values), (x, y), (dx, 0), (0, dy)
    )


def parse_esri(source: Source) -> Raster:
    file, path = source.rows, source.path
    header, start = {}, 0
    while entry := re.compile(r"(?i)\s*(?!nan\b|inf\b)([a-z_]{2,})[ \t]+(\S+)").match(file.text, start):
        header[entry[1].lower().replace("centre", "center")], start = file.floats([entry[2]])[0], entry.end()

    def value(*keys: str) -> float:
        if not (found := [header[key] for key in keys if key in header]):
            raise InputError(f"{path} has no {' or '.join(keys)} in its header; an ESRI ASCII grid needs one")
        return found[0]

    shape = check_shape(value("nrows"), value("ncols"), path)
    dx, dy = value("cellsize", "dx"), value("cellsize", "dy")
    x = value("xllcenter", "xllcorner") + dx / 2 * ("xllcenter" not in header)
    y = value("yllcenter", "yllcorner") + dy / 2 * ("yllcenter" not in header)
    values = _shaped(file.flat(start), shape, path)[::-1]
    values = np.where(values == header.get("nodata_value", -9999), np.nan, values)
    return Raster(mask_dummies(values, str(path)), (x, y), (dx, 0), (0, dy))
