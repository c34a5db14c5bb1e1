"""A study on two Dask workers, one of them killed, and an inversion on four virtual CPU devices."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

import jgeo
from experiments.common import print_table
from jgeo import studies
from jgeo.synthetic import add_noise, block, stations_over

DEVICES = 4


def on_workers() -> None:
    mesh = jgeo.Mesh.regular((20, 10), 10.0)
    gravity = jgeo.Gravity(mesh, stations_over(mesh))
    clean = gravity(block(mesh, (80, 120), depth=(10, 40)))

    def study(seed: Array, exponent: Array) -> jgeo.Result:
        noisy = add_noise(jax.random.key(seed), clean, floor=0.005)
        return jgeo.invert(jgeo.Problem(gravity, *noisy, depth_exponent=exponent))

    def kill_once(seed: np.ndarray, marker: Path) -> None:
        if seed == 8 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)

    grid: dict[str, Any] = {"seed": range(16), "exponent": [0.5, 1.0, 1.5, 2.0]}
    alone = studies.sweep(study, grid, batch=8)
    with tempfile.TemporaryDirectory() as folder, studies.local_client(2) as client:
        marker = Path(folder) / "killed"

        def doomed(seed: Array, exponent: Array) -> jgeo.Result:
            jax.debug.callback(lambda seed: kill_once(seed, marker), seed)
            return study(seed, exponent)

        shared = studies.sweep(doomed, grid, batch=8, client=client)
        row = {"inversions": shared["error"].size, "a worker was killed": marker.exists()}
    print_table([row | {"identical to one process": shared.identical(alone)}])


def on_devices() -> None:
    mesh = jgeo.Mesh.regular((24, 24, 8), 50.0)
    truth, rows = block(mesh, (400, 700), (500, 800), (50, 250)), []
    level = stations_over(mesh, height=20.0)
    uneven = level[::4] + np.random.default_rng(0).uniform(-10, 10, level[::4].shape)
    invert, solver = eqx.filter_jit(jgeo.invert), jgeo.GaussNewton(tolerance=1e-8)
    for method, stations in (("fft", level), ("dense", uneven), ("fft-interpolated", uneven)):
        gravity = jgeo.Gravity(mesh, stations, method=method)
        problem = jgeo.Problem(gravity, *add_noise(jax.random.key(0), gravity(truth), floor=0.02))
        divided = studies.shard(problem)
        plain, sharded = invert(problem, solver), invert(divided, solver)
        difference = np.abs(np.asarray(sharded.model) - np.asarray(plain.model)).max() / plain.model.max()
        rows.append({
            "operator": method,
            "status": sharded.status,
            "difference / peak": float(difference),
            "one device's share of the operator": _bytes_on_one(divided.forward) / _bytes_on_one(gravity),
            "of the model": _bytes_on_one(sharded.model) / _bytes_on_one(plain.model),
        })  # fmt: skip
    print_table(rows)


def _bytes_on_one(tree: Any) -> int:
    arrays = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    return sum(array.addressable_shards[0].data.nbytes for array in arrays)


def main() -> None:
    on_workers()
    # JAX fixes its devices when it starts, so they need a process of their own.
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(DEVICES)}
    script = "from experiments.studies.distributed import on_devices; on_devices()"
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


if __name__ == "__main__":
    main()
