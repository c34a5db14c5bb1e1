"""Differentiable geophysical inversion on JAX."""

import importlib
import os
from types import ModuleType
from typing import TYPE_CHECKING, Any

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from jgeo import synthetic
from jgeo.errors import InputError, OffTargetWarning
from jgeo.joint.invert import invert_joint
from jgeo.joint.result import JointResult
from jgeo.joint.sequential import Sequential
from jgeo.mesh import Mesh
from jgeo.objective.couplings import (
    cross_gradient,
    gramian,
    joint_total_variation,
    likeness,
    normalised_cross_gradient,
)
from jgeo.objective.problem import Problem
from jgeo.objective.regularisers import Regulariser, Smallness, Smoothness, TotalVariation
from jgeo.physics import Gravity, Magnetic, Operator
from jgeo.physics.traveltime import Traveltime
from jgeo.solvers.compact import Compact
from jgeo.solvers.data_space import DataSpace
from jgeo.solvers.discrepancy import Discrepancy
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.gcv import GCV
from jgeo.solvers.gprn import GPRN
from jgeo.solvers.invert import invert
from jgeo.solvers.l_curve import LCurve
from jgeo.solvers.li_oldenburg import LiOldenburg
from jgeo.solvers.lsqr import LSQR
from jgeo.solvers.ncp import NCP
from jgeo.solvers.optax_solver import Optax
from jgeo.solvers.rcg import RCG
from jgeo.solvers.reflective_newton import ReflectiveNewton
from jgeo.solvers.result import Result
from jgeo.solvers.rule import Rule, TargetMisfit
from jgeo.solvers.solver import Solver, State
from jgeo.survey import Field, Picks, Survey

if TYPE_CHECKING:
    from jgeo import io, plot, processing, studies
    from jgeo.io import read_survey

__all__ = [
    "GCV",
    "GPRN",
    "LSQR",
    "NCP",
    "RCG",
    "Compact",
    "DataSpace",
    "Discrepancy",
    "Field",
    "GaussNewton",
    "Gravity",
    "InputError",
    "JointResult",
    "LCurve",
    "LiOldenburg",
    "Magnetic",
    "Mesh",
    "OffTargetWarning",
    "Operator",
    "Optax",
    "Picks",
    "Problem",
    "ReflectiveNewton",
    "Regulariser",
    "Result",
    "Rule",
    "Sequential",
    "Smallness",
    "Smoothness",
    "Solver",
    "State",
    "Survey",
    "TargetMisfit",
    "TotalVariation",
    "Traveltime",
    "cross_gradient",
    "gramian",
    "invert",
    "invert_joint",
    "io",
    "joint_total_variation",
    "likeness",
    "normalised_cross_gradient",
    "plot",
    "processing",
    "read_survey",
    "studies",
    "synthetic",
]


def __getattr__(name: str) -> ModuleType | Any:
    """Load pandas, xarray and Matplotlib only when they are first needed."""
    if name in ("io", "plot", "processing", "studies"):
        return importlib.import_module(f"jgeo.{name}")
    if name == "read_survey":
        return getattr(importlib.import_module("jgeo.io"), name)
    raise AttributeError(f"module 'jgeo' has no attribute {name!r}")
