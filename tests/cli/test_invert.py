import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jgeo
from jgeo import example
from jgeo.cli import main
from jgeo.solvers.invert import default_solver
from jgeo.workflow import inverting
from jgeo.workflow.report import data_table

X = np.linspace(10, 90, 9)
PEAK = 0.3 / (1 + ((X - 50) / 25) ** 2)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    profile("gravity.csv", gravity=PEAK, sigma=0.01)
    profile("magnetic.csv", magnetic=100 * PEAK, sigma=1.0)
    jgeo.io.write_mesh("line.msh", jgeo.Mesh.regular((10, 4), 10.0))


def profile(path, distance=X, elevation=1.0, **columns):
    pd.DataFrame({"distance": distance, "elevation": elevation, **columns}).to_csv(path, index=False)


def run(words):
    return main(["invert", "--out", "out", *words.split()])


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


class Reached(Exception):
    """Carries the arguments of an inversion that was about to start."""


@pytest.fixture
def arguments(monkeypatch):
    def stop(*args, **options):
        raise Reached(*args, options)

    def reach(words):
        with pytest.raises(Reached) as stopped:
            run(words)
        return stopped.value.args

    monkeypatch.setattr(jgeo, "invert", stop)
    monkeypatch.setattr(jgeo, "invert_joint", stop)
    return reach


def test_demo_gains_and_its_files_agree(capsys):
    assert main(["demo"]) == 0
    facts, result = summary("jgeo-demo"), jgeo.io.load_result("jgeo-demo/result.nc")
    truth = example.two_blocks()["density"]
    alone, together = (
        example.model_error(r.model, truth) for r in (result.separate["density"], result["density"])
    )
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("density error"))
    *_, coupled, bodies = row.split()
    assert together < 0.85 * alone and coupled == f"{together:.0%}" and int(bodies[:-1]) < 40
    tau = jgeo.cross_gradient(*result.models.values(), result.mesh)
    assert facts["cross_gradient"] == pytest.approx(np.sqrt(np.mean(np.square(tau))))
    assert facts["cross_gradient"] < 0.1 * facts["separate"]["cross_gradient"]


def test_gravity_and_gzz_on_terrain_give_one_density_model():
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(25.0, 300, 50)] * 2))
    stations = np.c_[x + 5e5, y + 7e6, 300 + x / 5][np.random.default_rng(0).permutation(36)]
    mesh = jgeo.Mesh.regular((6, 6, 6), (50, 50, 30), (5e5, 7e6, 360)).with_topography(stations)
    body = jgeo.synthetic.block(mesh, (500_100, 500_200), (7_000_100, 7_000_200), (90, 150))
    operators = {"gravity": jgeo.Gravity(mesh, stations), "gzz": jgeo.Gravity(mesh, stations, component="zz")}
    for (name, operator), level in zip(operators.items(), (20, -300), strict=True):
        jgeo.io.write_survey(f"{name}.csv", jgeo.Survey(stations, np.add(operator(body), level), kind=name))
    jgeo.io.write_mesh("given.msh", mesh)
    words = "--gravity gravity.csv --gzz gzz.csv --sigma gravity 0.01 0 --sigma gzz 2 0 --trend 0 --vtk"
    assert run(f"{words} --mesh given.msh --topography stations") == 0

    written = "density.den figure.png gravity.csv ground.topo gzz.csv mesh.msh models.vtr result.nc"
    assert sorted(os.listdir("out")) == [*written.split(), "summary.json"]
    model = jgeo.io.read_model("out/density.den", jgeo.io.read_mesh("out/mesh.msh"))
    np.testing.assert_array_equal(model, xr.load_dataset("out/result.nc").density)
    assert np.isnan(model).sum() == mesh.air.sum() > 0
    for (name, operator), level in zip(operators.items(), (20, -300), strict=True):
        table, facts = pd.read_csv(f"out/{name}.csv"), summary()["data"][name]
        np.testing.assert_array_equal(table[["easting", "northing", "elevation"]], stations)
        assert facts["chi2"] == pytest.approx((((table.observed - table.predicted) / table.sigma) ** 2).sum())
        assert facts["count"] == 36 and facts["chi2"] <= 36 + 72**0.5
        offset = table.predicted - np.asarray(operator(model))
        assert np.ptp(offset) < 1e-8 and offset[0] == pytest.approx(level, rel=0.05)


def test_tight_bounds_end_off_target_with_every_file(capsys):
    assert run("--gravity gravity.csv --mesh line.msh --bounds gravity -1e-3 1e-3") == 3
    assert (summary()["status"], summary()["models"]["density"]["max"]) == ("off target", 1e-3)
    assert sorted(os.listdir("out")) == ["figure.png", "gravity.csv", "result.nc", "summary.json"]
    assert capsys.readouterr().err.count("gravity: off target") == 1


def test_zero_data_without_sigma_give_a_zero_model(capsys):
    profile("gravity.csv", gravity=0 * PEAK)
    assert run("--gravity gravity.csv --mesh line.msh --bounds gravity -1 1") == 0
    assert not np.any(jgeo.io.load_result("out/result.nc").model)
    assert "states no σ" in capsys.readouterr().err


@pytest.mark.parametrize("scale", [1, 1000])
def test_microgals_taken_for_milligals_are_noticed(capsys, scale):
    profile("gravity.csv", gravity=scale * PEAK, sigma=scale * 0.01)
    assert run("--gravity gravity.csv --mesh line.msh --bounds gravity -1e6 1e6") == 0
    assert ("which no rock does" in capsys.readouterr().err) == (scale > 1)


def test_repeated_stations_get_one_prediction():
    rows = [0, 2, 2, 4, 4, 4, 6, 8, 8]
    profile("gravity.csv", X[rows], gravity=PEAK[rows], sigma=0.01)
    assert run("--gravity gravity.csv --mesh line.msh --bounds gravity -1 1") == 0
    assert pd.read_csv("out/gravity.csv").groupby("distance").predicted.agg(np.ptp).max() < 1e-12


def test_joint_options_reach_the_library(arguments):
    problems, options = arguments(
        "--gravity gravity.csv --magnetic magnetic.csv --field 60 0 5e4 --bounds magnetic 0 none "
        "--sigma gravity 0.5 10 --solver lsqr --coupling gramian --scheme sequential --weight 3"
    )
    assert list(problems) == ["density", "susceptibility"] and isinstance(options["scheme"], jgeo.Sequential)
    assert (options["coupling"], options["weight"]) == (jgeo.gramian, 3)
    assert options["solvers"] == jgeo.LSQR()
    assert (problems["susceptibility"].lower, problems["susceptibility"].upper) == (0, np.inf)
    np.testing.assert_allclose(problems["density"].sigma, 0.5 + 0.1 * PEAK)


def test_picks_bring_their_ground_start_and_solver(arguments):
    sensors = np.c_[X, -20 + 0.4 * np.abs(X - 50)]
    shots, receivers = np.triu_indices(9, 1)
    times = np.linalg.norm(sensors[shots] - sensors[receivers], axis=1) / 1500
    jgeo.io.write_survey("line.sgt", picks := jgeo.Picks(sensors, shots, receivers, times))
    profile("gravity.csv", elevation=sensors[:, 1], gravity=PEAK, sigma=0.01)
    problem, solver, _ = arguments("--traveltime line.sgt --mesh line.msh --bounds traveltime 500 4000")
    assert (
        isinstance(solver or default_solver(problem), jgeo.LevenbergMarquardt) and problem.mesh.air.max() == 2
    )
    assert problem.upper == 4000 and np.median(problem.start) == pytest.approx(1500, rel=0.02)
    problems, options = arguments("--traveltime line.sgt --gravity gravity.csv")
    assert (list(problems), options["solvers"]) == (["density", "velocity"], None)
    assert isinstance(default_solver(problems["velocity"]), jgeo.LevenbergMarquardt)
    last = data_table(picks, times).iloc[-1]
    assert (last.shot, last.receiver, last.receiver_distance, last.observed) == (8, 9, 90, times[-1])


def test_gravity_stations_within_a_given_mesh_mark_its_ground(arguments, capsys):
    jgeo.io.write_mesh("high.msh", mesh := jgeo.Mesh.regular((10, 8), 10.0, (0, 500)))
    profile("gravity.csv", elevation=450 + X / 3, gravity=PEAK, sigma=0.01)
    problem, *_ = arguments("--gravity gravity.csv --mesh high.msh")
    np.testing.assert_allclose(problem.mesh.ground[1:-1], 450 + mesh.centres[0][1:-1] / 3)
    assert "taken to be on the ground" in capsys.readouterr().err
    profile("gravity.csv", elevation=-X / 3, gravity=PEAK, sigma=0.01)
    assert run("--gravity gravity.csv --mesh line.msh") == 2
    assert "rather than depths" in capsys.readouterr().err


def test_every_named_choice_needs_no_argument():
    assert all(make().iterations for make in (inverting.SOLVERS | inverting.SCHEMES).values())


def test_grids_in_degrees_share_one_projection(arguments):
    for name, shift, units in (("gravity", 0.0, "um/s2"), ("magnetic", 0.03, "nT")):
        axes = {"lat": -20 + shift - 0.01 * np.arange(8), "lon": 140 + shift + 0.01 * np.arange(8)}
        xr.DataArray(np.full((8, 8), 30.0), axes, name="band", attrs={"units": units}).to_netcdf(f"{name}.nc")
    problems, *_ = arguments(
        "--gravity gravity.nc --magnetic magnetic.nc --field -50 6 5e4 --elevation magnetic 80"
    )
    gravity, magnetic = (np.asarray(p.forward.positions) for p in problems.values())
    np.testing.assert_allclose((magnetic - gravity).mean(0), [3139, 3321, 80], rtol=5e-3)
    np.testing.assert_allclose(problems["density"].data, 3.0)


@pytest.mark.parametrize("degrees", [True, False])
def test_topography_joins_data_whose_x_and_y_are_degrees(arguments, degrees):
    x, y = np.random.default_rng(0).uniform((143.98, -20), (143.99, -19.99), (9, 2)).T
    pd.DataFrame({"x": x, "y": y, "z": 510, "gravity": PEAK, "sigma": 0.01}).to_csv("map.csv", index=False)
    x, y = (c.ravel() for c in np.meshgrid(143.9713 + X / 1001, -20.0413 + X / 1001))  # mostly in UTM zone 55
    east, north, _ = jgeo.processing.project(x, y, "EPSG:32754")
    x, y = (x, y) if degrees else (east, north)
    pd.DataFrame({"x": x, "y": y, "z": 500 - 1e-3 * (east - 811_000)}).to_csv("ground.csv", index=False)
    problem, *_ = arguments("--gravity map.csv --topography ground.csv --crs EPSG:4326 --cell 300")
    middle = len(problem.mesh.centres[0]) // 2
    expected = 500 - 1e-3 * (problem.mesh.centres[0][middle] - 811_000)
    np.testing.assert_allclose(problem.mesh.ground[:, middle], expected, atol=0.01)


def test_columns_are_named_for_all_files_or_for_one(arguments):
    pd.DataFrame({"s": X, "up": 1.0, "A": PEAK, "B": 2 * PEAK, "C": 0.5}).to_csv("both.csv", index=False)
    problems, *_ = arguments(
        "--gravity both.csv --magnetic both.csv --field 90 0 5e4 --column distance s --column elevation up "
        "--column gravity A --column magnetic B --column magnetic.sigma C"
    )
    density, susceptibility = problems.values()
    np.testing.assert_allclose([density.data, susceptibility.data], [PEAK, 2 * PEAK])
    assert np.all(susceptibility.sigma == 0.5) and np.all(density.sigma < 0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "there are no data"),
        ("--gravity none.csv", "none.csv does not exist"),
        ("--magnetic magnetic.csv", "give --field"),
        ("--magnetic magnetic.csv --field 5e4 0 60", "inclination is 50000"),
        ("--gravity gravity.csv --bounds gravity 1 -1", "lower bound 1 must not lie above"),
        ("--gravity gravity.csv --bounds gravity nan 1", "lower bound nan"),
        ("--gravity gravity.csv --bounds magnetic 0 1", "the data are gravity"),
        ("--gravity gravity.csv --sigma gravity 0 0", "not positive"),
        ("--gravity gravity.csv --sigma gravity one 0", "'one'"),
        ("--gravity gravity.csv --solver magic", "invalid choice"),
        ("--gravity gravity.csv --mesh line.msh --cell 5", "one or the other"),
        ("--gravity gravity.csv --cell -5", "must be positive"),
        ("--gravity gravity.csv --cell 1e-9", "GB of memory"),
        ("--gravity gravity.csv --out .", "would replace an input"),
        ("--gravity gravity.csv --out line.msh/out", "is no folder"),
        ("--gravity deep.csv --mesh line.msh", "rather than depths"),
        ("--gravity gravity.csv --gzz far.csv", "m apart"),
        ("--gravity degrees.csv", "--crs EPSG:4326"),
    ],
)
def test_bad_input_gets_one_message_and_no_files(arguments, capsys, words, message):
    profile("deep.csv", elevation=-30.0, gravity=PEAK, sigma=0.01)
    profile("far.csv", X + 5e5, gzz=PEAK, sigma=0.01)
    pd.DataFrame({"x": 140 + X / 701, "y": PEAK - 20, "z": 0, "gravity": PEAK}).to_csv(
        "degrees.csv", index=False
    )
    assert run(words) == 2
    (error,) = (line for line in capsys.readouterr().err.splitlines() if "warning" not in line)
    assert message in error and not Path("out").exists()
