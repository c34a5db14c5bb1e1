"""The field of equal cells on level lattices of points: one 2D convolution a layer, by FFT."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jgeo.physics.potential.prism import Kernel
from jgeo.physics.potential.product import CHUNK, Cells, aligned, in_parallel, node_seconds, slices, tabulate

AT_ONCE = 200_000  # spectral values up to which all layers are transformed together
SPELT_OUT = 16  # terms of a sum, here or in the transpose, that are added one by one: that vectorises


def fast_size(n: int) -> int:
    """The next length whose only prime factors are 2, 3 and 5."""
    return next(m for m in itertools.count(n) if 30**40 % m == 0)


class Convolution(eqx.Module):
    """Cells in, the field on each plane out.

    Two layers travel as one complex array, m₁ + i·m₂ against k₁ − i·k₂, whose real part is the sum wanted.
    That is as cheap as a real transform and, unlike one, as cheap to transpose.

    Attributes:
        spectra: the kernels' transforms. The easting's frequency comes before the northing's.
        points: rows and columns of each plane.
    """

    spectra: Complex[Array, "channels pairs planes east north"]
    points: tuple[int, int] = eqx.field(static=True)

    def __call__(self, model: Cells) -> Float[Array, "planes rows columns"]:
        return self._apply(model, lambda spectrum, pair: spectrum)

    def squared(self, model: Cells, hole: tuple[Array, Array, Array] | None = None) -> Array:
        """The same with each kernel squared.

        Args:
            hole: where the kernels are set to zero: masks over (pairs, 2, planes), east and north.
        """

        def square(spectrum: Array, pair: Array) -> Array:
            kernels = jnp.fft.ifft2(spectrum)
            squares = jnp.stack([kernels.real, kernels.imag]) ** 2
            if hole is not None:
                inside = hole[0][pair, :, :, None, None] & hole[1][:, None] & hole[2]
                squares = jnp.where(inside, 0, squares)
            return jnp.fft.fft2(squares[0] - 1j * squares[1])

        return self._apply(model, square)

    def _apply(self, model: Cells, prepare: Callable[[Array, Array], Array]) -> Array:
        channels, layers, rows, columns = model.shape
        _, pairs, planes, east, north = self.spectra.shape
        dtype = jnp.result_type(model, 1j)

        @jax.checkpoint  # or the transpose would copy the spectra
        def term(spectrum: Array, pair: Array, halves: Array) -> Array:
            packed = jax.lax.complex(halves[0], halves[1])
            packed = jnp.fft.fft(jnp.fft.fft(packed, east).T, north)  # rows of zeros are never transformed
            kernels = prepare(spectrum.astype(dtype), pair)
            return jnp.stack([k * packed for k in kernels]) if planes <= SPELT_OUT else kernels * packed

        items = (
            self.spectra.reshape(-1, planes, east, north),
            np.tile(np.arange(pairs), channels),
            jnp.pad(model, ((0, 0), (0, 2 * pairs - layers), (0, 0), (0, 0))).reshape(-1, 2, rows, columns),
        )
        if self.spectra.size <= AT_ONCE:
            terms = jax.vmap(term)(*items)
            field = functools.reduce(jnp.add, terms) if len(terms) <= SPELT_OUT else terms.sum(axis=0)
        else:  # a pair at a time stays in the cache
            zero = jnp.zeros((planes, east, north), dtype)
            field, _ = jax.lax.scan(lambda total, item: (total + term(*item), None), zero, items)
        field = jnp.fft.ifft(field)[..., rows - 1 : rows - 1 + self.points[0]].swapaxes(-1, -2)
        return jnp.fft.ifft(field)[..., columns - 1 : columns - 1 + self.points[1]].real


class Lattice(NamedTuple):
    """Equal cells, and planes of points with the same spacing.

    Attributes:
        cell: the spacing, east and north.
        depths: the layers' boundaries.
        cells, points: how many rows and columns there are of each.
        planes: each plane's first point, east and north of the first cell's corner, and its depth.
    """

    cell: tuple[float, float]
    depths: np.ndarray
    cells: tuple[int, int]
    points: tuple[int, int]
    planes: Float[np.ndarray, "planes 3"]

    @property
    def spectra_shape(self) -> tuple[int, ...]:
        north, east = (fast_size(c + p - 1) for c, p in zip(self.cells, self.points, strict=True))
        return len(self.depths) // 2, len(self.planes), east, north

    def price(self, kernel: Kernel, itemsize: int) -> tuple[float, float, float]:
        """Seconds of set-up, seconds a product, and bytes, if a stored real number takes `itemsize`."""
        pairs, planes, *size = self.spectra_shape
        area = math.prod(size)
        stored = kernel.channels * planes * pairs * area
        transformed = (kernel.channels * pairs + planes) * area
        setup = 2 * planes * pairs * area * node_seconds(kernel) + 2e-8 * stored
        return setup, 1e-8 * transformed + 1e-9 * stored, 2.0 * itemsize * stored + 48 * (planes + 2) * area

    def convolution(self, kernel: Kernel, dtype: Any) -> Convolution:
        pairs, planes, east, north = self.spectra_shape
        y, x = (
            np.arange(1 - p, c + 1) * h
            for c, p, h in zip(self.cells, self.points, self.cell[::-1], strict=True)
        )
        step = max(4, CHUNK // (2 * len(x) * len(y)))

        def fill(kernel: Kernel) -> np.ndarray:
            spectra = aligned(
                (kernel.channels, pairs, planes, east, north), np.result_type(dtype, np.complex64)
            )

            def transform(job: tuple[int, slice]) -> None:
                plane, part = job
                x0, y0, z0 = self.planes[plane]
                z = self.depths[2 * part.start : 2 * part.stop + 1] - z0
                packed = np.zeros((kernel.channels, part.stop - part.start, north, east), complex)
                flipped = packed[..., : len(y) - 1, : len(x) - 1][..., ::-1, ::-1]
                for rows in slices(len(y) - 1, max(8, CHUNK // (len(x) * len(z)))):
                    field = kernel.cells(x - x0, y[rows.start : rows.stop + 1] - y0, z)
                    flipped.real[:, :, rows] = field[:, ::2]
                    flipped.imag[:, : field.shape[1] // 2, rows] = -field[:, 1::2]
                spectra[:, part, plane] = np.fft.fft2(packed, out=packed).swapaxes(-1, -2)

            in_parallel(transform, itertools.product(range(planes), slices(pairs, step)))
            return spectra

        return Convolution(tabulate(kernel, fill), self.points)
