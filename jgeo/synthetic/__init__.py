"""Bodies, random geologies, stations and noise for synthetic studies."""

from jgeo.synthetic.cases import Case, case
from jgeo.synthetic.geologies import KINDS, Geology, geology
from jgeo.synthetic.simple import add_noise, block, stations_over

__all__ = ["KINDS", "Case", "Geology", "add_noise", "block", "case", "geology", "stations_over"]
