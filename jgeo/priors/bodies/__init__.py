"""A few uniform bodies with sharp edges, whose outlines all the models share."""

from jgeo.priors.bodies.prior import Bodies

__all__ = ["Bodies"]
