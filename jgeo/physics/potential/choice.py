"""Which product to use, by cost and memory."""

import math
from typing import Any

import numpy as np

from jgeo.errors import InputError, machine_memory, require_memory, warn
from jgeo.physics.potential.cut import plan_cut
from jgeo.physics.potential.direct import plan_dense, plan_recomputed
from jgeo.physics.potential.facets import Facets
from jgeo.physics.potential.geometry import Geometry
from jgeo.physics.potential.gridded import plan_gridded
from jgeo.physics.potential.prism import Kernel, namespace
from jgeo.physics.potential.product import Plan
from jgeo.physics.potential.scattered import plan_scattered

METHODS = ("auto", "fft", "fft-interpolated", "dense", "recomputed")
NEEDS = {
    "fft": "cells of one size in the horizontal, and stations on level grids that match them",
    "fft-interpolated": "an accuracy of 1e-6 or more",
    "recomputed": "float64, which is turned off in JAX",
}
PRODUCTS = 500  # in a typical inversion
NEGLIGIBLE = 1.0  # seconds; an exact method is worth this much more than an approximate one
LONGEST = 600.0  # seconds a product; "auto" does not fall back on anything slower


def choose(
    geometry: Geometry, facets: Facets | None, kernel: Kernel, method: str, accuracy: float, dtype: Any
) -> Plan:
    """The plan that `method` names, or the cheapest that fits in memory. Nothing large is computed."""
    if method not in METHODS:
        raise InputError(f"method is {method!r}; choose one of {', '.join(METHODS)}")
    if not 0 <= accuracy < 1:
        raise InputError(f"accuracy is {accuracy}; give a share of the peak such as 1e-3, or 0 for exact")

    def by_fft(whole: Geometry) -> list[Plan | None]:
        return [plan_gridded(whole, kernel, dtype), plan_scattered(whole, kernel, accuracy, dtype)]

    fast = by_fft(geometry) if facets is None else plan_cut(by_fft, geometry, facets, kernel, accuracy, dtype)
    if facets is not None and method == "fft" and fast[0] is None and fast[1] is not None:
        # Stations draped over whole cells lie on a few levels; on the ground itself they do not.
        warn(f"method 'fft' needs {NEEDS[method]}; 'fft-interpolated' was used")
        method = "fft-interpolated"
    candidates = (
        *fast,
        plan_dense(geometry, facets, kernel, dtype),
        plan_recomputed(geometry, facets, kernel),
    )
    cells = math.prod(geometry.shape)
    # Traced weights take a table for each term, on the host and again in the compiled program.
    copies = 1 if namespace(kernel.weights) is np else 1 + 2 * len(kernel.terms) / kernel.channels
    plans = [
        plan._replace(memory=copies * plan.memory + 24 * kernel.channels * cells)
        for plan in candidates
        if plan is not None and method in ("auto", plan.method)
    ]
    if not plans:
        raise InputError(f"method {method!r} needs {NEEDS[method]}; leave method='auto'")
    if method == "auto":
        plans = [plan for plan in plans if plan.method != "recomputed" or plan.product < LONGEST]
    roomy = [plan for plan in plans if plan.memory < machine_memory() / 2]
    plan = min(roomy, key=_cost) if roomy else min(plans, key=lambda plan: plan.memory)
    job = f"the {plan.method} operator for {cells:,} cells and {len(geometry.points):,} stations"
    remedy = "use larger cells, a smaller area or dtype='float32'"
    require_memory(plan.memory, job, remedy if method == "auto" else f"leave method='auto', or {remedy}")
    return plan


def _cost(plan: Plan) -> float:
    seconds = plan.setup + PRODUCTS * plan.product
    return {"fft": seconds / 2 - 0.05, "fft-interpolated": seconds + NEGLIGIBLE}.get(plan.method, seconds)
