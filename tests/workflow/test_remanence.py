import json

import jax
import numpy as np
import pandas as pd
import pytest

import jgeo
from jgeo.cli import main
from tests import profile

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DIP = np.radians(-49)  # 100° from the field, in the profile's plane
TRUTH = np.multiply.outer([0, np.cos(DIP), np.sin(DIP)], profile.BODY)


@pytest.fixture(scope="module")
def surveys():
    clean = np.asarray(jgeo.Magnetic(profile.MESH, profile.STATIONS, profile.FIELD, unknown="vector")(TRUTH))
    sigma = np.full(len(clean), 0.02 * np.abs(clean).max())
    magnetic = jgeo.Survey(profile.STATIONS, np.random.default_rng(0).normal(clean, sigma), sigma)
    return {"gravity": jgeo.Survey(profile.STATIONS, *profile.survey("gravity")), "magnetic": magnetic}


@pytest.mark.slow
def test_a_remanent_body_is_found_and_gravity_sharpens_it(surveys, tmp_path):
    jax.config.update("jax_disable_most_optimizations", True)
    work = jgeo.Workflow(**surveys, field=profile.FIELD, mesh=profile.MESH, remanence=True)
    joint = work.invert()
    alone, joined = (np.linalg.norm(r["magnetisation"].model, axis=0) for r in (joint.separate, joint))
    assert joint.fitted and profile.BODY.flat[joined.argmax()]
    assert profile.error(joined) < profile.error(alone)

    work.write(tmp_path, joint)
    found = json.loads((tmp_path / "summary.json").read_text())["models"]["magnetisation"]
    assert abs(found["inclination"] + 49) < 15 and abs(found["declination"]) < 15
    assert repr(jgeo.io.load_result(tmp_path / "result.nc")) == repr(joint)
    restated = jgeo.Smooth().restated(work.problems["magnetisation"], joint["magnetisation"])
    assert np.argmin(restated.weights) in np.flatnonzero(profile.BODY)


def test_the_command_writes_vectors_that_predict_its_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mesh = jgeo.Mesh.regular((6, 5, 3), 50.0)
    stations, body = (
        jgeo.synthetic.stations_over(mesh, 20.0),
        jgeo.synthetic.block(mesh, (100, 200), (50, 150)),
    )
    data = jgeo.Magnetic(mesh, stations, profile.FIELD, unknown="vector")(np.multiply.outer([1, 0, -1], body))
    table = pd.DataFrame(stations, columns=["easting", "northing", "elevation"])
    table.assign(tmi=np.asarray(data), sigma=5.0).to_csv("tmi.csv", index=False)
    jgeo.io.write_mesh("given.msh", mesh)
    words = "invert --magnetic tmi.csv --field 51 1.5 49000 --mesh given.msh --remanence --out out"
    assert main(words.split()) == 0
    again = jgeo.predict("out/mesh.msh", "out/magnetisation.fld", magnetic="tmi.csv", field=profile.FIELD)
    np.testing.assert_allclose(again.predicted, pd.read_csv("out/magnetic.csv").predicted, atol=1e-3)


def test_remanence_needs_magnetic_data_and_takes_no_bounds(surveys):
    with pytest.raises(jgeo.InputError, match="give magnetic="):
        jgeo.Workflow(gravity=surveys["gravity"], remanence=True)
    with pytest.raises(jgeo.InputError, match="any way"):
        jgeo.Workflow(**surveys, field=profile.FIELD, remanence=True, bounds={"magnetic": (0, None)})
