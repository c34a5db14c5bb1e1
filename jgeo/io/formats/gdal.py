"""The one door to GDAL.

GDAL follows references: a VRT, an ER Mapper header, a mask or an .aux.xml file can name another file or a web
address. So it never gets a path. It gets copies in a private folder in memory, one driver from `DRIVERS`, and
only such sidecars as cannot name anything.
"""

import re
import secrets
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from jgeo.atomic import atomic_path
from jgeo.errors import InputError
from jgeo.io.formats.rasters import Raster, check_shape
from jgeo.io.text.encoding import PathLike, read_text

DRIVERS = frozenset({"GTiff", "GSAG", "GSBG", "GS7BG", "AAIGrid", "ERS", "GXF"})

_OPTIONS = {
    "AAIGRID_DATATYPE": "Float64",
    "GXF_DATATYPE": "Float64",
    "GTIFF_REPORT_COMPD_CS": "YES",
    "GTIFF_POINT_GEO_IGNORE": "NO",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GDAL_DISABLE_READDIR_ON_OPEN": "NO",
    "GDAL_PAM_ENABLED": "YES",
}
_LOCAL_METRES = 'LOCAL_CS["local",UNIT["metre",1]]'


@contextmanager
def opened(driver: str, files: Mapping[str, bytes], **options: str) -> Iterator[Any]:
    """The first of `files` as a rasterio dataset, with the others beside it."""
    import rasterio

    if driver not in DRIVERS:
        raise ValueError(f"GDAL's driver {driver} is not among those known to read local data only")
    folder = secrets.token_hex(8)
    with ExitStack() as stack:
        stack.enter_context(rasterio.Env(**_OPTIONS, **options))
        copies = [
            stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename=name))
            for name, content in files.items()
        ]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                file = stack.enter_context(rasterio.open(copies[0].name, driver=driver))
            yield file
        except rasterio.errors.RasterioError as error:
            raise OSError(
                re.sub(r"'?(/vsimem/\w+/)?grid\.\w+[':,]* ?", "", str(error.__cause__ or error))
            ) from error


def auxiliary(path: PathLike, name: str) -> dict[str, bytes]:
    """The .aux.xml file beside `path`, for the copy `name`, cut down to what places and scales the values."""
    if not (beside := Path(f"{path}.aux.xml").expanduser()).is_file():
        return {}
    try:
        stated = ElementTree.fromstring(read_text(beside).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{beside} is damaged ({error}); copy it again, or remove it") from error
    kept = ElementTree.Element("PAMDataset")

    def copy(old: ElementTree.Element, new: ElementTree.Element, *tags: str) -> None:
        for tag in tags:
            if (text := old.findtext(tag, "").strip()) and (tag != "SRS" or re.match(r"[A-Z_]+\[", text)):
                ElementTree.SubElement(new, tag).text = text

    copy(stated, kept, "SRS", "GeoTransform")
    for band in stated.findall("PAMRasterBand"):
        new = ElementTree.SubElement(kept, "PAMRasterBand", band=band.get("band", "1"))
        copy(band, new, "Description", "NoDataValue", "Offset", "Scale", "UnitType")
    return {f"{name}.aux.xml": ElementTree.tostring(kept, encoding="utf-8")}


def crs_of(file: Any) -> tuple[str | None, float]:
    """The dataset's CRS, and the factor that brings its coordinates to that CRS's unit."""
    if not file.crs:
        return None, 1.0
    import pyproj

    crs = pyproj.CRS(file.crs.to_wkt(version="WKT2_2019"))
    if crs.is_engineering:
        # jgeo 0.1 kept a projection without an EPSG code in a tag.
        return file.tags(1).get("CRS", "local"), crs.axis_info[0].unit_conversion_factor or 1.0
    return crs_name(crs), 1.0


def crs_name(crs: Any) -> str:
    """A pyproj CRS by its EPSG code if it has one, and else as WKT."""
    return f"EPSG:{code}" if not crs.is_bound and (code := crs.to_epsg(90)) else crs.to_wkt()


def read_bands(file: Any, path: PathLike) -> list[Raster]:
    """Every band of values, scaled, with NaN wherever the file marks a hole."""
    colours = [colour.name for colour in file.colorinterp]
    bands = [band for band, colour in zip(file.indexes, colours, strict=True) if colour != "alpha"]
    if "palette" in colours or (len(bands) > 2 and set(file.dtypes) == {"uint8"}):
        raise InputError(f"{path} is a colour picture; export the grid's values, as floating-point numbers")
    if "complex" in file.dtypes[0]:
        raise InputError(f"{path} holds complex numbers; export real ones")
    if file.transform.is_identity:
        raise InputError(f"{path} has no regular map coordinates; export it as a GeoTIFF, warped if need be")
    check_shape(file.height, file.width * len(bands), path)
    crs, size = crs_of(file)
    a, b, x, d, e, y = (size * term for term in tuple(file.transform)[:6])
    clear = file.read(colours.index("alpha") + 1) == 0 if "alpha" in colours else False
    rasters = []
    for band in bands:
        stored, at = file.read(band, masked=True), band - 1
        holes = np.ma.getmaskarray(stored) | clear
        if file.nodatavals[at] is not None:  # a mask hides the dummy from GDAL
            with np.errstate(over="ignore"):
                holes |= stored.data == file.nodatavals[at]
        values = np.where(holes, np.nan, stored.data.astype(np.float64) * file.scales[at] + file.offsets[at])
        centre = (x + (a + b) / 2, y + (d + e) / 2)
        name, unit = file.descriptions[at], file.units[at]
        rasters.append(Raster(values, centre, (a, d), (b, e), crs, name, unit, converted=size != 1))
    return rasters


def write_geotiff(path: PathLike, raster: Raster) -> None:
    import pyproj
    import rasterio

    (a, d), (b, e), (x, y) = raster.across, raster.down, raster.origin
    crs = _LOCAL_METRES if raster.crs in (None, "local") else pyproj.CRS(raster.crs).to_wkt()
    with rasterio.Env(**_OPTIONS), rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=raster.values.shape[0],
            width=raster.values.shape[1],
            count=1,
            dtype=raster.values.dtype,
            crs=rasterio.CRS.from_wkt(crs),
            transform=rasterio.Affine(a, b, x - (a + b) / 2, d, e, y - (d + e) / 2),
            nodata=np.nan,
            compress="deflate",
            bigtiff="if_safer",
        ) as file:
            file.write(raster.values, 1)
            file.descriptions, file.units = (raster.name,), (raster.unit or "",)
        content = memory.read()
    with opened("GTiff", {"grid.tif": content}) as written:  # GDAL would have put it in a sidecar
        if crs != _LOCAL_METRES and crs_of(written)[0] in (None, "local"):
            raise InputError(f"GeoTIFF cannot hold the projection of this grid; write {path} as .nc")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)
