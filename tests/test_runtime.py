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


def test_picks_are_read_and_meshed_without_the_heavy_libraries(tmp_path):
    (tmp_path / "a.sgt").write_text("3\n#x z\n0 0\n10 -1\n20 0\n2\n#s g t\n1 2 0.01\n1 3 0.018\n")
    code = "import sys, jgeo; jgeo.tomography(jgeo.io.read_sgt('a.sgt'), 1e-3); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert not {"pandas", "xarray", "scipy.interpolate"} & set(run.stdout.split())


def test_a_mesh_shape_that_meets_the_faulty_fusion_inverts():
    mesh = jgeo.Mesh([np.full(41, 100.0), np.full(41, 100.0), 46 * 1.2 ** np.arange(10)])
    magnetic = jgeo.Magnetic(mesh, jgeo.synthetic.stations_over(mesh, 80.0), (-53.0, 6.0, 52_000.0))
    data = magnetic(jgeo.synthetic.block(mesh, (1500, 2500), (1500, 2500), (100, 400), 0.02))
    assert jgeo.invert(jgeo.Problem(magnetic, data, 10.0)).status == "converged"
