"""The grids that GDAL reads: GeoTIFF, Surfer, ESRI ASCII and ER Mapper.

GDAL takes a word for zero and overlooks surplus values, so text first passes jgeo's own rules for numbers.
"""

import re
from pathlib import Path, PureWindowsPath

import numpy as np

from jgeo.errors import InputError
from jgeo.io.formats.gdal import auxiliary, opened, read_bands
from jgeo.io.formats.rasters import Raster, check_count, check_shape
from jgeo.io.source import Source, sibling
from jgeo.io.text.encoding import read_bytes, read_text, refusing_damage, warn
from jgeo.io.text.numbers import Rows

_HOLE = "1.70141e38"  # Surfer's blank; any value so large is a hole


def parse_geotiff(source: Source) -> list[Raster]:
    path = source.path
    files = {"grid.tif": source.content, **auxiliary(path, "grid.tif")}
    if world := next(filter(None, (sibling(path, end) for end in (".tfw", ".tifw", ".tiffw", ".wld"))), None):
        files["grid.tfw"] = "\n".join(map(str, Rows(read_text(world), world).flat())).encode()
    with opened("GTiff", files) as file:
        rasters = read_bands(file, path)
    if (beside := Path(f"{path}.msk").expanduser()).is_file():
        with refusing_damage(beside, "mask"), opened("GTiff", {"grid.tif": read_bytes(beside)}) as mask:
            if mask.shape != rasters[0].values.shape:
                raise InputError(f"{beside} has another size than {path}; remove it, or export both again")
            for band, raster in enumerate(rasters, 1):
                raster.values[mask.read(min(band, mask.count)) == 0] = np.nan
    return rasters


def parse_surfer(source: Source) -> list[Raster]:
    """Surfer's text grid, and its binary grids of versions 6 and 7."""
    if not source.binary:
        start = source.rows.text.upper().index("DSAA") + 4
        numbers = source.rows.flat(start)
        check_count(numbers.size - 8, check_shape(numbers[1], numbers[0], source.path), source.path)
        return _from_text(source, "GSAG", "DSAA\n", start, {})
    driver = "GS7BG" if source.content.startswith(b"DSRB") else "GSBG"
    with opened(driver, {"grid.grd": source.content, **auxiliary(source.path, "grid.grd")}) as file:
        return read_bands(file, source.path)


def parse_esri(source: Source) -> list[Raster]:
    path, text = source.path, source.rows.text
    start = next(re.finditer(r"(?i)(\s*(?!(nan|inf|null)\b)[a-z_]{2,}[ \t]+\S+)*", text)).end()
    words = text[:start].lower().replace("centre", "center").split()
    header = dict(zip(words[::2], source.rows.floats(words[1::2]), strict=True))
    header["nodata_value"] = np.nan_to_num(header.get("nodata_value", -9999), nan=float(_HOLE))
    for axis in "xy":  # GDAL puts a grid at the origin unless it has two corners or two centres
        if f"{axis}llcenter" in header:
            step = header.get("cellsize", header.get(f"d{axis}", np.nan))
            header[f"{axis}llcorner"] = header.pop(f"{axis}llcenter") - step / 2
    for needed in ("ncols nrows", "cellsize|dx dy", "xllcorner yllcorner"):
        if not any(set(keys.split()) <= set(header) for keys in needed.split("|")):
            listed = needed.replace(" ", " and ").replace("|", ", or ")
            raise InputError(f"{path} has no {listed} in its header; an ESRI ASCII grid needs them")
    check_count(source.rows.flat(start).size, check_shape(header["nrows"], header["ncols"], path), path)
    sidecars = {}
    if (beside := sibling(path, ".prj")) and re.match(r"(?i)\s*projection\s", stated := read_text(beside)):
        sidecars["grid.prj"] = stated.strip().encode()  # ArcInfo's keywords, which only GDAL reads
    lines = [f"{key} {value:.17g}\n" for key, value in header.items()]
    return _from_text(source, "AAIGrid", "".join(lines), start, sidecars)


def _from_text(
    source: Source, driver: str, header: str, start: int, sidecars: dict[str, bytes]
) -> list[Raster]:
    """Open `header` and the text from `start` on, in which a mark such as * becomes a hole."""
    body = re.sub(r"(?<!\S)[^\s\d]+(?!\S)", _HOLE, source.rows.text[start:].strip())
    files = {"grid.txt": f"{header}{body}\n".encode(), **auxiliary(source.path, "grid.txt"), **sidecars}
    with opened(driver, files) as file:
        return read_bands(file, source.path)


def parse_ers(source: Source) -> list[Raster]:
    """ER Mapper: a header, and beside it the raw values in a file without the suffix."""
    path, header = Path(source.path).expanduser(), source.text

    def entry(key: str) -> str:
        return found[1].strip('" \t') if (found := re.search(rf"(?im)^\s*{key}\s*=(.*)", header)) else ""

    if entry("DataSetType").lower() not in ("", "erstorage"):
        raise InputError(f"{path} only points to a grid in another format; give that file itself")
    values = path.with_name(PureWindowsPath(entry("DataFile")).name or path.stem)
    if not values.is_file() or values == path:
        raise InputError(f"{path} is only a header; put its values, the file {values.name}, beside it")
    # With these entries gone, GDAL has nothing to follow.
    block = header[header.lower().index("datasetheader") :]
    inner = re.sub(r"(?im)^.*(DataFile|DataSetType|DatasetHeader\s+Begin).*\n?", "", block)
    plain = f"DatasetHeader Begin\nDataSetType = ERStorage\n{inner}"
    files = {"grid.ers": plain.encode(), "grid": read_bytes(values, unpack=False)}
    with opened("ERS", files | auxiliary(path, "grid.ers")) as file:
        held = (len(files["grid"]) - int(entry("HeaderOffset") or 0)) // np.dtype(file.dtypes[0]).itemsize
        check_count(min(held // file.count, file.width * file.height), file.shape, values)
        rasters = read_bands(file, path)
    if rasters[0].crs in (None, "local") and entry("Projection").upper() not in ("", "RAW", "LOCAL"):
        warn(
            f"{path}: its projection {entry('Projection')!r} on {entry('Datum')!r} is not known; give its crs"
        )
    return rasters
