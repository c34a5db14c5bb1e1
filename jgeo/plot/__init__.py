"""Figures of models, fits, convergence and maps. Each function returns a Matplotlib figure."""

from jgeo.plot.history import convergence
from jgeo.plot.maps import shaded_map
from jgeo.plot.misfit import fit
from jgeo.plot.models import compare, cross_gradient, sections, slices
from jgeo.plot.overview import summary
from jgeo.plot.quality_control import quality
from jgeo.plot.rocks import cross_plot
from jgeo.plot.spread import uncertainty
from jgeo.plot.traveltimes import arrivals, picks, tomogram
from jgeo.plot.volume import bodies

__all__ = [
    "arrivals",
    "bodies",
    "compare",
    "convergence",
    "cross_gradient",
    "cross_plot",
    "fit",
    "picks",
    "quality",
    "sections",
    "shaded_map",
    "slices",
    "summary",
    "tomogram",
    "uncertainty",
]
