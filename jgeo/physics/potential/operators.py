"""Gravity and magnetic forward operators."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, ScalarLike

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.physics.operator import Wrapped
from jgeo.physics.potential.choice import choose
from jgeo.physics.potential.facets import Facets
from jgeo.physics.potential.geometry import Geometry, place
from jgeo.physics.potential.prism import Kernel, namespace
from jgeo.physics.potential.product import Product
from jgeo.terrain import Terrain

GRAVITATIONAL_CONSTANT = 6.6743e-11  # m³/(kg·s²)
MU_0 = 1.25663706212e-6  # T·m/A
AXES = ("x", "y", "z")
TENSOR = ("xx", "xy", "xz", "yy", "yz", "zz")
UNKNOWNS = ("susceptibility", "magnetisation", "vector")
NEGLIGIBLE = 1e-12  # nT


class CellField(eqx.Module):
    """The linear map from cells to stations. It holds no label, so gravity and magnetics share programs."""

    product: Product
    air: Int[Array, "*columns"] | None
    shape: tuple[int, ...] = eqx.field(static=True)  # channels, layers, rows, columns
    zero: Float[Array, ""]  # in the precision of the arithmetic, so that casting the leaves changes that

    @property
    def dtype(self) -> np.dtype:
        return self.zero.dtype

    @jax.jit
    def __call__(self, model: Float[Array, "*shape"]) -> Float[Array, " n"]:
        cells = self.in_rock(model.astype(self.dtype).reshape(self.shape))
        return self.product(cells).astype(_float_type(model))

    def in_rock(self, cells: Array) -> Array:
        if self.air is None:
            return cells
        return jnp.where(jax.lax.broadcasted_iota(jnp.int32, self.shape, 1) >= self.air, cells, 0)


class Amplitude(eqx.Module):
    """The length of the anomalous field, from its three components.

    A length has no slope at 0, where an inversion starts. So a negligible field is added, `along` which
    the first step is taken.
    """

    components: tuple[CellField, ...]
    along: Float[Array, " 3"]

    @jax.jit
    def __call__(self, model: Float[Array, "*shape"]) -> Float[Array, " n"]:
        field = jnp.stack([component(model) for component in self.components], axis=-1)
        return jnp.linalg.norm(field + NEGLIGIBLE * self.along.astype(field.dtype), axis=-1)


class PotentialField(Wrapped):
    """What `Gravity` and `Magnetic` share."""

    function: CellField | Amplitude
    positions: Float[Array, "n columns"]

    def __call__(self, model: Float[ArrayLike, "*shape"]) -> Float[Array, " n"]:
        if np.shape(model) != self.model_shape:
            raise InputError(
                f"the model has shape {np.shape(model)}; this operator takes {self.model_shape}, "
                "with layers from the top down before northing and easting"
            )
        return self.function(model)

    def sensitivity(self, weights: Float[ArrayLike, " n"] | float = 1.0) -> Float[Array, "*shape"]:
        """The length of each column of diag(weights)·G, in the model's shape, without forming G.

        Zero in air. An estimate with the method "fft-interpolated", and for cut cells with "fft".
        For an amplitude, G holds all three components.

        Args:
            weights: one a station, usually 1/σ.
        """
        if np.shape(weights) not in ((), (len(self.positions),)):
            raise InputError(
                f"weights has shape {np.shape(weights)}; give one a station: {len(self.positions)}"
            )
        fields = getattr(self.function, "components", [self.function])
        lengths = (_sensitivity(field, weights, self.positions, self.method) for field in fields)
        return functools.reduce(jnp.hypot, lengths).reshape(self.model_shape)

    def __repr__(self) -> str:
        count = self.positions.shape[-2]
        return f"{type(self).__name__}({count:,} stations, {self.data_unit}, {self.method}, on {self.mesh})"


def _fields(
    mesh: Mesh,
    stations: ArrayLike,
    forms: Sequence[Any],
    method: str,
    accuracy: float,
    dtype: Any,
    steps: bool,
    underground: bool = False,
    gradient: int | None = None,
) -> tuple[tuple[CellField, ...], dict[str, Any]]:
    """A field for each of the `forms`, which weigh the derivatives, and the attributes that they share."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh is a {type(mesh).__name__}; give a jgeo.Mesh first, then the stations")
    dtype = jax.dtypes.canonicalize_dtype(float if dtype is None else dtype)
    if dtype not in (np.float32, np.float64):
        raise InputError(f"dtype is {dtype}; choose float32 or float64")
    terrain, form = Terrain.of(mesh, steps), forms[0]
    points, notes = place(terrain, stations, singular=form.ndim == 3, underground=underground)
    geometry = Geometry.of(mesh, points)
    facets = Facets.of(terrain, geometry) if terrain.cut else None
    kernels = [Kernel.of(each, mesh.ndim, gradient) for each in forms]
    plans = [choose(geometry, facets, kernel, method, accuracy, dtype) for kernel in kernels]
    layers, *columns = mesh.shape
    cells = len(form), layers, math.prod(columns[:-1]), columns[-1]
    air = None if mesh.ground is None else jax.device_put(mesh.air)
    zero = jax.device_put(np.zeros((), dtype))
    return tuple(CellField(plan.build(), air, cells, zero) for plan in plans), {
        "mesh": mesh,
        "model_shape": mesh.shape if len(form) == 1 else (len(form), *mesh.shape),
        "method": plans[0].method,
        "linear": True,
        "decay": float(form.ndim + (gradient is not None)),
        "positions": jax.device_put((points - mesh.origin).astype(dtype)),
        "notes": notes,
    }


def _float_type(values: Array) -> Any:
    return values.dtype if jnp.issubdtype(values.dtype, jnp.floating) else float


@eqx.filter_jit
def _sensitivity(field: CellField, weights: ArrayLike, positions: Array, method: str) -> Array:
    like, weights = jnp.zeros(field.shape, field.dtype), jnp.asarray(weights)
    squares = field.product.squares(jnp.broadcast_to(weights, len(positions)).astype(field.dtype) ** 2, like)
    if method.startswith("fft"):  # far from every station, a layer's values drown in its rounding
        squares = jnp.maximum(squares, jnp.finfo(like.dtype).eps * squares.max(axis=(2, 3), keepdims=True))
    return field.in_rock(jnp.sqrt(squares)).astype(_float_type(weights))


class Gravity(PotentialField):
    """Density contrast in g/cm³ to gravity in mGal, or to its gradient in Eötvös.

    x is east, y north and z **down**, so that "z" and "zz" are positive over excess mass.
    Gravity is finite everywhere. Its gradient jumps at faces and diverges on edges, so for the tensor
    stations are moved clear of the rock, as for `Magnetic`.

    Args:
        mesh: prisms in 3D; rectangles of infinite strike in 2D.
        stations: rows of (easting, northing, elevation) or (distance, elevation) in metres; not traced.
            They may lie up to a cell beyond the mesh's sides, and inside its top rock cell.
        component: "x", "y" or "z"; or "xx", "xy", "xz", "yy", "yz" or "zz".
        azimuth: on a profile, the direction of growing distance, in degrees east of north.
        underground: accept stations at any depth in the mesh, as in a borehole. Not for the tensor.
        steps: keep whole cells under the ground, as UBC's programs and SimPEG do. By default the top cell
            of each column ends in a sloping plane at the ground. `notes` says which was used.
        method: "fft" (exact; equal cells, stations on level grids), "fft-interpolated" (any stations and
            mesh), "dense", "recomputed" (no storage), or "auto" for the cheapest that fits in memory.
        accuracy: the error allowed to "fft-interpolated", and to "fft" for distant cut cells, as a share
            of the data's peak. 0 allows none.
        dtype: precision of storage and arithmetic; JAX's default float if None. Data take the model's type.
    """

    def __init__(
        self,
        mesh: Mesh,
        stations: ArrayLike,
        *,
        component: str = "z",
        azimuth: ScalarLike = 0.0,
        underground: bool = False,
        steps: bool = False,
        method: str = "auto",
        accuracy: float = 1e-3,
        dtype: Any = None,
    ) -> None:
        _check_choice("component", component, AXES + TENSOR)
        tensor = component in TENSOR
        if tensor and underground:
            raise InputError(f"component {component!r} jumps at every face; underground, use 'x', 'y' or 'z'")
        axes = _compass(mesh, azimuth)
        form = functools.reduce(namespace(axes).outer, [axes[AXES.index(a)] for a in component])
        form = GRAVITATIONAL_CONSTANT * 1e3 * (1e9 if tensor else 1e5) * form[None]
        (function,), facts = _fields(mesh, stations, [form], method, accuracy, dtype, steps, underground)
        super().__init__(
            function,
            **facts,
            kind="gravity" if component == "z" else f"g{component}",
            data_unit="E" if tensor else "mGal",
            model_unit="g/cm³",
        )


class Magnetic(PotentialField):
    """Susceptibility or magnetisation to the magnetic anomaly in nT, without self-demagnetisation.

    x is east, y north and z **down**. On a top face the field is the limit from above. A station that lies
    under the surface of a mesh with topography is lifted to it, with a warning. One on an edge, where the
    field diverges, is moved clear by a thousandth of the smallest cell width. `positions` holds the places
    used, and `notes` counts the moves.

    Args:
        mesh, stations, azimuth, steps, method, accuracy, dtype: as for `Gravity`.
        field: inclination (down positive) and declination (east of north) in degrees, and strength in nT.
            These, `direction` and `azimuth` may be traced.
        component: "total" (the anomaly along the inducing field), "x", "y", "z", or the measured
            direction as (inclination, declination); or "amplitude", the length of the anomalous field, which
            is not linear and hangs little on the magnetisation's direction.
        gradient: "x", "y" or "z", for that component's derivative along this axis, in nT/m.
        unknown: "susceptibility" in SI; "magnetisation" in A/m; or "vector", the magnetisation's x, y and z
            in A/m, on a leading axis of the model.
        direction: (inclination, declination) of the magnetisation, if it is not along the field.
    """

    def __init__(
        self,
        mesh: Mesh,
        stations: ArrayLike,
        field: Sequence[ScalarLike] | ArrayLike,
        *,
        component: str | Sequence[ScalarLike] = "total",
        gradient: str | None = None,
        unknown: str = "susceptibility",
        direction: Sequence[ScalarLike] | ArrayLike | None = None,
        azimuth: ScalarLike = 0.0,
        steps: bool = False,
        method: str = "auto",
        accuracy: float = 1e-3,
        dtype: Any = None,
    ) -> None:
        _check_choice("unknown", unknown, UNKNOWNS)
        if unknown == "vector" and direction is not None:
            raise InputError("direction is given, but unknown='vector' solves for it; drop one of the two")
        *angles, strength = _numbers("field", field, ("inclination", "declination", "strength"))
        if namespace(strength) is np and strength <= 0:
            raise InputError(f"the field's strength is {strength:g}; give a positive number of nT")
        inducing = _unit("field", angles)
        if isinstance(component, str):
            _check_choice("component", component, tuple(named := _directions(inducing)))
            measured = named[component]
        else:
            measured = [_unit("component", component)]
        amplitude = len(measured) > 1
        along = inducing if direction is None else _unit("direction", direction)
        sources = np.eye(3) if unknown == "vector" else along[None]
        scale = (strength if unknown == "susceptibility" else MU_0 * 1e9) / (4 * np.pi)
        axes, axis = _compass(mesh, azimuth), None
        if gradient is not None:
            _check_choice("gradient", gradient, AXES)
            if amplitude:
                raise InputError(
                    "the amplitude has no gradient here; give another component, such as 'total'"
                )
            axis = 0 if gradient == "y" and getattr(mesh, "ndim", 3) == 2 else AXES.index(gradient)
            scale = scale * axes[AXES.index(gradient), axis]  # nothing changes along a profile's strike
        forms = [scale * (sources @ axes)[:, :, None] * (each @ axes) for each in measured]
        fields, facts = _fields(mesh, stations, forms, method, accuracy, dtype, steps, gradient=axis)
        if unknown == "vector" and mesh.ndim == 2 and namespace(azimuth) is np:
            facts["notes"] += (("azimuth", f"{np.asarray(azimuth):g}"),)  # for a section's arrows
        facts["linear"] = not amplitude
        super().__init__(
            Amplitude(fields, jax.device_put(inducing)) if amplitude else fields[0],
            **facts,
            kind="magnetic" + " amplitude" * amplitude + f" {gradient}-gradient" * (gradient is not None),
            data_unit="nT" if gradient is None else "nT/m",
            model_unit="SI" if unknown == "susceptibility" else "A/m",
        )


def _directions(inducing: Any) -> dict[str, Any]:
    """The directions that each named component measures."""
    return {"total": [inducing], **dict(zip(AXES, np.eye(3)[:, None], strict=True)), "amplitude": np.eye(3)}


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")


def _numbers(name: str, given: Any, parts: tuple[str, ...]) -> list[Any]:
    """Scalars that are traced, or else finite and in float64."""
    try:
        values = [v if namespace(v) is jnp else np.float64(v) for v in _host(given)]
    except (TypeError, ValueError):
        values = []
    if len(values) != len(parts) or any(
        v.ndim or (namespace(v) is np and not np.isfinite(v)) for v in values
    ):
        raise InputError(f"{name} is {given!r}; give finite numbers: ({', '.join(parts)})")
    return values


def _host(given: Any) -> Any:
    # Under jit, unpacking a concrete JAX array would trace it.
    return np.asarray(given) if isinstance(given, jax.Array) and namespace(given) is np else given


def _unit(name: str, angles: Any) -> Any:
    """The (east, north, down) unit vector of an inclination and a declination."""
    inclination, declination = _numbers(name, angles, ("inclination", "declination"))
    if namespace(inclination) is np and abs(inclination) > 90:
        raise InputError(
            f"the {name}'s inclination is {inclination:g}; give -90 to 90 degrees, and give it first"
        )
    xp = namespace(inclination, declination)
    dip, bearing = xp.radians(inclination), xp.radians(declination)
    return xp.stack([xp.cos(dip) * xp.sin(bearing), xp.cos(dip) * xp.cos(bearing), xp.sin(dip)])


def _compass(mesh: Mesh, azimuth: ScalarLike) -> Any:
    """East, north and down, as rows, in the kernel's frame: on a profile, x runs along it."""
    (angle,) = _numbers("azimuth", [azimuth], ("degrees east of north",))
    xp = namespace(angle)
    if getattr(mesh, "ndim", 3) == 3:
        if xp is np and angle:
            raise InputError(
                f"azimuth is {angle:g}, but only a profile has one; a 3D mesh is aligned with north"
            )
        return np.eye(3)
    sin, cos = xp.sin(xp.radians(angle)), xp.cos(xp.radians(angle))
    return xp.array([[sin, -cos, 0], [cos, sin, 0], [0, 0, 1]])
