"""Bodies, stations and noise for synthetic studies."""

from jgeo.synthetic.simple import add_noise, block, stations_over

__all__ = ["add_noise", "block", "stations_over"]
