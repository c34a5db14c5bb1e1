import os
import subprocess
import sys

import numpy as np

import jgeo

SINGLE = """
import sys, numpy as np, jgeo
assert not {"pandas", "xarray", "matplotlib"} & set(sys.modules)
mesh = jgeo.Mesh.regular((16, 8), 20.0, origin=(7_000_000.3, 0))
stations = jgeo.synthetic.stations_over(mesh, height=5.0)
gravity = jgeo.Gravity(mesh, stations)
data = gravity(jgeo.synthetic.block(mesh, (7_000_100, 7_000_200), depth=(20, 80)))
result = jgeo.invert(jgeo.Problem(gravity, data, 0.01))
print(result.model.dtype, result.status, np.abs(result.stations - stations).max() < 1e-3)
"""


def test_the_users_choice_of_float32_stands_at_utm_coordinates():
    environment = os.environ | {"JAX_ENABLE_X64": "0"}
    run = subprocess.run([sys.executable, "-c", SINGLE], env=environment, capture_output=True, text=True)
    assert run.stdout.split() == ["float32", "converged", "True"], run.stderr


def test_a_mesh_shape_that_meets_the_faulty_fusion_inverts():
    mesh = jgeo.Mesh([np.full(41, 100.0), np.full(41, 100.0), 46 * 1.2 ** np.arange(10)])
    magnetic = jgeo.Magnetic(mesh, jgeo.synthetic.stations_over(mesh, 80.0), (-53.0, 6.0, 52_000.0))
    data = magnetic(jgeo.synthetic.block(mesh, (1500, 2500), (1500, 2500), (100, 400), 0.02))
    assert jgeo.invert(jgeo.Problem(magnetic, data, 10.0)).status == "converged"
