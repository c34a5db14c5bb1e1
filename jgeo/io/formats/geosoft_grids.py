"""Geosoft's grids: the binary GRD, which GDAL lacks, and GXF, its text for exchange."""

import re
import struct
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jgeo.errors import InputError
from jgeo.io.formats.gdal import crs_name, crs_of, opened
from jgeo.io.formats.rasters import Raster, check_count, check_shape
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike, read_text, refusing_damage, warn
from jgeo.io.text.numbers import Rows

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


def parse_grd(source: Source) -> list[Raster]:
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
    return [_placed(Raster(values if order == 1 else values.T, (x, y), *_turned(dx, dy, rotation)), path)]


def _turned(dx: float, dy: float, degrees: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """The steps along a row and from row to row, turned anticlockwise."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (dx * cos, dx * sin), (-dy * sin, dy * cos)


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


def _binary(content: bytes, dtype: str, offset: int, shape: tuple[int, int], path: PathLike) -> np.ndarray:
    count = min((len(content) - offset) // np.dtype(dtype).itemsize, shape[0] * shape[1])
    check_count(count, shape, path)
    return np.frombuffer(content, dtype, count, offset).astype(np.float64).reshape(shape)


def parse_gxf(source: Source) -> list[Raster]:
    """GDAL gives the projection and unpacks compressed values. The rest follows the specification here.

    GDAL 3.10 ignores #TRANSFORM for plain values, takes a value that begins like #DUMMY for a hole,
    misplaces a rotated grid, and cannot read one that is stored by columns.
    """
    path = source.path
    head, *body = re.split(r"(?im)^[ \t]*#GRID\b.*\n", source.text, maxsplit=1)
    if not body:
        raise InputError(f"{path} has no line #GRID, under which GXF keeps its values; copy the file again")
    entries = re.findall(r"(?m)^[ \t]*#(\w{4})\w*[ \t]*\n?((?:(?![ \t]*#).*\n)*)", head)
    header = {key.upper(): text.strip().partition("\n")[0] for key, text in entries}

    def number(key: str, default: float = 0, at: int = 0) -> float:
        words = re.findall(r'"[^"]*"|[^\s,]+', header.get(key, ""))
        if len(words) == 2 and key not in ("TRAN", "UNIT"):  # a decimal comma
            words = [header[key].replace(",", ".")]
        return float(Rows(head, path).floats([words[at]])[0]) if at < len(words) else default

    shape, sense = check_shape(number("ROWS"), number("POIN"), path), number("SENS", 1)
    if abs(sense) not in (1, 2, 3, 4):
        raise InputError(f"{path} has the #SENSE {sense:g}; expected 1 to 4, or -1 to -4")
    projection = "".join(re.findall(r"(?im)^#MAP_.*\n(?:(?!#).*\n)*", head))
    scale, offset = number("TRAN", 1), number("TRAN", at=1)
    packing = int(number("GTYP"))
    top_down = f"#POINTS\n{shape[1]}\n#ROWS\n{shape[0]}\n#SENSE\n-2\n#GTYPE\n{packing}\n#DUMMY\n-1e32\n"
    if packing:  # without remarks and blanks
        body = [re.sub(r"(?m)^\$.*\n|[ \t]", "", body[0])]
    with opened("GXF", {"grid.gxf": f"{top_down}{projection}#GRID\n{body[0]}".encode()}) as file:
        crs, _ = crs_of(file)
        if packing:
            stored = _unpacked(file.read(1), body[0], packing, path)
    if not packing:
        stored = Rows(body[0], path, first_line=head.count("\n") + 2).flat()
        check_count(stored.size, shape, path)
        stored = np.where(stored == number("DUMM", np.nan), np.nan, stored).reshape(shape)
    values = np.where(np.abs(stored) < 1e30, stored * scale + offset, np.nan)

    dx, dy = number("PTSE", 1), number("RWSE", 1)
    if sense in (-1, 2, -3, 4):  # the stored rows run up or down
        values, dx, dy = values.T, dy, dx
    values = values[:: -1 if abs(sense) in (2, 3) else 1, :: -1 if abs(sense) in (3, 4) else 1]
    if abs(sense) != 1:
        warn(f"{path}: its origin was taken as the bottom left corner, as GXF specifies, not its first point")
    name = re.search(r"(?im)^#MAP_PROJECTION\s+(.*)", head)
    known = _named(name[1] if name else "")
    size = None
    if "UNIT" in header and not re.search(r"(?i)de?g", header["UNIT"]):
        size = number("UNIT", 1, at=1)
        if crs and not known and size != 1:
            warn(f"{path}: its false easting and northing were taken as metres, not in its #UNIT_LENGTH")
    crs = known or crs or (None if size is None else "local")
    unit = re.search(r'"(.+)"', header.get("TRAN", ""))
    origin, steps = (number("XORI"), number("YORI")), _turned(dx, dy, number("ROTA"))
    return [_placed(Raster(values, origin, *steps, crs, unit=unit[1] if unit else None), path, size)]


def _named(name: str) -> str | None:
    """The EPSG system of exactly this name. It knows its datum, which a list of parameters does not."""
    if not re.fullmatch(r"[A-Za-z][\w ()/+.-]*", name := name.strip('" ')):
        return None
    import pyproj

    try:
        crs = pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        return None
    return crs_name(crs) if crs.name == name else None


def _placed(raster: Raster, path: PathLike, size: float | None = None) -> Raster:
    """In metres, if the `size` of its unit is known. Oasis montaj's .xml file may give that and the CRS."""
    beside = next(filter(Path.is_file, (Path(f"{path}.{end}").expanduser() for end in ("xml", "XML"))), None)
    if beside and raster.crs in (None, "local"):
        with refusing_damage(beside, "XML"):
            stated = ElementTree.fromstring(read_text(beside).strip()).find(
                ".//{*}georeference/{*}projection"
            )
        if stated is not None and stated.get("type") != "UNKNOWN":
            if (units := stated.find("{*}units")) is not None and stated.get("type") == "PROJECTED":
                size = float(units.get("unit_scale", 1))
            code, name = stated.get("wellknown_epsg"), stated.get("name", "")
            if not (crs := f"EPSG:{code}" if code else _named(name)):
                warn(f"{beside}: the projection {name[:80]!r} is not known; give the grid's crs")
            raster = raster._replace(crs=crs or raster.crs)
    if size is None:
        return raster
    origin, across, down = ((size * x, size * y) for x, y in (raster.origin, raster.across, raster.down))
    return raster._replace(origin=origin, across=across, down=down, converted=True)


def _unpacked(values: np.ndarray, body: str, width: int, path: PathLike) -> np.ndarray:
    """GDAL's values, if the text holds as many: it leaves the rest of a file that was cut short unset."""
    cells = re.findall(f".{{{width}}}", body)
    count = len(cells)
    for at, cell in enumerate(cells[:-1]):
        if cell[0] == '"':  # a mark, a count in base 90, and the value to repeat
            count += sum((ord(digit) - 37) * 90**n for n, digit in enumerate(cells[at + 1][::-1])) - 3
    check_count(count, values.shape, path)
    return values
