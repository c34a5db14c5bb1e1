import argparse
import importlib
import re

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jgeo import InputError, io, processing


def run(command, *arguments):
    module, parser = importlib.import_module(f"jgeo.cli.{command}"), argparse.ArgumentParser()
    module.add_arguments(parser)
    assert module.run(parser.parse_args(map(str, arguments))) == 0


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def unlevelled():
    lines, _ = processing.simulate_flight(jax.random.key(0), diurnal=0, lag=0, spikes=0)
    return lines.assign(magnetic=processing.remove_igrf(lines))


def test_level_in_degrees_keeps_rows_and_names(unlevelled):
    lon, lat = processing.unproject(unlevelled.easting, unlevelled.northing, "EPSG:32754")
    table = pd.DataFrame({"Flight Line": unlevelled.line, "Lon": lon, "Lat": lat, "TMI": unlevelled.magnetic})
    table.loc[7, "TMI"] = np.nan
    table.to_csv("in.csv", index=False)
    run("level", "in.csv", "--out", "out.csv", "--crossovers", "crossovers.csv")
    written = pd.read_csv("out.csv")
    pd.testing.assert_frame_equal(written.drop(columns="levelled"), table)
    assert (written.levelled - unlevelled.true_anomaly).std() < 0.2
    assert pd.read_csv("crossovers.csv").residual.abs().median() < 0.2


def test_level_says_when_there_are_no_ties(unlevelled):
    table = unlevelled[~processing.find_ties(unlevelled)][["line", "easting", "northing", "magnetic"]]
    table.to_csv("in.csv", index=False)
    with pytest.warns(processing.ProcessingWarning, match="without ties"):
        run("level", "in.csv", "--out", "out.csv")
    errors = pd.read_csv("out.csv")[["magnetic", "levelled"]].sub(unlevelled.true_anomaly, axis=0)
    assert errors.levelled.std() < 0.6 * errors.magnetic.std()


def test_level_names_a_missing_column(unlevelled):
    unlevelled[["easting", "northing", "magnetic"]].to_csv("in.csv", index=False)
    with pytest.raises(InputError, match="--column line"):
        run("level", "in.csv", "--out", "out.csv")


def test_process_from_raw_lines_to_a_grid(capsys, tmp_path):
    lines, base = processing.simulate_flight(jax.random.key(1))
    lines.to_csv("in.csv", index=False)
    base.to_csv("base.csv", index=False)
    steps = "--quality qc.png --despike --base base.csv --lag auto --heading auto --igrf --level"
    outputs = "--crs EPSG:32754 --out out.csv --grid grid.tif --without-ties --figure map.png"
    run("process", "in.csv", *steps.split(), *outputs.split())
    written = pd.read_csv("out.csv")
    np.testing.assert_allclose(written.magnetic, lines.magnetic)
    assert (written.levelled - lines.true_anomaly).std() < 0.5
    assert written.spike.sum() == 20
    assert float(re.search(r"lag: (\S+)", capsys.readouterr().out)[1]) == pytest.approx(1.9, abs=0.05)
    assert io.read_grid("grid.tif").attrs["crs"] == "EPSG:32754"
    assert (tmp_path / "qc.png").exists() and (tmp_path / "map.png").exists()


def test_process_with_given_values(unlevelled):
    unlevelled.assign(station=2.0).to_csv("in.csv", index=False)
    options = "--parallax 0 10 --diurnal station --datum 0 --heading 90=1 270=1 --decimate 120 --out out.csv"
    run("process", "in.csv", *options.split())
    written = pd.read_csv("out.csv")
    assert len(written) == pytest.approx(len(unlevelled) / 10, rel=0.05)
    np.testing.assert_allclose(written.heading_corrected, written.magnetic - 3, atol=1e-5)
    assert (written.sensor_elevation == 70).all()


def test_filter_chains_in_order():
    nodes = np.arange(-1500.0, 1501, 50)
    values = 1e9 * 300 / (nodes**2 + nodes[:, None] ** 2 + 300**2) ** 1.5
    grid = xr.DataArray(values, {"northing": nodes, "easting": nodes}, name="gravity")
    io.write_grid(grid, "in.nc")
    run("filter", "in.nc", "--derivative", "down", "--upward", 100, "--out", "out.nc")
    assert io.read_grid("out.nc").max() == pytest.approx(2e9 / 400**3, rel=0.01)
    run("filter", "in.nc", "--euler", 2, "--out", "out.csv")
    assert pd.read_csv("out.csv").depth[0] == pytest.approx(300, rel=0.02)
    run("filter", "in.nc", "--tilt", "--profile", 0, 0, 500, 0, "--out", "out.csv")
    assert pd.read_csv("out.csv").tilt[0] == pytest.approx(90, abs=0.1)
    with pytest.raises(InputError, match="belongs to --rtp"):
        run("filter", "in.nc", "--magnetisation", 10, 10, "--out", "out.nc")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("level in.csv --out ./in.csv", "would replace an input"),
        ("level in.csv --out a.csv --crossovers in.csv", "would replace an input"),
        ("level in.csv --out a.csv --crossovers a.csv", "would replace the file of --out"),
        ("level in.csv --out a.nc", "is a table"),
        ("process in.csv --grid in.csv", "would replace an input"),
        ("process in.csv --grid a.nc --figure a.gif", "no format for a figure"),
        ("level in.csv --out a.csv --crossovers .", "is a folder"),
        ("level in.csv --out a.csv --crossovers in.csv/b.csv", "is no folder"),
        ("filter in.csv --upward 10 --out in.csv", "would replace an input"),
    ],
)
def test_harmful_output_names_change_nothing(unlevelled, tmp_path, words, message):
    (tmp_path / "in.csv").write_text(text := unlevelled.head(50).to_csv(index=False))
    with pytest.raises(InputError, match=message):
        run(*words.split())
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"in.csv": text}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--quality qc.png --igrf 2050-01-01 --crs EPSG:32754 --out a.csv", "IGRF-14 covers"),
        ("--quality qc.png --grid a.grd --cell 200 --out a.csv", "no format that jgeo writes"),
        ("--grid a.nc --cell 200 --decimate -5 --out a.csv", "positive number"),
    ],
)
def test_a_step_that_is_refused_late_writes_nothing(unlevelled, tmp_path, words, message):
    unlevelled[::10].to_csv("in.csv", index=False)
    with pytest.raises(InputError, match=message):
        run("process", "in.csv", *words.split())
    plt.close("all")
    assert [file.name for file in tmp_path.iterdir()] == ["in.csv"]


def test_a_grid_that_cannot_be_drawn_is_not_written(tmp_path):
    io.write_grid(xr.DataArray(np.eye(2), {"northing": [0.0, 500], "easting": [0.0, 500]}), "in.nc")
    with pytest.raises(InputError, match="at least 3"):
        run("filter", "in.nc", "--out", "a.nc", "--figure", "a.png")
    assert [file.name for file in tmp_path.iterdir()] == ["in.nc"]


def test_a_replaced_column_is_named(unlevelled):
    unlevelled.head(50).assign(despiked=0.0).to_csv("in.csv", index=False)
    with pytest.warns(UserWarning, match="already has a column 'despiked'"):
        run("process", "in.csv", "--despike", "--out", "out.csv")


def test_an_idle_option_is_named(unlevelled):
    unlevelled.head(50).to_csv("in.csv", index=False)
    with pytest.warns(UserWarning, match="--datum has no effect"):
        run("process", "in.csv", "--datum", 5, "--out", "out.csv")


def test_level_keeps_leading_zeros(unlevelled):
    table = unlevelled[["line", "easting", "northing", "magnetic"]]
    table = table.assign(station=[f"{n:06d}" if n != 300 else "" for n in range(len(table))], flight="07")
    table.to_csv("in.csv", index=False)
    run("level", "in.csv", "--out", "out.csv")
    written = pd.read_csv("out.csv", dtype=str).fillna("")
    assert list(written.station) == list(table.station) and set(written.flight) == {"07"}
