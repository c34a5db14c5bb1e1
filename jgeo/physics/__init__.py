"""Forward operators: pure functions from a model to data."""

from jgeo.physics.operator import Operator
from jgeo.physics.potential import Gravity, Magnetic

__all__ = ["Gravity", "Magnetic", "Operator"]
