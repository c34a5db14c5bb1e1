"""A digest of a function and the values it refers to, which is the same in every process."""

import dataclasses
import datetime
import dis
import functools
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np
from scipy import sparse

_TOLD_BY_REPR = (str, Number, range, slice, os.PathLike, np.dtype, datetime.date, datetime.timedelta)


def fingerprint(value: Any) -> str:
    """It follows closures, defaults and globals through the user's own code; comments do not count."""
    seen: dict[int, tuple[Any, bytes]] = {}  # holding each object keeps its id from being used again

    def digest(item: Any) -> bytes:
        if item is None or isinstance(item, _TOLD_BY_REPR):
            item = repr(item).encode()
        if isinstance(item, bytes):
            return hashlib.sha256(item).digest()
        if id(item) not in seen:
            seen[id(item)] = item, b"a cycle"
            seen[id(item)] = item, digest(b"".join(map(digest, [type(item).__name__, *_parts(item)])))
        return seen[id(item)][1]

    return digest(value).hex()[:16]


def _is_users(module: str | None) -> bool:
    if module is None or module == "__main__":
        return True
    if module.split(".")[0] in {"jgeo", *sys.stdlib_module_names}:
        return False
    folders = Path(getattr(sys.modules.get(module), "__file__", None) or "").parts
    return not {"site-packages", "dist-packages"} & set(folders)


def _loaded(code: CodeType, *operations: str) -> Iterator[str]:
    """The names that these operations load, in `code` and in the functions within it."""
    yield from (i.argval for i in dis.get_instructions(code) if i.opname in operations)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _loaded(constant, *operations)


def _used_globals(function: FunctionType) -> dict[str, Any]:
    """The globals that a function names, and what it takes from the user's modules among them."""
    code, scope = function.__code__, function.__globals__
    used = {name: scope[name] for name in _loaded(code, "LOAD_GLOBAL", "LOAD_NAME") if name in scope}
    attributes, waiting = list(_loaded(code, "LOAD_ATTR", "LOAD_METHOD")), list(used.values())
    while waiting:
        module = waiting.pop()
        if isinstance(module, ModuleType) and _is_users(module.__name__):
            for name in attributes:
                if name in vars(module) and (key := f"{module.__name__}.{name}") not in used:
                    used[key] = vars(module)[name]
                    waiting.append(used[key])
    return used


def _function_parts(function: FunctionType) -> Iterator[Any]:
    if _is_users(function.__globals__.get("__name__")):
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        yield _used_globals(function)
    else:
        yield function.__qualname__
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not yet assigned
            continue


def _parts(item: Any) -> Iterator[Any]:
    if isinstance(item, ModuleType):
        yield item.__name__
    elif isinstance(item, type):
        yield item.__qualname__
        if _is_users(item.__module__):
            yield [v for v in vars(item).values() if isinstance(v, FunctionType)]
    elif isinstance(item, FunctionType):
        yield from _function_parts(item)
    elif isinstance(item, CodeType):
        yield from (item.co_code, item.co_consts, item.co_names)
    elif isinstance(item, MethodType):
        yield from (item.__func__, item.__self__)
    elif isinstance(item, functools.partial):
        yield from (item.func, item.args, item.keywords)
    elif isinstance(item, Mapping):
        yield from item.items()
    elif isinstance(item, list | tuple):
        yield from (len(item), *item)
    elif isinstance(item, set | frozenset):
        yield from sorted(map(fingerprint, item))
    elif sparse.issparse(item):
        yield from (item.shape, item.tocoo().coords, item.tocoo().data)
    elif hasattr(item, "__array__"):
        is_key = isinstance(item, jax.Array) and jax.dtypes.issubdtype(item.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(item) if is_key else item)
        yield from (array.shape, array.dtype, array.tolist() if array.dtype.hasobject else array.tobytes())
    elif hasattr(item, "__wrapped__"):
        yield item.__wrapped__
    elif dataclasses.is_dataclass(item):
        yield from (type(item), *(getattr(item, field.name, None) for field in dataclasses.fields(item)))
    elif _is_users(type(item).__module__) or type(item).__name__ in ("Namespace", "SimpleNamespace"):
        yield from (type(item), getattr(item, "__dict__", None))
    else:
        yield str(getattr(item, "__name__", ""))
