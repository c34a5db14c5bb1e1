"""A profile over one body that is only dense, and one that is only magnetic."""

import functools

import numpy as np

import jgeo
from jgeo.synthetic import block, stations_over

MESH = jgeo.Mesh.regular((40, 14), 25.0)
STATIONS = np.asarray(stations_over(MESH, spacing=12.5, height=5.0))
FIELD = (60.0, 0.0, 50_000.0)
DENSE = np.asarray(block(MESH, (200, 350), depth=(50, 175)))
MAGNETIC = np.asarray(block(MESH, (625, 750), depth=(50, 200)))
TRUTH = {"density": 0.4 * DENSE, "susceptibility": 0.03 * MAGNETIC}


@functools.cache
def problems():
    random, found = np.random.default_rng(0), {}
    operators = jgeo.Gravity(MESH, STATIONS), jgeo.Magnetic(MESH, STATIONS, FIELD)
    for (name, truth), operator, lower in zip(TRUTH.items(), operators, (None, 0.0), strict=True):
        clean = np.asarray(operator(truth))
        sigma = 0.005 * np.abs(clean).max()
        found[name] = jgeo.Problem(operator, random.normal(clean, sigma), sigma, bounds=(lower, None))
    return found
