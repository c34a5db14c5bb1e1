import gzip
import struct

import numpy as np
import pyproj
import pytest
import tifffile
import xarray as xr
from PIL import Image, TiffImagePlugin

from jgeo import InputError
from jgeo.io import read_grid, write_grid

VALUES = np.array([[1.5, 2, 3], [4, np.nan, 6]])
GRID = xr.DataArray(VALUES, [("northing", [2000.0, 2050]), ("easting", [1000.0, 1100, 1200])])
SURFER = "DSAA\n3 2\n1000 1200\n2000 2050\n1.5 6\n1.5 2 3\n4 1.70141e38\n6\n"
ESRI = "NCOLS 3\nNROWS 2\nXLLCORNER 950\nYLLCORNER 1975\nDX 100\nDY 50\nNODATA_value -1\n4 -1 6\n1.5 2 3\n"


def filled(dummy, dtype):
    return np.nan_to_num(VALUES, nan=dummy).astype(dtype)


def geosoft(values, order=1):
    steps = (100, 50)[::order]
    header = struct.pack("<5i7d", 4, 2, *values.shape[::-1], order, *steps, 1000, 2000, 0, 0, 1)
    return header.ljust(512, b"\0") + values.tobytes()


FILES = {
    "Surfer text": SURFER,
    "Surfer 6": struct.pack("<4s2h6d", b"DSBB", 3, 2, 1000, 1200, 2000, 2050, 1.5, 6)
    + filled(1.70141e38, "<f4").tobytes(),
    "Surfer 7": struct.pack(
        "<4s2i4s3i8d", b"DSRB", 4, 1, b"GRID", 72, 2, 3, 1000, 2000, 100, 50, 1.5, 6, 0, -5
    )
    + struct.pack("<4si", b"DATA", 48)
    + filled(-5, "<f8").tobytes(),
    "ESRI": ESRI,
    "ESRI with decimal commas": ESRI.replace(".", ","),
    "ESRI compressed": gzip.compress(ESRI.encode()),
    "Geosoft": geosoft(filled(-1e32, "<f4")),
    "Geosoft by columns": geosoft(filled(-1e32, "<f4").T, order=-1),
    "table": "1200 2050 6\n1000 2050 4\n1000 2000 1.5\n1100 2000 2\n1200 2000 3\n",
}


@pytest.mark.parametrize("name", FILES)
def test_every_value_is_in_its_place(file, name):
    xr.testing.assert_equal(read_grid(file(FILES[name])), GRID)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_in_another_order_and_unit(tmp_path, engine):
    other = GRID.rename(northing="y", easting="x").T[:, ::-1].expand_dims(band=[1]).to_dataset(name="z")
    other["x"] = ("x", other.x.values / 1000, {"units": "km"})
    other.to_netcdf(tmp_path / "g", engine=engine, encoding={"z": {"_FillValue": -7.0}})
    xr.testing.assert_allclose(read_grid(tmp_path / "g"), GRID)


def test_one_of_several_variables_is_chosen(tmp_path):
    xr.Dataset({"a": GRID, "b": 2 * GRID}).to_netcdf(tmp_path / "g.nc")
    xr.testing.assert_equal(read_grid(tmp_path / "g.nc", variable="b"), 2 * GRID)
    with pytest.raises(InputError, match="holds a, b; choose one"):
        read_grid(tmp_path / "g.nc")


@pytest.mark.parametrize("predictor", [1, 3])
def test_an_lzw_geotiff_from_another_writer(tmp_path, predictor):
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[33550], tags[33922] = (100.0, 50.0, 0.0), (0.0, 0.0, 0.0, 1000.0, 2050.0, 0.0)
    tags[34735] = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 28354)
    tags[42113], tags[317] = "-3.4028234663852886e+38", predictor
    image = Image.fromarray(filled(np.finfo("f4").min, "f4")[::-1])
    image.save(tmp_path / "g.tif", compression="tiff_lzw", tiffinfo=tags)
    xr.testing.assert_equal(grid := read_grid(tmp_path / "g.tif"), GRID)
    assert grid.crs == "EPSG:28354"


def test_a_written_geotiff_is_tied_at_its_corner(tmp_path):
    write_grid(GRID.assign_attrs(crs="EPSG:32754"), tmp_path / "g.tif")
    with tifffile.TiffFile(tmp_path / "g.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), VALUES[::-1])
        keys = tiff.geotiff_metadata
    assert (keys["ModelTiepoint"][3:5], keys["ModelPixelScale"][:2]) == ([950, 2075], [100, 50])
    assert (keys["ProjectedCSTypeGeoKey"], keys["GTRasterTypeGeoKey"]) == (32754, 1)


@pytest.mark.parametrize("suffix", [".nc", ".tif", ".csv"])
@pytest.mark.parametrize("degrees", [False, True])
def test_a_grid_survives_writing(tmp_path, suffix, degrees):
    grid = GRID.rename("tilt").assign_attrs(units="nT/m", crs="EPSG:4326" if degrees else "EPSG:32754")
    if degrees:
        grid = grid.assign_coords(easting=[140, 140.5, 141], northing=[-21, -20.75])
        grid = grid.rename(easting="longitude", northing="latitude")
    write_grid(grid[::-1].T, tmp_path / f"g{suffix}")
    check = xr.testing.assert_equal if suffix == ".csv" else xr.testing.assert_identical
    back = read_grid(tmp_path / f"g{suffix}")
    check(back.assign_coords({name: back[name].values for name in back.dims}), grid)


def test_degrees_and_feet_are_not_taken_for_metres(file):
    path = file("ncols 3\nnrows 2\nxllcenter 140\nyllcenter -21\ncellsize 0.01\n1 2 3 4 5 6\n", "g.asc")
    with pytest.warns(UserWarning, match="taken as longitude and latitude"):
        assert read_grid(path).dims == ("latitude", "longitude")
    assert read_grid(path, crs="local").dims == ("northing", "easting")
    file(pyproj.CRS("EPSG:2222").to_wkt("WKT1_ESRI"), "g.prj")
    assert read_grid(path).easting[0] == 140 * 0.3048


def test_metres_are_not_taken_for_degrees(file):
    with pytest.raises(InputError, match="2050, which is no latitude"):
        read_grid(file(ESRI), crs="EPSG:4326")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SURFER.replace("3 2", "3000 2000"), "but holds 6 values"),
        (SURFER.replace("3 2", "3000000 2000000"), "above the limit"),
        (SURFER.replace("3 2", "-3 2"), "header is damaged"),
        (ESRI.replace("DX 100\n", ""), "no cellsize"),
        (ESRI.replace("DX 100", "DX 0"), "eastings are repeated"),
        (FILES["Geosoft"][:-5], "but holds 4 values"),
        (FILES["Surfer 7"][:30], "damaged"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "damaged"),
        (b"CDF\x01" + b"\x7f" * 99, "damaged"),
        (b"II*\x00" + bytes(99), "damaged"),
        ("x,y,v\n0,0,1\n130,7,2\n500,90,3\n", "do not lie on a regular grid"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_grid(file(content))


@pytest.mark.parametrize("name", ["byte", "short", "long", "float", "double", "compress", "order", "rotate"])
def test_the_geosoft_samples(data, name):
    folder = data / "formats/geosoft-grd"
    grid, expected = read_grid(folder / f"om_{name}.grd"), xr.load_dataarray(folder / "om_expected.nc")
    np.testing.assert_allclose(grid, expected, atol={"byte": 0.102, "short": 4e-4}.get(name, 1e-7))
    if name == "rotate":  # by 30° clockwise about the first node
        along = (expected.easting - 1) + 1j * (expected.northing + 24)
        turned = 1 - 24j + along.values.T * np.exp(-1j * np.pi / 6)
        np.testing.assert_allclose(grid.easting + 1j * grid.northing, turned)
    else:
        assert grid.coords.equals(expected.coords)


def test_the_text_samples(data):
    esri = read_grid(data / "formats/esri-ascii/vd2.asc")
    assert (esri.sel(easting=0, northing=800), esri.sel(easting=400, northing=0), esri.count()) == (
        10,
        130,
        42,
    )
    whole, masked = (read_grid(data / f"formats/surfer/simple_surfer{end}.grd") for end in ("", "_masked"))
    assert (whole.mean("easting").values.tolist(), whole.northing.values.tolist()) == (
        [-1, 1, 2],
        [0, 10, 20],
    )
    assert np.argwhere(masked.isnull().values).tolist() == [[0, 2], [2, 10]]
