"""The interpolated product against the dense one, which test_potential.py holds to Choclo."""

import jax
import numpy as np
import pytest

from jgeo import InputError, Mesh, errors
from jgeo.physics import Gravity, Magnetic
from jgeo.physics.potential import choice, scattered
from jgeo.synthetic import stations_over

FIELD = (50.0, 20.0, 50_000.0)
CORE = np.full(20, 50.0)
PADDING = 50 * 1.5 ** np.arange(1, 9)
PADDED = np.r_[PADDING[::-1], CORE, PADDING]
pytestmark = pytest.mark.filterwarnings("ignore:stations")


def hills(x, y=0):
    return -255 + 250 * np.sin(x / 170) * np.cos(y / 230)


def survey(name):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, 60))
    start = -PADDING.sum()
    if name in ("ground", "draped"):
        mesh = Mesh([CORE, CORE, np.r_[np.full(12, 45.0), 60, 90, 130]])
        mesh = Mesh(mesh.widths, ground=hills(*np.meshgrid(*mesh.centres[:2])))
        return mesh, np.c_[x, y, hills(x, y) + (80 if name == "draped" else 0)]
    if name == "profile":
        mesh = Mesh([PADDED, np.full(30, 25.0)], (start, 0))
        return Mesh(mesh.widths, mesh.origin, hills(mesh.centres[0])), np.c_[x, hills(x)]
    if name == "uneven":
        return Mesh([rng.uniform(40, 75, 20), np.full(33, 30.0), [10, 20, 40]]), np.c_[x, y, 5 + x / 20]
    mesh = Mesh([PADDED, PADDED, CORE[:5]], (start, start, 0))
    if name == "padded hills":
        mesh = Mesh([PADDED, PADDED, np.full(15, 40.0)], mesh.origin)
        return Mesh(mesh.widths, mesh.origin, hills(*np.meshgrid(*mesh.centres[:2]))), np.c_[
            x, y, 300 + 0 * x
        ]
    if name == "padded grid":
        return mesh, stations_over(Mesh([CORE, CORE, CORE]), 20.0)[::3]
    return mesh, np.c_[x, y, 30 + 20 * np.sin(x / 99)]


def worst_error(operator, dense):
    """Over a white model, a positive one, and one with nothing near the top."""
    models = np.random.default_rng(1).normal(size=(3, *dense.model_shape))
    models[1] = np.abs(models[1])
    models[2, : len(models[2]) // 2] = 0
    return max(np.abs(operator(m) - dense(m)).max() / np.abs(dense(m)).max() for m in models)


@pytest.mark.parametrize(
    "name", ["ground", "draped", "profile", "uneven", "padded", "padded grid", "padded hills"]
)
def test_default_accuracy(name):
    mesh, stations = survey(name)
    for make in (
        lambda **options: Gravity(mesh, stations, **options),
        lambda **options: Gravity(mesh, stations, component="zz", **options),
        lambda **options: Magnetic(mesh, stations, FIELD, **options),
    )[:: 1 if name in ("ground", "draped") else 2]:
        assert worst_error(make(method="fft-interpolated"), make(method="dense")) < 1e-3


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-5, 1e-6])
def test_other_accuracies(accuracy):
    mesh, stations = survey("profile")
    operator = Magnetic(mesh, stations, FIELD, method="fft-interpolated", accuracy=accuracy)
    assert worst_error(operator, Magnetic(mesh, stations, FIELD, method="dense")) < accuracy


@pytest.mark.parametrize("name", ["ground", "padded"])
def test_sensitivity_is_close(name):
    mesh, stations = survey(name)
    weights = np.random.default_rng(0).uniform(1, 5, len(stations))
    estimate, exact = (
        np.asarray(Magnetic(mesh, stations, FIELD, method=m).sensitivity(weights))[mesh.active]
        for m in ("fft-interpolated", "dense")
    )
    assert np.quantile(np.abs(np.log(estimate / exact)), 0.95) < 0.2
    assert np.abs(np.log(estimate / exact)).max() < np.log(4)


def test_transpose_is_exact_with_tables_in_float32(monkeypatch):
    monkeypatch.setattr(scattered, "SINGLE_ABOVE", 0)
    mesh, stations = survey("padded")
    operator = Gravity(mesh, stations, method="fft-interpolated")
    assert np.complex64 in [leaf.dtype for leaf in jax.tree.leaves(operator)]
    rng = np.random.default_rng(0)
    model, data = rng.normal(size=mesh.shape), rng.normal(size=len(stations))
    (back,) = jax.linear_transpose(operator, model)(data)
    assert np.vdot(back, model) == pytest.approx(np.vdot(data, operator(model)), rel=1e-12)


def test_choice_follows_cost_and_memory(monkeypatch):
    mesh = Mesh.regular((40, 40, 10), 50.0)
    stations = np.c_[np.random.default_rng(0).uniform(0, 2000, (1500, 2)), np.full(1500, 30.0)]
    assert Gravity(mesh, stations[:20]).method == "dense"
    assert Gravity(mesh, stations).method == "fft-interpolated"
    for module in (choice, errors):
        monkeypatch.setattr(module, "machine_memory", lambda: 10**8)
    assert Gravity(mesh, stations, accuracy=0).method == "recomputed"
    with pytest.raises(InputError, match=r"dense operator .* about 0\.2 GB"):
        Gravity(mesh, stations, method="dense")


def test_huge_job_is_refused_with_its_estimate():
    mesh = Mesh.regular((3000, 3000, 20_000), 1.0)
    with pytest.raises(InputError, match=r"180,000,000,000 cells .* needs about [\d,.]+ GB.*larger cells"):
        Gravity(mesh, np.random.default_rng(0).uniform(1, 3000, (1000, 3)))


def test_field_surveys_run_on_their_own_meshes(data):
    from scipy.interpolate import NearestNDInterpolator

    from jgeo.io import read_mesh, read_survey

    raglan, mesh = read_survey(data / "raglan/obs.mag"), read_mesh(data / "raglan/mesh.msh")
    cases = [(Magnetic, mesh, raglan.stations, raglan.field)]
    stations = read_survey(data / "laguna-del-maule/LdM_grav_obs.grv").stations
    mesh = read_mesh(data / "laguna-del-maule/craig_chile.msh")
    ground = NearestNDInterpolator(stations[:, :2], stations[:, 2])(*np.meshgrid(*mesh.centres[:2]))
    cases.append((Gravity, Mesh(mesh.widths, mesh.origin, ground), stations))
    for make, mesh, stations, *field in cases:
        model = np.random.default_rng(0).normal(size=mesh.shape)
        fast = make(mesh, stations, *field, method="fft-interpolated")(model)[::20]
        exact = make(mesh, stations[::20], *field, method="dense")(model)
        assert np.abs(fast - exact).max() < 1e-3 * np.abs(exact).max()
