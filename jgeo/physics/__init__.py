"""Forward operators: pure functions from a model to data."""

from jgeo.physics.operator import Operator
from jgeo.physics.potential.operators import Gravity, Magnetic
from jgeo.physics.traveltime.operator import Traveltime

__all__ = ["Gravity", "Magnetic", "Operator", "Traveltime"]
