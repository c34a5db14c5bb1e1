"""What a compiled program depends on: shapes, and the user's own code as it reads now.

JAX keys its programs on everything static, and knows a function only by its identity. So labels, a mesh's
origin and Python floats would compile needlessly, while a function whose closure changed would not.
"""

import contextlib
import contextvars
import copy
import functools
import hashlib
import os
import threading
from collections.abc import Callable, Iterator
from numbers import Number
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr
from jaxtyping import PyTree

from jgeo.mesh import Mesh
from jgeo.objective.checks import traced
from jgeo.objective.traces import kept
from jgeo.physics.operator import Wrapped

Tree = TypeVar("Tree")
Function = TypeVar("Function", bound=Callable[..., Any])

PARTS = min(2 * (os.cpu_count() or 1), 32)
# Compiling takes about as long for each kernel. A sum as a tree is three kernels, where a plain one joins the
# kernel before it; and each part of a split module has its own start-up.
LEAN = {"xla_disable_hlo_passes": "tree_reduction_rewriter", "xla_cpu_parallel_codegen_split_count": PARTS}
HASTY = LEAN | {"xla_backend_optimization_level": 0}

_values_only = contextvars.ContextVar("values_only", default=False)
_unoptimised = contextvars.ContextVar("unoptimised", default=False)
_rehearsed: set[tuple[Any, ...]] = set()


def replaced(module: Tree, **fields: Any) -> Tree:
    """A copy with other values in these fields, static or not, and without running `__init__`."""
    twin = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(twin, name, value)
    return twin


def _is_foreign(node: Any) -> bool:
    if (
        eqx.is_array(node)
        or node is None
        or isinstance(node, Number | str)
        or type(node) in (tuple, list, dict)
    ):
        return False
    return (getattr(node, "__module__", None) or "").partition(".")[0] != "jgeo"


def has_foreign_code(*trees: PyTree) -> bool:
    """Whether any function or class in the trees is not jgeo's own."""
    return any(map(_is_foreign, jax.tree.leaves(trees, is_leaf=_is_foreign)))


def stamp(probe: Callable[..., Any], *arguments: Any) -> object:
    """A digest of what `probe` computes now, with the values that it closes over."""
    numbers, rest = eqx.partition(arguments, eqx.is_array)
    program = jax.make_jaxpr(lambda x: eqx.filter(probe(*eqx.combine(x, rest)), eqx.is_array))(numbers)
    if traced(program.consts):  # these belong to one trace, so no program can be used again
        return object()
    digest = hashlib.sha1(str(program).encode(), usedforsecurity=False)

    def visit(item: Any) -> None:
        if isinstance(item, ClosedJaxpr):
            for value in item.consts:
                visit(value)
        if isinstance(item, ClosedJaxpr | Jaxpr):
            for equation in item.eqns:
                visit([*equation.params.values(), *(getattr(v, "val", None) for v in equation.invars)])
        elif isinstance(item, list | tuple):
            for part in item:
                visit(part)
        elif hasattr(item, "dtype") and hasattr(item, "__array__") and not traced(item):
            is_key = jax.dtypes.issubdtype(item.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(item) if is_key else item).tobytes())

    visit(program)
    return digest.hexdigest()


@functools.lru_cache(maxsize=16)
def at_zero(mesh: Mesh) -> Mesh:
    """The same cells with the origin at zero."""
    if mesh.ground is None:
        return Mesh(mesh.widths)
    moved = Mesh(mesh.widths, ground=np.round(mesh.ground - mesh.origin[-1], 6))
    return moved if np.array_equal(moved.air, mesh.air) else mesh


def anonymous(tree: Tree) -> Tree:
    """`tree` without labels, with its floats as arrays, and with its meshes at zero.

    Foreign nodes stay as they are, since their code may read any of these.
    """

    def strip(node: Any) -> Any:
        if _is_foreign(node):
            return node
        if isinstance(node, Wrapped):
            function, mesh = anonymous((node.function, node.mesh))
            facts = {"linear": node.linear, "decay": float(node.decay > 0), "positions": node.positions}
            return Wrapped(function, mesh, model_shape=node.model_shape if mesh else None, **facts)
        if isinstance(node, Mesh):
            return at_zero(node)
        return jax.device_put(node) if type(node) is float else node  # weakly typed, so float32 stays

    return jax.tree.map(strip, tree, is_leaf=lambda n: isinstance(n, Wrapped | Mesh) or _is_foreign(n))


def in_single_precision(tree: Tree) -> Tree:
    """`tree` with its arrays in float32, but for the nodes that are marked `needs_double`."""
    narrow = {np.dtype("float64"): np.float32, np.dtype("complex128"): np.complex64}

    def cast(node: Any) -> Any:
        return node.astype(narrow[node.dtype]) if eqx.is_array(node) and node.dtype in narrow else node

    return jax.tree.map(cast, tree, is_leaf=lambda node: getattr(node, "needs_double", False))


def compiled(function: Function) -> Function:
    """`eqx.filter_jit`, with a leaner program for concrete arguments, of which no derivative can be asked."""

    @functools.wraps(function)
    def plainly(*arguments: Any) -> Any:
        token = _values_only.set(True)
        try:
            return function(*arguments)
        finally:
            _values_only.reset(token)

    lean, hasty, full = kept(plainly, LEAN), kept(plainly, HASTY), eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if _values_only.get():
            return function(*arguments)
        return (full if traced(arguments) else hasty if _unoptimised.get() else lean)(*arguments)

    return call  # type: ignore[return-value]


@contextlib.contextmanager
def unoptimised(wanted: bool) -> Iterator[None]:
    """Here `compiled` programs compile in 0.4 of the time, and run several times slower. Not under `jit`."""
    token = _unoptimised.set(wanted or _unoptimised.get())
    try:
        yield
    finally:
        _unoptimised.reset(token)


def bookkeeping(function: Function) -> Function:
    """`compiled` and `unoptimised`: for a few passes over the models, beside the hundreds of a solve."""
    return unoptimised(True)(compiled(function))


@contextlib.contextmanager
def rehearsing(function: Callable[..., object], *arguments: Any) -> Iterator[None]:
    """Run `function` on another core meanwhile, only so that its programs are compiled when they are needed.

    It runs once for arguments of one kind, and never on tracers or on a user's code.
    """
    leaves, structure = jax.tree.flatten(arguments)
    kind = function, structure, _unoptimised.get(), *(getattr(x, "shape", None) for x in leaves)
    if traced(leaves) or has_foreign_code(arguments) or kind in _rehearsed:
        yield
        return

    def rehearse() -> None:
        with contextlib.suppress(Exception):  # the real call will say what is wrong
            function(*arguments)

    _rehearsed.add(kind)
    thread = threading.Thread(target=contextvars.copy_context().run, args=(rehearse,))
    thread.start()
    try:
        yield
    finally:
        thread.join()


def may_differentiate() -> bool:
    """False inside a lean program, where tracing a derivative rule would be wasted time."""
    return not _values_only.get()
