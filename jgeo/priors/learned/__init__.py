"""A prior that a small network learned from random geologies."""

from jgeo.priors.learned.prior import Learned

__all__ = ["Learned"]
