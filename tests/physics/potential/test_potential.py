"""The operators against published values, Choclo and physical laws."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from choclo import prism

from jgeo import Field, InputError, Mesh
from jgeo.physics import Gravity, Magnetic
from jgeo.synthetic import stations_over

FIELD = Field(51.0, 21.5, 50_000.0)
CUBE = Mesh.regular((1, 1, 1), 100.0, origin=(-50, -50, -50))
ABOVE_CUBE = [(0, 0, 0), (50, 50, 0), (130, -70, 20)]
UNEVEN = Mesh([[30, 20, 25], [15, 40], [10, 25]], origin=(100, -40, 12))
# In general position, above a node, above an edge, and on a top face.
OVER_UNEVEN = np.array([(111, -3, 20), (130, -25, 15), (150, 7, 13), (141, -31, 12.0)])
BOX = Mesh.regular((7, 6, 3), (10.0, 12.0, 8.0))
METHODS = ["fft", "fft-interpolated", "dense", "recomputed"]


def rough(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def assert_close(actual, expected, share):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.abs(expected).max())


def by_choclo(function, *properties):
    """One of Choclo's functions, summed over the cells of `UNEVEN`."""
    x, y, z = UNEVEN.edges
    return np.array([
        np.sum([
            function(*at, x[i], x[i + 1], y[j], y[j + 1], z[k + 1], z[k], *(p[k, j, i] for p in properties))
            for k, j, i in np.ndindex(UNEVEN.shape)
        ], axis=0)
        for at in OVER_UNEVEN
    ])  # fmt: skip


def test_reference_cube():
    one = np.ones(CUBE.shape)
    gravity = Gravity(CUBE, [*ABOVE_CUBE, (50, 50, -50)])(one)
    np.testing.assert_allclose(gravity, [0.629385, 0.370925, 0.116651, 0.646999], atol=5e-7)
    gzz = Gravity(CUBE, ABOVE_CUBE, component="zz")(one)
    np.testing.assert_allclose(gzz, [113.0443, 41.01548, 1.879021], rtol=5e-7)
    for angles, expected in {
        (90, 0): [67.39119, 24.45131, 1.120175],
        (51, 1.5): [27.35636, -11.56313, 2.950627],
        (-30, -20): [-8.423899, 3.366208, -5.225701],
    }.items():
        np.testing.assert_allclose(
            Magnetic(CUBE, ABOVE_CUBE, (*angles, 5e4))(0.01 * one), expected, rtol=5e-7
        )


@pytest.mark.parametrize("component", ["x", "y", "z", "xx", "xy", "xz", "yy", "yz", "zz"])
def test_gravity_agrees_with_choclo(component):
    model = rough(UNEVEN.shape)
    function = getattr(prism, "gravity_" + component.translate(str.maketrans("xyz", "enu")))
    scale = (-1) ** component.count("z") * (1e5 if len(component) == 1 else 1e9)
    expected = scale * by_choclo(function, 1e3 * model)
    assert_close(Gravity(UNEVEN, OVER_UNEVEN, component=component)(model), expected, 1e-11)


def test_magnetics_agree_with_choclo():
    def field_of(east, north, up):
        return 1e9 * by_choclo(prism.magnetic_field, east, north, up)

    def check(expected, model, **options):
        assert_close(Magnetic(UNEVEN, OVER_UNEVEN, FIELD, **options)(model), expected, 1e-9)

    model, vector = rough(UNEVEN.shape), rough((3, *UNEVEN.shape))
    dip, bearing = np.radians([FIELD[:2], (-20, 130)]).T
    along, remanent = np.c_[np.cos(dip) * np.sin(bearing), np.cos(dip) * np.cos(bearing), -np.sin(dip)]
    induced = field_of(*np.multiply.outer(along, model * 5e4 / (400 * np.pi)))
    check(induced @ along, model)
    check(induced @ remanent, model, component=(-20, 130))
    for component, axis in zip("xyz", np.diag([1, 1, -1]), strict=True):
        check(induced @ axis, model, component=component)
    check(
        field_of(*np.multiply.outer(remanent, model)) @ along,
        model,
        unknown="magnetisation",
        direction=(-20, 130),
    )
    check(field_of(vector[0], vector[1], -vector[2]) @ along, vector, unknown="vector")


@pytest.mark.parametrize("azimuth", [90, 0, 37])
def test_profile_is_a_very_long_prism(azimuth):
    profile = Mesh([[20, 10, 30], [5, 15]])
    long = Mesh([[20, 10, 30], [2e6], [5, 15]], origin=(0, -1e6, 0))
    stations = np.array([(3, 0), (20, 4), (47, 1.0)])
    lifted, model = np.insert(stations, 1, 0, axis=1), rough(profile.shape)
    turned = FIELD._replace(declination=FIELD.declination + 90 - azimuth)  # the 3D profile runs east
    expected = Magnetic(long, lifted, turned)(model[:, None])
    assert_close(Magnetic(profile, stations, FIELD, azimuth=azimuth)(model), expected, 1e-7)
    for component in ("z", "zz", "x", "xz", "xx"):
        share = np.sin(np.radians(azimuth)) ** component.count("x")
        expected = Gravity(long, lifted, component=component)(model[:, None])
        actual = Gravity(profile, stations, component=component, azimuth=azimuth)(model)
        np.testing.assert_allclose(actual, share * expected, atol=1e-6 * np.abs(expected).max())


def test_wide_slab_gives_the_bouguer_formula_above_and_within():
    slab = Mesh([[2e7], [2e7], [40, 60]], origin=(-1e7, -1e7, 0))
    data = Gravity(slab, [(0, 0, 5), (0, 0, -70)], underground=True)(np.ones(slab.shape))
    np.testing.assert_allclose(data, 0.0419359 * np.array([100, 30 - 70]), rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_transpose_sensitivity_air_and_vector_unknown(method):
    mesh = Mesh(BOX.widths, ground=-10 * np.random.default_rng(0).random(BOX.shape[1:]))
    stations = stations_over(BOX, 9.0) + np.array([1.0, 2.0, 0.0])
    if method != "fft":
        stations += 0.9 * rough(stations.shape).clip(-4, 4)
    operator, dense = (Magnetic(mesh, stations, FIELD, unknown="vector", method=m) for m in (method, "dense"))
    assert operator.method == method
    exact = method != "fft-interpolated"
    model, data = rough(operator.model_shape), rough(len(stations), 1)
    predicted = operator(np.where(mesh.active, model, np.nan))
    assert_close(predicted, dense(model), 1e-10 if exact else 1e-3)
    (back,) = jax.linear_transpose(operator, model)(data)
    assert np.vdot(back, model) == pytest.approx(np.vdot(data, predicted), rel=1e-12)
    assert not np.any(np.where(mesh.active, 0, back))
    matrix = np.asarray(jax.jit(jax.jacrev(dense))(model)).reshape(len(data), -1)
    expected = np.linalg.norm(data[:, None] * matrix, axis=0)
    np.testing.assert_allclose(operator.sensitivity(data).ravel(), expected, rtol=1e-9 if exact else 0.3)


@pytest.mark.parametrize("method", METHODS)
def test_field_may_be_traced(method):
    stations, model = stations_over(BOX, 3.0), rough(BOX.shape)
    if method != "fft":
        stations += np.random.default_rng(0).random(stations.shape)

    def power(field):
        return jnp.sum(Magnetic(BOX, stations, field, method=method)(model) ** 2)

    fields = np.array([FIELD, (-20, 3, 3e4)])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(power)))(fields)
    np.testing.assert_allclose(values, [power(field) for field in fields], rtol=1e-10)
    differences = [(power(fields[1] + step) - power(fields[1] - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(slopes[1], differences, rtol=1e-6)


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_float32_at_utm_coordinates(dtype):
    corner = np.array([612_345.678, 7_654_321.987, 1234.56])
    stations, model = stations_over(BOX, 2.0), rough(BOX.shape)
    operator = Magnetic(Mesh(BOX.widths, corner), stations + corner, FIELD, dtype=dtype)
    data = operator(model.astype(np.float32))
    assert (operator.method, data.dtype) == ("fft", np.float32)
    assert_close(data, Magnetic(BOX, stations, FIELD)(model), 2e-6)


def test_without_float64():
    script = """
import numpy as np
from jgeo import Mesh
from jgeo.physics import Gravity
from jgeo.synthetic import stations_over
mesh = Mesh.regular((3, 3, 3), 100 / 3, origin=(612_295.0, 7_654_271.0, -50))
for method in ("fft", "fft-interpolated", "dense"):
    data = Gravity(mesh, stations_over(mesh, 50.0), method=method)(np.ones(mesh.shape))
    print(data.dtype, data[4])
"""
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    words = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split()
    assert words[::2] == ["float32"] * 3
    np.testing.assert_allclose(np.array(words[1::2], float), 0.629385, atol=2e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": (50_000, 51, 2)}, "inclination is 50000"),
        ({"field": (51, 2, -1)}, "strength is -1"),
        ({"field": (51, np.nan, 5e4)}, "finite numbers"),
        ({"field": None}, "field is None"),
        ({"component": "tmi"}, "choose one of total"),
        ({"unknown": "vector", "direction": (1, 2)}, "drop one"),
        ({"azimuth": 30}, "only a profile"),
        ({"method": "fast"}, "choose one of auto"),
        ({"method": "fft"}, "level grids"),
        ({"method": "fft-interpolated", "accuracy": 1e-9}, "1e-6 or more"),
        ({"accuracy": -1}, "accuracy is -1"),
        ({"dtype": "int32"}, "float32 or float64"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Magnetic(UNEVEN, OVER_UNEVEN, **{"field": FIELD} | options)


def test_wrong_shapes_are_named():
    operator = Gravity(UNEVEN, OVER_UNEVEN)
    with pytest.raises(InputError, match=r"shape \(12,\); this operator takes \(2, 2, 3\)"):
        operator(np.ones(12))
    with pytest.raises(InputError, match="one a station"):
        operator.sensitivity(np.ones(3))
