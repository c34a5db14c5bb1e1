"""A function and a grid of settings in, a Dataset out."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from jgeo.errors import InputError
from jgeo.studies.cluster import distribute, local_client
from jgeo.studies.fingerprint import fingerprint
from jgeo.studies.grid import Grid
from jgeo.studies.ledger import Ledger
from jgeo.studies.outputs import Dims
from jgeo.studies.runner import Piece, Runner


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    path: str | os.PathLike[str] | None = None,
    client: Any = None,
    batch: int | None = None,
    dims: Dims | None = None,
    version: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Call `function(**settings)` for every combination in `grid`, and gather what it returns.

    Args:
        function: returns an array, a `Result`, a `JointResult`, or a dict of them.
        grid: each setting's values. Lists of numbers are vmapped. Anything else is looped over, as is
            a dict {label: value}, which also serves for numbers that cannot be traced.
        path: a netCDF file that is kept up to date. If it exists, only the members that it lacks are run.
        client: a `dask.distributed.Client` to run the batches on, or True for a `local_client()`.
        batch: the most members to vmap at once, by default up to 32. It is lowered to fit in memory.
        dims: for an output, the names of its own axes, or the `Mesh` that it lies on.
        version: text that stands for the function in the file. By default a digest of its code and of
            the values that it refers to, so that a file from a different study is refused.
        progress: draw a bar.

    Returns:
        The outputs, with the settings as their first axes, and `error`: empty text for a member that
        succeeded, and otherwise why it failed. What a member did not return is NaN.

    Warns:
        RuntimeWarning: if members failed, or the function could not be vmapped and was looped over.
    """
    settings = Grid(grid)
    require_arguments(function, settings.axes)
    if batch is not None and not (isinstance(batch, int | np.integer) and batch >= 1):
        raise InputError(f"batch is {batch!r}; give a whole number, 1 or more")
    if not (client is None or isinstance(client, bool) or hasattr(client, "submit")):
        raise InputError(f"client is {client!r}; give a dask.distributed.Client, or True for a local one")
    if path is not None and version is None:
        version = fingerprint([function, [axis.values for axis in settings.axes.values()]])
    ledger = Ledger(settings, None if path is None else Path(path).expanduser(), str(version))
    runner = Runner(function, settings, settings.batch_size(batch), dims or {})

    parts = (
        p for row in settings.groups() for p in np.split(row, range(runner.batch, len(row), runner.batch))
    )
    batches = [left for part in parts if (left := part[ledger.errors[part] != ""]).size]
    unmapped, tracebacks = "", ""
    with contextlib.ExitStack() as stack:
        finished: Iterable[list[Piece]] = map(runner, batches)
        if client and batches:
            client = stack.enter_context(local_client()) if client is True else client
            finished = stack.enter_context(contextlib.closing(distribute(client, runner, batches)))
        done = settings.size - sum(map(len, batches))
        bar = stack.enter_context(tqdm(total=settings.size, initial=done, disable=not progress, leave=False))
        stack.callback(ledger.save)
        for pieces in finished:
            for piece in pieces:
                ledger.enter(piece.members, piece.table)
                unmapped, tracebacks = unmapped or piece.unmapped, tracebacks or piece.traceback
                bar.update(len(piece.members))
            ledger.save(if_due=True)
    _report(ledger, unmapped, tracebacks)
    return ledger.dataset()


def require_arguments(function: Callable[..., Any], names: Iterable[str]) -> None:
    if not callable(function):
        raise InputError(f"the function is {function!r}; give one that takes the settings by name")
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"the function must take the settings {list(names)} by name: {error}") from None
    except ValueError:  # it has no signature to check
        pass


def _report(ledger: Ledger, unmapped: str, traceback: str) -> None:
    if (failed := np.flatnonzero(ledger.errors != "")).size:
        first = f"with {ledger.grid.describe(failed[0])}: {ledger.errors[failed[0]]}"
        if not ledger.columns:
            error = InputError(f"every member of the study failed; the first {first}")
            error.add_note(traceback)
            raise error
        message = f"{len(failed)} of {ledger.grid.size} members failed (see `error`); the first {first}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    elif unmapped:
        warnings.warn(
            f"the function could not be vmapped, so its members ran one by one ({unmapped}); "
            "give a setting that cannot be traced as a dict, such as {n: n for n in (5, 10)}",
            RuntimeWarning,
            stacklevel=3,
        )
