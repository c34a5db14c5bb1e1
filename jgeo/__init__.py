"""Differentiable geophysical inversion on JAX."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.survey import Field, Picks, Survey

__all__ = ["Field", "InputError", "Mesh", "Picks", "Survey"]
