import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jgeo
from jgeo.cli import main
from jgeo.processing import terrain_effect, unproject

CRS = "EPSG:32735"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def observed():
    """Stations on a hill with no anomaly, in metres and in degrees, and the hill."""
    import boule

    x, y = 5e5 + np.arange(-20, 21) * 100.0, 7.1e6 + np.arange(-20, 21) * 100.0
    heights = 1000 + 300 * np.exp(-((x - 5e5) ** 2 + (y[:, None] - 7.1e6) ** 2) / 5e5)
    ground = xr.DataArray(heights, {"northing": y, "easting": x}, name="elevation", attrs={"crs": CRS})
    row, column = np.random.default_rng(0).integers(10, 31, (2, 30))
    stations = np.c_[x[column], y[row], heights[row, column]]
    table = pd.DataFrame(stations, columns=["easting", "northing", "elevation"])
    table["longitude"], table["latitude"] = unproject(table.easting, table.northing, CRS)
    normal = boule.WGS84.normal_gravity((None, table.latitude, table.elevation))
    return table.assign(gobs=normal + terrain_effect(stations, ground)), ground


@pytest.mark.parametrize(
    ("dropped", "words"),
    [
        (["easting", "northing"], ""),
        (["longitude", "latitude"], f"--crs {CRS}"),
        (["longitude", "latitude"], "--latitude {}"),
    ],
)
def test_a_hill_leaves_no_anomaly_however_the_stations_are_placed(dropped, words):
    table, ground = observed()
    table.drop(columns=dropped).to_csv("g.csv", index=False)
    jgeo.io.write_grid(ground, "dem.tif")
    words = words.format((table.latitude.min() + table.latitude.max()) / 2)
    assert main(f"reduce g.csv --topography dem.tif --out r.csv {words}".split()) == 0
    result = pd.read_csv("r.csv")
    assert list(result) == [*table.drop(columns=dropped), "free_air", "bouguer", "complete_bouguer"]
    np.testing.assert_allclose(result.elevation, table.elevation)
    np.testing.assert_allclose(result.complete_bouguer, 0, atol=0.002)
    with pytest.warns(UserWarning, match="complete_bouguer"):
        np.testing.assert_array_equal(
            jgeo.read_survey("r.csv", kind="gravity").values, result.complete_bouguer
        )


def test_a_second_reduction_keeps_no_stale_anomaly(capsys):
    observed()[0].assign(complete_bouguer=1.0, bouguer=2.0).to_csv("g.csv", index=False)
    assert main(["reduce", "g.csv", "--out", "r.csv", "--density", "2"]) == 0
    assert "complete_bouguer" not in pd.read_csv("r.csv")
    assert "does not keep" in capsys.readouterr().err


def test_metres_alone_do_not_give_a_latitude(capsys):
    observed()[0].drop(columns=["longitude", "latitude"]).to_csv("g.csv", index=False)
    assert main(["reduce", "g.csv", "--out", "r.csv"]) == 2
    assert "--crs CRS or --latitude DEGREES" in capsys.readouterr().err


def test_a_dump_with_a_list_of_stations_and_a_base(data):
    names = [*range(1, 26), 88888]
    places = {"longitude": 28.3 + 1e-4 * np.arange(26), "latitude": -25.6, "elevation": 1200.0}
    pd.DataFrame({"Station": names, **places}).to_csv("s.csv", index=False)
    dump = str(data / "formats/GravityCG5.txt")
    assert (
        main(["reduce", dump, *["--stations", "s.csv", "--base", "88888", "978600", "--out", "r.csv"]]) == 0
    )
    result = pd.read_csv("r.csv")
    # Station 1 is read 5.609 mGal above the base, 0.83 h into a drift of −0.070 mGal in 3.67 h.
    assert result.gravity[3] == pytest.approx(978_605.625, abs=0.002)
    assert np.ptp(result.gravity - result.free_air) < 1e-5
    assert main(["reduce", dump, *["--stations", "s.csv", "--out", "relative.csv"]]) == 0
    np.testing.assert_allclose(
        pd.read_csv("relative.csv").free_air, result.free_air - result.free_air[0], atol=1e-5
    )
    assert main(["reduce", "r.csv", "--base", "88888", "978600", "--out", "again.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("again.csv").bouguer, result.bouguer, rtol=0, atol=1e-5)
