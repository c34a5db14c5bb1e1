import lzma
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import jgeo
from jgeo import InputError
from jgeo.io import load_result, save_result
from jgeo.io.summary import summarise
from tests.fabricated import PROFILE, VOLUME, batch, counted, joint, result

# Written once from joint(VOLUME). Never write it again: every release must read it as it is.
VERSION_1 = Path(__file__).with_name("result-version-1.nc.xz")


def assert_same(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        np.testing.assert_array_equal(np.asarray(x), np.asarray(y), strict=True)


@pytest.fixture(scope="module")
def version_1(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "version-1.nc"
    path.write_bytes(lzma.decompress(VERSION_1.read_bytes()))
    return path


@pytest.mark.parametrize(
    "make",
    [
        lambda: result(PROFILE, "traveltime", code=2),
        lambda: result(jgeo.Mesh.regular((1, 1), 1.0), "data", count=1),
        lambda: result(VOLUME, "magnetic", vector=True, dtype=np.float32),
        lambda: result(PROFILE, code=3, model=np.full(PROFILE.shape, np.nan)),
        lambda: batch(result(VOLUME, "magnetic", vector=True), (3,)),
        lambda: batch(joint(PROFILE, ("elevation", "ρ / $x$"), guide="elevation"), (2, 3)),
    ],
    ids=["traveltime", "function", "vector float32", "invalid", "batch", "joint batch, clashing names"],
)
def test_round_trip_is_exact(tmp_path, make):
    save_result(tmp_path / "r.nc", saved := make())
    assert_same(load_result(tmp_path / "r.nc"), saved)


def test_round_trip_of_a_real_batch(tmp_path):
    def invert(data):
        problem = jgeo.Problem(lambda m: m.sum(0), data, 0.1, mesh=PROFILE, start=7.0)
        return jgeo.invert(problem, jgeo.RCG(iterations=3))

    save_result(tmp_path / "r.nc", saved := jax.jit(jax.vmap(invert))(counted((2, 6))))
    assert_same(load_result(tmp_path / "r.nc"), saved)


def test_version_1_still_loads():
    assert_same(load_result(VERSION_1), joint(VOLUME))


def test_the_layout_only_grows(tmp_path, version_1):
    save_result(tmp_path / "r.nc", joint(VOLUME), attrs={"crs": "EPSG:32754"})
    now, then = xr.load_dataset(tmp_path / "r.nc"), xr.load_dataset(version_1)
    for name, variable in then.variables.items():
        xr.testing.assert_equal(now.variables[name], variable)
        np.testing.assert_equal({key: now[name].attrs[key] for key in variable.attrs}, variable.attrs)
    assert now.attrs == then.attrs | {"crs": "EPSG:32754", "source": now.source}


def test_xarray_shows_plain_models(version_1):
    file = xr.load_dataset(version_1)
    assert (file.format_version, file.status, file.density.units) == (1, "iteration limit", "g/cm³")
    assert file.density.dims == ("elevation", "northing", "easting")
    assert file.density.isnull().sum() == 3
    cell = file.density.sel(easting=512_345.678 + 37.5, northing=7_654_321.125 + 125, elevation=380)
    assert cell == 2 + (12 + 2 * 4 + 1) / 8
    np.testing.assert_array_equal(file.density_stations[0], np.add(VOLUME.origin, (0, 2, 4)))
    assert file.joint_trust.sel(problem="susceptibility") == 3


def test_info_describes_a_result(version_1):
    summary = summarise(version_1)
    assert (summary["kind"], summary["count"], summary["format_version"]) == ("result", 24, 1)
    assert summary["columns"]["density"] == [2, 2 + 23 / 8]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.assign_attrs(format_version=2), "format version 2.*upgrade jgeo"),
        (lambda file: file.drop_attrs().assign_attrs(format_version=1), "no jgeo result"),
        (lambda file: file.drop_vars("density_sigma"), "damaged.*sigma of density"),
    ],
)
def test_other_netcdf_files_are_refused(tmp_path, change, message):
    save_result(tmp_path / "r.nc", result(PROFILE))
    change(xr.load_dataset(tmp_path / "r.nc")).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(InputError, match=message):
        load_result(tmp_path / "other.nc")


def test_foreign_and_cut_files_are_refused(tmp_path, version_1):
    for content, message in ((b"x,y\n1,2\n", "no netCDF"), (version_1.read_bytes()[:5000], "damaged")):
        (tmp_path / "r.nc").write_bytes(content)
        with pytest.raises(InputError, match=message):
            load_result(tmp_path / "r.nc")


def test_bad_arguments_write_nothing(tmp_path):
    with pytest.raises(InputError, match="got a dict"):
        save_result(tmp_path / "r.nc", {})
    for attrs in ({"format_version": 2}, {"notes": [1]}):
        with pytest.raises(InputError, match="give text or a number"):
            save_result(tmp_path / "r.nc", result(PROFILE), attrs=attrs)
    assert not list(tmp_path.iterdir())
