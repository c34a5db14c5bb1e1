"""Differentiable geophysical inversion on JAX."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING, Any

from jgeo.imports import import_quickly

import_quickly("jgeo.runtime", "equinox")

from jgeo import runtime

runtime.configure()

from jgeo import synthetic
from jgeo.errors import InputError, OffTargetWarning
from jgeo.inversion import invert, invert_joint
from jgeo.joint.alternating import Alternating
from jgeo.joint.coupling import Coupling
from jgeo.joint.lagrange import Lagrange
from jgeo.joint.law import invert_with_law
from jgeo.joint.objective import JointObjective
from jgeo.joint.penalised import Penalised
from jgeo.joint.published import PublishedSequential
from jgeo.joint.result import JointResult
from jgeo.joint.schedule import Schedule
from jgeo.joint.scheme import JointState, Scheme
from jgeo.joint.sequential import Sequential
from jgeo.joint.simultaneous import Simultaneous
from jgeo.mesh import Mesh
from jgeo.objective.couplings import (
    cross_gradient,
    gramian,
    joint_total_variation,
    likeness,
    normalised_cross_gradient,
)
from jgeo.objective.dip import DipSmoothness
from jgeo.objective.drillholes import Drillholes
from jgeo.objective.information import variation_of_information
from jgeo.objective.petrophysics import Law, gardner
from jgeo.objective.problem import Problem
from jgeo.objective.regularisers import Regulariser, Smallness, Smoothness, TotalVariation
from jgeo.objective.tomography import tomography
from jgeo.physics import Gravity, Magnetic, Operator, Traveltime
from jgeo.priors import Prior
from jgeo.priors.bodies import Bodies
from jgeo.priors.rocks import Rocks
from jgeo.priors.smooth import Smooth
from jgeo.priors.units import rock_units
from jgeo.runtime import keep_compiled_code
from jgeo.solvers.compact import Compact
from jgeo.solvers.data_space import DataSpace
from jgeo.solvers.discrepancy import Discrepancy
from jgeo.solvers.gauss_newton import GaussNewton
from jgeo.solvers.gcv import GCV
from jgeo.solvers.gprn import GPRN
from jgeo.solvers.l_curve import LCurve
from jgeo.solvers.levenberg_marquardt import LevenbergMarquardt
from jgeo.solvers.li_oldenburg import LiOldenburg
from jgeo.solvers.lsqr import LSQR
from jgeo.solvers.ncp import NCP
from jgeo.solvers.optax_solver import Optax
from jgeo.solvers.quasi_newton import QuasiNewton
from jgeo.solvers.rcg import RCG
from jgeo.solvers.reflective_newton import ReflectiveNewton
from jgeo.solvers.result import Result
from jgeo.solvers.rule import Rule, TargetMisfit
from jgeo.solvers.solver import Solver, State
from jgeo.solvers.subproblem import Subproblem
from jgeo.survey import Field, Picks, Survey

if TYPE_CHECKING:
    from jgeo import io, plot, processing, studies
    from jgeo.io import read_survey
    from jgeo.priors.learned import Learned
    from jgeo.report import Report
    from jgeo.workflow import Workflow, predict, reduce

__all__ = [
    "GCV",
    "GPRN",
    "LSQR",
    "NCP",
    "RCG",
    "Alternating",
    "Bodies",
    "Compact",
    "Coupling",
    "DataSpace",
    "DipSmoothness",
    "Discrepancy",
    "Drillholes",
    "Field",
    "GaussNewton",
    "Gravity",
    "InputError",
    "JointObjective",
    "JointResult",
    "JointState",
    "LCurve",
    "Lagrange",
    "Law",
    "Learned",
    "LevenbergMarquardt",
    "LiOldenburg",
    "Magnetic",
    "Mesh",
    "OffTargetWarning",
    "Operator",
    "Optax",
    "Penalised",
    "Picks",
    "Prior",
    "Problem",
    "PublishedSequential",
    "QuasiNewton",
    "ReflectiveNewton",
    "Regulariser",
    "Report",
    "Result",
    "Rocks",
    "Rule",
    "Schedule",
    "Scheme",
    "Sequential",
    "Simultaneous",
    "Smallness",
    "Smooth",
    "Smoothness",
    "Solver",
    "State",
    "Subproblem",
    "Survey",
    "TargetMisfit",
    "TotalVariation",
    "Traveltime",
    "Workflow",
    "cross_gradient",
    "gardner",
    "gramian",
    "invert",
    "invert_joint",
    "invert_with_law",
    "io",
    "joint_total_variation",
    "keep_compiled_code",
    "likeness",
    "normalised_cross_gradient",
    "plot",
    "predict",
    "processing",
    "read_survey",
    "reduce",
    "rock_units",
    "studies",
    "synthetic",
    "tomography",
    "variation_of_information",
]


def __getattr__(name: str) -> ModuleType | Any:
    """Load pandas, xarray and Matplotlib only when they are first needed."""
    if name in ("io", "plot", "processing", "studies"):
        return importlib.import_module(f"jgeo.{name}")
    if name == "Learned":
        return getattr(importlib.import_module("jgeo.priors.learned"), name)
    if name == "Report":
        return getattr(importlib.import_module("jgeo.report"), name)
    if name == "read_survey":
        return getattr(importlib.import_module("jgeo.io"), name)
    if name in ("Workflow", "predict", "reduce"):
        return getattr(importlib.import_module("jgeo.workflow"), name)
    raise AttributeError(f"module 'jgeo' has no attribute {name!r}")
