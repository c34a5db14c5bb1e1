"""Where a model may vary: the envelope of its own size, and of the models joined to it.

The least vector field that fits magnetic data curls around their source, as the field itself does, so its
direction says little of the rock's. Confined to the envelope, and smoothed within it, it points one way.
Likewise a model that is smoothed along a dip comes out far too thick, and the envelope thins it.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jgeo.joint.coupling import structure
from jgeo.joint.system import kinship
from jgeo.mesh import Mesh
from jgeo.objective.compiling import at_zero, compiled
from jgeo.objective.couplings import likeness
from jgeo.objective.differences import Model
from jgeo.objective.penalty import ratio
from jgeo.objective.problem import Problem
from jgeo.solvers.invert import solve
from jgeo.solvers.solver import Solver

PASSES, GUIDED_PASSES = 3, 2  # of reweighting; with a guide each one narrows the envelope further
FLOOR = 0.03  # what a cell outside the envelope may vary, as a share of the most
UNGUIDED = 0.1  # the same for a cell in which a guide is empty
DEPTH_POWER = 0.5  # on the depth weights, part of whose work the envelope does
UNIFORM = 3.0  # the factor on the smoothing length, now that the envelope holds the shape


def envelope_weights(envelope: Model, by_depth: Array) -> Model:
    return by_depth**DEPTH_POWER * FLOOR / (FLOOR + envelope)


def find_envelope(problem: Problem, solver: Solver | None, first: Model, guides: Sequence[Model]) -> Model:
    """From 0 to 1, by reweighting from the model `first`. Each guide counts as far as it is like that one."""
    mesh, reference = at_zero(problem.mesh), problem.reference
    guidance = _guidance(first, reference, list(guides), mesh)
    envelope = _envelope(first, reference, guidance, mesh)
    for _ in range((GUIDED_PASSES if guides else PASSES) - 1):
        model = solve(problem.replace(weights=envelope_weights(envelope, problem.weights)), solver).model
        envelope = _envelope(model, reference, guidance, mesh)
    return jax.lax.stop_gradient(envelope)


def _to_peak(model: Model, mesh: Mesh) -> Model:
    size = jnp.where(mesh.active, jnp.abs(model), 0)
    return ratio(size, size.max(), 1.0)


@compiled
def _guidance(first: Model, reference: Array, guides: list[Model], mesh: Mesh) -> Model:
    size = structure(first, reference, mesh)
    factors = [
        (_to_peak(guide, mesh) + UNGUIDED) ** (kinship(likeness(size, guide, mesh), mesh) / len(guides))
        for guide in guides
    ]
    return math.prod(factors, start=jnp.ones_like(size))


@compiled
def _envelope(model: Model, reference: Array, guidance: Model, mesh: Mesh) -> Model:
    return _to_peak(structure(model, reference, mesh) * guidance, mesh)
