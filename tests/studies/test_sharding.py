import os
import subprocess
import sys

import pytest

import jgeo

SCRIPT = """
import equinox as eqx, jax, numpy as np, jgeo

mesh = jgeo.Mesh.regular((8, 6), 10.0)
truth = jgeo.synthetic.block(mesh, (20, 50), depth=(10, 40))
stations = jgeo.synthetic.stations_over(mesh)[:7]

def problems(method):
    gravity = jgeo.Gravity(mesh, stations, method=method)
    plain = jgeo.Problem(gravity, gravity(truth), 0.002)
    return plain, jgeo.studies.shard(plain)

def share(array):
    return array.addressable_shards[0].data.size / array.size

for method in ("dense", "recomputed"):
    plain, split = problems(method)
    assert any(share(leaf) == 0.5 for leaf in jax.tree.leaves(split.forward))
    np.testing.assert_allclose(split.forward(truth), plain.data, rtol=1e-12)

hilly = jgeo.Mesh(mesh.widths, ground=-1.0 - np.indices(mesh.shape[1:]).sum(axis=0))
cut = jgeo.Gravity(hilly, stations + 0.3, method="fft-interpolated")
plain = jgeo.Problem(cut, cut(truth), 0.002)
split, solver = jgeo.studies.shard(plain), jgeo.GaussNewton(alpha=3.0, tolerance=1e-8)
np.testing.assert_allclose(jgeo.invert(split, solver).model, jgeo.invert(plain, solver).model, atol=1e-6)

picks = jgeo.Picks(np.c_[np.linspace(2, 78, 5), np.zeros(5)], *np.nonzero(1 - np.eye(5)))
rays, speed = jgeo.Traveltime(mesh, picks), 1000.0 + 100 * np.indices(mesh.shape)[0]
plain = jgeo.Problem(rays, rays(speed), 1e-4, reference=1.05 * speed, bounds=(300, None))
assert jgeo.invert(jgeo.studies.shard(plain)).fitted

plain, split = problems("fft")
assert share(max(jax.tree.leaves(split.forward), key=np.size)) == 0.5
program = jax.jit(lambda f, m: f(m)).lower(split.forward, split.start).compile().as_text()
assert "all-reduce" in program and "all-gather" not in program

solver = jgeo.GaussNewton(alpha=3.0, tolerance=1e-8)
result = eqx.filter_jit(jgeo.invert)(split, solver)
assert share(result.model) == 0.5
objective = lambda m: plain.chi2(m) + 3 * plain.penalty(m)
hessian, slope = jax.jit(lambda m: (jax.hessian(objective)(m), jax.grad(objective)(m)))(np.zeros(mesh.shape))
exact = -np.linalg.solve(np.reshape(hessian, (48, 48)), np.ravel(slope))
np.testing.assert_allclose(np.ravel(result.model), exact, atol=1e-6 * exact.max())
"""


def test_an_inversion_on_two_devices_is_divided_and_exact():
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    run = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_bad_input_is_named(linear):
    with pytest.raises(jgeo.InputError, match="devices is"):
        jgeo.studies.shard(linear.problem, 2)
    with pytest.raises(jgeo.InputError, match="already sharded"):
        jgeo.studies.shard(jgeo.studies.shard(linear.problem))
