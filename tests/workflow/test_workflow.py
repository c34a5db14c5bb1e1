import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jgeo
from jgeo.cli import main

X = np.linspace(10, 90, 9)
PEAK = 0.3 / (1 + ((X - 50) / 25) ** 2)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, values in (("gravity", PEAK), ("magnetic", 100 * PEAK)):
        pd.DataFrame({"distance": X, "elevation": 1.0, kind: values}).to_csv(f"{kind}.csv", index=False)


def test_five_lines_give_the_commands_folder():
    words = "--gravity gravity.csv --magnetic magnetic.csv --field 90 0 5e4 --cell 10 --out command"
    assert main(["invert", *words.split()]) == 0

    work = jgeo.Workflow(gravity="gravity.csv", magnetic="magnetic.csv", field=(90, 0, 50_000), cell=10)
    result = work.invert()
    work.write("python", result)

    command, python = (json.loads(Path(out, "summary.json").read_text()) for out in ("command", "python"))
    assert python["prior"] == "smooth" and len(python["files"]) == 4  # each with its digest
    assert command | {"seconds": 0} == python | {"seconds": 0}
    with pytest.raises(jgeo.InputError, match="invert its problems"):
        work.write("other", result["density"])


def test_objects_serve_in_place_of_files():
    mesh, survey = jgeo.Mesh.regular((10, 4), 10.0), jgeo.Survey(np.c_[X, 0 * X + 1], PEAK)
    work = jgeo.Workflow(
        gravity=survey, mesh=mesh, sigma={"gravity": (0.5, 10)}, bounds={"gravity": (0, None)}
    )
    assert work.mesh == mesh and work.problems["density"].lower == 0
    np.testing.assert_allclose(work.problems["density"].sigma, 0.5 + 0.1 * PEAK)
    model = np.random.default_rng(0).random(mesh.shape)
    table = jgeo.predict(mesh, model, gravity=survey)
    np.testing.assert_allclose(table.predicted, jgeo.Gravity(mesh, survey.stations)(model))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sigma": 0.1}, "give a dict"),
        ({"sigma": {"gravity": 0.1}}, "FLOOR, PERCENT"),
        ({"bounds": {"density": (0, 1)}}, "the data are gravity"),
        ({"bounds": {"gravity": 0}}, "None for no bound"),
        ({"traveltime": jgeo.Survey([[0, 0]])}, "data of that kind"),
        ({"magnetic": "magnetic.csv"}, r"field=\(INC, DEC, NT\)"),
    ],
)
def test_a_bad_argument_is_named(options, cause):
    with pytest.raises(jgeo.InputError, match=cause):
        jgeo.Workflow(gravity="gravity.csv", **options)
