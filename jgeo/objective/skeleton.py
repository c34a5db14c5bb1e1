"""A tree of jgeo's own types as JSON, beside the arrays, meshes and functions that it holds.

JAX's own tree definitions can be neither compared between processes nor stored without pickle.
"""

import sys
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import equinox as eqx

from jgeo.mesh import Mesh

SEQUENCES = {kind.__name__: kind for kind in (tuple, list, frozenset)}


class Undescribable(Exception):
    """The tree holds something that a name and plain values do not fix, such as a user's function."""


def skeleton(node: Any, place: Callable[[Any], Any]) -> Any:
    """`node` as JSON, with `place(part)` for each array, mesh and function."""
    if node is None or type(node) in (bool, int, float, str):
        return node
    if eqx.is_array(node) or type(node) in (Mesh, FunctionType):
        return ["part", place(node)]
    if type(node) in SEQUENCES.values():
        items = sorted(node) if type(node) is frozenset else node
        return [type(node).__name__, [skeleton(item, place) for item in items]]
    if type(node) is dict:
        name, fields = "dict", node
    elif isinstance(node, eqx.Module) or hasattr(node, "_asdict"):
        name, fields = name_of(type(node)), vars(node) if isinstance(node, eqx.Module) else node._asdict()
    else:
        raise Undescribable(type(node))
    if not all(type(key) is str for key in fields):
        raise Undescribable(list(fields))
    return [name, {key: skeleton(fields[key], place) for key in sorted(fields)}]  # sorted, as by `jit`


def filled(bones: Any, parts: Sequence[Any]) -> Any:
    """The tree of a `skeleton` whose places are indices into `parts`. No `__init__` runs."""
    if not isinstance(bones, list):
        return bones
    name, content = bones
    if name == "part":
        return parts[content]
    if name in SEQUENCES:
        return SEQUENCES[name](filled(item, parts) for item in content)
    fields = {key: filled(value, parts) for key, value in content.items()}
    if name == "dict":
        return fields
    if issubclass(kind := _named(name), tuple):
        return kind(**fields)
    node = object.__new__(kind)
    vars(node).update(fields)
    return node


def name_of(thing: Any) -> str:
    """The full name of a class or a function that one of jgeo's modules defines at its top level."""
    name = f"{thing.__module__}:{thing.__qualname__}"
    if _named(name) is not thing:
        raise Undescribable(name)
    return name


def _named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    thing = getattr(sys.modules.get(module), attribute, None)
    if not module.startswith("jgeo.") or getattr(thing, "__module__", None) != module:
        raise Undescribable(name)
    return thing
