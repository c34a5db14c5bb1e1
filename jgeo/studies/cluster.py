"""Running a sweep's batches on dask.distributed."""

import contextlib
import pickle
import uuid
from collections.abc import Generator, Iterator
from typing import Any

import jax
import numpy as np

from jgeo.errors import InputError, import_extra
from jgeo.studies.outputs import failure
from jgeo.studies.runner import Piece, Runner, device_memory

_runners: dict[str, Runner] = {}  # on a worker: the current study, with its compiled program


@contextlib.contextmanager
def local_client(workers: int = 2) -> Iterator[Any]:
    """A `dask.distributed.Client` whose worker processes run on this machine, for use in a `with` block.

    It listens on the loopback interface only and has no dashboard. A worker that dies is restarted.
    In a script, use it under `if __name__ == "__main__":`.
    """
    if not isinstance(workers, int) or workers < 1:
        raise InputError(f"workers is {workers!r}; give a whole number, 1 or more")
    distributed = import_extra("distributed", "dask")
    # Dask serves its health pages over HTTP even without a dashboard, so that address is given too.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
            memory_limit=device_memory() // workers,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _work(study: str, packed: bytes, double: bool, members: np.ndarray) -> list[Piece]:
    # The runner arrives packed, so that its arrays are made after the precision is set.
    with jax.enable_x64(double):
        if (runner := _runners.get(study)) is None:
            _runners.clear()
            runner = _runners[study] = pickle.loads(packed)
        limit = import_extra("distributed", "dask").get_worker().memory_manager.memory_limit
        return runner(members, min(limit or device_memory(), device_memory()))


def distribute(client: Any, runner: Runner, batches: list[np.ndarray]) -> Generator[list[Piece], None, None]:
    """The batches' pieces as they finish. Dask runs again whatever a lost worker held."""
    distributed, study = import_extra("distributed", "dask"), uuid.uuid4().hex
    try:
        packed = import_extra("cloudpickle", "dask").dumps(runner)
    except Exception as error:
        raise InputError(f"the function cannot be sent to workers ({error}); let it use only data") from error
    # A task's result, unlike scattered data, can be made again if every worker that held it is lost.
    shared = client.submit(bytes, packed, key=f"study-{study}")
    waiting, running = distributed.as_completed(loop=client.loop), {}

    def submit(members: np.ndarray) -> None:
        future = client.submit(_work, study, shared, jax.enable_x64.value, members, pure=False)
        running[future] = members
        waiting.add(future)

    try:
        for members in batches:
            submit(members)
        for future in waiting:
            members = running.pop(future)
            try:
                pieces = future.result()
            except distributed.KilledWorker as error:
                if len(members) > 1:  # find the member that brings workers down
                    for member in members:
                        submit(np.array([member]))
                    continue
                pieces = [Piece(members, failure(error))]
            yield pieces
    finally:
        client.cancel([*running, shared])
