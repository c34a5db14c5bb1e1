import gzip
import struct

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, TiffImagePlugin

from jgeo import InputError
from jgeo.io import read_grid, write_grid

VALUES = np.array([[1.5, 2, 3], [4, np.nan, 6]])
GRID = xr.DataArray(VALUES, [("northing", [2000.0, 2050]), ("easting", [1000.0, 1100, 1200])])
SURFER = "DSAA\n3 2\n1000 1200\n2000 2050\n1.5 6\n1.5 2 3\n4 1.70141e38\n6\n"
ESRI = "NCOLS 3\nNROWS 2\nXLLCORNER 950\nYLLCORNER 1975\nDX 100\nDY 50\nNODATA_value -1\n4 -1 6\n1.5 2 3\n"
GXF = (
    "A remark\n#POINTS\n3\n#ROWS\n2\n#PTSEPARATION\n100\n#RWSEPARATION\n50\n#XORIGIN\n1000\n#YORIGIN\n2000\n"
)
ZMAP = (
    "! a remark\n@grid HEADER, GRID, 4\n 8, -99.0, , 1, 1\n 2, 3, 1000, 1200, 2000, 2050\n 0.0, 0.0, 0.0\n@\n"
    "     4.0     1.5\n   -99.0     2.0\n     6.0     3.0\n"
)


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
    "ESRI with a corner and a centre": ESRI.replace("YLLCORNER 1975", "YLLCENTRE 2000"),
    "ESRI with stars": ESRI.replace("4 -1", "4 *").replace("NODATA_value -1\n", ""),
    "Surfer text with NaN": SURFER.replace("1.70141e38", "NaN").encode("utf-16"),
    "ZMAP": ZMAP,
    "ZMAP with fields that touch": ZMAP.replace(" 8,", " 3,")
    .replace("-99.0", "-9.")
    .replace(" " * 5, "")
    .replace("   -9.", "-9."),
    "ZMAP with a word for null": ZMAP.replace(" -99.0, ,", " , none,").replace("-99.0", "none"),
    "GXF": GXF + "#DUMMY\n40\n#GRID\n1.5 2 3\n4 40\n6\n",
    "GXF scaled": GXF + '#TRANSFORM\n0.5, 1, "nT"\n#DUMMY\n-1e32\n#GRID\n1 2 4\n6 -1e32 10\n',
    "GXF in base 90": GXF + "#TRANSFORM\n0.5 -44\n#GTYPE\n2\n#GRID\n&&&'&)\n&+!!&/\n",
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


@pytest.mark.parametrize(
    ("sense", "rows"),
    {
        -1: "1.5 4 2 * 3 6",
        2: "4 1.5 * 2 6 3",
        -2: "4 * 6 1.5 2 3",
        3: "6 * 4 3 2 1.5",
        -3: "6 3 * 2 4 1.5",
        4: "3 6 2 * 1.5 4",
        -4: "3 2 1.5 6 * 4",
    }.items(),
)
@pytest.mark.filterwarnings("ignore:.*bottom left corner")
def test_gxf_in_every_sense(file, sense, rows):
    by_columns = GXF.replace("POINTS\n3\n#ROWS", "ROWS\n3\n#POINTS").replace("#PT", "#..")
    by_columns = by_columns.replace("#RW", "#PT").replace("#..", "#RW")
    header = by_columns if sense in (-1, 2, -3, 4) else GXF
    xr.testing.assert_equal(read_grid(file(f"{header}#SENSE\n{sense}\n#GRID\n{rows}\n")), GRID)


def test_gxf_turns_about_its_origin_and_states_its_projection(file):
    projection = (
        '#UNIT_LENGTH\n"m",1\n#MAP_PROJECTION\n"WGS 84 / UTM zone 54S"\n"WGS 84",6378137,0.0818191908426,0\n'
        '"Transverse Mercator",0,141,0.9996,500000,10000000\n'
    )
    grid = read_grid(file(GXF + projection + "#ROTATION\n90\n#GRID\n1.5 2 3\n4 5 6\n"))
    np.testing.assert_allclose([grid[1, 2], grid.easting[1, 2], grid.northing[1, 2]], [6, 950, 2200])
    there = pyproj.Transformer.from_crs(grid.crs, 32754, always_xy=True).transform(4e5, 7e6)
    np.testing.assert_allclose(there, (4e5, 7e6), rtol=0, atol=0.01)
    feet = read_grid(file(GXF + "#UNIT_LENGTH\nft,0.3048\n#GRID\n1.5 2 3\n4 5 6\n"))
    np.testing.assert_allclose(feet.easting, GRID.easting * 0.3048)


@pytest.mark.parametrize(
    ("kind", "hole", "attrs"),
    [
        ("f4", -32768, {"valid_range": np.float32([-500, 500])}),
        ("f4", 7, {"valid_max": 6.0}),
        ("i2", -32767, {"scale_factor": 0.5}),
        ("i2", 13, {"scale_factor": 0.5, "valid_range": np.int16([3, 12])}),
        ("i2", 13, {"scale_factor": 0.5, "valid_range": np.float32([1.5, 6])}),
        ("i1", -1, {"scale_factor": 0.5, "_Unsigned": "true", "valid_range": np.int8([0, -2])}),
    ],
)
def test_holes_by_the_rules_of_netcdf(tmp_path, kind, hole, attrs):
    stored = np.nan_to_num(VALUES / attrs.get("scale_factor", 1), nan=hole).astype(kind)
    GRID.copy(data=stored).assign_attrs(attrs).to_netcdf(tmp_path / "g.nc", engine="scipy")
    xr.testing.assert_equal(read_grid(tmp_path / "g.nc"), GRID)


@pytest.mark.parametrize("cells", [0, 1])
def test_a_gmt3_grid(tmp_path, cells):
    pairs = {
        "x_range": [1000 - 50 * cells, 1200 + 50 * cells],
        "y_range": [2000 - 25 * cells, 2050 + 25 * cells],
    }
    old = xr.Dataset({name: ("side", pair) for name, pair in (pairs | {"dimension": [3, 2]}).items()})
    old["z"] = ("xysize", VALUES[::-1].ravel() / 2, {"node_offset": cells, "scale_factor": 2.0})
    old.to_netcdf(tmp_path / "g.grd", engine="scipy")
    xr.testing.assert_equal(read_grid(tmp_path / "g.grd"), GRID)


def test_a_projection_given_by_cf_parameters_alone(tmp_path):
    mapping = {key: value for key, value in pyproj.CRS(32754).to_cf().items() if key != "crs_wkt"}
    grid = GRID.assign_attrs(grid_mapping="utm")
    xr.Dataset({"other": ((), 0, {"crs": "EPSG:4326"}), "utm": ((), 0, mapping), "z": grid}).to_netcdf(
        tmp_path / "g.nc"
    )
    there = pyproj.Transformer.from_crs(read_grid(tmp_path / "g.nc").crs, 32754, always_xy=True)
    np.testing.assert_allclose(there.transform(4e5, 7e6), (4e5, 7e6), rtol=0, atol=0.01)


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
    write_grid(GRID.astype("f4").assign_attrs(crs="EPSG:32754"), tmp_path / "g.tif")
    with Image.open(tmp_path / "g.tif") as image:
        assert (image.tag_v2[33922][3:5], image.tag_v2[33550][:2]) == ((950, 2075), (100, 50))
        keys = {key: value for key, _, _, value in np.reshape(image.tag_v2[34735], (-1, 4))}
    assert (keys[3072], keys[1025]) == (32754, 1)


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
@pytest.mark.parametrize(
    "crs", [None, "EPSG:32754", "EPSG:4202", "+proj=eqc +lon_0=140 +lat_ts=20 +R=6371000"]
)
def test_gdal_finds_what_we_write_in_its_place(tmp_path, suffix, crs):
    grid, scale = GRID.assign_attrs(crs=crs), 100 if crs == "EPSG:4202" else 1
    if scale != 1:
        grid = grid.assign_coords({name: grid[name] / scale for name in grid.dims})
        grid = grid.rename(easting="longitude", northing="latitude")
    write_grid(grid[::-1, ::-1].T, tmp_path / f"g{suffix}")
    with rasterio.open(tmp_path / f"g{suffix}") as file:
        np.testing.assert_array_equal(file.read(1), VALUES[::-1])
        np.testing.assert_allclose(scale * np.array(file.transform)[:6], [100, 0, 950, 0, -50, 2075])
        if crs:
            there = pyproj.Transformer.from_crs(file.crs.to_wkt(), crs, always_xy=True).transform(10, 20)
            np.testing.assert_allclose(there, (10, 20), atol=1e-6)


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


@given(st.integers(2, 9), st.integers(2, 9), st.floats(0.5, 900), st.floats(0.5, 900), st.floats(-9e6, 9e6))
def test_gdal_samples_each_written_node_at_its_place(tmp_path_factory, rows, columns, dx, dy, start):
    x, y = start + dx * np.arange(columns), start / 3 - dy * np.arange(rows)
    grid = xr.DataArray(
        np.arange(rows * columns, dtype=float).reshape(rows, -1), [("northing", y), ("easting", x)]
    )
    for name in ("g.nc", "g.tif"):
        write_grid(grid, path := tmp_path_factory.getbasetemp() / name)
        with rasterio.open(path) as file:
            sampled = list(file.sample([(east, north) for north in y for east in x]))
        np.testing.assert_array_equal(np.ravel(sampled), grid.values.ravel())


def test_degrees_and_feet_are_not_taken_for_metres(file):
    path = file("ncols 3\nnrows 2\nxllcenter 140\nyllcenter -21\ncellsize 0.01\n1 2 3 4 5 6\n", "g.asc")
    with pytest.warns(UserWarning, match="taken as longitude and latitude"):
        assert read_grid(path).dims == ("latitude", "longitude")
    assert read_grid(path, crs="local").dims == ("northing", "easting")
    file(pyproj.CRS("EPSG:2222").to_wkt("WKT1_ESRI"), "g.prj")
    assert read_grid(path).easting[0] == 140 * 0.3048


@pytest.mark.parametrize("name", ["Geosoft", "GXF"])
def test_the_projection_that_oasis_montaj_keeps_beside_a_grid(file, name):
    file(
        '<a xmlns="urn:geo"><lineage><projection wellknown_epsg="4326"/></lineage><georeference><projection '
        'type="PROJECTED" wellknown_epsg="26911"><units name="km" unit_scale="1000"/></projection>'
        "</georeference></a>",
        "g.grd.xml",
    )
    grid = read_grid(file(FILES[name], "g.grd"))
    assert (grid.crs, grid.northing[0]) == ("EPSG:26911", 2e6)


@pytest.mark.parametrize("name", ["NAD27 / Ohio North", "*custom"])
@pytest.mark.filterwarnings("ignore:.*false easting")
def test_a_gxf_in_feet_has_its_false_easting_in_metres(file, name):
    projection = (
        f'#UNIT_LENGTH\n"ftUS",0.3048006096012\n#MAP_PROJECTION\n"{name}"\n"NAD27",6378206.4,0.082271854,0\n'
        '"Lambert Conic Conformal (2SP)",40.4333333333,41.7,39.6666666667,-82.5,609601.22,0\n'
    )
    grid = read_grid(file(GXF + projection + "#GRID\n1 2 3\n4 5 6\n"))
    ours = pyproj.Proj(grid.crs)(float(grid.easting[0]), float(grid.northing[0]), inverse=True)
    np.testing.assert_allclose(ours, pyproj.Proj("EPSG:32022")(1000, 2000, inverse=True), rtol=0, atol=1e-6)


def test_a_rotated_grid_is_a_geotiff_but_an_uneven_one_is_not(file, tmp_path):
    grid = read_grid(file(GXF + "#ROTATION\n30\n#GRID\n1 2 3\n4 5 6\n"))
    write_grid(grid, tmp_path / "g.tif")
    with rasterio.open(tmp_path / "g.tif") as written:
        corner = 1000 + 2000j + (200 + 50j) * np.exp(1j * np.pi / 6)
        assert next(written.sample([(corner.real, corner.imag)])) == 6
    with pytest.raises(InputError, match="evenly spaced"):
        write_grid(GRID.assign_coords(easting=[0, 10, 30]), tmp_path / "g.tif")


def test_feet_stated_twice_are_converted_once(file):
    file(pyproj.CRS("EPSG:2222").to_wkt("WKT1_ESRI"), "g.prj")
    grid = read_grid(file(FILES["GXF"].replace("#DUMMY", "#UNIT_LENGTH\nft,0.3048\n#DUMMY"), "g.gxf"))
    np.testing.assert_allclose(grid.easting, GRID.easting * 0.3048)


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
        (ESRI.replace("YLLCORNER 1975\n", ""), "no xllcorner and yllcorner"),
        (ESRI.replace("2 3", "2 x"), "line 9: 'x' is not a number"),
        (ESRI + "7\n", "but holds 7 values"),
        (ZMAP.replace("6.0", "6.o"), "line 9: '6.o'"),
        (ZMAP[:-9], "but holds 5 values"),
        (FILES["GXF"][:-2], "but holds 5 values"),
        (FILES["GXF in base 90"][:-3], "but holds 5 values|damaged"),
        (FILES["Surfer 6"][:-2], "damaged"),
        (FILES["Surfer 7"][:-2], "damaged"),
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
