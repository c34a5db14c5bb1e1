"""Named assumptions about the ground."""

import importlib

from jgeo.errors import InputError
from jgeo.priors.prior import Prior

# Each name's module and class. A prior is imported when it is first asked for.
NAMED = {
    "smooth": ("jgeo.priors.smooth", "Smooth"),
    "bodies": ("jgeo.priors.bodies", "Bodies"),
    "learned": ("jgeo.priors.learned", "Learned"),
}


def as_prior(prior: Prior | str) -> Prior:
    """A prior from itself or from its name."""
    if isinstance(prior, Prior):
        return prior
    if not isinstance(prior, str) or prior not in NAMED:
        raise InputError(f"prior is {prior!r}; give one of {', '.join(NAMED)}, or a jgeo.Prior")
    module, name = NAMED[prior]
    return getattr(importlib.import_module(module), name)()
