import dataclasses

import jax
import numpy as np
import pytest

import jgeo
from jgeo.joint.members import data_sets
from jgeo.joint.stack import fit_every_part, stacked
from tests.fabricated import result

MESH = jgeo.Mesh.regular((4, 2), 10.0)


@pytest.fixture(scope="module")
def problem():
    stations = np.c_[np.linspace(1, 39, 8), np.ones(8)]
    return stacked(
        [jgeo.Problem(jgeo.Gravity(MESH, stations, component=c), np.zeros(8), 1.0) for c in ("z", "zz")]
    )


def fit_with(problem, attempts):
    """Run a stand-in solver that leaves the given χ² in each part. The targets: 12 each, 21.7 in all."""
    targets, attempts = [], iter(attempts)

    def invert(problems):
        targets.append(float(problems["density"].target))
        parts = np.array(next(attempts), float)
        data = {"observed": np.zeros(16), "sigma": np.ones(16), "predicted": np.repeat(np.sqrt(parts / 8), 8)}
        found = result(MESH, count=16, code=2 * (parts.sum() > targets[-1]), chi2=parts.sum(), **data)
        words = {"kind": "gravity+gzz", "data_unit": "mGal+E", "operator": "dense+dense"}
        return jax.device_put(dataclasses.replace(found, labels=found.labels._replace(**words)))

    outcome = fit_every_part(invert, {"density": problem})
    return outcome.status, [round(part.chi2) for part in data_sets(outcome)], targets[1:]


def test_a_part_off_its_target_lowers_the_shared_one(problem):
    assert fit_with(problem, [(16, 4), (8, 1)]) == ("converged", [8, 1], [pytest.approx(10)])


def test_a_part_that_cannot_be_fitted_is_not_called_converged(problem):
    assert fit_with(problem, [(16, 4), (15, 4)])[:2] == ("off target", [16, 4])
