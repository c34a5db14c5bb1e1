"""GeoTIFF grids of one band."""

import io
import re
from typing import Any
from xml.sax.saxutils import escape, unescape

import numpy as np

from jgeo.errors import InputError
from jgeo.io.atomic import atomic_path
from jgeo.io.formats.rasters import Raster, check_shape
from jgeo.io.source import Source
from jgeo.io.text.encoding import PathLike

_SCALE, _TIE, _MATRIX, _KEYS, _METADATA, _NO_DATA = 33550, 33922, 34264, 34735, 42112, 42113
_MODEL, _RASTER, _GEOGRAPHIC, _PROJECTED, _LINEAR_UNIT = 1024, 1025, 2048, 3072, 3076
_CUSTOM = 32767
_FEET = {9002: 0.3048, 9003: 1200 / 3937}


def parse_geotiff(source: Source) -> Raster:
    import tifffile

    path = source.path
    with tifffile.TiffFile(io.BytesIO(source.content)) as file:
        page = file.pages.first
        tags = {tag.code: tag.value for tag in page.tags.values()}
        if len(page.shape) != 2 or page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            raise InputError(
                f"{path} is a colour picture or has several bands; export the values as one band"
            )
        check_shape(page.shape[0], page.shape[1], path)
        if max(np.add(page.dataoffsets, page.databytecounts)) > len(source.content):
            raise InputError(f"{path} holds fewer values than its header announces; copy the file again")
        stored = _pixels(page, source)
    directory = np.reshape(tags.get(_KEYS, ()), (-1, 4))[1:]
    keys = {int(key): int(value) for key, place, _, value in directory if not place}
    if _MATRIX in tags:
        across, down, _, origin = np.reshape(tags[_MATRIX], (4, 4))[:2].T
    elif _SCALE in tags and _TIE in tags:
        across, down = np.array([tags[_SCALE][0], 0]), np.array([0, -tags[_SCALE][1]])
        origin = np.array(tags[_TIE][3:5]) - tags[_TIE][0] * across - tags[_TIE][1] * down
    else:
        raise InputError(f"{path} is a TIFF without map coordinates; export it as a GeoTIFF")
    if keys.get(_RASTER, 1) == 1:  # the origin is a pixel's corner
        origin = origin + (across + down) / 2

    found = re.findall(r'<Item name="(\w+)"[^>]*>([^<]*)</Item>', tags.get(_METADATA, ""))
    items = {name.lower(): unescape(text) for name, text in found}
    values = stored.astype(np.float64) * float(items.get("scale", 1)) + float(items.get("offset", 0))
    if _NO_DATA in tags:
        with np.errstate(over="ignore"):
            values[stored == float(tags[_NO_DATA].replace(",", "."))] = np.nan
    geographic = keys.get(_MODEL) == 2
    code = keys.get(_GEOGRAPHIC if geographic else _PROJECTED, _CUSTOM)
    crs = f"EPSG:{code}" if 0 < code < _CUSTOM else items.get("crs", "EPSG:4326" if geographic else None)
    size = 1.0 if geographic or crs else _FEET.get(keys.get(_LINEAR_UNIT, 0), 1.0)
    if crs is None and keys.get(_MODEL) == 1:
        crs = "local"
    origin, across, down = (tuple(size * pair) for pair in (origin, across, down))
    return Raster(values, origin, across, down, crs, items.get("description"), items.get("unittype"))


def _pixels(page: Any, source: Source) -> np.ndarray:
    try:
        return page.asarray()
    except (
        ValueError,
        ImportError,
        AttributeError,
    ) as error:  # tifffile alone lacks LZW and the float predictor
        from PIL import Image

        if page.dtype in (np.float32, np.int16, np.uint16, np.int32, np.uint8):
            with Image.open(io.BytesIO(source.content)) as image:
                return np.asarray(image)
        raise InputError(f"{source.path} cannot be unpacked ({error}); pip install imagecodecs") from error


def write_geotiff(path: PathLike, raster: Raster) -> None:
    """Write a raster whose rows run south and whose columns run east."""
    import pyproj
    import tifffile

    keys = {_MODEL: 1, _RASTER: 1, _PROJECTED: _CUSTOM, _LINEAR_UNIT: 9001}
    items = {"description": raster.name, "unittype": raster.unit}
    if raster.crs not in (None, "local"):
        crs = pyproj.CRS.from_user_input(raster.crs)
        code = crs.to_epsg() or _CUSTOM
        if crs.is_geographic:
            keys = {_MODEL: 2, _RASTER: 1, _GEOGRAPHIC: code}
        else:
            keys[_PROJECTED] = code
        if code == _CUSTOM:
            items["crs"] = raster.crs
    directory = [1, 1, 0, len(keys), *(n for key, value in keys.items() for n in (key, 0, 1, value))]
    metadata = "".join(
        f'<Item name="{name.upper()}" sample="0" role="{name}">{escape(text)}</Item>'
        for name, text in items.items()
        if text
    )
    dx, dy = raster.across[0], -raster.down[1]
    tags: list[Any] = [
        (_SCALE, "d", 3, (dx, dy, 0)),
        (_TIE, "d", 6, (0, 0, 0, raster.origin[0] - dx / 2, raster.origin[1] + dy / 2, 0)),
        (_KEYS, "H", len(directory), directory),
        (_METADATA, "s", 0, f"<GDALMetadata>{metadata}</GDALMetadata>".encode()),
        (_NO_DATA, "s", 0, "nan"),
    ]
    with atomic_path(path) as temporary:
        tifffile.imwrite(
            temporary,
            raster.values,
            photometric="minisblack",
            compression="zlib",
            metadata=None,
            extratags=tags,
        )
