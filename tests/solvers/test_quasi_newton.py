import numpy as np
import pytest
from scipy.sparse.linalg import lsqr

import jgeo
from tests import profile


def test_on_linear_physics_its_steps_are_those_of_conjugate_gradients():
    problem = profile.problem("magnetic")
    with pytest.warns(jgeo.OffTargetWarning):
        result = jgeo.invert(problem, jgeo.QuasiNewton(iterations=4))
    sigma = np.asarray(problem.sigma)
    expected = lsqr(profile.matrix(problem.forward) / sigma[:, None], problem.data / sigma, iter_lim=4)[0]
    np.testing.assert_allclose(result.model.ravel(), expected, atol=1e-8)
