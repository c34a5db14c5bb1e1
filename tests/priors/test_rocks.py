import json
import warnings

import numpy as np
import pytest

import jgeo
from jgeo.cli import main
from jgeo.example import model_error
from tests.priors.two_bodies import DENSE, FIELD, MAGNETIC, MESH, STATIONS, TRUTH, problems


def read(tmp_path, text):
    (tmp_path / "rocks.csv").write_text(text, encoding="utf-8")
    return jgeo.io.read_rocks(tmp_path / "rocks.csv")


def test_the_command_finds_each_units_place_volume_and_mass(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    read(tmp_path, "name,density,susceptibility\nhost,2.67,0\n$ore$,3.07,0\ndyke,2.67,0.03\n")
    jgeo.io.write_mesh("mesh.msh", MESH)
    for kind, problem in zip(("gravity", "magnetic"), problems().values(), strict=True):
        jgeo.io.write_survey(f"{kind}.csv", jgeo.Survey(STATIONS, problem.data, problem.sigma, kind))
    words = "invert --gravity gravity.csv --magnetic magnetic.csv --mesh mesh.msh --rocks rocks.csv --out out"
    assert main([*words.split(), "--bounds", "magnetic", "0", "none", "--field", *map(str, FIELD)]) == 0

    result = jgeo.io.load_result("out/result.nc")
    units, facts = jgeo.rock_units(result), json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    assert units.names == ("host", "$ore$", "dyke") and "$ore$" in capsys.readouterr().out
    assert "doubts" not in dict(result["density"].notes)
    assert np.sum(units.model != DENSE + 2 * MAGNETIC) < 0.2 * np.sum(DENSE + MAGNETIC)
    assert units.volumes.sum() == pytest.approx(MESH.volumes.sum())
    assert facts["rocks"]["$ore$"] == pytest.approx(
        {"volume": 150 * 125, "excess_mass": 0.4 * 150 * 125}, rel=0.1
    )
    assert all(model_error(result[name].model, truth) < 0.35 for name, truth in TRUTH.items())


@pytest.mark.parametrize(
    ("density", "words"), [(0.1, "look wrong"), (3 * 0.4, "look wrong"), (-0.4, "cannot explain")]
)
def test_wrong_values_bring_a_warning(density, words):
    rocks = jgeo.Rocks({"ore": (density, 0), "dyke": (0, 0.03)}, effort=0.25)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = jgeo.invert_joint(problems(), prior=rocks)
    assert any(words in str(w.message) for w in caught) and words in dict(result["density"].notes)["doubts"]


def test_a_rock_that_the_data_cannot_see_is_named():
    rocks = jgeo.Rocks({"ore": (0.4, 0), "dyke": (0, 0.03)}, effort=0.25)
    with pytest.warns(UserWarning, match="'dyke' and 'host' are alike in density"):
        units = jgeo.rock_units(jgeo.invert(problems()["density"], prior=rocks))
    assert units.volumes[1:] == pytest.approx([150 * 125, 0], rel=0.1)


def test_a_table_gives_contrasts_and_spreads_in_the_models_units(tmp_path):
    header = "Rock,Density (kg/m3),density_spread,Susceptibility (1e-3 SI)"
    rocks = read(tmp_path, f"{header}\ngranite,2600,40,1\nHost,2750,30,3\n")
    assert rocks.names == ("Host", "granite")
    np.testing.assert_allclose(rocks.contrasts("density"), [0, -0.15])
    np.testing.assert_allclose(rocks.contrasts("susceptibility"), [0, -0.002])
    assert rocks.spreads("density")[1] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,age\nore,1200\n", "name,density,susceptibility"),
        ("name,density\nore,0.3\nore,0.4\n", "row 2 has no name of its own"),
        ("name,density\nore,2900\n", "not kg/m³"),
        ("name,density\nhost,2.7\n", "no rock is listed but the host"),
        ("name,density,density_spread\nore,0.3,-1\n", "negative spread"),
        ("name,density\ngabbro,2.9\ngranite,2.6\n", "list a rock called host"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, words):
    with pytest.raises(jgeo.InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("rocks", "words"),
    [
        ({"ore": {"density": 0.4}}, "none of susceptibility"),
        ({"ore": (0.4, np.nan), "dyke": (0, 0.03)}, "'ore' has no susceptibility"),
        ({"ore": (0.4, -0.01)}, "bounds do not allow"),
    ],
)
def test_rocks_that_do_not_suit_the_problems_are_refused(rocks, words):
    with pytest.raises(jgeo.InputError, match=words):
        jgeo.invert_joint(problems(), prior=jgeo.Rocks(rocks))
