"""Results filled with counted numbers, for tests of files and figures that need no inversion."""

import dataclasses

import jax
import numpy as np

import jgeo
from jgeo.priors.units import with_units
from jgeo.solvers.result import Labels

WORDS = {
    "gravity": ("mGal", "g/cm³", "fft"),
    "magnetic": ("nT", "SI", "dense"),
    "traveltime": ("s", "m/s", "sweeping"),
    "data": ("", "", "function"),
}
PROFILE = jgeo.Mesh([[10.0] * 6, [2.0, 4.0, 8.0]], (100.0, 50.0), [50, 50, 48, 44, 48, 50])
VOLUME = jgeo.Mesh(
    [[25.0] * 4, [50.0] * 3, [10.0, 20.0]],
    (512_345.678, 7_654_321.125, 400.0),
    [[400, 400, 390, 390], [400, 400, 400, 390], [400, 400, 400, 400]],
)


def counted(shape, start=0.0, dtype=np.float64):
    return (start + np.arange(np.prod(shape, dtype=int)).reshape(shape) / 8).astype(dtype)


def result(mesh, kind="gravity", *, start=1.0, count=5, vector=False, code=0, dtype=np.float64, **fields):
    columns = mesh.ndim * (2 if kind == "traveltime" else 1)
    arrays = {
        "code": np.int32(code),
        "iterations": np.int32(2),
        "records": {key: np.array([90, 9, 4, 4], dtype) for key in ("chi2", "alpha", "change")},
        "model": counted((3,) * vector + mesh.shape, start, dtype),
        "observed": counted(count, start, dtype),
        "sigma": np.full(count, 0.5, dtype),
        "predicted": counted(count, start + 0.25, dtype),
        "positions": None if kind == "data" else 16 * counted((count, columns), 0, dtype),
        "chi2": dtype(count / 4),
        "target": dtype(8),
        "alpha": dtype(start),
        "settings": {"lower": dtype(-np.inf), "depth_exponent": dtype(2)},
    }
    return jgeo.Result(
        **jax.device_put(arrays | fields), mesh=mesh, labels=Labels(kind, *WORDS[kind], "Mine")
    )


def joint(mesh, names=("susceptibility", "density"), guide="velocity"):
    kinds = ("magnetic", "gravity")
    arrays = {
        "code": np.int32(1),
        "iterations": np.int32(1),
        "records": {key: np.array([0.5, 0.25, 0.25]) for key in ("cross_gradient", "likeness", "weight")}
        | {"chi2": counted((3, 2))},
        "guides": {guide: counted(mesh.shape, 1500)} if guide else {},
        "weight": np.float64(16),
        "trust": np.array([3.0, 1.0]),
        "cross_gradient": np.float64(0.25),
        "likeness": np.float64(0.75),
    }
    return jgeo.JointResult(
        results=tuple(result(mesh, kind, start=i + 1, count=5 + i, code=i) for i, kind in enumerate(kinds)),
        separate_results=tuple(result(mesh, kind, start=-i - 3, count=5 + i) for i, kind in enumerate(kinds)),
        names=names,
        scheme="Sequential",
        coupling="cross_gradient",
        **jax.device_put(arrays),
    )


def batch(tree, shape):
    def spread(leaf):
        rows = np.stack(
            [np.asarray(leaf) + (i if leaf.dtype.kind == "f" else 0) for i in range(np.prod(shape))]
        )
        return jax.device_put(rows.reshape(shape + leaf.shape))

    return jax.tree.map(spread, tree)


def everything(names=("density", "susceptibility"), rock="ore"):
    """A joint result in UTM under a hill, of two balls, with drill samples, rock units and uncertainty."""
    box = jgeo.Mesh.regular((16, 12, 8), 50.0, (500_000, 7_000_000, 400))
    z, y, x = np.meshgrid(
        *(c - o for c, o in zip(box.centres[::-1], box.origin[::-1], strict=True)), indexing="ij"
    )
    mesh = jgeo.Mesh(box.widths, box.origin, 330 + 60 * np.sin(x[0] / 250))
    ball, hollow = (1 - np.sqrt((x - c) ** 2 + (y - 275) ** 2 + (z + 225) ** 2) / 160 for c in (225, 625))
    model = np.maximum(ball, 0) - np.maximum(hollow, 0)
    stations = np.random.default_rng(0).uniform(0, 600, (43, 3)) * [1, 1, 0]
    stations[40:] = [(225, 275, -depth) for depth in (75, 175, 225)]
    made = joint(mesh, names, guide=None)
    density = result(mesh, count=43, model=model, positions=stations, fields={"deviation": 0.1 - z / 4000})
    density = dataclasses.replace(
        density,
        labels=Labels("gravity+density_samples", "mGal+g/cm³", "g/cm³", "dense+samples", "Mine", "smooth"),
        fields=density.fields | {"probability": np.clip(ball, 0, 1), "seen": (z > -250).astype(np.int8)},
        settings={"counts": np.array([40, 3]), "threshold": np.float64(0.5), "threshold_sign": np.int32(1)},
        notes=(("remark", rock),),
    )
    density = with_units(density, (ball > 0.3).astype(int), ["host", rock], np.array([0, 0.5]))
    magnetic = result(mesh, "magnetic", model=0.1 * np.maximum(hollow, 0))
    alone = (dataclasses.replace(r, model=np.roll(r.model, 2, 1), fields={}) for r in (density, magnetic))
    return dataclasses.replace(made, results=(density, magnetic), separate_results=tuple(alone))
