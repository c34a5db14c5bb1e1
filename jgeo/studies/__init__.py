"""Sweeps, learned hyperparameters, uncertainty, several devices, and a check of derivatives."""

from jgeo.studies.cluster import local_client
from jgeo.studies.derivatives import DerivativeCheck, check_derivatives
from jgeo.studies.learning import Learned, learn
from jgeo.studies.resolution import depth_of_investigation, point_spread
from jgeo.studies.sampling import ensemble
from jgeo.studies.sharding import shard
from jgeo.studies.spread import uncertainty
from jgeo.studies.sweeping import sweep
from jgeo.studies.validation import hold_out

__all__ = [
    "DerivativeCheck",
    "Learned",
    "check_derivatives",
    "depth_of_investigation",
    "ensemble",
    "hold_out",
    "learn",
    "local_client",
    "point_spread",
    "shard",
    "sweep",
    "uncertainty",
]
