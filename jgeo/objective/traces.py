"""Traced programs on disk. JAX's cache spares a later process the compiling; this spares it the tracing.

A program is found by jgeo's source, the libraries' versions, JAX's settings and the skeleton of its
arguments. Code that was changed in a running process would go unseen, so only the command line keeps traces.
"""

import contextlib
import dataclasses
import functools
import hashlib
import json
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

from jgeo.atomic import atomic_path
from jgeo.mesh import Mesh
from jgeo.objective.skeleton import Undescribable, filled, name_of, skeleton

Program = Callable[[list[Any]], Any]  # from the arguments' parts to the result

_folder: Path | None = None
_programs: dict[str, Program | None] = {}


def keep_traces(folder: Path | None) -> None:
    """Keep traces in `folder` from now on; with None, keep none."""
    global _folder
    _folder = folder
    _programs.clear()


def kept(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """`eqx.filter_jit` with these compiler options, through a kept trace wherever there can be one."""
    afresh = eqx.filter_jit(function, compiler_options=options)  # type: ignore[call-overload]

    def call(*arguments: Any) -> Any:
        if _folder is None:
            return afresh(*arguments)
        parts: list[Any] = []
        try:
            bones = skeleton(arguments, functools.partial(_append, parts))
            facts = [_setting(), function.__module__, function.__qualname__, options, bones]
            key = hashlib.sha256(json.dumps([*facts, list(map(_kind, parts))]).encode()).hexdigest()
        except Undescribable:
            return afresh(*arguments)
        if key not in _programs:
            file = _folder / f"{function.__name__}-{key}.zip"
            found = _read(file) or _traced(function, bones, parts, file)
            _programs[key] = found and _program(*found, options)
        program = _programs[key]
        return program(parts) if program else afresh(*arguments)

    return call


def _append(parts: list[Any], part: Any) -> int:
    parts.append(part)
    return len(parts) - 1


def _kind(part: Any) -> str:
    """All of a part that a trace can depend on."""
    if isinstance(part, Mesh):
        return hashlib.sha256(repr(part._key).encode()).hexdigest()
    return repr(jax.typeof(part)) if eqx.is_array(part) else name_of(part)


@functools.cache
def _code() -> list[str]:
    source = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(file.read_bytes())
    return [source.hexdigest(), sys.version, *(library.__version__ for library in (jax, jaxlib, eqx, np))]


def _setting() -> list[Any]:
    return [_code(), jax.default_backend(), repr(sorted(jax.config.values.items()))]


def _traced(function: Callable[..., Any], bones: Any, parts: list[Any], file: Path) -> tuple[Any, Any] | None:
    """The program and the skeleton of its result, written to `file`; None if they cannot be stored."""
    layout = {}

    def flat(*arrays: Any) -> list[Any]:
        stream = iter(arrays)
        known = [next(stream) if eqx.is_array(part) else part for part in parts]
        places = {id(part): index for index, part in enumerate(known)}

        def place(part: Any) -> int:
            if id(part) not in places:
                if not eqx.is_array(part):
                    raise Undescribable(part)
                places[id(part)] = _append(known, part)
            return places[id(part)]

        # The function sees only what the skeleton holds, so nothing else can shape the program.
        layout["bones"] = skeleton(function(*filled(bones, known)), place)
        made = known[len(parts) :]
        layout["weak"] = [jax.typeof(array).weak_type for array in made]
        if any(array.ndim for array, weak in zip(made, layout["weak"], strict=True) if weak):
            raise Undescribable("a weakly typed array")
        return made

    try:
        stored = _unbound(jax.export.export(jax.jit(flat))(*filter(eqx.is_array, parts))).serialize()
    except Exception:  # such as a call to the host. If the fault is real, tracing afresh will raise it
        return None
    with contextlib.suppress(OSError), atomic_path(file) as temporary:  # noqa: SIM117
        with zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("program", stored)
            archive.writestr("result.json", json.dumps(layout))
    return stored, layout


def _unbound(program: jax.export.Exported) -> jax.export.Exported:
    """Without its platform, which the key holds: to run a CPU's program, JAX would import SciPy's LAPACK."""
    if "lapack" in program.mlir_module():
        return program
    unchecked = (jax.export.DisabledSafetyCheck.platform(),)
    return dataclasses.replace(program, platforms=("any",), disabled_safety_checks=unchecked)


def _read(file: Path) -> tuple[Any, Any] | None:
    try:
        with zipfile.ZipFile(file) as archive:
            return bytearray(archive.read("program")), json.loads(archive.read("result.json"))
    except (OSError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):  # none, or damaged
        return None


def _program(stored: bytearray, layout: dict[str, Any], options: dict[str, Any]) -> Program:
    # Its results are committed to the device. Unless all arguments count as such, it would compile again.
    here = jax.sharding.make_single_device_sharding(jax.local_devices()[0])
    run = jax.jit(jax.export.deserialize(stored).call, in_shardings=here, compiler_options=options)

    def program(parts: list[Any]) -> Any:
        made = zip(run(*filter(eqx.is_array, parts)), layout["weak"], strict=True)
        # Storing a program drops its weak types, without which float32 would not stay float32.
        return filled(
            layout["bones"], [*parts, *(jax.device_put(x.item()) if weak else x for x, weak in made)]
        )

    return program
