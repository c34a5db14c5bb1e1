"""Checking and completing the arguments of a `Problem`."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jgeo.errors import InputError
from jgeo.mesh import Mesh
from jgeo.objective.checks import cast, require, shaped, traced
from jgeo.objective.compiling import has_foreign_code, replaced
from jgeo.objective.parameters import Layout, Parametrisation
from jgeo.physics.operator import Operator, Wrapped


def as_terms(forward: Any, data: Any, sigma: Any) -> list[tuple[Any, Any, Any]]:
    """(forward, data, σ) of each data term."""
    if not isinstance(forward, list | tuple):
        return [(forward, data, sigma)]
    if not forward or any(not isinstance(x, list | tuple) or len(x) != len(forward) for x in (data, sigma)):
        raise InputError(
            f"there are {len(forward)} operators; give data and sigma as lists, with one for each"
        )
    return list(zip(forward, data, sigma, strict=True))


def common_mesh(forwards: Sequence[Any], mesh: Mesh | None) -> Mesh | None:
    """The one mesh that the argument and the operators name, if any does."""
    for forward in forwards:
        own = forward.mesh if isinstance(forward, Operator) else None
        if None not in (mesh, own) and mesh != own:
            raise InputError(
                f"mesh is {mesh}, but the operator was built on {own}; leave mesh out, and build all on one"
            )
        mesh = own or mesh
    return mesh


def lifted(function: Callable[[Any], Any], example: Any) -> tuple[Callable[[Any], Any], Any]:
    """`function` with any traced value that it closes over as a leaf, for derivatives; and its shape."""
    numbers, rest = eqx.partition(example, lambda x: eqx.is_array(x) or isinstance(x, jax.ShapeDtypeStruct))
    program, output = jax.make_jaxpr(lambda x: function(eqx.combine(x, rest)), return_shape=True)(numbers)
    if not isinstance(output, jax.ShapeDtypeStruct) or np.issubdtype(output.dtype, np.complexfloating):
        raise InputError(
            f"{function!r} returns {output}; return one real array, with complex parts end to end"
        )
    return eqx.filter_closure_convert(function, example) if traced(program.consts) else function, output.shape


def checked_operator(forward: Any, mesh: Mesh | None, model: Any, count: int) -> Operator:
    """`forward` as an operator that takes such a `model` to `count` data."""
    operator = forward if isinstance(forward, Operator) else Operator(forward, mesh)
    if not has_foreign_code(operator) and operator.positions is not None:
        shape = operator.positions.shape[:1]
    elif type(operator) is Wrapped:
        function, shape = lifted(operator.function, model)
        operator = replaced(operator, function=function)
    else:
        shape = lifted(operator, model)[1]
    if shape != (count,):
        raise InputError(
            f"the forward operator gives data of shape {shape}, but there are {count} observations"
        )
    return operator


def sensitivity_of(operator: Operator) -> Callable[[Any], Any] | None:
    """The `sensitivity` method of an operator, or of the object that it wraps."""
    return getattr(operator, "sensitivity", getattr(getattr(operator, "function", None), "sensitivity", None))


def parametrised(
    parameters: Any, function: Any, cells: tuple[int, ...] | None, dtype: Any
) -> tuple[Parametrisation, Any, Any]:
    """The map from the unknowns to the model, their first values, and the likeness of that model."""
    if parameters is None or not (function is None or callable(function)):
        raise InputError(
            "give the starting values as parameters=, and a function of them as parametrisation="
        )
    layout = Layout.of(parameters)
    first = layout.flatten(parameters, dtype)
    require("parameters", first, np.isfinite, "a starting value must be finite")
    model = eqx.filter_eval_shape(layout.unflatten, jax.ShapeDtypeStruct(first.shape, dtype))
    if function is not None:
        function, shape = lifted(function, model)
        model = jax.ShapeDtypeStruct(shape, dtype)
    if cells is not None and (shape := getattr(model, "shape", None)) != cells:
        raise InputError(
            f"the parameters give a model of shape {shape}, but the mesh needs {cells}; "
            "give a parametrisation that returns that shape"
        )
    return Parametrisation(function, layout), first, model


def checked_data(data: Any, sigma: Any) -> tuple[Any, Any]:
    if data is None or sigma is None:
        raise InputError(
            "data is None; the survey holds no readings"
            if data is None
            else "sigma is None; give the data's standard deviation, such as 0.02 * abs(data) + a floor"
        )
    single = getattr(data, "dtype", None) == np.float32
    dtype = jax.dtypes.canonicalize_dtype(np.float32 if single else np.float64)
    observed = cast(data, dtype)
    if observed.ndim != 1 or not observed.size:
        raise InputError(f"data has shape {observed.shape}; give a vector with one value a station")
    deviations = shaped("sigma", sigma, observed.shape, dtype)
    require("data", observed, np.isfinite, "drop that reading, or mend it")
    require("sigma", deviations, lambda s: np.isfinite(s) & (s > 0), "a standard deviation must be positive")
    return observed, deviations + np.zeros(observed.shape, dtype)


def checked_bounds(bounds: Any, known: Any, shape: tuple[int, ...], dtype: Any) -> tuple[Any, Any]:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"bounds is {bounds!r}; give (lower, upper), with None for no bound")
    lower = shaped("the lower bound", -np.inf if bounds[0] is None else bounds[0], shape, dtype)
    upper = shaped("the upper bound", np.inf if bounds[1] is None else bounds[1], shape, dtype)
    require("the lower bound", lower, lambda b: b < np.inf, "give a number, or None")
    require("the upper bound", upper, lambda b: b > -np.inf, "give a number, or None")
    if not traced(lower, upper):
        require("the lower bound", lower, lambda b: b <= upper, "it lies above the upper bound")
    if known is None:
        return lower, upper
    values = shaped("known", known, shape, dtype)
    if not traced(lower, upper):
        require("known", values, lambda v: ~((v < lower) | (v > upper)), "it lies outside the bounds")
    return jnp.where(jnp.isnan(values), lower, values), jnp.where(jnp.isnan(values), upper, values)


def parameter_bounds(bounds: Any, layout: Layout, dtype: Any) -> Any:
    """Bounds in the structure of the parameters, as vectors."""
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        return bounds
    return [
        None if bound is None else layout.flatten(bound, dtype, f"the {word} bound", end)
        for bound, word, end in zip(bounds, ("lower", "upper"), (-np.inf, np.inf), strict=True)
    ]
