"""How jgeo refuses a job: bad input, too little memory, a missing extra."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import psutil


class InputError(ValueError):
    """Input that jgeo cannot use. The message names the value, the rule and the remedy."""


class OffTargetWarning(UserWarning):
    """An inversion finished without fitting its data."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Say what was assumed, moved or dropped on the user's behalf."""
    warnings.warn(message, category, stacklevel=3)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Say what an input error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error


def machine_memory() -> int:
    """Bytes that this process may use: the machine's memory, or its container's limit."""
    total = psutil.virtual_memory().total
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):  # no container, or no limit
        return total


def require_memory(needed: float, job: str, remedy: str) -> None:
    """Refuse `job` if its estimate of `needed` bytes exceeds the machine's memory."""
    available = machine_memory()
    if needed > available:
        raise InputError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory, "
            f"but this machine has {available / 1e9:,.1f} GB; {remedy}"
        )


def require_inversion_memory(cells: int) -> None:
    """Refuse a mesh on which a solver's working arrays, some 25 models, would not fit."""
    require_memory(25 * 8 * cells, f"An inversion on {cells:,} cells", "use larger cells or a shallower mesh")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module} is not installed; it comes with jgeo's '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of jgeo'
        ) from error
