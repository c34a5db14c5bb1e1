"""One inversion over several devices."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh as Devices
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from jgeo.errors import InputError
from jgeo.objective.checks import traced
from jgeo.objective.problem import Problem
from jgeo.physics.potential.convolution import Convolution
from jgeo.physics.potential.direct import Dense, Recomputed
from jgeo.physics.potential.product import Cells, Product

AXIS = "devices"


def _along(axis: int) -> PartitionSpec:
    return PartitionSpec(*[None] * axis, AXIS)


def _split(array: Array, axis: int, devices: Devices, mode: Any = "constant") -> Array:
    """`array`, padded along `axis` to a multiple of the devices and divided among them."""
    widths = [(0, -n % devices.size if i == axis else 0) for i, n in enumerate(array.shape)]
    whole = np.pad(array, widths, mode) if any(map(any, widths)) else array
    return jax.device_put(whole, NamedSharding(devices, _along(axis)))


def _on_each(work: Callable[..., Array], devices: Devices, *specs: Any) -> Callable[..., Array]:
    """Run `work` on each device's share, and join the outputs along their first axis."""
    return jax.shard_map(work, mesh=devices, in_specs=specs, out_specs=_along(0), check_vma=False)


class _SplitLayers(Convolution):
    """Each device holds the spectra of some layers, and convolves those layers alone."""

    devices: Devices = eqx.field(static=True)

    def __call__(self, model: Cells) -> Float[Array, "planes rows columns"]:
        def field(spectra: Array, layers: Cells) -> Array:
            return Convolution(spectra, self.points)(layers)[None]

        model = jnp.pad(model, ((0, 0), (0, 2 * self.spectra.shape[1] - model.shape[1]), (0, 0), (0, 0)))
        return _on_each(field, self.devices, _along(1), _along(1))(self.spectra, model).sum(axis=0)


class _SplitStations(Product):
    """Each device computes some rows of G."""

    rows: Dense | Recomputed
    count: int = eqx.field(static=True)
    devices: Devices = eqx.field(static=True)

    def __call__(self, model: Cells) -> Float[Array, " n"]:
        specs: Any = _along(1)
        if isinstance(self.rows, Recomputed):
            specs = eqx.tree_at(
                lambda r: r.points, jax.tree.map(lambda _: PartitionSpec(), self.rows), _along(0)
            )
        data = _on_each(lambda rows, cells: rows(cells), self.devices, specs, PartitionSpec())(
            self.rows, model
        )
        return data[: self.count]

    def squares(self, weights: Float[Array, " n"], like: Cells) -> Cells:
        return self.rows.squares(jnp.pad(weights, (0, -self.count % self.devices.size)), like)


def shard(problem: Problem, devices: Sequence[jax.Device] | None = None) -> Problem:
    """The same problem, divided among `devices` (by default all). Invert it as any other.

    Gravity and magnetic products are divided by layers (FFT) or by stations (dense, recomputed). Other
    physics is left to XLA's partitioner. Models are divided along their first axis whose length is
    a multiple of the number of devices; if there is none, each device holds them whole.
    """
    if not isinstance(problem, Problem) or traced(problem):
        raise InputError(
            "shard takes one jgeo.Problem, outside jit, vmap and grad; shard each of a joint set"
        )
    chosen = jax.devices() if devices is None else devices
    if not isinstance(chosen, Sequence) or not chosen or not all(isinstance(d, jax.Device) for d in chosen):
        raise InputError(f"devices is {devices!r}; give a list, such as jax.devices()[:2]")
    group, shape = Devices(np.array(chosen), (AXIS,)), problem.shape
    even = [axis for axis, length in enumerate(shape) if length % group.size == 0]
    by_cells = NamedSharding(group, _along(even[0]) if even else PartitionSpec())

    def place(node: Any) -> Any:
        if isinstance(node, _SplitLayers | _SplitStations):
            raise InputError("the problem is already sharded; shard the original")
        if isinstance(node, Convolution):
            return _SplitLayers(_split(node.spectra, 1, group), node.points, group)
        if isinstance(node, Dense):
            return _SplitStations(Dense(_split(node.matrix, 1, group)), node.matrix.shape[1], group)
        if isinstance(node, Recomputed):
            kernel, edges, facets = jax.tree.map(place, (node.kernel, node.edges, node.facets))
            rows = Recomputed(kernel, edges, _split(node.points, 0, group, "edge"), facets)
            return _SplitStations(rows, len(node.points), group)
        if not isinstance(node, jax.Array):
            return node
        return jax.device_put(
            node, by_cells if node.shape == shape else NamedSharding(group, PartitionSpec())
        )

    # Every model that a solver makes descends from these two, and is divided as they are.
    full = tuple(jnp.broadcast_to(model, shape) for model in (problem.start, problem.reference))
    problem = eqx.tree_at(lambda p: (p.start, p.reference), problem, full)
    units = Convolution | Dense | Recomputed | _SplitStations
    return jax.tree.map(place, problem, is_leaf=lambda node: isinstance(node, units))
