"""Evaluating some members of a sweep: together if that works, and otherwise one by one."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from jgeo.errors import machine_memory
from jgeo.studies.grid import Grid
from jgeo.studies.outputs import Dims, as_table, failure

MEMORY_SHARE = 0.5


class Piece(NamedTuple):
    """Members and their table; why they could not be vmapped; and the traceback, if they raised."""

    members: np.ndarray
    table: xr.Dataset
    unmapped: str = ""
    traceback: str = ""


def device_memory() -> int:
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or machine_memory()


def compile_hoisted(function: Callable[[Any], Any], example: Any) -> tuple[Callable[[Any], Any], int]:
    """`function` compiled, and the bytes that a call needs.

    The arrays that it closes over become arguments; `jit` would copy them into the program.
    """
    program, shapes = jax.make_jaxpr(lambda x: function(x), return_shape=True)(
        example
    )  # afresh: closures change
    constants = [c if isinstance(c, jax.Array) else jax.device_put(c) for c in program.consts]

    def run(constants: list[Any], argument: Any) -> Any:
        flat = jax.core.eval_jaxpr(program.jaxpr, constants, *jax.tree.leaves(argument))
        return jax.tree.unflatten(jax.tree.structure(shapes), flat)

    compiled = jax.jit(run).lower(constants, example).compile()
    memory = compiled.memory_analysis()
    needed = memory.temp_size_in_bytes + memory.output_size_in_bytes if memory else 0
    return lambda argument: compiled(constants, argument), needed


class Runner:
    """A function and its grid. It keeps the program for the looped settings that it met last."""

    def __init__(self, function: Callable[..., Any], grid: Grid, batch: int, dims: Dims) -> None:
        self.function, self.grid, self.batch, self.dims = function, grid, batch, dims
        self._looped: dict[str, Any] | None = None
        self._program: tuple[Callable[[Any], Any], int] | Exception = RuntimeError("not compiled")

    def __call__(self, members: np.ndarray, memory: int | None = None) -> list[Piece]:
        """Run members that share their looped settings, within `memory` bytes. It never raises."""
        if not self.grid.mapped(members):
            return [self._alone(member) for member in members]
        self._prepare(members, memory or device_memory())
        if isinstance(self._program, Exception):
            reason = f"{type(self._program).__name__}: {self._program}".splitlines()[0]
            return [self._alone(member)._replace(unmapped=reason) for member in members]
        program, size = self._program
        pieces = []
        for part in np.split(members, range(size, len(members), size)):
            try:
                returned = jax.device_get(program(self.grid.mapped(np.resize(part, size))))
            except Exception:  # one member may have raised through a callback
                pieces += [self._alone(member) for member in part]
            else:
                pieces.append(self._piece(part, returned))
        return pieces

    def _prepare(self, members: np.ndarray, memory: int) -> None:
        looped = self.grid.looped(members[0])
        if self._looped is not None and all(looped[name] is self._looped[name] for name in looped):
            return
        batched, size = jax.vmap(lambda mapped: self.function(**looped, **mapped)), self.batch
        try:
            while True:
                program, needed = compile_hoisted(batched, self.grid.mapped(np.resize(members, size)))
                if size == 1 or needed <= MEMORY_SHARE * memory:
                    break
                size = max(int(size * MEMORY_SHARE * memory / needed), 1)
            self._program = program, size
        except Exception as error:
            self._program = error
        self._looped = looped

    def _alone(self, member: int) -> Piece:
        members = np.array([member])
        try:
            returned = self.function(**self.grid.settings(member))
            batch = jax.tree.map(lambda x: np.asarray(x)[None], returned)
        except Exception as error:
            return Piece(members, failure(error), traceback=traceback.format_exc())
        return self._piece(members, batch)

    def _piece(self, members: np.ndarray, returned: Any) -> Piece:
        try:
            table = as_table(returned, list(self.grid.axes), self.dims)
        except Exception as error:
            return Piece(members, failure(error, len(members)))
        return Piece(members, table.isel(_member=slice(len(members))))
