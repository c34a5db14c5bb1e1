"""Smoothing along planes of a given dip and strike."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, ScalarLike

from jgeo.mesh import Mesh
from jgeo.objective.checks import cast, require, shaped
from jgeo.objective.differences import Model, cell_length, cell_measure, derivative
from jgeo.objective.regularisers import Regulariser

RIPPLE = 0.3  # more would blur a thin slanted sheet, and less would slow the solver


def _numbers(value: Any) -> Any:
    return cast(value, float)


class DipSmoothness(Regulariser):
    """∫ |∇(w m) along the planes|² + |∇(w m) across them|²/elongation²: bodies follow dykes or beds.

    Args:
        dip: degrees below the horizontal, from −90 to 90. One number, or one a cell, with NaN where
            no direction is preferred.
        strike: degrees east of north; the planes dip to the right of it. On a profile it plays no part,
            and a positive dip is towards growing distance.
        elongation: how many times further the smoothing reaches along the planes than across them.
    """

    dip: ArrayLike = eqx.field(converter=_numbers)
    strike: ArrayLike = eqx.field(default=0.0, converter=_numbers)
    elongation: ScalarLike = eqx.field(default=30.0, converter=_numbers, kw_only=True)

    def __check_init__(self) -> None:
        require("dip", self.dip, lambda d: ~(np.abs(d) > 90), "give −90 to 90 degrees, before the strike")
        require("strike", self.strike, lambda s: ~np.isinf(s), "give degrees east of north")
        require("elongation", self.elongation, lambda e: np.isfinite(e) & (e >= 1), "give 1 or more")

    def _normal(self, ndim: int) -> list[Array]:
        """The planes' upward unit normal, by coordinate; zero where there is no plane."""
        known = ~(jnp.isnan(self.dip) | (jnp.isnan(self.strike) & (ndim == 3)))
        dip, strike = (jnp.radians(jnp.nan_to_num(angle)) for angle in (self.dip, self.strike))
        down_dip = [jnp.cos(strike), -jnp.sin(strike)] if ndim == 3 else [1.0]
        return [*(known * jnp.sin(dip) * part for part in down_dip), known * jnp.cos(dip)]

    def parts(self, model: Model, mesh: Mesh, weights: Array, at: Model) -> list[Array]:
        for name in ("dip", "strike"):
            shaped(name, getattr(self, name), mesh.shape, model.dtype)
        normal = [n.astype(model.dtype) for n in self._normal(mesh.ndim)]
        slopes, bends = zip(*(_centred(weights * model, mesh, a) for a in range(mesh.ndim)), strict=True)
        relief = 1 - 1 / jnp.asarray(self.elongation, model.dtype)
        across = relief * sum(n * slope for n, slope in zip(normal, slopes, strict=True))
        along = [slope - n * across for n, slope in zip(normal, slopes, strict=True)]
        # One-sided differences would not treat opposite dips alike. Centred ones miss a chequerboard,
        # which these terms see.
        ripples = [RIPPLE * b * jnp.sqrt(1 - (relief * n) ** 2) for n, b in zip(normal, bends, strict=True)]
        return [cell_length(mesh) * cell_measure(mesh, model.dtype) * part for part in along + ripples]

    def stiffness(self, ndim: int) -> Float[ArrayLike, " 1+ndim"]:
        lost = 1 - jnp.asarray(self.elongation) ** -2
        return jnp.array([0.0, *(1 - lost * jnp.mean(n**2) for n in self._normal(ndim))])


def _centred(model: Model, mesh: Mesh, axis: int) -> tuple[Model, Model]:
    """The mean of a cell's two one-sided derivatives, and half their difference. At an edge there is one."""
    along = -1 - axis
    ahead = derivative(model, mesh, axis)
    count = mesh.shape[along]
    joined = mesh.active & jnp.roll(mesh.active, -1, along) & mesh.along(axis, np.arange(count) < count - 1)
    behind, both = jnp.roll(ahead, 1, along), joined & jnp.roll(joined, 1, along)
    return jnp.where(both, 0.5, 1).astype(model.dtype) * (ahead + behind), both * (ahead - behind) / 2
