"""Gravity and magnetic products: against Choclo's values and SimPEG's stored matrix.

`python -m experiments.benchmarks.forward` prints both tables; add `accuracy` for the first alone.
Products are timed warm. Set-up is jgeo's constructor, which compiles nothing, or SimPEG's forming of G
after Numba has compiled.
"""

import sys
import time
from typing import Any

import jax
import numpy as np

from experiments.benchmarks.common import warm_seconds
from experiments.common import print_table
from jgeo import Field, Mesh
from jgeo.physics import Gravity, Magnetic
from jgeo.synthetic import block, stations_over

FIELD = Field(49.5, 3.1, 47_000.0)


@jax.jit
def transposed(operator: Any, model: jax.Array, data: jax.Array) -> jax.Array:
    return jax.vjp(operator, model)[1](data)[0]


def product_seconds(operator: Any, model: jax.Array, repeats: int) -> tuple[float, float]:
    data = operator(model)
    forward = warm_seconds(lambda: operator(model).block_until_ready(), repeats)
    return forward, warm_seconds(lambda: transposed(operator, model, data).block_until_ready(), repeats)


def operator_for(kind: str, mesh: Mesh, stations: np.ndarray, **options: Any) -> Gravity | Magnetic:
    if kind == "magnetic":
        return Magnetic(mesh, stations, FIELD, **options)
    return Gravity(mesh, stations, component="zz" if kind == "gzz" else "z", **options)


def by_choclo(kind: str, mesh: Mesh, stations: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Every rock cell, whole, summed by Choclo's kernels, through Harmonica."""
    import harmonica

    (k, j, i), (x, y, z) = np.nonzero(np.asarray(mesh.active)), mesh.edges
    prisms, values = np.c_[x[i], x[i + 1], y[j], y[j + 1], z[k + 1], z[k]], model[k, j, i]
    if kind != "magnetic":
        return harmonica.prism_gravity(stations.T, prisms, 1e3 * values, "g_zz" if kind == "gzz" else "g_z")
    along = np.array(harmonica.magnetic_angles_to_vec(1, *FIELD[:2]))
    magnetisation = np.outer(along, values) * FIELD.strength / (400 * np.pi)
    return along @ harmonica.prism_magnetic(tuple(stations.T), prisms, tuple(magnetisation), "b")


def accuracy() -> list[dict[str, Any]]:
    """The largest error over the peak at 100 of the stations, on white noise and on a block."""
    rng = np.random.default_rng(0)

    def ground(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -250 + 250 * np.sin(x / 300) * np.cos(y / 400)

    flat = Mesh([np.full(36, 50.0), np.full(36, 50.0), np.r_[np.full(22, 25.0), 40, 60, 90, 140]])
    hills = Mesh(flat.widths, ground=ground(*np.meshgrid(*flat.centres[:2])))
    x, y = rng.uniform(0, 1800, (2, 1500))
    lines = 150 * (y // 150) + 75 + 20 * np.sin(x / 200)
    surveys = [
        ("level grid", "fft", flat, stations_over(flat, height=10.0)),
        ("draped lines, 80 m up", "fft-interpolated", hills, np.c_[x, lines, ground(x, lines) + 80]),
        ("ground, 500 m relief", "fft-interpolated", hills, np.c_[x, y, ground(x, y)]),
        ("ground, 500 m relief", "dense", hills, np.c_[x, y, ground(x, y)][:100]),
    ]
    models = rng.normal(size=flat.shape), np.asarray(block(flat, (700, 1100), (600, 1000), (500, 750)))
    rows = []
    for name, method, mesh, stations in surveys:
        row: dict[str, Any] = {"stations": name, "method": method}
        chosen = rng.permutation(len(stations))[:100]
        for kind in ("gravity", "gzz", "magnetic"):
            operator = operator_for(kind, mesh, stations, method=method, steps=True)
            used = np.asarray(operator.positions)[chosen]
            pairs = [(np.asarray(operator(m))[chosen], by_choclo(kind, mesh, used, m)) for m in models]
            row[kind] = max(np.abs(ours - theirs).max() / np.abs(theirs).max() for ours, theirs in pairs)
        data = rng.normal(size=len(stations))
        there = np.vdot(operator(models[0]), data)
        rows.append(
            row | {"dot test": abs(np.vdot(models[0], transposed(operator, models[0], data)) / there - 1)}
        )
    return rows


def simpeg_simulation(kind: str, mesh: Mesh, stations: np.ndarray) -> Any:
    import discretize
    from simpeg import maps
    from simpeg.potential_fields import gravity, magnetics

    tensor = discretize.TensorMesh(list(mesh.widths), origin=[edges.min() for edges in mesh.edges])
    identity = maps.IdentityMap(nP=mesh.size)
    if kind == "gravity":
        survey = gravity.Survey(gravity.SourceField([gravity.Point(stations, components="gz")]))
        return gravity.Simulation3DIntegral(tensor, survey=survey, rhoMap=identity, engine="choclo")
    source = magnetics.UniformBackgroundField(
        [magnetics.Point(stations, components="tmi")], FIELD.strength, FIELD.inclination, FIELD.declination
    )
    survey = magnetics.Survey(source)
    return magnetics.Simulation3DIntegral(tensor, survey=survey, chiMap=identity, engine="choclo")


def against_simpeg(kind: str) -> dict[str, Any]:
    mesh = Mesh.regular((70, 50, 15), 100.0)
    stations = stations_over(mesh, height=10.0)
    model = jax.device_put(np.random.default_rng(0).random(mesh.shape))
    start = time.perf_counter()
    operator = operator_for(kind, mesh, stations)
    setup = time.perf_counter() - start
    forward, backward = product_seconds(operator, model, 601)  # for as long as the peer is timed
    single, _ = product_seconds(
        operator_for(kind, mesh, stations, dtype="float32"), model.astype("float32"), 601
    )

    _ = simpeg_simulation(kind, mesh, stations[:2]).G  # Numba compiles
    start = time.perf_counter()
    matrix = simpeg_simulation(kind, mesh, stations).G
    peer_setup = time.perf_counter() - start
    vector = np.asarray(model)[::-1].ravel().astype(matrix.dtype)  # SimPEG counts layers upward
    peer = warm_seconds(lambda: matrix @ vector, 21)
    theirs = matrix @ vector * (-1 if kind == "gravity" else 1)  # and its gravity points up
    return {
        "data": kind,
        "set-up s": setup,
        "SimPEG set-up s": peer_setup,
        "forward ms": 1e3 * forward,
        "transposed ms": 1e3 * backward,
        f"SimPEG {matrix.dtype} ms": 1e3 * peer,
        "times faster": peer / forward,
        "in float32": peer / single,
        "difference/peak": np.abs(operator(model) - theirs).max() / np.abs(theirs).max(),
    }


def main(timings: bool = True) -> None:
    print("Largest error against Choclo, over the peak")
    print_table(accuracy())
    if not timings:
        return
    print("\n70×50×15 cells, 3,500 stations on a level grid")
    print_table([against_simpeg(kind) for kind in ("gravity", "magnetic")])


if __name__ == "__main__":
    main(timings=sys.argv[1:] != ["accuracy"])
