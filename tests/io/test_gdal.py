"""Grids that GDAL wrote, and the guard that keeps GDAL to the file it was given."""

import http.server
import subprocess
import sys
import threading

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

from jgeo import InputError
from jgeo.io import read_grid, read_topography
from jgeo.io.formats.gdal import opened

VALUES = np.arange(1, 13, dtype="f4").reshape(3, 4)
GRID = xr.DataArray(
    VALUES[::-1], [("northing", 7e6 + 100 * np.arange(3)), ("easting", 5e5 + 100 * np.arange(4))]
)
HOLED = GRID.where(GRID != 6)
PLACE = rasterio.Affine(100, 0, 499_950, 0, -100, 7_000_250)


@pytest.fixture
def tif(tmp_path):
    def write(values=VALUES, then=lambda file: None, **options):
        bands = values.reshape(-1, 3, 4)
        options = {"crs": "EPSG:32754", "transform": PLACE, "dtype": values.dtype} | options
        with rasterio.open(tmp_path / "g.tif", "w", "GTiff", 4, 3, len(bands), **options) as file:
            file.write(bands)
            then(file)
        return tmp_path / "g.tif"

    return write


@pytest.mark.parametrize("compress", ["none", "lzw", "deflate", "zstd", "packbits", "lerc"])
@pytest.mark.parametrize(("kind", "predictor"), [("i2", 2), ("f4", 1), ("f8", 3)])
def test_every_compression_in_the_other_byte_order(tif, compress, kind, predictor):
    order = "little" if predictor == 3 or compress == "lerc" else "big"
    path = tif(VALUES.astype(kind), compress=compress, predictor=predictor, endianness=order, nodata=6)
    xr.testing.assert_equal(read_grid(path), HOLED)


@pytest.mark.parametrize("inside", [True, False])
def test_a_mask_and_a_dummy_together(tif, inside):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside):
        path = tif(then=lambda file: file.write_mask(VALUES != 6), nodata=1)
    assert path.with_suffix(".tif.msk").exists() != inside
    xr.testing.assert_equal(read_grid(path), HOLED.where(GRID != 1))


def test_an_alpha_band_is_a_mask(tif):
    xr.testing.assert_equal(read_grid(tif(np.stack([VALUES, VALUES != 6]), alpha="yes")), HOLED)


def test_only_the_bands_own_scale_counts(tif):
    def scale(file):
        file.update_tags(SCALE="50000", OFFSET="7")
        file.scales, file.offsets, file.units = (0.5,), (-1,), ("nT",)

    grid = read_grid(tif((2 * VALUES + 2).astype("i2"), scale, nodata=14))
    xr.testing.assert_equal(grid, HOLED)
    assert grid.attrs == {"units": "nT", "crs": "EPSG:32754"}


def test_bands_are_variables_but_a_picture_is_refused(tif):
    xr.testing.assert_equal(read_grid(tif(np.stack([0 * VALUES, VALUES])), variable="band_2"), GRID)
    with pytest.raises(InputError, match="colour picture"):
        read_grid(tif(np.stack([VALUES] * 3).astype("u1")))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_plain_tiff_is_placed_by_its_sidecars(tif, file):
    path = tif(crs=None, transform=None)
    with pytest.raises(InputError, match="no regular map coordinates"):
        read_grid(path)
    file("100\n0\n0\n-100\n500000\n7000200\n", "g.tfw")
    band = '<PAMRasterBand band="1"><NoDataValue>6</NoDataValue></PAMRasterBand>'
    file(
        f"<PAMDataset><SRS>{pyproj.CRS(28354).to_wkt('WKT1_GDAL')}</SRS>{band}</PAMDataset>", "g.tif.aux.xml"
    )
    xr.testing.assert_equal(grid := read_grid(path), HOLED)
    assert grid.crs == "EPSG:28354"


def test_heights_in_the_feet_of_a_vertical_crs(tif):
    np.testing.assert_allclose(read_topography(tif(crs="EPSG:26911+6360"))[0], [5e5, 7e6, 9 * 1200 / 3937])


@pytest.mark.filterwarnings("ignore:.*written by GDAL")
@pytest.mark.parametrize("driver", ["AAIGrid", "GSAG", "GSBG", "GS7BG", "ERS", "ZMap", "netCDF", "COG"])
def test_other_formats_as_gdal_writes_them(tif, tmp_path, driver):
    path = tmp_path / ("copy.ers" if driver == "ERS" else "copy.grd")
    rasterio.shutil.copy(tif(crs="EPSG:28354", nodata=6), path, driver)
    xr.testing.assert_allclose(grid := read_grid(path), HOLED, rtol=1e-12)
    assert driver == "ZMap" or pyproj.CRS(grid.crs).to_epsg() == 28354  # ZMAP holds no CRS


def test_arcinfos_old_projection_file(tif, file, tmp_path):
    rasterio.shutil.copy(tif(), tmp_path / "copy.asc", "AAIGrid")
    file("Projection UTM\nZone 11\nDatum NAD83\nUnits METERS\nParameters\n", "copy.prj")
    assert pyproj.CRS(read_grid(tmp_path / "copy.asc").crs).to_epsg() == 26911


ERS = """DatasetHeader Begin
\tDataSetType\t= ERStorage
\tDataType\t= Raster
\tByteOrder\t= MSBFirst
\tCoordinateSpace Begin
\t\tDatum\t= "GDA94"
\t\tProjection\t= "MGA54"
\t\tCoordinateType\t= EN
\tCoordinateSpace End
\tRasterInfo Begin
\t\tCellType\t= IEEE4ByteReal
\t\tNullCellValue\t= 6
\t\tCellInfo Begin
\t\t\tXdimension\t= 100
\t\t\tYdimension\t= 100
\t\tCellInfo End
\t\tNrOfLines\t= 3
\t\tNrOfCellsPerLine\t= 4
\t\tRegistrationCellX\t= 0.5
\t\tRegistrationCellY\t= 0.5
\t\tRegistrationCoord Begin
\t\t\tEastings\t= 500000
\t\t\tNorthings\t= 7000200
\t\tRegistrationCoord End
\t\tNrOfBands\t= 1
\tRasterInfo End
DatasetHeader End
"""


def test_er_mapper_by_either_of_its_files(file):
    header = file(ERS, "g.ers")
    with pytest.raises(InputError, match="put its values, the file g, beside it"):
        read_grid(header)
    values = file(VALUES.astype(">f4").tobytes(), "g")
    xr.testing.assert_equal(read_grid(header), HOLED)
    xr.testing.assert_equal(read_grid(values), HOLED)
    with pytest.raises(InputError, match="but holds 11 values"):
        read_grid(file(values.read_bytes()[:-4], "g"))


@pytest.fixture
def server():
    """The address of a server on this machine, and the requests that reach it."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

        do_HEAD = do_GET

        def log_message(self, *_):
            requests.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        with rasterio.Env(GDAL_HTTP_PROXY="", GDAL_HTTP_TIMEOUT=2):
            yield f"http://127.0.0.1:{mock.server_port}", requests
        mock.shutdown()


def test_no_file_makes_gdal_fetch_anything(server, tif, file, monkeypatch):
    address, requests = server
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    remote = f"/vsicurl/{address}/elsewhere.tif"
    vrt = (
        '<VRTDataset rasterXSize="4" rasterYSize="3"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI>'
        f'</Metadata><VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>{remote}'
        "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    pointer = ERS.replace("\tDataType", f'\tDataFile\t= "{remote}"\n\tDataType')
    refused = [remote, f"{address}/g.tif", file(vrt, "vrt.tif"), file(pointer, "a.ers")]
    for path in [*refused, file(pointer.replace("ERStorage", "Translated"), "b.ers")]:
        with pytest.raises(InputError):
            read_grid(path)
    path = tif()
    file(vrt, "g.tif.ovr")
    overview = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{remote}</MDI></Metadata>'
    file(f"<PAMDataset><SRS>{address}/crs</SRS>{overview}</PAMDataset>", "g.tif.aux.xml")
    xr.testing.assert_equal(read_grid(path), GRID)
    file(vrt, "g.tif.msk")
    with pytest.raises(InputError, match=r"g\.tif\.msk is a damaged"):
        read_grid(path)
    with pytest.raises(ValueError, match="not among"), opened("VRT", {"a.vrt": vrt.encode()}):
        pass
    assert not requests

    with pytest.raises(rasterio.errors.RasterioError), rasterio.open(path) as unguarded:
        unguarded.read(1, masked=True)
    assert requests


def test_a_table_is_read_without_the_libraries_for_other_formats(file):
    path = file("easting,northing,elevation,gravity\n0,0,1,2\n100,0,1,3\n")
    program = (
        "import sys, jgeo; jgeo.read_survey(sys.argv[1]); print({'rasterio', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program, path], text=True).strip() == "set()"
