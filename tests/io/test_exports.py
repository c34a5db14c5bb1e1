"""Exports, read back by GDAL and geoh5py. Each model is a function of its place, so no value can stray."""

import dataclasses
import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import jgeo
from jgeo.cli import main
from jgeo.priors.units import with_units
from tests import fabricated
from tests.fabricated import PROFILE, VOLUME

CRS, LINE = "EPSG:28354", (512_000.0, 7_654_000.0, 30.0)
ON_LINE = {"crs": CRS, "profile_easting": LINE[0], "profile_northing": LINE[1], "profile_azimuth": LINE[2]}


def code(*places):
    return sum(10.0**axis * (x % 1000) for axis, x in enumerate(places))


def saved(folder, mesh, **attrs):
    model = code(*np.meshgrid(*mesh.centres[::-1], indexing="ij")[::-1])
    result = fabricated.result(mesh, model=model, fields={"deviation": model / 2})
    result = with_units(result, (model > model.mean()).astype(int), ["host", "=ore"], np.array([0, 1.0]))
    jgeo.io.save_result(file := folder / f"{mesh.ndim}.nc", result, attrs=attrs)
    return str(file)


def along(easting, northing):
    """The distance along LINE, and that off it."""
    x, y = easting - LINE[0], northing - LINE[1]
    return x / 2 + y * 0.75**0.5, x * 0.75**0.5 - y / 2


def test_gdal_finds_each_value_of_a_slice_in_its_place(tmp_path):
    levels = ["--depths", "5", "25", "--elevations", "395"]
    assert main(["export", saved(tmp_path, VOLUME, crs=CRS), "--slices", str(tmp_path), *levels]) == 0
    x, y = np.meshgrid(*VOLUME.centres[:2])
    for name, z in (("depth_5", VOLUME.ground - 5), ("depth_25", VOLUME.ground - 25), ("elevation_395", 395)):
        expected = np.where((z > 370) & (z < VOLUME.ground), code(x, y, np.where(z > 390, 395, 380)), np.nan)
        with rasterio.open(tmp_path / f"density_{name}m.tif") as file:
            assert (file.crs.to_epsg(), file.units, file.shape) == (28354, ("g/cm³",), (3, 4))
            np.testing.assert_allclose(file.xy(2, 0), (x[0, 0], y[0, 0]), rtol=0, atol=1e-6)
            np.testing.assert_array_equal(
                np.ravel([*file.sample(np.c_[x.ravel(), y.ravel()])]), expected.ravel()
            )


def test_padding_is_sampled_and_every_layer_gets_a_slice(tmp_path):
    mesh = jgeo.Mesh([[47, 15, 10, 10, 23], [31, 20, 20], [4, 6]], (0, 0, 900))
    with pytest.warns(UserWarning, match="pixels of 10 by 20 m"):
        paths = jgeo.io.write_slices(tmp_path, saved(tmp_path, mesh), names=["density_deviation"], crs=CRS)
    assert [path.name for path in paths] == [f"density_deviation_depth_{depth}m.tif" for depth in (2, 7)]
    x, y = (a.ravel() for a in np.meshgrid(*mesh.centres[:2]))
    with rasterio.open(paths[1]) as file:
        np.testing.assert_array_equal(np.ravel([*file.sample(np.c_[x, y])]), code(x, y, 893) / 2)


@pytest.mark.parametrize("mesh", [VOLUME, PROFILE], ids=["volume", "profile"])
def test_a_table_has_each_rock_cell_in_its_place(mesh, tmp_path):
    file = saved(tmp_path, mesh, **(ON_LINE if mesh is PROFILE else {"crs": CRS}))
    out = tmp_path / "cells.csv"
    assert main(["export", file, "--table", str(out)]) == 0
    table = pd.read_csv(out)
    assert (len(table), jgeo.io.read_table(out).attrs["crs"]) == (mesh.rock.sum(), CRS)
    np.testing.assert_allclose(table["density (g/cm³)"], code(*(table[axis] for axis in mesh.coordinates)))
    sizes = table[[f"{axis}_width" for axis in mesh.coordinates]]
    assert sizes.prod(axis=1).sum() == mesh.volumes[mesh.rock].sum()
    assert set(table.depth + table.elevation) == set(mesh.ground.ravel())
    assert set(table.rock) == {"host", "'=ore"}
    if mesh is PROFILE:
        np.testing.assert_allclose(
            along(table.easting, table.northing), [table.distance, 0 * table.distance], atol=1e-6
        )


def test_vectors_separate_models_and_awkward_names_get_columns_of_their_own():
    joint = fabricated.joint(VOLUME, ("depth", "../x"))
    vector = fabricated.result(VOLUME, vector=True)
    with pytest.warns(UserWarning, match="names no projection"):
        table = jgeo.io.model_table(dataclasses.replace(joint, results=(joint.results[0], vector)))
    np.testing.assert_array_equal(table["../x_down"], vector.model[2][VOLUME.rock])
    np.testing.assert_allclose(table["../x"], np.linalg.norm(vector.model, axis=0)[VOLUME.rock])
    np.testing.assert_array_equal(table["depth_"], joint["depth"].model[VOLUME.rock])
    assert {"depth_separate", "velocity"} < set(table)


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (PROFILE, "--slices out", "no depth slices"),
        (VOLUME, "--slices out --depths 10 900", "depth 900 m meets no rock"),
        (VOLUME, "--slices out --names porosity", "choose from density"),
        (VOLUME, "--table out.csv --crs EPSG:32754", "not reprojected"),
        (VOLUME, "--table out.csv --line 0 0 0", "in 3D"),
        (VOLUME, "--slices out --geoh5 out.h5", "must end in .geoh5"),
        (VOLUME, "", "say what to write"),
    ],
)
def test_a_refusal_names_its_cause(mesh, options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["export", saved(tmp_path, mesh, crs=CRS), *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("out*"))


@pytest.mark.slow
def test_geoh5py_finds_each_value_in_its_place(tmp_path):
    from uv import find_uv_bin

    files = [str(tmp_path / f"{name}.geoh5") for name in ("volume", "profile")]
    assert main(["export", saved(tmp_path, VOLUME, crs=CRS), "--geoh5", files[0]]) == 0
    jgeo.io.write_geoh5(files[1], saved(tmp_path, PROFILE, **ON_LINE))
    apart = [find_uv_bin(), "run", "--isolated", "--no-project", "--with", "geoh5py>=0.12", "python"]
    run = subprocess.run(
        [*apart, Path(__file__).with_name("read_geoh5.py"), *files],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    volume, profile = map(json.loads, run.stdout.splitlines())
    for mesh, found in ((VOLUME, volume), (PROFILE, profile)):
        models, (x, y, z) = found["models"], np.transpose(found["models"]["places"])
        places = (x, y, z) if mesh is VOLUME else (along(x, y)[0], z)
        index = [np.abs(p[:, None] - c).argmin(1) for p, c in zip(places, mesh.centres, strict=True)]
        rock = mesh.rock[tuple(index[::-1])]
        np.testing.assert_allclose(models["density"], np.where(rock, code(*places), np.nan))
        names = np.where(code(*places) > code(*places).mean(), "=ore", "host")
        assert models["rock"] == np.where(rock, names, "Unknown").tolist()
        assert len(x) == mesh.size
        assert {each["crs"] for each in found.values()} == {CRS}
    np.testing.assert_allclose(along(x, y)[1], 0, atol=1e-6)
    np.testing.assert_array_equal(volume["gravity"]["places"], fabricated.result(VOLUME).stations)
    np.testing.assert_array_equal(volume["gravity"]["observed"], fabricated.result(VOLUME).observed)
    np.testing.assert_array_equal(np.array(volume["ground"]["places"])[:, 2], VOLUME.ground.ravel())
