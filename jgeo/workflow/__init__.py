"""From files to an inversion's folder. The command line is a thin layer over this."""

from jgeo.workflow.forward import predict
from jgeo.workflow.reduction import reduce
from jgeo.workflow.workflow import Workflow

__all__ = ["Workflow", "predict", "reduce"]
