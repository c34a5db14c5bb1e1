"""From raw flight lines to filtered grids, and from a gravimeter's readings to anomalies.

Line data are pandas tables with the columns `line`, `easting` and `northing`, and where a step needs them
`time` and `elevation`. A step takes a channel, as a column's name or as values, and returns a new one; the
table is never changed. Grids are `xarray.DataArray`s over `northing` and `easting`.
"""

from jgeo.geometry.projection import project, unproject
from jgeo.processing.corrections import (
    correct_diurnal,
    correct_heading,
    correct_lag,
    correct_parallax,
    estimate_heading,
    estimate_lag,
)
from jgeo.processing.crossovers import find_crossovers, find_ties
from jgeo.processing.depths import euler_deconvolution, radial_spectrum
from jgeo.processing.equivalent_sources import EquivalentSources
from jgeo.processing.filters import (
    analytic_signal,
    derivative,
    horizontal_gradient,
    reduce_to_pole,
    remove_trend,
    tilt,
    upward_continue,
)
from jgeo.processing.gravity.meter import tie_readings
from jgeo.processing.gravity.reduction import Reduction, reduce_gravity
from jgeo.processing.gravity.tide import earth_tide
from jgeo.processing.gravity.topography import terrain_effect
from jgeo.processing.gridding import decimate, grid_lines, sample_profile
from jgeo.processing.levelling import Levelling, level
from jgeo.processing.quality import Quality, check_quality, remove_spikes
from jgeo.processing.reference_field import igrf, remove_igrf
from jgeo.processing.simulation import simulate_flight
from jgeo.processing.tracks import ProcessingWarning

__all__ = [
    "EquivalentSources",
    "Levelling",
    "ProcessingWarning",
    "Quality",
    "Reduction",
    "analytic_signal",
    "check_quality",
    "correct_diurnal",
    "correct_heading",
    "correct_lag",
    "correct_parallax",
    "decimate",
    "derivative",
    "earth_tide",
    "estimate_heading",
    "estimate_lag",
    "euler_deconvolution",
    "find_crossovers",
    "find_ties",
    "grid_lines",
    "horizontal_gradient",
    "igrf",
    "level",
    "project",
    "radial_spectrum",
    "reduce_gravity",
    "reduce_to_pole",
    "remove_igrf",
    "remove_spikes",
    "remove_trend",
    "sample_profile",
    "simulate_flight",
    "terrain_effect",
    "tie_readings",
    "tilt",
    "unproject",
    "upward_continue",
]
